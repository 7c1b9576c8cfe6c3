"""Executors in the engine, in the checker and in the files of a run."""

from dataclasses import replace
from random import Random

import pytest

from simulator import (
    Executor,
    Policy,
    PolicyError,
    SteppedRun,
    Violation,
    check_schedule,
    read_schedule,
    simulate,
    write_schedule,
)
from tests.random_workloads import cluster_like, with_effects
from tests.simulator.policies import Greedy
from workloads import Application, InputError, Machine, Master, Stage, Workload

MACHINES = [Machine("m", vcores=4, memory_mb=4096), Machine("n", available=[(0, 50)])]
TWO_APPLICATIONS = Workload(
    MACHINES, [Application("a", [Stage("s", [5, 5])]), Application("b", [Stage("s", [5])], 1)]
)
SHUFFLE = [Stage("map", [2], local_output=True), Stage("reduce", [2], {"map": 0}, delay=2)]


def check(folder, workload, executors, segments):
    """Check rows of executors.csv and schedule.csv, with spaces for commas and "; " between."""
    for name, header, rows in (
        ("executors", f"executor {' '.join(Executor._fields[:-2])} keeps_output", executors),
        ("schedule", "application stage task machine start end kind attempt executor", segments),
    ):  # fmt: skip
        text = "\n".join([header, *rows.split("; ")]).replace(" ", ",").replace(",-", ",")
        (folder / f"{name}.csv").write_text(text)
    check_schedule(read_schedule(folder / "schedule.csv", workload))


EXECUTORS = "1 a executor m 2 2048 0 1 6 false; 2 b executor m 1 2048 1 1 20 false"
SEGMENTS = "a s 0 m 1 6 work 0 1; a s 1 m 1 6 work 0 1; b s 0 m 6 11 work 0 2"


@pytest.mark.parametrize(
    ("old", "new", "rule", "cause"),
    [
        ("a s 1 m 1 6 work 0 1", "a s 1 m 1 6 work 0 -", "executor", "outside its application's"),
        ("a s 1 m 1 6 work 0 1", "a s 1 m 1 6 work 0 2", "executor", "another application"),
        ("a s 1 m 1 6 work 0 1", "a s 1 n 1 6 work 0 1", "executor", "is on machine 'm'"),
        ("a s 1 m 1 6 work 0 1", "a s 1 m 0 5 work 0 1", "executor", "not ready until 1"),
        ("a s 1 m 1 6 work 0 1", "a s 1 m 2 7 work 0 1", "executor", "ends while an attempt"),
        ("a s 1 m 1 6 work 0 1", "a s 1 m 6 11 work 0 1", "executor", "does not exist then"),
        ("a executor m 2", "a master m 2", "executor", "runs no tasks"),
        ("a executor m 2", "a executor m 1", "capacity", "no room left"),
        ("a executor m 2", "a executor m 4", "capacity", "takes 1 vcores, and 0 are free"),
        ("1 2048 1 1 20", "1 2049 1 1 20", "capacity", "takes 2049 MB"),
        ("2048 1 1 20", "2048 0 1 20", "arrival", "before its arrival"),
        ("20 false", "20 false; 3 b master m 1 4096 9 9 10 false", "capacity", "does not fit"),
        ("20 false", "20 false; 3 b master n 1 0 1 1 60 false", "availability", "has left"),
    ],
)  # fmt: skip
def test_the_checker_names_the_broken_rule(tmp_path, old, new, rule, cause):
    check(tmp_path, TWO_APPLICATIONS, EXECUTORS, SEGMENTS)
    with pytest.raises(Violation, match=cause) as caught:
        check(tmp_path, TWO_APPLICATIONS, EXECUTORS.replace(old, new), SEGMENTS.replace(old, new))
    assert caught.value.rule == rule


def test_output_goes_with_its_executor_unless_the_machine_keeps_it(tmp_path):
    workload = Workload(MACHINES, [Application("a", SHUFFLE)])
    executors = "1 a executor m 1 0 0 0 3 {}; 2 a executor m 1 0 0 0 9 false"
    once = "a map 0 m 0 2 work 0 1; a reduce 0 m 4 6 work 0 2"
    twice = "a map 0 m 0 2 lost 0 1; a map 0 m 3 5 work 1 2; a reduce 0 m 5 7 work 0 2"
    check(tmp_path, workload, executors.format("true"), once)
    check(tmp_path, workload, executors.format("false"), twice)
    with pytest.raises(Violation, match="precedence"):
        check(tmp_path, workload, executors.format("false"), once)


def test_each_executor_pays_its_own_warm_up(tmp_path):
    application = Application("a", [Stage("s", [1, 1])], master=Master("tez", executor_warmup=2))
    workload = Workload(MACHINES, [application])
    executors = "1 a executor m 1 0 0 0 9 false; 2 a executor m 1 0 0 0 9 false"
    segments = "a s 0 m 0 2 setup 0 1; a s 0 m 2 3 work 0 1; a s 1 m 3 4 work 0 {}"
    check(tmp_path, workload, executors, segments.format(1))
    with pytest.raises(Violation, match="setup"):
        check(tmp_path, workload, executors, segments.format(2))


