"""`optimal` against brute force, published optima and cases worked by hand."""

import json
from dataclasses import replace

import pytest

from experiments import run
from policies import lower_bound
from policies.optimal import policy
from simulator import check_schedule
from tests.policies.bounds.test_against_optima import optimum_without_preemption, small_workload
from tests.policies.sinnen import sinnen_graphs
from tests.random_workloads import cluster_like, scaled, with_effects, with_pipelines
from workloads import Application, InputError, Machine, Network, Stage, Workload, load
from workloads.generators import layered

TWO = [Machine("a"), Machine("b")]


def assert_proven(workload, optimum, spec="optimal"):
    result = run(workload, spec)
    value = result.weighted_completion_time if "completion" in spec else result.makespan
    assert value == pytest.approx(optimum, rel=1e-5)
    assert result.details["proven"] is True
    assert result.details["bound_without_preemption"] == pytest.approx(optimum, rel=1e-4)
    assert result.preemptions == 0


@pytest.mark.parametrize("speeds", ["identical", "related", "unrelated"])
def test_it_equals_brute_force_with_launch_costs_at_any_scale(speeds):
    for seed in range(6):
        workload = scaled(small_workload(seed, speeds), [1, 1e-4, 3.7e5][seed % 3])
        assert_proven(workload, optimum_without_preemption(workload))


def test_it_packs_better_than_longest_first():
    workload = Workload(TWO, [Application("a", [Stage("s", [3, 3, 2, 2, 2])], arrival=100)])
    assert run(workload, "heft").makespan == 107
    assert_proven(workload, 106)


def test_it_respects_vcores_and_memory():
    """The two large containers cannot share the memory, and the wide one needs every vcore."""
    stages = [Stage("large", [2, 3], memory_mb=600), Stage("wide", [1], vcores=4), Stage("s", [5])]
    assert_proven(Workload([Machine("m", 1, 4, 1000)], [Application("a", stages)]), 6)


def test_for_completion_time_it_leaves_the_machine_idle_for_an_arrival():
    long = Application("long", [Stage("s", [10])], arrival=5)
    urgent = Application("urgent", [Stage("s", [1])], arrival=6, weight=10)
    empty = Application("empty", [Stage("s", [0])], arrival=3)
    workload = Workload([Machine("m")], [long, urgent, empty])
    assert_proven(workload, 17 + 10 * 7 + 3, "optimal:objective=completion")


def test_it_runs_first_the_application_that_another_waits_for():
    """y takes 0 to 4 and x 4 to 8, while z waits 5 s for its turn at 9."""
    x, y, z = (Application(name, [Stage("s", [4, 4])]) for name in "xyz")
    workload = Workload(TWO, [x, replace(z, waits_for=["y"], delay=5), y])
    assert_proven(workload, 13)
    assert_proven(workload, 4 + 8 + 13, "optimal:objective=completion")
    assert run(workload, "optimal").weighted_flow_lower_bound <= 4 + 8 + 4


def test_it_weighs_a_transfer_in_a_rack_against_one_between_racks():
    """The follower takes 9 s beside its lead, 2 + 3 s in its rack, and 10 + 1 s in the other."""
    machines = [Machine("a", rack="r"), Machine("b", rack="r"), Machine("c", rack="far")]
    lead = Stage("lead", [1], speeds={"b": 0, "c": 0}, output_mb={"follower": 20})
    follower = Stage("follower", [9], {"lead": 0}, {"b": 3, "c": 9})
    workload = Workload(machines, [Application("a", [lead, follower])], network=Network(10, 2))
    assert_proven(workload, 6)


def test_out_of_time_it_says_so_and_gives_the_same_schedule_twice():
    workload = layered(jobs=40, layers=3, machines=5, overlap=0)
    first, second = (run(workload, "optimal:seconds=0.02") for _ in range(2))
    assert list(first.schedule) == list(second.schedule)
    assert first.details["proven"] is False
    assert any("not proven" in warning for warning in first.warnings)
    assert first.details["bound_without_preemption"] < first.makespan
    assert first.makespan <= run(workload, "heft").makespan * (1 + 1e-4)


def test_effects_and_estimates_prove_nothing():
    workload = Workload(TWO, [Application("a", [Stage("s", [2, 4], stragglers={1: 3})])])
    assert run(workload, "optimal").details["proven"] is False
    estimated = run(replace(workload, estimate_error=0.5), "optimal").details
    assert (estimated["proven"], estimated["bound_without_preemption"]) == (False, None)


def test_its_schedules_are_valid_on_random_workloads():
    for seed in range(6):
        workload = with_pipelines(cluster_like(seed), seed, ["chunks", "data"])
        workload = with_effects(workload, seed) if seed % 2 else workload
        check_schedule(run(workload, "optimal:seconds=0.02").schedule)


def test_refusals_say_what_to_do(monkeypatch):
    with pytest.raises(InputError, match=r"too large for optimal.*pipeline:preempt=false"):
        run(layered(jobs=501), "optimal")
    monkeypatch.setattr(policy, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'fracsched\[exact\]'"):
        run("chain", "optimal")


def test_it_proves_the_oracles_and_no_bound_is_above_them(shared):
    folder = shared / "oracles" / "optima"
    for name, expected in json.loads((folder / "expected.json").read_text())["instances"].items():
        workload, optimum = load(folder / name), expected["optimum_without_preemption"]
        assert lower_bound(workload) <= optimum * (1 + 1e-9)
        if name in ("unrel20x4-1.json", "unrel20x4-2.json"):  # the others take a second or more
            assert_proven(workload, optimum)


def test_it_proves_the_published_optima_with_communication(shared):
    for _, workload, optimum in sinnen_graphs(shared, "*_Nodes_10_*"):
        assert_proven(workload, optimum)
