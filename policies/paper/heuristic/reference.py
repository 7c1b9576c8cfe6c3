"""The paper's Algorithm 3 as it is printed. Start at `shortest_job_first`."""

from collections import defaultdict
from itertools import chain

from policies.paper.heuristic.fractions import Fractions, StageKind
from policies.paper.heuristic.incremental import Partition
from simulator import MachineState, Simulation, TaskState
from workloads.tolerances import FIT


def shortest_job_first(
    jobs: Fractions, machines: list[MachineState]
) -> dict[TaskState, MachineState]:
    """Choose what runs until the next job ends: one pass of Algorithm 3's loop (lines 4 to 14).

    With d = 1 the jobs are whole tasks. Otherwise they are the tasks' next fractions.
    """
    available = _AvailableMachines(machines)  # line 6
    selected = {}
    # Lines 5, 10 and 11: σ(1), σ(2), ... are the jobs whose leads are complete, shortest first.
    for job, key in jobs.shortest_first():
        # Lines 7 and 12: each gets the available machine on which it takes the least time.
        if machine := available.take_fastest(jobs.kind[job.stage]):
            selected[job] = machine
        else:
            jobs.put_back(job, key)
    return selected


class _AvailableMachines:
    """The room that is left on each machine while one pass selects its jobs."""

    def __init__(self, machines: list[MachineState]) -> None:
        self._free = [(machine.free_vcores, machine.free_memory_mb) for machine in machines]
        self._full: dict[StageKind, int] = defaultdict(int)  # how many fastest machines are full

    def take_fastest(self, kind: StageKind) -> MachineState | None:
        """Reserve a container on the fastest machine that has room for one."""
        stage = kind.sample
        while self._full[kind] < len(kind.machines):
            machine = kind.machines[self._full[kind]]
            vcores, memory = self._free[machine.index]
            if vcores >= stage.vcores * FIT and memory >= stage.memory_mb * FIT:
                self._free[machine.index] = vcores - stage.vcores, memory - stage.memory_mb
                return machine
            self._full[kind] += 1
        return None


class ReferencePlacer:
    """At each event, preempts every task and starts those that `shortest_job_first` selects."""

    def __init__(self, sim: Simulation, fractions: Fractions, partition: Partition) -> None:
        self._sim, self._fractions, self._partition = sim, fractions, partition
        self._moves_cost = bool(sim.costs.switch) or not sim.predictable
        self._speed_class = [0] * len(sim.machines)  # equal for machines that are equally fast
        self._equivalent: dict[MachineState, list[MachineState]] = {}

    def place(self) -> None:
        """Decide again what runs where."""
        sim, fractions = self._sim, self._fractions
        running = [task for machine in sim.machines for task in machine.tasks]
        if not sim.predictable:  # if a task's lead has lost output, leave the task running
            running = [task for task in running if fractions.is_ready(task)]
        for task in running:
            sim.preempt(task)
        warm = dict.fromkeys(chain(running, sim.paused))  # these stay without a new set-up
        for task in warm:
            fractions.offer(task)
        chosen = shortest_job_first(fractions, sim.machines)
        # Leave a task on its old machine if that is as good as the selected one.
        equivalent = self._interchangeable()
        for task, machine in list(chosen.items()):
            old = task.machine
            stays = task in warm or not self._moves_cost
            if old and stays and equivalent[old] is equivalent[machine] and old.fits(task.stage):
                sim.start(task, old, progress=fractions.goal(task))
                del chosen[task]
        for task, machine in chosen.items():
            options = chain([machine], equivalent[machine])
            if target := next((option for option in options if option.fits(task.stage)), None):
                sim.start(task, target, progress=fractions.goal(task))
            else:
                fractions.offer(task)

    def _interchangeable(self) -> dict[MachineState, list[MachineState]]:
        """For each machine, the machines that are equally good for every stage."""
        if new_kinds := self._fractions.new_kinds:
            numbers: dict[object, int] = {}
            for machine in self._sim.machines:
                speeds = tuple(kind.sample.speed(machine) for kind in new_kinds)
                old = self._speed_class[machine.index]
                self._speed_class[machine.index] = numbers.setdefault((old, speeds), len(numbers))
            new_kinds.clear()
            classes: dict[object, list[MachineState]] = defaultdict(list)
            # Where all containers are equal, a move to a machine of another size gains nothing.
            any_size = self._partition.holds and self._moves_cost
            for machine in self._sim.machines:
                size = None if any_size else (machine.spec.vcores, machine.memory_mb)
                members = classes[size, self._speed_class[machine.index]]
                members.append(machine)
                self._equivalent[machine] = members
        return self._equivalent
