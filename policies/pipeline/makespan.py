"""`pipeline` for the makespan: it tries its methods on the unfinished work, and takes the shortest.

A *trial* is a simulation of the unfinished work under one method. The quick methods are tried
first. If none ends within ε of the lower bound, the search and then interleaving are tried too. The
method with the earliest end gets the cluster. After a later arrival the trials are repeated, as
soon as the tasks that have arrived or finished since the last trials are as many as the unfinished
ones, and are at least the share ε of all tasks so far. This keeps the cost of trials in proportion
to the workload. Until then, new applications go to the best quick method that can take over.
"""

from collections.abc import Iterable
from typing import Any

from policies.bounds.makespan import lower_bound
from policies.heft import Heft
from policies.pipeline.guarantee import beyond_the_guarantee
from policies.pipeline.methods import (
    FIFO,
    LIST,
    LIST_WITHOUT_PREEMPTION,
    STAGGERED,
    Method,
    Situation,
    interleaved,
)
from policies.pipeline.searched import SearchedPlan
from policies.pipeline.trials import Trial, shortest, unfinished_work
from simulator import ApplicationState, Policy, Result, Simulation
from workloads import Workload
from workloads.chunks import has_buffers
from workloads.tolerances import SOLVER

_MAX_PIECES_WITHOUT_GUARANTEE = 200_000


