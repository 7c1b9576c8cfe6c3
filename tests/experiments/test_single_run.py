"""The figures of one run, its bound and its warnings."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from experiments import checked_run, compare, comparison, run
from experiments.policy_choice import default_policies, default_policy
from policies import make_policy
from simulator import ScheduleError
from workloads import Application, Machine, Stage, Workload, load


def two_tasks(arrival, *more):
    """Tasks of 4 s and 2 s, which `fifo` puts on the slow and the fast machine."""
    machines = [Machine("slow"), Machine("fast", speed=2)]
    return Workload(machines, [Application("a", [Stage("s", [4, 2])], arrival), *more])


def test_gap_and_utilization_do_not_depend_on_where_the_clock_starts():
    early, late = run(two_tasks(0), "fifo"), run(two_tasks(1.7e9, Application("no", [])), "fifo")
    assert (early.makespan, late.makespan) == (4, 1.7e9 + 4)
    assert (early.gap, early.utilization) == (late.gap, late.utilization) == (1, 5 / 8)


def test_applications_with_no_work_stay_out_of_the_means():
    result = run(two_tasks(0, Application("none", [Stage("s", [0])])), "fifo")
    figures, [queue] = result.figures(), result.queues
    assert result.mean_completion_time == figures["p50_completion_time"] == 4
    assert (queue["applications"], queue["mean_completion_time"]) == (2, 4)
    assert figures["applications_without_work"] == 1


@pytest.mark.parametrize("arrival", [0, 1.7e9])
@pytest.mark.parametrize("check", [True, False])
def test_a_makespan_below_the_bound_is_an_error(arrival, check, monkeypatch):
    workload = two_tasks(arrival)
    too_high = checked_run.bounds(workload)._replace(makespan=arrival + 4.01)
    for module in checked_run, comparison:
        monkeypatch.setattr(module, "bounds", lambda workload: too_high)
    with pytest.raises(ScheduleError, match="below the lower bound"):
        run(workload, "fifo", check=check)
    [row] = compare(workload, "fifo", check=check)
    assert "below the lower bound" in row.error and not row.refused


def test_check_refuses_a_makespan_below_the_bound(cli, monkeypatch):
    Path("w.csv").write_text("stage,work\na,3\n")
    Path("s.csv").write_text("application,stage,task,machine,start,end\nw,a,0,m,0,3\n")
    Path("m.json").write_text(json.dumps({"machines": [{"name": "m"}]}))
    name = load("w.csv").applications[0].name
    Path("s.csv").write_text(Path("s.csv").read_text().replace("\nw,", f"\n{name},"))
    assert cli("check w.csv s.csv --cluster m.json").out.startswith("valid")
    monkeypatch.setattr("policies.lower_bound", lambda workload: 3.1)
    assert "below the lower bound" in cli("check w.csv s.csv --cluster m.json", 1).err


def test_failures_and_lost_machines_are_no_preemptions():
    machines = [Machine("m", available=[(0, 3), (4, None)]), Machine("n", available=[(1.5, 2)])]
    stage = Stage("s", [2, 2], failures={0: [0.25, 0.25]})
    result = run(Workload(machines, [Application("a", [stage])]), "fifo")
    assert (result.schedule.attempt.max() >= 2, result.preemptions) == (True, 0)


def test_a_precedence_that_cannot_act_says_so(caplog):
    run("chain", "fifo@strict")
    assert not caplog.messages
    run("chain", "fifo@fractional")
    compare(two_tasks(0), "fifo", precedence="strict")
    assert caplog.messages == [
        "fractional precedence changes nothing: every data edge is already fractional",
        "strict precedence changes nothing: no edge here carries data",
    ]


def test_a_policys_warnings_are_passed_on(caplog):
    policy = make_policy("fifo")
    policy.details = lambda result: {"warnings": ["x could not act"]}
    run("chain", policy)
    assert caplog.messages == ["x could not act"]


def test_the_recorded_scheduler_is_the_default_but_never_a_file(caplog):
    recorded = replace(load("chain"), scheduler="fair")
    assert run(recorded).policy == next(iter(default_policies(recorded))) == "fair"
    assert default_policy(replace(recorded, scheduler="mine.py:Mine"))[0] == "pipeline"
    assert "is ignored" in caplog.text


@pytest.mark.parametrize(
    ("policies", "warned"), [(["fifo"], True), (["spark", "fair"], True), (["fifo", "srpt"], False)]
)
def test_estimates_that_no_policy_reads_are_named(policies, warned, caplog):
    compare("chain", policies, estimate_error=1)
    assert ("--estimate-error changes nothing" in caplog.text) == warned
    caplog.clear()
    run("chain", policies[-1], estimate_error=1)
    assert ("--estimate-error changes nothing" in caplog.text) == warned
