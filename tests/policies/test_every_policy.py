"""What holds for every policy, on seeded random workloads.

`run` itself raises if a schedule breaks a rule or ends before the lower bound.
"""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments import run
from policies import make_policy, policy_names
from policies.bounds.completion import weighted_flow_bound
from simulator import check_schedule
from tests.policies.sinnen import sinnen_graphs
from tests.random_workloads import cluster_like, paper_like, scaled, with_effects, with_pipelines
from workloads import Application, InputError, Machine, Stage, Workload

# `optimal` is too slow for so many runs. Its own tests try it on random workloads.
NAMES = [name for name in policy_names() if name != "optimal"]
SPECS = [*NAMES, "heuristic:d=5", "lp-bvn:epsilon=0.5", "pipeline:objective=completion"]


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize(("make", "count"), [(paper_like, 30), (cluster_like, 12)])
def test_schedules_are_valid_and_never_beat_the_bound(spec, make, count):
    for seed in range(count):
        result = run(make(seed), spec)
        check_schedule(result.schedule)
        assert all((each.slowdown or 1) >= 1 - 1e-8 for each in result.applications), seed


@pytest.mark.parametrize("spec", SPECS)
@settings(max_examples=15, derandomize=True, database=None, deadline=None)
@given(make=st.sampled_from([cluster_like, paper_like]), seed=st.integers(0, 10**6))
def test_under_effects_and_estimates_schedules_are_valid_and_beat_no_bound(spec, make, seed):
    result = run(with_effects(make(seed), seed), spec)
    check_schedule(result.schedule)
    assert result.weighted_flow_time >= weighted_flow_bound(result.workload) * (1 - 1e-8)


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize(("make", "count"), [(paper_like, 10), (cluster_like, 3)])
def test_scaling_the_work_scales_the_result(spec, make, count):
    for seed in range(100, 100 + count):
        plain = run(make(seed), spec)
        for factor in 1e-3, 1e6:
            result = run(scaled(make(seed), factor), spec)
            assert result.makespan == pytest.approx(plain.makespan * factor, rel=1e-6), seed
            assert result.lower_bound == pytest.approx(plain.lower_bound * factor, rel=1e-6), seed


@pytest.mark.parametrize("spec", SPECS)
def test_one_instance_gives_the_same_schedule_twice(spec):
    policy, workload = make_policy(spec), cluster_like(7)
    assert list(run(workload, policy).schedule) == list(run(workload, policy).schedule)


@pytest.mark.parametrize("spec", SPECS)
def test_no_work_takes_no_time(spec):
    result = run(Workload([Machine("m")], [Application("a", [Stage("s", [0, 0])])]), spec)
    assert (result.makespan, result.lower_bound, result.gap) == (0, 0, 0)


@pytest.mark.parametrize("spec", SPECS)
def test_work_of_very_different_sizes(spec):
    works = [1e-9, 1e5, 1e-4, 3, 1e-9]
    stages = [
        Stage(f"j{k}", [work], {f"j{k - 1}": 1} if k else {}, {"m1": 10.0 ** (3 * k - 6)})
        for k, work in enumerate(works)
    ]
    result = run(Workload([Machine("m0"), Machine("m1")], [Application("a", stages, 1e3)]), spec)
    check_schedule(result.schedule)


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("rules", [["data"], ["chunks", "data"], ["chunks", "buffers", "data"]])
def test_under_chunks_buffers_and_data_a_policy_is_valid_or_refuses_what_it_must(spec, rules):
    policy = make_policy(spec)
    for seed in range(1, 6):
        workload = with_effects(cluster_like(seed), seed) if seed > 3 else cluster_like(seed)
        try:
            check_schedule(run(with_pipelines(workload, seed, rules), policy).schedule)
        except InputError as error:
            obeys = policy.handles_chunks and (policy.handles_buffers or "buffers" not in rules)
            assert "chunks" in rules and not obeys, error


@pytest.mark.parametrize("spec", ["fifo", "heft", "heft:communication=false", "srpt", "spark"])
def test_no_policy_without_preemption_beats_a_published_optimum(spec, shared):
    for name, workload, optimum in sinnen_graphs(shared):
        result = run(workload, spec)
        assert result.lower_bound - 1e-9 <= optimum <= result.makespan + 1e-9, name
