"""The methods among which `pipeline` chooses, and the workloads on which each is worth a trial."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from policies.common.demands import Demands
from policies.common.transfers import moves_data
from policies.pipeline.adaptive_heft import AdaptiveHeft
from policies.pipeline.interleaved import Interleaved
from policies.pipeline.list_scheduler import ListScheduler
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
    takes_over: bool = True
    """Whether it can continue work that another method has begun."""
    takes_arrivals: bool = True
    """Whether it can add a new application without planning all the others again."""


FIFO = Method("whole tasks, by fifo", Fifo, takes_over=False)
LONGEST_PATH_FIRST = Method("longest path first", ListScheduler)
HEFT = Method("whole tasks, by heft", AdaptiveHeft)
STAGGERED = Method("whole tasks, staggered", Staggered, takes_over=False, takes_arrivals=False)


def interleaved(epsilon: float, max_pieces: int) -> Method:
    """The method that cuts tasks into pieces."""
    return Method("interleaved", partial(Interleaved, epsilon, max_pieces), takes_arrivals=False)


def whole_task_methods(
    workload: Workload, predictable: bool, nothing_has_begun: bool
) -> list[Method]:
    """The methods to try first. Of two that end together, the earlier in this list is taken."""
    methods = [FIFO]
    if _worth_planning(workload, predictable):
        methods.append(HEFT)
        if any(any(stage.after.values()) for stage in workload.stages):
            methods.append(STAGGERED)
    methods.append(LONGEST_PATH_FIRST)
    return [method for method in methods if nothing_has_begun or method.takes_over]


def worth_interleaving(workload: Workload, predictable: bool) -> bool:
    """Whether to try interleaving on a workload that the guarantee does not cover."""
    return (
        _worth_planning(workload, predictable) and planning_effort(workload) <= _MAX_PLANNING_EFFORT
    )


def preemption_is_free(workload: Workload) -> bool:
    """Whether every task can be paused and moved at no cost."""
    if workload.costs.switch or any(machine.warmup for machine in workload.machines):
        return False
    return not any(s.warmup or (workload.network and moves_data(s)) for s in workload.stages)


def _worth_planning(workload: Workload, predictable: bool) -> bool:
    """Whether a fixed plan is likely to gain more than it loses by what it cannot foresee.

    If task times are not predictable, that needs machines of different speeds, or a chain of
    three stages that may overlap. Otherwise list scheduling is nearly as good, and more robust.
    """
    if predictable:
        return True
    demands = Demands(workload.machines)
    for application in workload.applications:
        followers = {stage.name for stage in application.stages if any(stage.after.values())}
        for stage in application.stages:
            if stage.work:
                demands.of(stage)
            if any(overlap and lead in followers for lead, overlap in stage.after.items()):
                return True
    return demands.speeds_differ
