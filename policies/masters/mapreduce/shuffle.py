"""How far an early reduce may go: it copies only from the maps that have finished.

Its progress is held to overlap × finished work / total work of each lead. A lead announces that
share in a bounded number of steps, so that the end of a map does not wake every reduce.
"""

from collections.abc import Callable
from heapq import heapify, heapreplace

from policies.masters.mapreduce.pending_tasks import PendingTasks
from simulator import ExecutorState, MachineState, Simulation, StageState, TaskState
from workloads.chunks import whole_chunks
from workloads.tolerances import ROUNDING

# A lead announces its finished share when that has grown by this much, or by half of the rest.
_ANNOUNCEMENT_STEP = 1 / 16
# The last announcement before its end. It leaves work, so no follower ends before its lead.
_MAX_ANNOUNCED_SHARE = 1 - 1 / 1024


class Lead:
    """A stage of maps whose followers may start before it has finished."""

    def __init__(self, stage: StageState, tasks_before_followers: int) -> None:
        self.stage = stage
        self.tasks_before_followers = tasks_before_followers
        """How many more tasks must finish before its followers may start."""
        self.share = 0.0
        """The finished share of its work, as last announced."""
        self._next = 0.0  # the finished share at which an announcement is due

    def finish(self) -> bool:
        """Count a finished task. Return whether the followers have to be told."""
        self.tasks_before_followers -= 1
        passed_slow_start, ended = not self.tasks_before_followers, not self.stage.unfinished
        return self.stage.finished_share >= self._next or passed_slow_start or ended

    def lose_output(self) -> None:
        """A finished task must run again. Followers that have passed slow start stay past it."""
        if self.tasks_before_followers > 0:
            self.tasks_before_followers += 1

    def announce(self) -> None:
        """Publish the finished share, and set the share at which to publish it again."""
        self.share = share = min(self.stage.finished_share, _MAX_ANNOUNCED_SHARE)
        step = min(_ANNOUNCEMENT_STEP, (1 - share) / 2) if share < _MAX_ANNOUNCED_SHARE else 1.0
        self._next = share + step - ROUNDING


class Follower:
    """An open stage with unfinished leads, and those of its tasks that hold containers."""

    def __init__(
        self,
        pending: PendingTasks,
        leads: dict[StageState, Lead],
        place: Callable[[TaskState, MachineState], MachineState | ExecutorState],
    ) -> None:
        self.pending = pending
        self.before_slow_start = {
            stage
            for stage in pending.stage.leads
            if stage not in leads or leads[stage].tasks_before_followers > 0
        }
        """The leads that have not yet passed slow start."""
        self.held: dict[TaskState, MachineState] = {}
        self._leads = leads
        self._place = place  # gives the executor of a task's container, or else its machine
        self._forget_limits()

    def _forget_limits(self) -> None:
        self._limit = 0.0
        # A heap of the progress that each lead allows. Entries may be too low.
        self._allowed = [(0.0, lead.index, lead) for lead in self.pending.stage.leads]
        heapify(self._allowed)

    def fall_back(self, sim: Simulation) -> None:
        """Handle a lead that has lost progress: pause the tasks, then resume them within the new
        limit.
        """
        self._forget_limits()
        for task, machine in self.held.items():
            sim.wait(task, self._place(task, machine))
        if not self.before_slow_start:
            self.advance(sim)

    def advance(self, sim: Simulation) -> None:
        """Let the waiting tasks copy what the leads have announced."""
        if not self.pending.stage.open:  # a strict lead is running again
            return
        overlaps = self.pending.stage.leads
        while True:
            known, index, lead = self._allowed[0]
            limit = overlaps[lead] * self._leads[lead].share if lead in overlaps else 1.0
            if limit == known:
                break
            heapreplace(self._allowed, (limit, index, lead))
        limit = whole_chunks(limit, self.pending.stage.spec.chunks)
        if limit > self._limit:
            self._limit = limit
            for task in self.held:
                if task.status != "work":  # one that is still copying asks again when it pauses
                    self.resume(sim, task)

    def resume(self, sim: Simulation, task: TaskState) -> None:
        """Have a task that holds a container work up to the limit, if it is behind."""
        if self._limit > task.progress + ROUNDING:
            sim.start(task, self._place(task, self.held[task]), progress=self._limit, hold=True)

    def launch(self, sim: Simulation, task: TaskState, machine: MachineState) -> None:
        """Start a task in its new container, or have it wait there if it may not work yet."""
        self.held[task] = machine
        self.resume(sim, task)
        if task.status == "idle":
            sim.wait(task, self._place(task, machine))
