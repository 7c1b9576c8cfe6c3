"""The paper's way to give the shortest ready fractions the fastest machines."""

from collections import defaultdict
from itertools import chain

from policies.paper.heuristic.fractions import Fractions, Key, StageKind
from policies.paper.heuristic.incremental import Partition
from simulator import MachineState, Simulation, TaskState
from workloads.tolerances import FIT


class ReferencePlacer:
    """Frees all machines at each event, and gives each task in turn its fastest one."""

    def __init__(self, sim: Simulation, fractions: Fractions, partition: Partition) -> None:
        self._sim, self._fractions, self._partition = sim, fractions, partition
        self._moves_cost = bool(sim.costs.switch) or not sim.predictable
        self._kinds_seen = 0
        self._equivalent: dict[MachineState, list[MachineState]] = {}

    def place(self) -> None:
        """Decide anew what runs where."""
        sim, fractions = self._sim, self._fractions
        running = [task for machine in sim.machines for task in machine.tasks]
        if not sim.predictable:  # one whose lead has lost output runs on with the input that it has
            running = [task for task in running if fractions.is_ready(task)]
        for task in running:
            sim.preempt(task)
        warm = dict.fromkeys(chain(running, sim.paused))  # these stay without a new set-up
        for task in warm:
            fractions.offer(task)
        chosen = self._choose()
        # No task moves between interchangeable machines for nothing.
        equivalent = self._interchangeable()
        for task, machine in list(chosen.items()):
            old = task.machine
            stays = task in warm or not self._moves_cost
            if old and stays and equivalent[old] is equivalent[machine] and old.fits(task.stage):
                sim.start(task, old, progress=fractions.goal(task))
                del chosen[task]
        for task, machine in chosen.items():
            options = chain([machine], equivalent[machine])
            if target := next((each for each in options if each.fits(task.stage)), None):
                sim.start(task, target, progress=fractions.goal(task))
            else:
                fractions.offer(task)

    def _choose(self) -> dict[TaskState, MachineState]:
        free = [(machine.free_vcores, machine.free_memory_mb) for machine in self._sim.machines]
        full: dict[StageKind, int] = defaultdict(int)  # how many of its machines have no room
        chosen = {}

        def take(task: TaskState, key: Key) -> bool:
            stage, kind = task.stage, self._fractions.kind[task.stage]
            while full[kind] < len(kind.machines):
                machine = kind.machines[full[kind]]
                vcores, memory = free[machine.index]
                if vcores >= stage.vcores * FIT and memory >= stage.memory_mb * FIT:
                    free[machine.index] = vcores - stage.vcores, memory - stage.memory_mb
                    chosen[task] = machine
                    return True
                full[kind] += 1
            return False

        self._fractions.serve(take)
        return chosen

    def _interchangeable(self) -> dict[MachineState, list[MachineState]]:
        """For each machine, those that serve every stage as well as it does."""
        kinds = self._fractions.kinds.values()
        if self._kinds_seen < len(kinds):
            self._kinds_seen = len(kinds)
            classes: dict[object, list[MachineState]] = defaultdict(list)
            # Where all containers are equal, a move to a machine of another size gains nothing.
            any_size = self._partition.holds and self._moves_cost
            for machine in self._sim.machines:
                size = None if any_size else (machine.spec.vcores, machine.memory_mb)
                members = classes[size, *(kind.sample.speed(machine) for kind in kinds)]
                members.append(machine)
                self._equivalent[machine] = members
        return self._equivalent
