"""The methods among which `pipeline` chooses, and the situations in which each is worth a trial."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from policies.common.demands import Demands
from policies.common.transfers import moves_data
from policies.pipeline.adaptive_heft import AdaptiveHeft
from policies.pipeline.interleaved import Interleaved
from policies.pipeline.list_scheduler import ListScheduler
from policies.pipeline.searched import SearchedPlan, most_pieces
from policies.pipeline.staggered import Staggered
from policies.planning.forecast import planning_effort
from policies.yarn import Fifo
from simulator import Policy
from workloads import Workload

# Interleaving is not tried beyond this `planning_effort`, which takes about half a minute.
_MAX_PLANNING_EFFORT = 600_000


class Method(NamedTuple):
    """A policy to which `pipeline` may hand the cluster."""

    name: str
    """Its name in the output."""
    make_policy: Callable[[], Policy]
    takes_over: bool = False
    """Whether it can continue work that another method has begun, and add new applications to it
    without planning everything again."""


FIFO = Method("whole tasks, by fifo", Fifo)
HEFT = Method("whole tasks, by heft", AdaptiveHeft, takes_over=True)
STAGGERED = Method("whole tasks, staggered", Staggered)
LIST = Method("longest path first", ListScheduler, takes_over=True)
LIST_WITHOUT_PREEMPTION = LIST._replace(make_policy=partial(ListScheduler, preempt=False))


def interleaved(epsilon: float, max_pieces: int) -> Method:
    """The method that cuts tasks wherever it likes."""
    return Method("interleaved", partial(Interleaved, epsilon, max_pieces))


@dataclass(frozen=True)
class Situation:
    """What decides which methods are tried."""

    workload: Workload
    """The unfinished work, as a workload."""
    has_begun: bool
    """Whether some of the unfinished work has already been started."""
    has_buffers: bool
    predictable: bool
    """Whether tasks take the time that a plan expects."""
    preempt: bool
    """Whether tasks may be preempted."""
    allows_fifo: bool

    def quick_methods(self) -> Iterator[Method]:
        """The methods that are always tried. Of two that end together, the earlier is taken."""
        if self.allows_fifo and self.preempt and not self.has_begun:
            yield FIFO
        if self._worth_planning and not self.has_buffers:
            yield HEFT
        overlaps = any(any(stage.after.values()) for stage in self.workload.stages)
        may_stagger = self.preempt or self.predictable  # it preempts followers if its plan fails
        if (
            self._worth_planning
            and overlaps
            and may_stagger
            and not (self.has_begun or self.has_buffers)
        ):
            yield STAGGERED
        yield LIST if self.preempt else LIST_WITHOUT_PREEMPTION

    def searches(self, good_enough: float) -> Iterator[Method]:
        """The searches for a fixed plan. They are left out where such a plan would not hold."""
        if self.has_begun or not (self.predictable or self.has_chunks or self._sends_data):
            return
        pieces = most_pieces(self.workload)
        if not self.preempt:
            pieces = min(pieces, 1)
        while pieces:
            name = "whole chunks, by search" if pieces > 1 else "whole tasks, by search"
            yield Method(name, partial(SearchedPlan, pieces, good_enough))
            # If a pause costs something, pieces of several chunks may give a shorter plan.
            pieces = 0 if self.preemption_is_free or pieces == 1 else max(1, pieces // 4)

    @property
    def worth_interleaving(self) -> bool:
        """Whether to try interleaving on a workload that the guarantee does not cover."""
        if self.has_chunks or not (self.preempt and self._worth_planning):
            return False
        return planning_effort(self.workload) <= _MAX_PLANNING_EFFORT

    @cached_property
    def has_chunks(self) -> bool:
        """Whether any stage has chunks."""
        return any(stage.chunks for stage in self.workload.stages)

    @cached_property
    def preemption_is_free(self) -> bool:
        """Whether every task can be paused and moved at no cost."""
        workload = self.workload
        if workload.costs.switch or any(machine.warmup for machine in workload.machines):
            return False
        return not any(s.warmup or (workload.network and moves_data(s)) for s in workload.stages)

    @property
    def _sends_data(self) -> bool:
        stages = self.workload.stages
        return bool(self.workload.network) and any(any(s.output_mb.values()) for s in stages)

    @cached_property
    def _worth_planning(self) -> bool:
        """Whether a plan is likely to gain more than it loses by what it cannot foresee.

        If task times are not predictable, that needs data on edges, machines of different speeds,
        or a chain of three stages that may overlap. Otherwise list scheduling is nearly as good.
        """
        if self.predictable or self._sends_data:
            return True
        demands = Demands(self.workload.machines)
        for application in self.workload.applications:
            followers = {stage.name for stage in application.stages if any(stage.after.values())}
            for stage in application.stages:
                if stage.work:
                    demands.of(stage)
                if any(overlap and lead in followers for lead, overlap in stage.after.items()):
                    return True
        return demands.speeds_differ