def test_a_schedule_needs_the_executors_that_it_names(tmp_path):
    with pytest.raises(InputError, match="it lacks executor 2"):
        check(tmp_path, TWO_APPLICATIONS, EXECUTORS.split("; ")[0], SEGMENTS)


def test_a_retry_cannot_read_output_that_left_while_its_first_attempt_ran(tmp_path):
    machines = [Machine("a", available=[(0, 101)]), Machine("b")]
    reduce = Stage("reduce", [10], {"map": 0}, {"a": 0}, failures={0: [0.5]})
    stages = [Stage("map", [100], local_output=True), reduce]
    workload = Workload(machines, [Application("x", stages)])
    assert simulate(workload, Greedy()).makespan == 215
    rows = "x map 0 a 0 100 work 0 -; x reduce 0 b 100 105 lost 0 -; x reduce 0 b 105 115 work 1 -"
    with pytest.raises(Violation, match="precedence"):
        check(tmp_path, workload, "", rows)


def test_a_decommissioned_machine_leaves_its_output_behind():
    for departure, makespan in ("lost", 7), ("decommissioned", 6):
        machines = [Machine("a", available=[(0, 3)], departure=departure), Machine("b")]
        result = simulate(Workload(machines, [Application("x", SHUFFLE)]), Greedy())
        assert result.makespan == makespan


def test_an_application_is_charged_for_what_it_held():
    application = Application("a", [Stage("s", [4])], arrival=1, startup=7, shutdown=3)
    run = SteppedRun(Workload(MACHINES, [application]))
    sim = run.sim
    run.step()
    [state], machine = sim.arrived, sim.machines[0]
    master = sim.open_executor(state, machine, 1, 1000, role="master")
    executor = sim.open_executor(state, machine, 2, 2000, startup=2)
    for time, act in (
        (3, lambda: sim.start(state.stages[0].tasks[0], executor)),
        (10, lambda: [sim.close_executor(executor, "preempted"), sim.close_executor(master)]),
    ):
        sim.wake(time)
        while sim.now < time:
            run.step()
        act()
    [found] = run.result().applications
    assert (found.waiting_time, found.completion_time, found.duration) == (2, 6, 16)
    assert (found.memory_mb_seconds, found.used_memory_mb_seconds) == (27_000, 4000)
    assert (found.vcore_seconds, found.preempted_containers) == (27, 1)


def test_an_executor_that_does_not_fit_is_refused_even_without_the_checker():
    run = SteppedRun(TWO_APPLICATIONS, check=False)
    run.step()
    with pytest.raises(PolicyError, match="no room for 5 vcores"):
        run.sim.open_executor(run.sim.arrived[0], run.sim.machines[0], 5, 0)


class ErraticExecutors(Policy):
    """Opens an executor where it lacks one, and closes, kills and speculates at random."""

    handles_losses = True

    def __init__(self, seed):
        self.random, self.whims_left, self.executors = Random(seed), 30, []

    def whim(self, chance):
        acts = self.whims_left > 0 and self.random.random() < chance
        self.whims_left -= acts
        return acts

    def schedule(self, sim):
        for task in list(sim.ready_tasks()):
            if executor := self.executor_for(sim, task):
                sim.start(task, executor)
        for task in [task for machine in sim.machines for task in machine.tasks]:
            wanted = len(task.attempts) == 1 and not task.stage.leads and self.whim(0.1)
            if wanted and (other := self.executor_for(sim, task)):
                sim.speculate(task, other)
        self.executors = [executor for executor in self.executors if executor.available]
        for executor in self.executors:
            tasks = list(executor.tasks)
            if tasks and not any(tasks[0].stage.followers.values()) and self.whim(0.05):
                sim.kill(tasks[0])
                sim.wake(sim.now + 1)
            elif not tasks or self.whim(0.1):
                sim.close_executor(executor, keep_output=not self.whim(0.7))
                sim.wake(sim.now + 1)

    def executor_for(self, sim, task):
        stage = task.stage
        for executor in self.executors:
            own = executor.application is stage.application
            if own and executor.fits(stage) and task not in executor.machine.tasks:
                return executor
        for machine in sim.machines:
            if machine.fits(stage) and task not in machine.tasks:
                size = machine.free_vcores, max(0.0, min(machine.free_memory_mb, 1e9))
                self.executors.append(sim.open_executor(stage.application, machine, *size))
                return self.executors[-1]
        return None


def test_random_runs_in_executors_pass_the_checker_after_a_round_trip(tmp_path):
    for seed in range(60):
        schedule = simulate(with_effects(cluster_like(seed), seed), ErraticExecutors(seed)).schedule
        write_schedule(schedule, tmp_path / "schedule.csv")
        read = read_schedule(tmp_path / "schedule.csv", schedule.workload)
        assert read.executors == schedule.executors
        check_schedule(read)
        shrunk = [row._replace(vcores=row.vcores / 1000) for row in read.executors]
        if shrunk:
            with pytest.raises(Violation):
                check_schedule(replace(read, executors=shrunk))
