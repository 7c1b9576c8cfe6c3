"""The policy that plans one phase after another, and dispatches each."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import chain
from math import inf

from policies.planning.corrections import Learner
from policies.planning.dispatch import Dispatcher
from policies.planning.phase import Phase
from policies.planning.reduction import current_phase
from policies.planning.rounds import Piece
from simulator import Policy, Simulation
from workloads.tolerances import ROUNDING

# A plan is replaced when the errors in its pieces' times add up to this share of the total
# processor time, past and planned.
_MAX_ERROR_SHARE = 0.02
# If preemption is free, this share of every task is run first to measure its length.
SAMPLE_SHARE = 0.01


class Planner(Policy):
    """Plans again when more work opens, when machines come or go, and if the plan proves wrong."""

    handles_losses = True
    corrects_estimates = False
    """Whether it corrects the tasks' work and the machines' speeds by the progress that it sees."""

    @abstractmethod
    def plan(self, phase: Phase) -> Sequence[Piece]:
        """The pieces of `phase`, in an order in which they could run one by one."""

    def setup(self, sim: Simulation) -> None:
        self._dispatcher: Dispatcher | None = None
        self._limited: set[int] = set()  # stages whose goal in this phase is not their end
        self._learner = Learner()
        self._learning = self.corrects_estimates and not sim.predictable
        self._sampling = False
        self._tolerated_error = inf
        self._began = sim.now

    def schedule(self, sim: Simulation) -> None:
        if self._learning:
            for task in chain(sim.paused, sim.finished):
                self._learner.note_stop(task, sim.now)
        if self._dispatcher and not self._is_outdated(sim):
            self._dispatcher.note_stops(sim)
            self._dispatcher.start_ready(sim)
            if self._dispatcher.left:
                return
        self._dispatcher = None
        running = [task for machine in sim.machines for task in machine.tasks]
        if any(task.status == "work" and task.progress > 1 - ROUNDING for task in running):
            return  # it ends now but for rounding, and a preemption would cost it a new set-up
        for task in running:
            if task.status == "work":
                self._learner.note_stop(task, sim.now)
            if task.status != "idle":
                sim.preempt(task)
        self._begin_phase(sim)

    def _is_outdated(self, sim: Simulation) -> bool:
        return bool(
            sim.opened
            or sim.joined
            or sim.left
            or any(stage.index in self._limited for stage in sim.unblocked)
            or self._learner.error > self._tolerated_error
        )

    def _begin_phase(self, sim: Simulation) -> None:
        self._learner.fit()
        self._dispatcher = None
        if not (phase := current_phase(sim, self._learner)):
            return
        self._sampling = not self._sampling and self._needs_sample(phase)
        if self._sampling:
            phase = current_phase(sim, self._learner, SAMPLE_SHARE) or phase
        stages = (stage for app in sim.applications.values() for stage in app.stages)
        whole = {task.state.stage.index for task in phase.tasks if task.goal == 1}
        self._limited = {stage.index for stage in stages} - whole
        span = sim.now - self._began + phase.assignment.length * phase.unit
        tolerated = _MAX_ERROR_SHARE * span * len(phase.processors)
        self._tolerated_error = inf if self._sampling else tolerated
        learner = self._learner if self._learning else None
        self._dispatcher = Dispatcher(phase, self.plan(phase), learner)
        self._dispatcher.start_ready(sim)
        if self._sampling and not self._dispatcher.left:
            self._begin_phase(sim)

    def _needs_sample(self, phase: Phase) -> bool:
        if not self._learning or phase.costs.switch or phase.transfers:
            return False
        return not all(task.start or self._learner.has_seen(task.state) for task in phase.tasks)
