"""Followers that start before their leads have finished, as reduces do under slow start."""

from collections import defaultdict
from collections.abc import Iterator

from policies.common.progress_limits import ProgressLimits
from simulator import ApplicationState, MachineState, Simulation, StageState, TaskState
from workloads.tolerances import ROUNDING


class EarlyFollowers:
    """An early task keeps its container, and is let on as its leads progress."""

    def __init__(self, sim: Simulation) -> None:
        self._sim = sim
        self._limits = ProgressLimits(sim)
        self.started_early: set[TaskState] = set()
        self._early: dict[StageState, dict[TaskState, None]] = defaultdict(dict)

    def start(self, task: TaskState, machine: MachineState, setup: float) -> None:
        """Start any task, as far as its leads allow."""
        self._limits.accelerate(task.stage, task.stage.speed(machine), self._sim.now + setup)
        if task.stage.leads:
            self.started_early.add(task)
            self._early[task.stage][task] = None
            self._go_on(task, machine)
        else:
            self._sim.start(task, machine)

    def stop(self, task: TaskState, machine: MachineState) -> None:
        """A task has left its container."""
        self._limits.accelerate(task.stage, -task.stage.speed(machine))
        self._early.get(task.stage, {}).pop(task, None)

    def kill(self, application: ApplicationState) -> Iterator[TaskState]:
        """Kill an application's early tasks, whose containers a lead may need again."""
        for stage in application.stages:
            self._limits.watch(stage)
            if stage.leads:
                for task in self._early.pop(stage, ()):
                    self._sim.kill(task)
                    yield task

    def advance(self) -> list[StageState]:
        """Let early tasks on, and return the stages whose leads have made a step."""
        for stage in self._sim.opened:
            self._limits.watch(stage)
        risen = self._limits.risen()
        for stage in dict.fromkeys((*risen, *self._sim.unblocked)):
            for task in self._early.get(stage, ()) if stage.leads else self._early.pop(stage, ()):
                assert task.machine
                self._go_on(task, task.machine)
        return risen

    def ask_for_wakeups(self) -> None:
        """Have the policy called when a lead is expected to make its next step."""
        self._limits.ask_for_wakeups()

    def _go_on(self, task: TaskState, machine: MachineState) -> None:
        limit = self._limits[task.stage]
        if limit == 1 or limit > task.progress + ROUNDING:
            self._sim.start(task, machine, progress=limit, hold=True)
        elif task.status == "idle":
            self._sim.wait(task, machine)
