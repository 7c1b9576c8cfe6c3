"""`pipeline` for the makespan: it tries its methods on the unfinished work, and takes the shortest.

A *trial* is a simulation of the unfinished work under one method. The methods that keep tasks whole
are tried first. If none ends within ε of the lower bound, interleaving is tried too. The method
with the earliest end gets the cluster. After a later arrival the trials are repeated, as soon as
the tasks that have arrived or finished since the last trials are as many as the unfinished ones,
and are at least the share ε of all tasks so far. This keeps the cost of trials in proportion to the
workload. Until then, the best of the methods that keep tasks whole takes the new applications.
"""

from typing import Any

from policies.bounds.makespan import lower_bound
from policies.heft import Heft
from policies.pipeline.guarantee import beyond_the_guarantee
from policies.pipeline.methods import (
    FIFO,
    LONGEST_PATH_FIRST,
    Method,
    interleaved,
    preemption_is_free,
    whole_task_methods,
    worth_interleaving,
)
from policies.pipeline.trials import Trial, shortest, unfinished_work
from simulator import Policy, Result, Simulation
from workloads import Workload
from workloads.tolerances import SOLVER

_MAX_PIECES_WITHOUT_GUARANTEE = 200_000


class Makespan(Policy):
    """Chooses a method, and passes every call on to it."""

    handles_losses = True

    def __init__(self, epsilon: float, max_segments: int) -> None:
        self.epsilon = epsilon
        self.max_segments = max_segments

    def accept(self, workload: Workload) -> None:
        self._workload = workload  # only for `fifo`, which must know its applications' names

    def setup(self, sim: Simulation) -> None:
        self._sim = sim
        self._method: Method | None = None
        self._policy: Policy | None = None
        self._fallback = LONGEST_PATH_FIRST  # takes the arrivals between trials
        self._first_arrival = self._first_bound = 0.0
        self._arrived_tasks = self._unfinished_tasks = self._changes_since_trials = 0
        self._has_untried_arrivals = False

    def schedule(self, sim: Simulation) -> None:
        self._count_tasks(sim)
        if not self._method:
            self._first_arrival = sim.now
        if self._trials_are_due():
            self._has_untried_arrivals, self._changes_since_trials = False, 0
            self._hand_over(*self._choose(sim))
        elif sim.arrived and self._method and not self._method.takes_arrivals:
            self._hand_over(self._fallback)
        if self._policy:
            self._policy.schedule(sim)

    def details(self, result: Result) -> dict[str, Any]:
        reason = beyond_the_guarantee(result.workload)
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

    def _trials_are_due(self) -> bool:
        if not (self._has_untried_arrivals and self._unfinished_tasks):
            return False
        share = min(self.epsilon, 1) * self._arrived_tasks
        return self._changes_since_trials >= max(self._unfinished_tasks, share)

    def _choose(self, sim: Simulation) -> tuple[Method, Policy | None]:
        """The best method, and the policy object of its trial, which remembers its plans."""
        nothing_has_begun = len(sim.arrived) == len(sim.applications) and not sim.finished
        if not (workload := unfinished_work(sim, nothing_has_begun)):
            return LONGEST_PATH_FIRST, None
        is_first, bound = not self._method, lower_bound(workload)
        if is_first:
            self._first_bound = bound
        methods = whole_task_methods(workload, sim.predictable, nothing_has_begun)
        trials = [Trial.run(method, workload) for method in methods]
        self._fallback = shortest([t for t in trials if t.method.takes_over], sim.now).method
        best = shortest(trials, sim.now)
        # ε is a share of the whole run, so late in the run the remaining work may be further off.
        slack = (self.epsilon - 2 * SOLVER) * (bound - self._first_arrival)
        good_enough = bound + slack
        # Interleaving measures the tasks as they run, so it is the better bet if their times are
        # uncertain. No trial can show that, because a trial takes the estimates as true.
        should_measure = is_first and not sim.predictable and preemption_is_free(workload)
        if best.end <= good_enough and not should_measure:
            return best.method, best.policy
        if is_first and sim.predictable and not beyond_the_guarantee(workload):
            return interleaved(self.epsilon, self.max_segments), None
        if worth_interleaving(workload, sim.predictable):
            epsilon = self.epsilon if is_first or bound <= sim.now else slack / (bound - sim.now)
            pieces = min(self.max_segments, _MAX_PIECES_WITHOUT_GUARANTEE)
            trial = Trial.run(interleaved(epsilon, pieces), workload)
            best = trial if trial.end <= good_enough else shortest([best, trial], sim.now)
        return best.method, best.policy

    def _hand_over(self, method: Method, policy: Policy | None = None) -> None:
        """Give the cluster to `method`. If it already has it and needs no new plan, do nothing."""
        if method is self._method and method in (FIFO, LONGEST_PATH_FIRST):
            return
        self._method, self._policy = method, policy or method.make_policy()
        if isinstance(self._policy, Heft):
            _run_to_their_ends(self._sim)
        elif method is FIFO:
            self._policy.accept(self._workload)
        self._policy.setup(self._sim)


def _run_to_their_ends(sim: Simulation) -> None:
    """Prepare for HEFT: preempt the tasks that have unfinished leads, and let the others finish."""
    for task in [task for machine in sim.machines for task in machine.tasks]:
        if task.stage.leads:
            if task.status != "idle":
                sim.preempt(task)
        elif task.machine:
            sim.start(task, task.machine)
