"""How an early reduce trails its maps: it copies only from those that have finished.

Its progress is held to overlap × finished work / total work of each lead. A lead announces that
share in a bounded number of steps, so that the end of a map does not wake every reduce.
"""

from heapq import heapify, heapreplace

from policies.yarn.allocation.request import Request
from simulator import MachineState, Simulation, StageState, TaskState
from workloads.tolerances import ROUNDING

# A lead announces its finished share when that has grown by this much, or by half of the rest.
_STEP = 1 / 16
# The last announcement before its end. It leaves work, so no follower ends before its lead.
_LAST = 1 - 1 / 1024


class Lead:
    """A ready stage that others may trail."""

    def __init__(self, stage: StageState, gate: int) -> None:
        self.stage = stage
        self.gate = gate
        """How many more tasks must finish before its followers may start."""
        self.share = 0.0
        """The finished share of its work, as last announced."""
        self._next = 0.0  # the finished share at which an announcement is due

    def finish(self) -> bool:
        """Count a finished task. Returns whether there is news for the followers."""
        self.gate -= 1
        return self.stage.finished_share >= self._next or not self.gate or not self.stage.unfinished

    def lose_output(self) -> None:
        """A finished task must run again. A gate that has opened stays open."""
        self.gate += self.gate > 0

    def announce(self) -> None:
        """Publish the finished share, and set the next at which that is worth doing."""
        self.share = share = min(self.stage.finished_share, _LAST)
        step = min(_STEP, (1 - share) / 2) if share < _LAST else 1.0
        self._next = share + step - ROUNDING


class Follower:
    """An open stage with unfinished leads, and those of its tasks that hold containers."""

    def __init__(self, request: Request, leads: dict[StageState, Lead]) -> None:
        self.request = request
        self.closed = {s for s in request.stage.leads if s not in leads or leads[s].gate > 0}
        """The leads that have not yet passed slow start."""
        self.held: dict[TaskState, MachineState] = {}
        self._leads = leads
        self._forget_limits()

    def _forget_limits(self) -> None:
        self._limit = 0.0
        # A heap of the progress that each lead allows. Entries may be too low.
        self._allowed = [(0.0, lead.index, lead) for lead in self.request.stage.leads]
        heapify(self._allowed)

    def fall_back(self, sim: Simulation) -> None:
        """A lead has lost progress: stop copying, and go on as far as is allowed now."""
        self._forget_limits()
        for task, machine in self.held.items():
            sim.wait(task, machine)
        if not self.closed:
            self.advance(sim)

    def advance(self, sim: Simulation) -> None:
        """Let the waiting tasks copy what the leads have announced."""
        if not self.request.stage.open:  # a strict lead is running again
            return
        overlaps = self.request.stage.leads
        while True:
            known, index, lead = self._allowed[0]
            limit = overlaps[lead] * self._leads[lead].share if lead in overlaps else 1.0
            if limit == known:
                break
            heapreplace(self._allowed, (limit, index, lead))
        if limit > self._limit:
            self._limit = limit
            for task in self.held:
                if task.status != "work":  # one that is still copying asks again when it pauses
                    self.resume(sim, task)

    def resume(self, sim: Simulation, task: TaskState) -> None:
        """Have a task that holds a container work up to the limit, if it is behind."""
        if self._limit > task.progress + ROUNDING:
            sim.start(task, self.held[task], progress=self._limit, hold=True)

    def launch(self, sim: Simulation, machine: MachineState) -> TaskState:
        """Give the next idle task a container."""
        task = self.request.take(machine)
        self.held[task] = machine
        self.resume(sim, task)
        if task.status == "idle":
            sim.wait(task, machine)
        return task
