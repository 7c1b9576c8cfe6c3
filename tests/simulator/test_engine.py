"""Short timelines, worked out by hand."""

import numpy as np
import pytest

from simulator import Policy, PolicyError, SteppedRun, check_schedule, simulate
from tests.simulator.policies import Greedy
from workloads import Application, Costs, Machine, Stage, Workload


class Script(Policy):
    """Does `steps[time](sim, first task, machines)` at each of those times."""

    def __init__(self, steps):
        self.steps, self.calls = steps, []

    def schedule(self, sim):
        self.calls.append(sim.now)
        if sim.arrived:
            self.task = sim.arrived[0].stages[0].tasks[0]
            for time in filter(None, self.steps):
                sim.wake(time)
        if sim.now in self.steps:
            self.steps[sim.now](sim, self.task, sim.machines)


def single(work=4, costs=(0, 0)):
    machines = [Machine("m0"), Machine("m1", speed=2)]
    return Workload(machines, [Application("app", [Stage("s", [work])])], Costs(*costs))


def timeline(result):
    check_schedule(result.schedule)
    return [(each.machine, each.start, each.end, each.kind) for each in result.schedule]


def test_a_preempted_task_keeps_its_progress_and_pays_the_switch():
    steps = {
        0: lambda sim, task, m: sim.start(task, m[0]),
        3: lambda sim, task, m: (sim.preempt(task), sim.start(task, m[1])),
    }
    result = simulate(single(costs=(1, 0.5)), Script(steps))
    assert timeline(result) == [
        ("m0", 0, 1, "setup"),
        ("m0", 1, 3, "work"),
        ("m1", 3, 3.5, "setup"),
        ("m1", 3.5, 4.5, "work"),
    ]
    assert result.preemptions == 1
    assert result.utilization == pytest.approx(3 / 9)


def test_a_killed_task_loses_its_progress_and_is_launched_again():
    steps = {
        0: lambda sim, task, m: sim.start(task, m[0]),
        3: lambda sim, task, m: (sim.kill(task), sim.start(task, m[0])),
    }
    assert timeline(simulate(single(costs=(1, 0.5)), Script(steps))) == [
        ("m0", 0, 1, "setup"),
        ("m0", 1, 3, "lost"),
        ("m0", 3, 4, "setup"),
        ("m0", 4, 8, "work"),
    ]


@pytest.mark.parametrize("when", [0.5, 2])
def test_a_task_restarted_in_place_has_never_left(when):
    steps = {
        0: lambda sim, task, m: sim.start(task, m[0]),
        when: lambda sim, task, m: (sim.preempt(task), sim.start(task, m[0])),
    }
    result = simulate(single(costs=(1, 0.5)), Script(steps))
    assert timeline(result) == [("m0", 0, 1, "setup"), ("m0", 1, 5, "work")]
    assert result.preemptions == 0


def test_a_task_pauses_at_a_progress_or_a_time_and_may_hold_its_container():
    steps = {
        0: lambda sim, task, m: sim.start(task, m[0], progress=0.25, hold=True),
        2: lambda sim, task, m: sim.start(task, m[0], until=3),
        5: lambda sim, task, m: sim.wait(task, m[1]),
        6: lambda sim, task, m: sim.start(task, m[1]),
    }
    policy = Script(steps)
    assert timeline(simulate(single(costs=(0, 0.5)), policy)) == [
        ("m0", 0, 1, "work"),
        ("m0", 1, 2, "wait"),
        ("m0", 2, 3, "work"),
        ("m1", 5, 5.5, "setup"),
        ("m1", 5.5, 6, "wait"),
        ("m1", 6, 7, "work"),
    ]
    assert policy.calls == [0, 1, 2, 3, 5, 6, 7]


def test_the_policy_hears_of_an_instant_once_even_through_rounding():
    calls = []

    class Listens(Greedy):
        def schedule(self, sim):
            calls.append((len(sim.finished), [each.name for each in sim.arrived]))
            super().schedule(sim)

    chain = [Stage("a", [0.1]), Stage("b", [0.2], {"a": 0}), Stage("c", [0.3])]
    applications = [Application("x", chain), Application("y", [Stage("s", [1])], arrival=0.3)]
    simulate(Workload([Machine("m", vcores=2)], applications), Listens())
    assert calls == [(0, ["x"]), (1, []), (2, ["y"]), (1, [])]


def test_empty_stages_hand_on_leads_and_delays():
    stages = [
        Stage("a", [2, 0]),
        Stage("nothing", [], {"a": "strict"}, delay=1),
        Stage("b", [1], {"nothing": "strict"}, delay=0.5),
    ]
    applications = [Application("x", stages, arrival=1), Application("idle", [], arrival=2)]
    result = simulate(Workload([Machine("m")], applications), Greedy())
    assert timeline(result) == [("m", 1, 3, "work"), ("m", 4.5, 5.5, "work")]
    assert [(each.start, each.finish) for each in result.applications] == [(1, 5.5), (2, 2)]
    assert result.mean_completion_time == 4.5  # the application with no work is left out
    assert result.weighted_completion_time == 7.5


