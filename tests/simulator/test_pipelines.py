"""Chunks, buffers and data on edges, in the engine and in the checker."""

from dataclasses import replace

import pytest

from experiments import compare, run
from experiments.output.sweep_text import summary_table
from simulator import Policy, SteppedRun, Violation, check_schedule, read_schedule, simulate
from tests.random_workloads import cluster_like, paper_like, with_effects, with_pipelines
from tests.simulator.policies import Greedy, UpToTheCeiling
from workloads import Application, Costs, InputError, Machine, Network, Stage, Workload, load

MACHINES = [Machine("m0"), Machine("m1"), Machine("m2", rack="far")]


def pair(overlap=1, mb=0, tasks=(4,), follower=None, **lead):
    """A lead `a` and a follower `b` of 4 s each. 1 MB takes 1 s in the rack, and 2 s beyond."""
    follower = {"chunks": lead.get("chunks")} if follower is None else follower
    stages = [
        Stage("a", tasks, output_mb={"b": mb}, **lead),
        Stage("b", [4], {"a": overlap}, **follower),
    ]
    return Workload(MACHINES, [Application("app", stages)], network=Network(1, 0.5))


def schedule_of(workload, rows, folder):
    """Rows are "stage machine start end [task]", separated by semicolons."""
    lines = ["application,stage,machine,start,end,task"]
    lines += [",".join(["app", *row.split(), "0"][:6]) for row in rows.split(";")]
    (path := folder / "schedule.csv").write_text("\n".join(lines))
    return read_schedule(path, workload)


