"""Each rule is broken alone, and named: live, and through `fracsched check`."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from fracsched.cli import main
from policies import make_policy
from simulator import Policy, Violation, check_schedule, read_schedule, simulate
from simulator.checker import TOLERANCE, Checker
from tests.random_workloads import cluster_like
from workloads import Application, Costs, Machine, Stage, Workload, save
from workloads.precedence import waits

HEADER = "application,stage,task,machine,start,end,kind\n"


def workload(*stages, machines=None, arrival=0, costs=(0, 0)):
    machines = machines or [Machine("m0"), Machine("m1"), Machine("m2", speed=2)]
    return Workload(machines, [Application("app", stages, arrival)], Costs(*costs))


def pair(overlap=1.0, delay=0):
    return workload(Stage("a", [4]), Stage("b", [4], {"a": overlap}, delay=delay))


TWO = workload(Stage("a", [2, 2]))
ONE = workload(Stage("a", [2]))
COSTLY = workload(Stage("a", [2]), costs=(1, 0.5))
HUNGRY = workload(Stage("a", [2, 2], memory_mb=600), machines=[Machine("m0", 1, 2, 1000)])

# A rule, a workload, a valid schedule, and one that breaks that rule alone.
CASES = {
    "overtakes for a while but ends later": (
        "precedence",
        pair(),
        "a 0 m0 0 4; b 0 m2 1 2; b 0 m2 4 5",
        "a 0 m0 0 4; b 0 m2 0 1; b 0 m2 4 5",
    ),
    "overtakes while the lead pauses": (
        "precedence",
        pair(),
        "a 0 m0 0 2; a 0 m2 2 3; b 0 m1 0.5 4.5",
        "a 0 m0 0 1; a 0 m2 2 3.5; b 0 m1 0.5 4.5",
    ),
    "passes its overlap": (
        "precedence",
        pair(0.25),
        "a 0 m0 0 4; b 0 m1 3 7",
        "a 0 m0 0 4; b 0 m1 2.9 6.9",
    ),
    "starts before a strict lead ends": (
        "precedence",
        pair(0),
        "a 0 m0 0 4; b 0 m1 0 4 wait; b 0 m1 4 8",
        "a 0 m0 0 4; b 0 m1 3.999 7.999",
    ),
    "passes a lead behind an empty stage": (
        "precedence",
        workload(Stage("a", [4]), Stage("z", [0], {"a": 0.5}), Stage("b", [4], {"z": 0.5})),
        "a 0 m0 0 4; b 0 m1 3 7",
        "a 0 m0 0 4; b 0 m1 2 6",
    ),
    "one of many tasks runs ahead": (
        "precedence",
        workload(Stage("a", [2, 2]), Stage("b", [1, 4], {"a": 1})),
        "a 0 m0 0 2; a 1 m0 2 4; b 0 m1 3 4; b 1 m2 4 6",
        "a 0 m0 0 2; a 1 m0 2 4; b 0 m1 2 3; b 1 m2 4 6",
    ),
    "too many vcores": ("capacity", TWO, "a 0 m0 0 2; a 1 m0 2 4", "a 0 m0 0 2; a 1 m0 1 3"),
    "waiting takes room": (
        "capacity",
        TWO,
        "a 0 m0 0 2; a 1 m1 1 2 wait; a 1 m0 2 4",
        "a 0 m0 0 2; a 1 m0 1 2 wait; a 1 m0 2 4",
    ),
    "too much memory": ("capacity", HUNGRY, "a 0 m0 0 2; a 1 m0 2 4", "a 0 m0 0 2; a 1 m0 1 3"),
    "two machines": ("exclusivity", ONE, "a 0 m0 0 1; a 0 m1 1 2", "a 0 m0 0 1; a 0 m1 0.5 1.5"),
    "speed 0": (
        "eligibility",
        workload(Stage("a", [2], speeds={"m1": 0})),
        "a 0 m0 1 3",
        "a 0 m1 0 1; a 0 m0 1 3",
    ),
    "early": ("arrival", workload(Stage("a", [2]), arrival=5), "a 0 m0 5 7", "a 0 m0 4 6"),
    "delay after arrival": (
        "delay",
        workload(Stage("a", [2], delay=1)),
        "a 0 m0 1 3",
        "a 0 m0 0 2",
    ),
    "delay after a lead": (
        "delay",
        pair(0, delay=2),
        "a 0 m0 0 4; b 0 m1 6 10",
        "a 0 m0 0 4; b 0 m1 5 9",
    ),
    "short launch": (
        "setup",
        COSTLY,
        "a 0 m0 0 1 setup; a 0 m0 1 3",
        "a 0 m0 0 0.5 setup; a 0 m0 0.5 2.5",
    ),
    "launch elsewhere": (
        "setup",
        COSTLY,
        "a 0 m0 0 1 setup; a 0 m0 1 2 wait; a 0 m0 2 4",
        "a 0 m1 0 1 setup; a 0 m0 1 3",
    ),
    "no switch": (
        "setup",
        COSTLY,
        "a 0 m0 0 1 setup; a 0 m0 1 2; a 0 m0 2.5 3 setup; a 0 m0 3 4",
        "a 0 m0 0 1 setup; a 0 m0 1 2; a 0 m0 3 4",
    ),
    "no launch for a retry": (
        "setup",
        COSTLY,
        "a 0 m0 0 1 setup; a 0 m0 1 2 lost; a 0 m0 2 3 setup; a 0 m0 3 5",
        "a 0 m0 0 1 setup; a 0 m0 1 2 lost; a 0 m0 2 4",
    ),
    "too little work": ("work", ONE, "a 0 m0 0 2", "a 0 m0 0 1.99999"),
    "too much work": ("work", ONE, "a 0 m2 0 1", "a 0 m2 0 2"),
    "a task left out": ("work", TWO, "a 0 m0 0 2; a 1 m1 0 2", "a 0 m0 0 2"),
    "more lost than it has": (
        "work",
        ONE,
        "a 0 m0 0 1.9 lost; a 0 m0 9 11",
        "a 0 m0 0 9 lost; a 0 m0 9 11",
    ),
    "set up when finished": ("work", ONE, "a 0 m0 0 2", "a 0 m0 0 2; a 0 m0 2 3 setup"),
    "a container for no work": (
        "work",
        workload(Stage("a", [2, 0])),
        "a 0 m0 0 2",
        "a 0 m0 0 2; a 1 m1 0 1 wait",
    ),
    "before time began": ("arrival", ONE, "a 0 m0 0 2", "a 0 m0 -1 1"),
    "a hair too large": (
        "capacity",
        workload(Stage("a", [2, 2], vcores=0.5000001)),
        "a 0 m0 0 2; a 1 m1 0 2",
        "a 0 m0 0 2; a 1 m0 0 2",
    ),
    "lost work counted": (
        "work",
        ONE,
        "a 0 m0 0 1 lost; a 0 m0 1 3",
        "a 0 m0 0 1 lost; a 0 m0 1 2",
    ),
}


def rows(text):
    for row in text.split("; "):
        stage, task, machine, start, end, kind = [*row.split(), "work"][:6]
        yield stage, int(task), machine, float(start), float(end), kind


def write(folder, model, text):
    save(model, folder / "w.json")
    lines = ("app," + ",".join(map(str, row)) + "\n" for row in rows(text))
    (folder / "s.csv").write_text(HEADER + "".join(lines))
    return [str(folder / "w.json"), str(folder / "s.csv")]


def live(model, text):
    """Feed a schedule to the checker as the engine would: one event at a time, kills included."""
    names = [stage.name for stage in model.applications[0].stages]
    checker, events = Checker(model), []
    for stage, task, machine, start, end, kind in rows(text):
        key = names.index(stage), task
        doing = "work" if kind == "lost" else kind
        events += [(start, 2, "begin", (*key, int(machine[1]), doing)), (end, 0, "end", key)]
        events += [(end, 1, "lose", key)] * (kind == "lost")
    for time, _, event, arguments in sorted(events):
        getattr(checker, event)(time, *arguments)
    checker.finish(time)


@pytest.mark.parametrize("case", CASES)
def test_a_rule_is_named_live(case):
    rule, model, valid, broken = CASES[case]
    live(model, valid)
    with pytest.raises(Violation) as caught:
        live(model, broken)
    assert caught.value.rule == rule


@pytest.mark.parametrize("case", CASES)
def test_a_rule_is_named_by_the_command(case, tmp_path, capsys):
    rule, model, valid, broken = CASES[case]
    assert main(["check", *write(tmp_path, model, valid)]) == 0
    assert main(["check", *write(tmp_path, model, broken)]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: {rule} rule broken at t=")


def test_a_row_of_no_length_counts_for_nothing(tmp_path):
    write(tmp_path, ONE, "a 0 m0 0 2; a 0 m1 999 999")
    assert read_schedule(tmp_path / "s.csv", ONE).makespan == 2


def test_pauses_on_a_coarse_clock_add_up_to_the_work():
    class Stutters(Policy):
        def schedule(self, sim):
            for task in list(sim.ready_tasks()):
                step = round(task.progress * 1000) + 1
                sim.start(task, sim.machines[0], progress=step / 1000)

    # At this time of day the clock moves in steps of 2.4e-7 s, and each pause rounds the same way.
    schedule = simulate(workload(Stage("a", [1]), arrival=1.7e9), Stutters()).schedule
    assert schedule.makespan - 1.7e9 == pytest.approx(1, abs=1e-6)
    check_schedule(schedule)


class Places(Policy):
    """Starts the tasks, in order, on the machines that it is told, whatever the rules say."""

    def __init__(self, *places):
        self.places = places

    def schedule(self, sim):
        tasks = [task for each in sim.arrived for stage in each.stages for task in stage.tasks]
        for task, machine in self.places if tasks else ():
            sim.start(tasks[task], sim.machines[machine])


@pytest.mark.parametrize(
    ("case", "places"),
    [
        ("overtakes for a while but ends later", [(0, 0), (1, 2)]),
        ("starts before a strict lead ends", [(0, 0), (1, 1)]),
        ("too many vcores", [(0, 0), (1, 0)]),
        ("too much memory", [(0, 0), (1, 0)]),
        ("two machines", [(0, 0), (0, 1)]),
        ("speed 0", [(0, 1)]),
        ("delay after arrival", [(0, 0)]),
    ],
)
def test_a_policy_is_caught_in_the_engine(case, places):
    rule, model, _, _ = CASES[case]
    with pytest.raises(Violation, match=f"^{rule} rule"):
        simulate(model, Places(*places))


def test_a_violation_names_time_tasks_and_both_values():
    with pytest.raises(Violation) as caught:
        live(pair(), "a 0 m0 0 4; b 0 m2 0 1; b 0 m2 4 5")
    assert str(caught.value) == (
        "precedence rule broken at t=1: task 0 of stage 'b' of application 'app' has progress 0.5, "
        "but its lead 'a', at progress 0.25 with overlap 1, allows only 0.25"
    )


def test_progress_that_a_kill_takes_back_cannot_carry_a_follower():
    class KillsTheLead(Policy):
        def schedule(self, sim):
            if sim.arrived:
                self.lead, self.follower = (stage.tasks[0] for stage in sim.arrived[0].stages)
                sim.start(self.lead, sim.machines[0], progress=0.5)
                sim.start(self.follower, sim.machines[1], progress=0.5)
            elif sim.paused:
                sim.kill(self.lead)
                sim.start(self.lead, sim.machines[0])
            elif self.follower.status == "idle":
                sim.start(self.follower, sim.machines[1])

    with pytest.raises(Violation, match=r"^precedence"):
        simulate(pair(), KillsTheLead())


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_tolerance_is_a_share_of_the_work(scale):
    model = workload(Stage("a", [scale]))
    assert TOLERANCE <= 1e-6
    live(model, f"a 0 m0 0 {scale * (1 - TOLERANCE / 2)}")
    with pytest.raises(Violation):
        live(model, f"a 0 m0 0 {scale * (1 - TOLERANCE * 2)}")


def test_rows_may_overlap_by_a_rounding_error(tmp_path):
    _, path = write(tmp_path, TWO, "a 0 m0 0 2.0000000000004; a 1 m0 2 4")
    check_schedule(read_schedule(path, TWO))
    _, path = write(tmp_path, TWO, "a 0 m0 0 2; a 1 m0 1.99999 3.99999")
    with pytest.raises(Violation, match=r"^capacity"):
        check_schedule(read_schedule(path, TWO))


def worst_lead(schedule):
    """By how much any task is ever ahead of an edge, by looking at every edge at every time."""
    times = np.unique([schedule.start, schedule.end])
    done, ends = {}, {}
    for stage, task, machine, start, end, kind in schedule.rows():
        speed = schedule.stages[stage][1].speed_on(schedule.workload.machines[machine])
        gain = speed * np.clip(times - start, 0, end - start) * (kind == 0)
        done[stage, task] = done.get((stage, task), 0) + gain
        ends[stage] = max(ends.get(stage, 0), end * (kind == 0))
    [application] = schedule.workload.applications
    worst = 0
    for (stage, task), work in done.items():
        for lead, overlap in waits(application)[stage].overlaps.items():
            total = sum(each for key, each in done.items() if key[0] == lead)
            ahead = work / application.stages[stage].tasks[task]
            ahead -= overlap * total / application.stages[lead].work
            worst = max(worst, ahead[times <= ends[lead]].max())
    return worst


def test_it_agrees_with_brute_force_on_shifted_schedules():
    """Stages are shifted in time, on a cluster so roomy that only precedence can break."""
    verdicts = set()
    for seed in range(150):
        random, model = Random(seed), cluster_like(seed)
        stages = [replace(stage, delay=0) for stage in model.applications[0].stages]
        model = Workload(model.machines, [Application("app", stages)])
        schedule = simulate(model, make_policy("heuristic:d=4")).schedule
        shift = np.array([random.choice([0, 0, 0.5, 1, 4]) for _ in stages])[schedule.stage]
        order = np.argsort(schedule.start + shift, kind="stable")
        roomy = [replace(machine, vcores=99, memory_mb=None) for machine in model.machines]
        schedule = type(schedule)(
            replace(model, machines=roomy),
            *(column[order] for column in (schedule.stage, schedule.task, schedule.machine)),
            *((column + shift)[order] for column in (schedule.start, schedule.end)),
            schedule.kind[order],
        )
        try:
            check_schedule(schedule)
            broken = False
        except Violation as violation:
            broken = violation.rule
        assert broken == ("precedence" if worst_lead(schedule) > TOLERANCE else False), seed
        verdicts.add(broken)
    assert verdicts == {False, "precedence"}


@pytest.mark.parametrize("end", [1.4, 1.4 - 1e-8, 1.4 + 1e-8])
@pytest.mark.parametrize("kind", ["wait", "setup"])
def test_a_finished_task_takes_no_container_however_its_work_was_rounded(end, kind, tmp_path):
    (path := tmp_path / "s.csv").write_text(
        f"{HEADER}app,a,0,m0,1.1,{end},work\napp,a,0,m0,2,9,{kind}\n"
    )
    with pytest.raises(Violation, match="takes a container, but has done"):
        check_schedule(read_schedule(path, workload(Stage("a", [0.3]))))


def test_a_copy_without_an_attempt_column_is_refused_for_that_reason(tmp_path):
    rows, path = ["app,a,0,m0,0,1.5,lost", "app,a,0,m2,0.5,1.5,work"], tmp_path / "s.csv"
    path.write_text(HEADER + "\n".join(rows))
    with pytest.raises(Violation, match="no 'attempt' column"):
        check_schedule(read_schedule(path, ONE))
    path.write_text(f"{HEADER.strip()},attempt\n{rows[0]},0\n{rows[1]},1")
    check_schedule(read_schedule(path, ONE))