def test_fractional_vcores_and_memory_both_limit_a_machine():
    def makespan(**size):
        application = Application("x", [Stage("s", [1] * 6, **size)])
        return simulate(Workload([Machine("m", 1, 0.3, 100)], [application]), Greedy()).makespan

    assert makespan(vcores=0.1) == 2
    assert makespan(vcores=0.1, memory_mb=50) == 3


def test_work_too_small_for_the_clock_still_gets_done():
    stages = [Stage("a", [1e-12]), Stage("b", [1e-12, 1], {"a": 1})]
    result = simulate(Workload([Machine("m")], [Application("x", stages, 1.7e9)]), Greedy())
    assert len(timeline(result)) == 3


def test_a_stuck_policy_is_told_what_is_stuck():
    with pytest.raises(PolicyError, match=r"stuck at t=0.*task 0 of stage 's'.* is idle"):
        simulate(single(), Script({}))
    with pytest.raises(PolicyError, match="held on machine 'm1'"):
        simulate(single(), Script({0: lambda sim, task, m: sim.wait(task, m[1])}))


def test_a_policy_that_only_ever_sets_alarms_is_stuck():
    class Dozes(Policy):
        def schedule(self, sim):
            sim.wake(sim.now + 1)

    with pytest.raises(PolicyError, match="stuck"):
        simulate(single(), Dozes())


def test_a_follower_that_chases_its_lead_in_ever_smaller_steps_is_stuck(monkeypatch):
    class Chases(Policy):
        def schedule(self, sim):
            for stage, machine in zip(sim.applications["app"].stages, sim.machines, strict=True):
                [task] = stage.tasks
                if task.status == "idle" and stage.ceiling > task.progress:
                    sim.start(task, machine, progress=stage.ceiling)
            if not sim.now:
                sim.wake(1)

    # The follower is faster, so each step to the lead's last position is 0.99 of the one before.
    stages = [Stage("lead", [1000]), Stage("follower", [990], {"lead": 1})]
    workload = Workload([Machine("a"), Machine("b")], [Application("app", stages)])
    monkeypatch.setattr("simulator.engine.core._MAX_CALLS_WITHOUT_PROGRESS", 500)
    with pytest.raises(PolicyError, match=r"stuck.*'follower'.*creeps.*minimum size"):
        simulate(workload, Chases())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda sim, task, m: sim.preempt(task), "it is idle"),
        (lambda sim, task, m: sim.wake(0), "not in the future"),
        (lambda sim, task, m: sim.wake(float("nan")), "not in the future"),
        (lambda sim, task, m: sim.start(task, m[0], until=0), "not in the future"),
        (lambda sim, task, m: sim.start(task, m[0], progress=0), "from progress 0 to 0"),
        (lambda sim, task, m: sim.start(task, m[0], progress=2), "from progress 0 to 2"),
        (lambda sim, task, m: [sim.start(task, each) for each in m], "must leave machine 'm0'"),
    ],
)
def test_mistakes_are_not_mended_even_without_the_checker(mistake, message):
    with pytest.raises(PolicyError, match=message):
        simulate(single(), Script({0: mistake}), check=False)


def test_details_become_strict_json():
    class Reports(Greedy):
        def details(self, result):
            return {"count": np.int64(3), "rate": float("nan"), "set": {1}}

    assert simulate(single(), Reports()).details == {"count": 3, "rate": None, "set": "{1}"}


def test_arrivals_in_unix_time_are_not_merged_with_events_a_few_milliseconds_later():
    start = 1.7e9
    applications = [Application("a", [Stage("s", [1])], start)]
    machines = [Machine("m"), Machine("late", available=[(start + 0.01, None)])]
    result = simulate(Workload(machines, applications), Greedy())
    assert result.applications[0].start == pytest.approx(start, abs=1e-4)


def test_a_task_that_moves_just_before_its_end_still_ends_with_work():
    """The checker refuses a container after the last work, so set-up cannot end a task."""
    machines = [Machine("a"), Machine("b")]
    stepped = SteppedRun(Workload(machines, [Application("x", [Stage("s", [1])])], Costs(0, 2)))
    stepped.step()
    sim, [task] = stepped.sim, stepped.sim.ready_tasks()
    sim.start(task, sim.machines[0])
    sim.wake(1 - 1e-10)
    stepped.step()
    sim.preempt(task)
    sim.start(task, sim.machines[1])
    while stepped.step():
        pass
    assert [row.kind for row in stepped.result().schedule] == ["work", "setup", "work"]