# The rule, a workload, a valid schedule, and one that breaks only that rule.
CASES = {
    "pauses inside a chunk": (
        "chunk", pair(0, chunks=2), "a m0 0 2; a m0 3 5; b m0 5 9", "a m0 0 1; a m0 2 5; b m0 5 9"
    ),
    "moves inside a chunk": (
        "chunk", pair(0, chunks=2), "a m0 0 2; a m1 2 4; b m0 4 8", "a m0 0 3; a m1 3 4; b m0 4 8"
    ),
    "reads an unfinished chunk": (
        "chunk", pair(chunks=4), "a m0 0 4; b m1 1 5", "a m0 0 4; b m1 0.99 4.99"
    ),
    "reads a later chunk too early, within one row": (
        "chunk",
        pair(chunks=4),
        "a m0 0 1; a m0 1.5 4.5; b m1 1.5 5.5",
        "a m0 0 1; a m0 1.5 4.5; b m1 1 5",
    ),
    "a fluid follower passes the finished chunks": (
        "chunk", pair(chunks=2, follower={}), "a m0 0 4; b m1 2 6", "a m0 0 4; b m1 1.9 5.9"
    ),
    "a chunk begins before a fluid lead has all its input": (
        "chunk", pair(follower={"chunks": 2}), "a m0 0 4; b m1 2 6", "a m0 0 4; b m1 1.9 5.9"
    ),
    "half-finished chunks of two tasks are not one chunk": (
        "chunk",
        pair(tasks=[4, 4], chunks=2, follower={"chunks": 4}),
        "a m0 0 4; a m1 0 4 1; b m2 2 6",
        "a m0 0 4; a m1 0 4 1; b m2 1 5",
    ),
    "overfills a buffer": (
        "buffer", pair(chunks=4, buffer=2), "a m0 0 4; b m1 1 5", "a m0 0 4; b m1 1.01 5.01"
    ),
    "a buffer of one leaves no overlap": (
        "buffer",
        pair(chunks=2, buffer=1),
        "a m0 0 2; b m1 2 4; a m0 4 6; b m1 6 8",
        "a m0 0 4; b m1 2 6",
    ),
    "a fluid follower empties a buffer too late": (
        "buffer",
        pair(chunks=4, buffer=2, follower={}),
        "a m0 0 4; b m1 1 5",
        "a m0 0 4; b m1 1.01 5.01",
    ),
    "skips a transfer": ("transfer", pair(0, 3), "a m0 0 4; b m1 7 11", "a m0 0 4; b m1 6.9 10.9"),
    "crosses racks too fast": (
        "transfer", pair(0, 3), "a m0 0 4; b m2 10 14", "a m0 0 4; b m2 7 11"
    ),
    "moves away from its data": (
        "transfer", pair(0, 3), "a m0 0 4; b m0 4 7; b m1 7 8", "a m0 0 4; b m0 4 5; b m1 5 8"
    ),
    "misses one lead task's part": (
        "transfer",
        pair(0, 6, tasks=[4, 3]),
        "a m0 0 4; a m1 0 3 1; b m0 6 10",
        "a m0 0 4; a m1 0 3 1; b m0 5 9",
    ),
    "chunks queue on the link": (  # they arrive at 3, 5, 7 and 9
        "transfer", pair(1, 8, chunks=4), "a m0 0 4; b m1 6 10", "a m0 0 4; b m1 5.9 9.9"
    ),
    "outruns a stream": ("transfer", pair(1, 8), "a m0 0 4; b m1 4 8", "a m0 0 4; b m1 3.9 7.9"),
    "passes its overlap before the stream has ended": (
        "transfer", pair(0.5, 8), "a m0 0 4; b m1 6 10", "a m0 0 4; b m1 5.9 9.9"
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_the_checker_names_the_broken_rule(case, tmp_path):
    rule, workload, valid, invalid = CASES[case]
    check_schedule(schedule_of(workload, valid, tmp_path))
    with pytest.raises(Violation) as error:
        check_schedule(schedule_of(workload, invalid, tmp_path))
    assert error.value.rule == rule


def test_the_ceiling_counts_finished_chunks_and_free_buffer_space():
    stepped = SteppedRun(pair(chunks=4, buffer=2))
    stepped.step()
    sim, (lead, follower) = stepped.sim, stepped.sim.arrived[0].stages
    assert (lead.ceiling, follower.ceiling) == (0.5, 0)
    sim.start(lead.tasks[0], sim.machines[0], progress=0.5)
    sim.wake(1.5)
    stepped.step()
    assert (lead.ceiling, follower.ceiling) == (0.5, 0.25)
    sim.start(follower.tasks[0], sim.machines[1], progress=0.25)
    stepped.step(), stepped.step()
    assert (sim.now, lead.ceiling, follower.ceiling) == (2.5, 0.75, 0.5)


class Everything(Policy):
    """Starts each stage at once on its own machine, and knows nothing of data."""

    def schedule(self, sim):
        for application in sim.arrived:
            for stage, machine in zip(application.stages, sim.machines, strict=False):
                sim.start(stage.tasks[0], machine)


def work_of_follower(result):
    rows = [row for row in result.schedule if row.stage == "b" and row.kind == "work"]
    return [(round(row.start, 9), round(row.end, 9)) for row in rows]


def test_an_early_attempt_waits_in_set_up_and_launches_meanwhile():
    result = simulate(replace(pair(0, 3), costs=Costs(launch=1)), Everything())
    assert [(r.kind, r.start, r.end) for r in result.schedule if r.stage == "b"] == [
        ("setup", 0, 8),
        ("work", 8, 12),
    ]


def test_a_running_follower_waits_for_each_chunk():
    workload = pair(1, 8, chunks=4)
    stepped = SteppedRun(workload)
    stepped.step()
    sim, (lead, follower) = stepped.sim, stepped.sim.arrived[0].stages
    sim.start(lead.tasks[0], sim.machines[0])
    assert sim.data_ready(follower.tasks[0], sim.machines[1], 0.25) == float("inf")
    stepped.step()
    times = [sim.data_ready(follower.tasks[0], machine, 0.5) for machine in sim.machines]
    assert times == [4, 5, 9]
    sim.start(follower.tasks[0], sim.machines[1])
    while stepped.step():
        pass
    assert work_of_follower(stepped.result()) == [(4, 6), (7, 8), (9, 10)]


def test_the_checker_also_hears_of_a_policy_that_breaks_a_rule():
    with pytest.raises(Violation, match="begins chunk 3 while its buffer of 2 is full"):
        simulate(pair(chunks=4, buffer=2), Greedy())


def test_buffers_that_must_deadlock_are_refused():
    stages = [
        Stage("source", [1], chunks=4, buffer=1),
        Stage("sort", [1], {"source": 0}),
        Stage("join", [1], {"source": 1, "sort": 1}, chunks=4),
    ]
    with pytest.raises(InputError, match=r"deadlock: stage 'source' fills .* follower 'join'"):
        simulate(Workload(MACHINES, [Application("app", stages)]), UpToTheCeiling())


@pytest.mark.parametrize(
    ("options", "message"),
    [({"chunks": 0}, "--chunks.*from 1"), ({"chunks": 2.5}, "whole"), ({"buffer": 1}, "--chunks")],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        load("chain", **options)


def test_a_policy_that_cannot_obey_is_refused_and_compare_keeps_the_strict_baseline():
    with pytest.raises(InputError, match="overfill a buffer"):
        run("chain", "heft", chunks=4, buffer=1)
    heft, lp_bvn = compare("chain", ["heft", "lp-bvn"], chunks=4, buffer=1, jobs=1)
    assert (heft.precedence, heft.makespan) == ("strict", 24)
    assert lp_bvn.refused and "inside chunks" in lp_bvn.error


def test_the_default_policy_obeys_chunks_and_buffers():
    assert run("chain", chunks=4).makespan == 13.5
    assert run("chain", chunks=4, buffer=1).makespan == 19.5


def test_a_buffer_on_strict_edges_acts_once_they_are_assumed_fractional():
    result = run(pair(0), "pipeline@fractional", chunks=4, buffer=1)
    assert result.makespan == 8
    assert "applies only to runs that assume fractional" in result.warnings[0]
    assert "changes nothing" in run(pair(), "pipeline", chunks=4, buffer=4).warnings[0]


def test_a_sweep_shows_the_strict_bound_for_a_strict_schedule():
    rows = [
        {"workload": "chain", "policy": policy, "status": "ok"} | run("chain", policy).figures()
        for policy in ("heft", "pipeline")
    ]
    *_, heft, pipeline, footnote = summary_table(rows).splitlines()
    assert "†24.00" in heft and "†" not in pipeline and footnote.startswith("†")


def test_the_peak_backlog_and_the_strict_gap():
    limited = run(pair(chunks=8, buffer=3), UpToTheCeiling())
    assert 1 / 8 <= limited.peak_backlog <= 3 / 8 and limited.strict_gap is None
    whole = run(pair(), "heft")
    assert (whole.peak_backlog, whole.gap, whole.strict_gap) == (1, 1, 0)
    assert run(pair(0), "heft").peak_backlog is None


@pytest.mark.parametrize("make", [paper_like, cluster_like])
def test_following_the_ceiling_is_always_valid_and_never_beats_the_bound(make):
    for seed in range(30):
        workload = with_effects(make(seed), seed) if seed % 3 == 0 else make(seed)
        check_schedule(run(with_pipelines(workload, seed), UpToTheCeiling(seed)).schedule)
