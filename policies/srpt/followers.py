"""Followers that start before their leads have finished, as reduces do under slow start."""

from collections import defaultdict
from collections.abc import Iterator

from policies.common.progress_limits import ProgressLimits
from simulator import MachineState, Simulation, StageState, TaskState


class EarlyFollowers:
    """A task that starts early keeps its container, and works on whenever its limit rises."""

    def __init__(self, sim: Simulation) -> None:
        self._sim = sim
        self._limits = ProgressLimits(sim)
        self.started_early: set[TaskState] = set()
        self._early: dict[StageState, dict[TaskState, None]] = defaultdict(dict)

    def start(self, task: TaskState, machine: MachineState, setup: float) -> None:
        """Start a task, early or not, and run it as far as its leads allow."""
        self._limits.note_start(task, machine, setup)
        if task.stage.leads:
            self.started_early.add(task)
            self._early[task.stage][task] = None
            self._run_to_limit(task, machine)
        else:
            self._sim.start(task, machine)

    def stop(self, task: TaskState) -> None:
        """Record that a task has left its container."""
        self._limits.note_stop(task)
        self._early.get(task.stage, {}).pop(task, None)

    def kill(self, stages: list[StageState]) -> Iterator[TaskState]:
        """Kill and yield the early tasks of the applications in which `stages` have lost work."""
        for lost in stages:
            for stage in (lost, *lost.followers):
                self._limits.watch(stage)
        applications = {stage.application for stage in stages}
        for stage in [s for s in self._early if s.leads and s.application in applications]:
            for task in self._early.pop(stage):
                self._sim.kill(task)
                yield task

    def advance(self) -> list[StageState]:
        """Resume the early tasks whose limit has risen. Returns the stages with a new limit."""
        for stage in self._sim.opened:
            self._limits.watch(stage)
        raised = self._limits.raised()
        for stage in dict.fromkeys((*raised, *self._sim.unblocked)):
            for task in self._early.get(stage, ()) if stage.leads else self._early.pop(stage, ()):
                assert task.machine
                self._run_to_limit(task, task.machine)
        return raised

    def set_timers(self) -> None:
        """Have the policy called when a lead is expected to make its next step."""
        self._limits.set_timers()

    def _run_to_limit(self, task: TaskState, machine: MachineState) -> None:
        if self._limits.lets_work(task):
            self._sim.start(task, machine, progress=self._limits[task.stage], hold=True)
        elif task.status == "idle":
            self._sim.wait(task, machine)
