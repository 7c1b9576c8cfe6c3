"""How much of a run's gap is due to effects, which the lower bound leaves out.

The bound counts a task's work at full speed. Warm-up, contention, slow machines, failures and
remote reads all make tasks take longer. So this module computes the bound again, with the time
that each task really held a container as its work. What remains of the gap is due to scheduling.
"""

from dataclasses import replace

import numpy as np

from policies import lower_bound, strict_lower_bound
from simulator import Result
from simulator.policy_view import is_predictable
from simulator.schedule import SETUP, WAIT
from workloads import Costs, Stage, Workload

_MIN_GAP = 0.05  # a smaller gap needs no explanation


def with_gap_from_effects(result: Result) -> Result:
    """The same result with its `gap_from_effects` filled in."""
    return replace(result, gap_from_effects=_gap_from_effects(result))


def _gap_from_effects(result: Result) -> float | None:
    """The part of the gap that effects cause, in the same unit: 0.4 is 40% of the lower bound.

    It refers to `strict_gap` if the result has one. It is None if the workload has no effects, or
    if the gap is below `_MIN_GAP`.
    """
    is_strict = result.strict_gap is not None
    gap = result.strict_gap if is_strict else result.gap
    bound = result.strict_lower_bound if is_strict else result.lower_bound
    if not gap or not bound or gap < _MIN_GAP or is_predictable(result.workload):
        return None
    with_effects = (strict_lower_bound if is_strict else lower_bound)(_as_it_ran(result))
    return min(gap, max(0.0, (with_effects - bound) / (bound - result.first_arrival)))


def _as_it_ran(result: Result) -> Workload:
    """The workload in which each task's work includes its set-up, slowdowns and lost attempts."""
    schedule, workload = result.schedule, result.workload
    ignored = [WAIT]
    if workload.network and any(stage.output_mb for stage in workload.stages):
        ignored.append(SETUP)  # it includes waiting for data, which the policy could have avoided
    rows = np.flatnonzero(~np.isin(schedule.kind, ignored))
    rows = rows[np.argsort(schedule.stage[rows], kind="stable")]
    cuts = np.searchsorted(schedule.stage[rows], np.arange(1, len(schedule.stages)))
    rows_by_stage = iter(np.split(rows, cuts))

    def as_it_ran(stage: Stage) -> Stage:
        own, count = next(rows_by_stage), len(stage.tasks)
        task, start, end = schedule.task[own], schedule.start[own], schedule.end[own]
        used, machine = np.unique(schedule.machine[own], return_inverse=True)
        speeds = np.array([stage.speed_on(workload.machines[index]) for index in used])
        work = np.bincount(task, (end - start) * speeds[machine], count)
        return replace(stage, tasks=work.tolist(), warmup=0.0)

    applications = [
        replace(application, stages=[as_it_ran(stage) for stage in application.stages])
        for application in workload.applications
    ]
    return replace(workload, applications=applications, costs=Costs(), network=None)
