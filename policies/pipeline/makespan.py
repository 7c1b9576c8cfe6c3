"""`pipeline` for the makespan: the simplest method that comes within ε of the lower bound.

At an arrival it tries its methods on what is known, from the simplest up, and hands the cluster to
the first that is good enough, or else to the best. It tries nothing where the cluster has room for
every task, or where trials would take more than their share of the time.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

from policies.bounds.makespan import lower_bound
from policies.heft import Heft
from policies.paper.heuristic import Heuristic
from policies.pipeline.adaptive_heft import AdaptiveHeft
from policies.pipeline.guarantee import beyond_the_guarantee
from policies.pipeline.interleaved import Interleaved
from policies.pipeline.list_scheduler import ListScheduler
from policies.pipeline.staggered import Staggered
from policies.pipeline.traits import Traits
from policies.pipeline.trials import effort, trial
from policies.planning.remainder import remainder
from policies.yarn import Fifo
from simulator import Policy, Result, Simulation
from workloads import Application, Workload
from workloads.tolerances import ROUNDING, SOLVER

# The `effort` that trials may take: so much at first, and so much more for each task that arrives.
_WHERE_LITTLE_IS_TO_GAIN = 25_000, 5
_WHERE_MUCH_IS_TO_GAIN = 25_000, 50
_FIRST_CHOICE = 30_000_000  # where much is to gain: some minutes
# A trial knows only the estimates. Where an interleaved plan can correct itself for free, the other
# methods are taken to need this much longer than in their trials.
_ESTIMATE_PENALTY = 0.05
_FEW_TASKS = 1_000  # up to so many, the paper's heuristic is tried too
_MANY_PIECES = 200_000  # the most in a plan that has no guarantee to keep
_FEW_PIECES = 5_000  # a plan that the next arrival may replace is not worth more


class Method(NamedTuple):
    """A policy to which `pipeline` may hand the cluster, and its name in the output."""

    name: str
    policy: Policy


class Outcome(NamedTuple):
    """When the work in hand would end under a method."""

    end: float
    method: Method


def _fifo() -> Method:
    return Method("whole tasks, by fifo", Fifo())


def _longest_path_first() -> Method:
    return Method("longest path first", ListScheduler())


def _heft() -> Method:
    return Method("whole tasks, by heft", AdaptiveHeft())


class Makespan(Policy):
    """Chooses a method at each arrival, and passes every call on to it."""

    handles_losses = True

    def __init__(self, epsilon: float, max_segments: int) -> None:
        self.epsilon = epsilon
        self.max_segments = max_segments

    def accept(self, workload: Workload) -> None:
        self._workload = workload  # only for `fifo`, which must know its applications' names

    def setup(self, sim: Simulation) -> None:
        self._method: Method | None = None
        self._traits = Traits(sim)
        self._busy_period: list[Application] = []  # all that has arrived since the cluster was idle
        self._arrived_tasks = self._finished_tasks = 0
        self._spent = 0.0  # the effort of the trials so far
        self._first_bound = 0.0  # the lower bound for the first applications to arrive
        self._can_learn = False

    def schedule(self, sim: Simulation) -> None:
        self._finished_tasks += len(sim.finished)
        if sim.joined or sim.left:
            self._traits.note_machines(sim)
        method = self._on_arrival(sim) if sim.arrived else self._method
        if not method:
            return
        if (sim.lost or sim.joined or sim.left) and not method.policy.handles_losses:
            method = _longest_path_first()
        if not (self._method and (method is self._method or _both_fifo(method, self._method))):
            if isinstance(method.policy, Heft):
                _run_to_their_ends(sim)
            elif isinstance(method.policy, Fifo):
                method.policy.accept(self._workload)
            self._method = method
            method.policy.setup(sim)
        self._method.policy.schedule(sim)

    def details(self, result: Result) -> dict[str, Any]:
        reason = beyond_the_guarantee(result.workload)
        if not reason and result.makespan > (1 + self.epsilon) * self._first_bound:
            reason = f"it would take more than max_segments={self.max_segments} segments"
            logging.getLogger("fracsched").warning("pipeline misses its epsilon: %s", reason)
        promise = f"makespan <= {1 + self.epsilon:.10g} x lower bound"
        return {
            "objective": "makespan",
            "epsilon": self.epsilon,
            "method": self._method.name if self._method else "nothing to do",
            "guaranteed": not reason,
            "guarantee": f"not claimed: {reason}" if reason else promise,
        }

    def _on_arrival(self, sim: Simulation) -> Method:
        idle = len(sim.arrived) == len(sim.applications) and not sim.finished
        if idle:
            self._busy_period = []
            self._traits.reset()
        self._busy_period += [replace(each.spec, arrival=sim.now) for each in sim.arrived]
        self._arrived_tasks += sum(len(s.tasks) for each in sim.arrived for s in each.stages)
        self._traits.add(sim.arrived)
        self._can_learn = self._traits.much_to_gain and self._traits.free_to_stop
        self._can_learn &= not sim.predictable
        if not self._traits.can_run():
            return self._list_scheduler()
        if not self._method:
            return self._choose_first(sim)
        return self._choose_when_idle(sim) if idle else self._choose_when_busy(sim, self._method)

    def _choose_first(self, sim: Simulation) -> Method:
        """Every method is tried that might help, as this may well be the only arrival."""
        workload = _on_available_machines(sim, self._busy_period)
        self._first_bound = lower_bound(workload)
        whole = [_fifo(), *self._whole_task_methods(sim)]
        allowance = self._allowance() + _FIRST_CHOICE * self._traits.much_to_gain
        best = _shortest(self._trials(workload, whole, allowance + effort(workload)), sim.now)
        good = self._good_enough(self._first_bound)
        if best.end <= good:
            return best.method
        if sim.predictable and not beyond_the_guarantee(workload):
            return self._interleaved(self.max_segments)
        methods = self._preemptive_methods(sim, _MANY_PIECES)
        if self._traits.much_to_gain and workload.task_count <= _FEW_TASKS:
            methods += [
                Method(f"fractions, by heuristic:d={d}", Heuristic(d)) for d in (1, 2, 5, 10)
            ]
        own = allowance if self._traits.much_to_gain else None
        return _shortest([best, *self._trials(workload, methods, own, good)], sim.now).method

    def _choose_when_idle(self, sim: Simulation) -> Method:
        """Nothing is left of earlier applications, so any method can take the new ones."""
        if self._traits.has_room_for_all(sim):
            return self._list_scheduler()
        workload = _on_available_machines(sim, self._busy_period)
        if not self._can_afford_trials(workload):
            return _fifo() if self._traits.equal_speeds else _heft()
        pieces = max(_FEW_PIECES, min(20 * workload.task_count, _MANY_PIECES))
        methods = [_fifo(), *self._whole_task_methods(sim), *self._preemptive_methods(sim, pieces)]
        good = self._good_enough(lower_bound(workload))
        return _shortest(self._trials(workload, methods, None, good), sim.now).method

    def _choose_when_busy(self, sim: Simulation, present: Method) -> Method:
        """The methods that can take over a run are tried on what is left of it.

        `fifo` cannot, so it is tried on the whole busy period, and stays unless another is better
        by more than ε: there is no way back to it.
        """
        by_fifo = isinstance(present.policy, Fifo)
        without_trials = self._without_trials(present)
        if self._traits.has_room_for_all(sim):
            return present if by_fifo else self._list_scheduler()
        left = self._arrived_tasks - self._finished_tasks
        if 4 * (left + len(self._busy_period) * by_fifo) > self._allowance():  # for four trials
            return without_trials
        rest = _on_available_machines(sim, remainder(sim))
        self._spent += effort(rest)
        if not (self._traits.equal_speeds or self._can_afford_trials(rest)):
            return without_trials
        good = self._good_enough(lower_bound(rest))
        tried = []
        if by_fifo:
            period = _on_available_machines(sim, self._busy_period)
            if not (fifo := list(self._trials(period, [_fifo()]))) or fifo[0].end <= good:
                return present
            start = self._busy_period[0].arrival
            tried.append(Outcome(start + (fifo[0].end - start) / (1 + self.epsilon), present))
        methods = [_heft()] * (not self._traits.equal_speeds) + [_longest_path_first()]
        methods += self._preemptive_methods(sim, _FEW_PIECES // 5, max(self.epsilon, 0.03))
        tried += self._trials(rest, methods, None, good)
        best = _shortest(tried, sim.now).method if tried else without_trials
        if isinstance(best.policy, Interleaved):
            return self._interleaved(_FEW_PIECES)
        return self._list_scheduler() if isinstance(best.policy, ListScheduler) else best

    def _can_afford_trials(self, workload: Workload) -> bool:
        """On unequal machines `heft` must be among them, or a worse method would win unopposed."""
        heft = 0 if self._traits.equal_speeds else 2 * effort(workload, Heft())
        return effort(workload) + heft <= self._allowance()

    def _without_trials(self, present: Method) -> Method:
        """A method that is cheap at every arrival. Only `heft` keeps tasks off slow machines."""
        by_heft = isinstance(present.policy, Heft)
        if isinstance(present.policy, Fifo) or (by_heft and self._traits.much_to_gain):
            return present
        return self._list_scheduler() if self._traits.equal_speeds else _heft()

    def _whole_task_methods(self, sim: Simulation) -> list[Method]:
        """A fixed plan suffers from what it did not foresee, so it must have much to gain."""
        methods = [_heft()] * (sim.predictable or not self._traits.equal_speeds)
        if self._traits.overlaps and (sim.predictable or self._traits.much_to_gain):
            methods.append(Method("whole tasks, staggered", Staggered()))
        return methods + [_longest_path_first()] * (not self._traits.chains)

    def _preemptive_methods(self, sim: Simulation, pieces: int, epsilon: float = 0) -> list[Method]:
        worthwhile = sim.predictable or self._traits.much_to_gain
        return [self._interleaved(pieces, epsilon)] * worthwhile

    def _interleaved(self, pieces: int, epsilon: float = 0) -> Method:
        most = min(self.max_segments, pieces)
        return Method("interleaved", Interleaved(epsilon or self.epsilon, most))

    def _list_scheduler(self) -> Method:
        """The list scheduler; the one at work, if there is one."""
        present = self._method
        return (
            present
            if present and isinstance(present.policy, ListScheduler)
            else _longest_path_first()
        )

    def _good_enough(self, bound: float) -> float:
        """The end that is within ε of `bound`, counted from when the cluster was last idle."""
        start = self._busy_period[0].arrival
        return start + (1 + self.epsilon - 2 * SOLVER) * (bound - start)

    def _allowance(self) -> float:
        """The effort that trials may still take."""
        much = self._traits.much_to_gain
        at_first, per_task = _WHERE_MUCH_IS_TO_GAIN if much else _WHERE_LITTLE_IS_TO_GAIN
        return at_first + per_task * self._arrived_tasks - self._spent

    def _trials(
        self,
        workload: Workload,
        methods: Iterable[Method],
        allowance: float | None = None,
        good: float = -inf,
    ) -> Iterator[Outcome]:
        """The end under each method that is affordable, up to the first that is `good` enough.

        Trials draw on the run's allowance, unless they are given an `allowance` of their own.
        """
        for method in methods:
            cost = effort(workload, method.policy)
            if cost <= (allowance or self._allowance()):
                end, events = trial(workload, *method)
                self._spent += 0 if allowance else cost + events
                if self._can_learn and not isinstance(method.policy, Interleaved):
                    end += _ESTIMATE_PENALTY * (end - self._busy_period[-1].arrival)
                yield Outcome(end, method)
                if end <= good:
                    return


def _both_fifo(one: Method, other: Method) -> bool:
    return isinstance(one.policy, Fifo) and isinstance(other.policy, Fifo)


def _shortest(trials: Iterable[Outcome], now: float) -> Outcome:
    """Of those that end equally soon but for rounding, the first."""
    trials = list(trials)
    least = min(end for end, _ in trials) - now
    return next(each for each in trials if each.end - now <= least * (1 + ROUNDING))


def _on_available_machines(sim: Simulation, applications: list[Application]) -> Workload:
    machines = [machine.spec for machine in sim.machines if machine.available]
    return Workload(machines, applications, sim.costs, sim.network)


def _run_to_their_ends(sim: Simulation) -> None:
    """Lift the limits of the running tasks that need none, and preempt the others."""
    for task in [task for machine in sim.machines for task in machine.tasks]:
        if task.stage.leads:
            if task.status != "idle":
                sim.preempt(task)
        elif task.machine:
            sim.start(task, task.machine)
