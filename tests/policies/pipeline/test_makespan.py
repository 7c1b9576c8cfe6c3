from dataclasses import replace
from itertools import product
from random import Random
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments import run
from experiments.policy_choice import default_policy
from policies import lower_bound
from policies.pipeline import interleaved, makespan
from tests.random_workloads import cluster_like, paper_like
from workloads import Application, Costs, Machine, Stage, Workload, load
from workloads.generators import layered, mapreduce, paper, with_data


def wide(seed):
    """Within the guarantee, but with many unequal tasks, and several vcores and applications."""
    random, workload = Random(seed), cluster_like(seed)
    size = {"vcores": random.choice([0.5, 1]), "memory_mb": random.choice([0, 1024]), "delay": 0}
    applications = [
        replace(each, arrival=3, stages=[replace(stage, **size) for stage in each.stages])
        for each in workload.applications
    ]
    return Workload(workload.machines, applications).with_precedence("fractional")


@pytest.mark.parametrize("staircase_only", [False, True])
@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(
    make=st.sampled_from([paper_like, wide]),
    epsilon=st.sampled_from([0.5, 0.1, 0.01, 0.003]),
    seed=st.integers(0, 10**6),
)
def test_the_guarantee_is_kept(staircase_only, make, epsilon, seed):
    with patch.object(interleaved, "_MAX_LP_SIZE", 0 if staircase_only else 6_000):
        result = run(make(seed), f"pipeline:epsilon={epsilon}")
    assert result.makespan <= (1 + epsilon) * result.lower_bound
    assert result.details["guaranteed"]


def test_the_guarantee_is_not_claimed_outside_its_model(caplog):
    workload = paper(jobs=8, machines=3, p=1)
    assert "fractional" in run(workload, "pipeline", precedence="strict").details["guarantee"]
    assert not run(replace(workload, costs=Costs(0, 1e-9)), "pipeline").details["guaranteed"]
    assert not run(mapreduce(applications=2), "pipeline", precedence="fractional").details[
        "guaranteed"
    ]
    starved = run(workload, "pipeline:max_segments=10")
    assert starved.gap > 0.01
    assert not starved.details["guaranteed"]
    assert "misses its epsilon" in caplog.text


def test_a_costlier_switch_means_fewer_pieces_and_never_a_loss_to_the_baselines():
    pieces = []
    for cost in 0.003, 0.1, 10:
        workload = replace(paper(jobs=10, machines=4, p=0.6), costs=Costs(0, cost))
        result = run(workload, "pipeline")
        pieces.append(result.preemptions)
        for other in "heft", *(f"heuristic:d={d}" for d in (1, 2, 5, 10)):
            assert result.makespan <= run(workload, other).makespan * (1 + 1e-9)
    assert pieces[0] > pieces[1] > pieces[2] == 0


@pytest.mark.parametrize("spec", ["pipeline", "lp-bvn"])
@pytest.mark.parametrize("count", [160, 1600])
def test_one_large_container_does_not_hold_the_small_ones_back(spec, count):
    large = Application("large", [Stage("s", [1], vcores=16)])
    small = Application("small", [Stage("s", [10] * count)], arrival=0.5)
    result = run(Workload([Machine("m", vcores=16)], [large, small]), spec)
    assert result.makespan == pytest.approx(1 + count * 10 / 16)


def test_many_tasks_of_two_sizes_share_machines_after_a_later_arrival():
    # A machine holds one large container and three small ones.
    large = Application("large", [Stage("s", [10] * 400, vcores=5)])
    small = Application("small", [Stage("s", [10] * 1200)], arrival=1)
    workload = Workload([Machine(f"m{i}", vcores=8) for i in range(8)], [large, small])
    assert run(workload, "pipeline").makespan <= 1.01 * run(workload, "fifo").makespan


def test_an_application_that_has_long_finished_changes_nothing():
    workload = replace(paper(jobs=8, machines=4, p=1), costs=Costs(0, 2))
    main = replace(workload.applications[0], arrival=5)
    blip = Application("blip", [Stage("s", [0.01])])
    alone, after = (replace(workload, applications=each) for each in ([main], [blip, main]))
    assert run(after, "pipeline").makespan == pytest.approx(run(alone, "pipeline").makespan)


def test_epsilon_counts_from_the_arrival():
    workload = paper(jobs=8, machines=3, p=1)
    late = replace(workload, applications=[replace(workload.applications[0], arrival=1.7e9)])
    assert run(late, "pipeline").makespan - 1.7e9 <= 1.01 * lower_bound(workload)


def test_run_picks_a_coarser_epsilon_for_a_deep_graph():
    assert default_policy(layered(jobs=100, layers=10))[0] == "pipeline"
    assert default_policy(layered(jobs=200, layers=200))[0] == "pipeline:epsilon=0.05"
    assert default_policy(layered(jobs=1000, layers=1000))[0] == "fifo"


def test_one_application_is_never_worse_off_than_under_fifo():
    for seed in range(8):
        workload = cluster_like(seed)
        workload = replace(workload, applications=workload.applications[:1])
        ours, theirs = (run(workload, spec).makespan for spec in ("pipeline", "fifo"))
        assert ours <= theirs * (1 + 1e-9), seed