class Makespan(Policy):
    """Chooses a method, and passes every call on to it."""

    handles_losses = True

    def __init__(self, epsilon: float, max_segments: int, preempt: bool) -> None:
        self.epsilon, self.max_segments, self.preempt = epsilon, max_segments, preempt
        self.handles_buffers = preempt
        self._list_method = LIST if preempt else LIST_WITHOUT_PREEMPTION

    def accept(self, workload: Workload) -> None:
        self._workload = workload  # only to set up `fifo`, and to see whether it can be used

    def setup(self, sim: Simulation) -> None:
        self._sim = sim
        self._method: Method | None = None
        self._policy: Policy | None = None
        self._fallback = self._list_method  # it takes the arrivals between trials
        self._first_arrival = self._first_bound = 0.0
        self._arrived_tasks = self._unfinished_tasks = self._changes_since_trials = 0
        self._has_untried_arrivals = False
        applications = self._workload.applications
        self._fifo_opens_executors = any(application.master for application in applications)
        # No method can take over from executors, so there `fifo` must be sure to suit the run.
        self._allows_fifo = not self._fifo_opens_executors or (
            sim.predictable and not has_buffers(self._workload)
        )

    def schedule(self, sim: Simulation) -> None:
        self._count_tasks(sim)
        if not self._method:
            self._first_arrival = sim.now
        if brings_buffers := _any_buffer(sim.arrived):
            self._fallback = self._list_method  # no other method can take over buffers
        if self._trials_are_due(sim):
            self._has_untried_arrivals, self._changes_since_trials = False, 0
            self._hand_over(*self._choose(sim))
        elif (brings_buffers or self._needs_fallback(sim)) and not self._must_keep_method(sim):
            self._hand_over(self._fallback)
        if self._policy:
            self._policy.schedule(sim)

    def details(self, result: Result) -> dict[str, Any]:
        reason = self._no_guarantee(result.workload)
        if not reason and result.makespan > (1 + self.epsilon) * self._first_bound:
            reason = f"it would take more than max_segments={self.max_segments} segments"
            self._sim.warn(f"pipeline misses its epsilon: {reason}")
        promise = f"makespan <= {1 + self.epsilon:.10g} x lower bound"
        return {
            "objective": "makespan",
            "epsilon": self.epsilon,
            "method": self._method.name if self._method else "nothing to do",
            "guaranteed": not reason,
            "guarantee": f"not claimed: {reason}" if reason else promise,
        }

    def _count_tasks(self, sim: Simulation) -> None:
        stages = (stage for application in sim.arrived for stage in application.stages)
        arrived = sum(len(stage.tasks) for stage in stages)
        reopened = sum(loss.cause == "output" for loss in sim.lost)
        self._arrived_tasks += arrived
        self._unfinished_tasks += arrived + reopened - len(sim.finished)
        self._changes_since_trials += arrived + len(sim.finished)
        self._has_untried_arrivals |= bool(arrived)

    def _trials_are_due(self, sim: Simulation) -> bool:
        if not (self._has_untried_arrivals and self._unfinished_tasks):
            return False
        share = min(self.epsilon, 1) * self._arrived_tasks
        if self._changes_since_trials < max(self._unfinished_tasks, share):
            return False
        return not self._must_keep_method(sim)

    def _must_keep_method(self, sim: Simulation) -> bool:
        """Whether the present method has done something that no other method could continue."""
        if self._method is FIFO and self._fifo_opens_executors:
            return _has_begun(sim) or any(machine.executors for machine in sim.machines)
        # Another method would preempt the followers that this one has started early.
        return self._method is STAGGERED and not self.preempt and _has_begun(sim)

    def _needs_fallback(self, sim: Simulation) -> bool:
        """Whether something has happened that the present method cannot handle."""
        if not self._method:
            return False
        if isinstance(self._policy, SearchedPlan) and (
            sim.joined or sim.left or any(loss.cause != "failure" for loss in sim.lost)
        ):
            return True
        return bool(sim.arrived) and not (self._method.takes_over or self._method is FIFO)

    def _choose(self, sim: Simulation) -> tuple[Method, Policy | None]:
        """The best method, and the policy object of its trial, which remembers its plans."""
        if not (workload := unfinished_work(sim, self._workload, _has_begun(sim))):
            return self._list_method, None
        situation = Situation(
            workload,
            has_begun=_has_begun(sim),
            has_buffers=_any_buffer(sim.applications.values()),
            predictable=sim.predictable,
            preempt=self.preempt,
            allows_fifo=self._allows_fifo and not sim.finished,  # it would not know those tasks
        )
        is_first, bound = not self._method, lower_bound(workload)
        if is_first:
            self._first_bound = bound
        # ε is a share of the whole run, so late in the run the remaining work may be further off.
        slack = (self.epsilon - 2 * SOLVER) * (bound - self._first_arrival)
        good_enough = bound + slack

        trials = [Trial.run(method, workload) for method in situation.quick_methods()]
        if self._fifo_opens_executors:  # it would keep the cluster, so it must not win a tie
            trials.sort(key=lambda trial: trial.method is FIFO)
        best = shortest(trials, sim.now)
        self._fallback = shortest([t for t in trials if t.method.takes_over], sim.now).method
        if (
            best.end > good_enough
            and is_first
            and sim.predictable
            and not self._no_guarantee(workload)
        ):
            return interleaved(self.epsilon, self.max_segments), None
        for method in situation.searches(good_enough):
            if best.end > good_enough:
                best = shortest([best, Trial.run(method, workload)], sim.now)
        # Interleaving measures the tasks as they run, so it is the better bet if their times are
        # uncertain. No trial can show that, because a trial takes the estimates as true.
        should_measure = is_first and not sim.predictable and situation.preemption_is_free
        if (best.end > good_enough or should_measure) and situation.worth_interleaving:
            epsilon = self.epsilon if is_first or bound <= sim.now else slack / (bound - sim.now)
            pieces = min(self.max_segments, _MAX_PIECES_WITHOUT_GUARANTEE)
            trial = Trial.run(interleaved(epsilon, pieces), workload)
            best = trial if trial.end <= good_enough else shortest([best, trial], sim.now)
        return best.method, best.policy

    def _no_guarantee(self, workload: Workload) -> str | None:
        """Why the guarantee does not cover the workload, or None if it does."""
        return beyond_the_guarantee(workload) if self.preempt else "preemption is off"

    def _hand_over(self, method: Method, policy: Policy | None = None) -> None:
        """Give the cluster to `method`. If it already has it and needs no new plan, do nothing."""
        if method is self._method and method in (FIFO, self._list_method):
            return
        self._method, self._policy = method, policy or method.make_policy()
        if isinstance(self._policy, Heft):
            _run_to_their_ends(self._sim)
        elif method is FIFO:
            self._policy.accept(self._workload)
        self._policy.setup(self._sim)


def _has_begun(sim: Simulation) -> bool:
    """Whether any unfinished application arrived before this instant."""
    return len(sim.arrived) < len(sim.applications)


def _any_buffer(applications: Iterable[ApplicationState]) -> bool:
    return any(stage.spec.buffer for application in applications for stage in application.stages)


def _run_to_their_ends(sim: Simulation) -> None:
    """Prepare for HEFT: preempt the tasks that have unfinished leads, and let the others finish.

    A task that is inside a chunk cannot be preempted, so `AdaptiveHeft` waits for it to pause.
    """
    for task in [task for machine in sim.machines for task in machine.tasks]:
        if task.stage.leads:
            if task.status != "idle" and not (task.status == "work" and task.stage.spec.chunks):
                sim.preempt(task)
        elif task.machine:
            sim.start(task, task.machine)
