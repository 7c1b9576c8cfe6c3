"""Estimates how much the other tasks on an executor slow a task down.

    time = work × (1 + contention × neighbours)

Tasks of one stage that read about the same amount have about the same work, so a linear regression
on their neighbours gives the contention. A stage's first tasks and remote tasks have other
neighbours than the rest, so the regression has a term for each of those too.
"""

import math
from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from workloads.effects.samples import MIN_Z_SCORE, TICK, Sample

_MIN_TASKS = 12
_MIN_TASKS_EACH_WAY = 4
"""A regression term is used only if this many tasks have a high value, and as many a low one."""
_MAX_SIZE_DIFFERENCE = 0.15
"""Inputs within this share of the stage's median count as equal."""
_OUTLIER_FACTOR = 3.0
"""A task this many times longer or shorter than the median has some other cause."""
_MIN_TASK_SECONDS = 100 * TICK
"""The times of shorter tasks are mostly noise."""
_MIN_SHARE = 0.03
"""Contention is accepted only if one neighbour adds at least this share to a task's time."""
_MIN_WAIT_SHARE = 0.25
"""Time off the CPU is blamed on neighbours only if it is at least this share of the CPU time."""

_Columns = dict[str, list[float]]


class Contention(NamedTuple):
    """How much each neighbour slows a task, as a share of the time that the task takes alone."""

    per_neighbour: float = 0.0
    used_cpu_time: bool = False
    """True if the time alone was taken from the tasks' processor time."""


def estimate_contention(samples: Sequence[Sample]) -> Contention:
    """The contention in one stage, or 0 if its tasks do not prove any."""
    if len(samples) < _MIN_TASKS or len(rows := _similar_tasks(samples)) < _MIN_TASKS:
        return Contention()
    seconds = [sample.seconds for sample in rows]
    neighbours = [sample.neighbours for sample in rows]
    marks = {
        "first": [float(sample.first_of_stage) for sample in rows],
        "remote": [float(sample.attempt.remote) for sample in rows],
    }
    terms = {name: values for name, values in marks.items() if _varies(values)}
    least = median(seconds) * _MIN_SHARE
    if cpu := _cpu_time_alone(rows):
        waits = [time - cpu for time in seconds]
        costs = _significant(terms, {"neighbours": neighbours}, waits, least)
    elif _varies(neighbours):
        terms["neighbours"] = neighbours
        costs = _significant(terms, {"alone": [1.0] * len(rows)}, seconds, least)
    else:
        return Contention()
    if (slope := costs.get("neighbours", 0.0)) <= 0:
        return Contention()
    # Tasks that take turns at one resource have a contention of 1, and none can have more.
    return Contention(round(slope / max(costs.get("alone", cpu), slope), 4), bool(cpu))


def _similar_tasks(samples: Sequence[Sample]) -> list[Sample]:
    """The tasks that would have taken about equally long under equal conditions."""
    size = median(sample.size for sample in samples)
    similar = [s for s in samples if abs(s.size - size) <= size * _MAX_SIZE_DIFFERENCE]
    usual = median([sample.seconds for sample in similar] or [0])
    if usual < _MIN_TASK_SECONDS:
        return []
    return [s for s in similar if usual / _OUTLIER_FACTOR <= s.seconds <= usual * _OUTLIER_FACTOR]


def _varies(values: Sequence[float]) -> bool:
    ordered = sorted(values)
    return ordered[-_MIN_TASKS_EACH_WAY] - ordered[_MIN_TASKS_EACH_WAY - 1] >= 0.5


def _cpu_time_alone(rows: Sequence[Sample]) -> float:
    """Estimate from CPU time how long a task would take with no neighbours. Return 0 if unsure.

    On a cluster that was always full, no task ran alone. We then use the CPU time, provided that
    the tasks spent much time off the CPU and the fastest few spent less than half as much. Their
    neighbours must be able to explain that time, and the regression must not contradict it.
    """
    if not all(sample.attempt.cpu_seconds and sample.attempt.input_mb >= 1 for sample in rows):
        return 0.0
    cpu = fmean(sample.attempt.cpu_seconds for sample in rows)
    neighbours = [sample.neighbours for sample in rows]
    waits = [sample.seconds - sample.attempt.cpu_seconds for sample in rows]
    mean_wait, mean_neighbours = fmean(waits), fmean(neighbours)
    short_wait = sorted(waits)[max(_MIN_TASKS_EACH_WAY, len(rows) // 20) - 1]
    if not _MIN_WAIT_SHARE <= mean_wait / cpu <= mean_neighbours or short_wait > mean_wait / 2:
        return 0.0
    found = _regression({"alone": [1.0] * len(rows), "neighbours": neighbours}, waits)
    slope, error = found.get("neighbours", (math.inf, 0.0))
    return cpu if slope + MIN_Z_SCORE * error >= mean_wait / mean_neighbours else 0.0


def _significant(
    terms: _Columns, always: _Columns, seconds: Sequence[float], least: float
) -> dict[str, float]:
    """Run a regression, and drop the weakest of `terms` until all that remain are significant.

    Return the coefficients of those terms and of `always`, which are never dropped.
    """
    terms = dict(terms)
    while found := _regression(always | terms, seconds):
        strength = {
            name: found[name][0] / max(MIN_Z_SCORE * found[name][1], least) for name in terms
        }
        if not terms or strength[weakest := min(terms, key=strength.__getitem__)] >= 1:
            return {name: coefficient for name, (coefficient, _) in found.items()}
        del terms[weakest]
    return {}


def _regression(columns: _Columns, values: Sequence[float]) -> dict[str, tuple[float, float]]:
    """Each column's least-squares coefficient and its standard error.

    The result is empty if the columns are collinear.
    """
    import numpy as np

    design = np.array(list(columns.values())).T
    if np.linalg.matrix_rank(design.T @ design) < len(columns):
        return {}
    inverse = np.linalg.inv(design.T @ design)
    solution = inverse @ design.T @ values
    residuals = values - design @ solution
    usual = inverse.diagonal() * np.sum(residuals**2) / (len(values) - len(solution))
    # Long tasks vary more, so the jackknife's variance (HC3) counts where it is larger.
    leverage = np.minimum(np.sum(design @ inverse * design, axis=1), 0.99)
    robust = (inverse @ design.T) ** 2 @ (residuals / (1 - leverage)) ** 2
    errors = np.sqrt(np.maximum(usual, robust))
    return dict(zip(columns, zip(solution.tolist(), errors.tolist(), strict=True), strict=True))