@pytest.mark.parametrize("spec", ["pipeline", "lp-bvn"])
def test_a_later_application_changes_nothing_before_it_arrives(spec):
    workload = mapreduce(applications=3, maps=4, reduces=1, machines=2, load=2)
    arrival = workload.applications[-1].arrival

    def early(model):
        segments = run(model, spec).schedule
        return [s._replace(end=min(s.end, arrival)) for s in segments if s.start < arrival]

    assert early(workload) == early(replace(workload, applications=workload.applications[:-1]))


def test_the_lp_does_not_grow_with_equal_machines_and_tasks(monkeypatch):
    shapes = []
    solve = interleaved.solve_slots

    def watched(phase, *arguments, **options):
        shapes.append(phase.time.shape)
        return solve(phase, *arguments, **options)

    monkeypatch.setattr(interleaved, "solve_slots", watched)
    machines = [Machine(f"m{i}", type=f"t{i % 2}") for i in range(40)]
    stages = [
        Stage("map", [1.0] * 400, speeds={"t0": 3}),
        Stage("reduce", [9.0] * 50, {"map": 1}, speeds={"t1": 3}),
    ]
    assert run(Workload(machines, [Application("a", stages)]), "pipeline").gap <= 0.01
    assert set(shapes) == {(2, 2)}


def stream(applications, **options):
    workload = mapreduce(applications=applications, maps=6, reduces=2, **options)
    machines = [replace(machine, speed=1.25) for machine in workload.machines]
    return replace(workload, machines=machines, costs=Costs(1, 0))


@pytest.mark.parametrize("load", [0.3, 3])
def test_the_cost_of_trials_stays_in_proportion_to_a_stream(load, monkeypatch):
    sizes, unfinished_work = [], makespan.unfinished_work

    def counted(*arguments):
        sizes.append((workload := unfinished_work(*arguments)).task_count)
        return workload

    monkeypatch.setattr(makespan, "unfinished_work", counted)
    workload = stream(60, load=load)
    assert run(workload, "pipeline:epsilon=0.1").makespan <= run(workload, "fifo").makespan
    assert 1 < len(sizes) < 45
    assert sum(sizes) <= 2 * workload.task_count


def test_a_stream_on_unequal_machines_gets_few_lps_and_still_beats_heft():
    workload = mapreduce(applications=25, seed=3, load=1.5)
    with patch.object(interleaved, "solve_slots", wraps=interleaved.solve_slots) as solve:
        assert run(workload, "pipeline").makespan < run(workload, "heft").makespan
    assert 0 < solve.call_count <= 2 * len(workload.applications)


@pytest.mark.parametrize(("seed", "load"), [(0, 0.4), (1, 0.9), (2, 2)])
def test_a_stream_ends_no_later_than_under_fifo(seed, load):
    workload = stream(6, seed=seed, load=load, machines=2)
    assert run(workload, "pipeline").makespan <= run(workload, "fifo").makespan


def test_fifo_is_kept_where_nothing_is_better():
    workload = Workload([Machine("m", vcores=2)], [Application("a", [Stage("s", [3] * 4)])])
    assert run(workload, "pipeline").details["method"] == "whole tasks, by fifo"


@pytest.mark.parametrize("state_mb", [1, 300, 10_240])
@pytest.mark.parametrize("switch", [0, 2])
def test_no_state_makes_it_lose_to_the_baselines(state_mb, switch):
    workload = with_data(paper(jobs=8, machines=3, p=0.6), state_mb=state_mb)
    workload = replace(workload, costs=Costs(0, switch))
    ours = run(workload, "pipeline").makespan
    for other in "heft", *(f"heuristic:d={d}" for d in (1, 2, 5, 10)):
        assert ours <= run(workload, other).makespan * (1 + 1e-9)


def test_tasks_with_much_state_are_interleaved_without_moving():
    workload = with_data(paper(jobs=10, machines=3, p=1), state_mb=10_240)
    result = run(workload, "pipeline")
    assert len({(each.stage, each.machine) for each in result.schedule}) == 10
    stages = workload.applications[0].stages
    times = np.array([[s.work / s.speed_on(m) for m in workload.machines] for s in stages])
    places = np.array(list(product(range(3), repeat=10)))
    best_without_edges = np.max([(places == m) @ times[:, m] for m in range(3)], axis=0).min()
    assert result.makespan <= 1.02 * best_without_edges


@pytest.mark.parametrize(("p", "seed"), [("0.0", 0), ("0.0", 2), ("0.1", 0)])
def test_it_learns_its_way_to_within_five_percent_of_the_bound(p, seed, shared):
    path = shared / "oracles" / f"unrelated-p{p}.json"
    result = run(load(path, estimate_error=0.5, seed=seed), "pipeline")
    assert result.gap <= 0.05
    assert not result.details["guaranteed"]


def test_fifo_keeps_the_cluster_across_idle_periods():
    applications = [Application(f"a{t}", [Stage("s", [3] * 4)], t) for t in (0, 20, 40)]
    result = run(Workload([Machine("m", vcores=2)], applications), "pipeline")
    assert (result.makespan, result.details["method"]) == (46, "whole tasks, by fifo")


def test_it_is_no_worse_than_fifo_where_fifo_runs_executors(shared):
    [path] = (shared / "traces").glob("**/application_1516285256255_0012*")
    workload = load(path, plain=True)
    result = run(workload, "pipeline")
    assert result.makespan <= run(workload, "fifo").makespan * (1 + 1e-9)
    [first] = workload.applications
    later = replace(first, name="later", arrival=first.arrival + 0.1)
    run(replace(workload, applications=[first, later]), "pipeline")  # the checker raises
