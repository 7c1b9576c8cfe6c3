"""Takes a task's recorded time apart into its work and its circumstances.

The engine puts them together as

    time = warm-up + input / network speed + work × slowdown × (1 + contention × neighbours).

Tasks of one stage with about the same input are taken to have about the same work, so a linear
regression over them shows what the other terms cost. A term counts only if it is significant.

On a cluster that was always full, no task shows how long it would take alone. Its processor time
may: see `_time_alone`.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple

from workloads.effects.samples import MIN_Z_SCORE, Estimates, Sample, Samples, SlowNode
from workloads.readers.observations import Observations

_MIN_TASKS = 12
_MIN_TASKS_EACH_WAY = 4
"""A term is judged only if this many tasks have it, and as many have not."""
_SAME_INPUT = 0.15
"""Inputs within this share of the stage's median count as equal."""
_OUTLIER = 3.0
"""A task this many times longer or shorter than the median has some other cause."""
_MIN_SHARE = 0.03
"""A coefficient must come to this share of a task's time."""
_MIN_WAIT_SHARE = 0.25
"""Time off the processor is put down to neighbours only from this share of the time on it."""

_MIN_SLOWDOWN = 1.5
"""A slow host's tasks take at least this many times as long as their stages' median."""
_MIN_TASKS_ON_HOST = 5
_FALSE_ALARMS = 0.01
"""The chance that some host of a healthy cluster is called slow."""
_MIN_WORK_SHARE = 0.05
"""The share of a task's time that stays work, whatever its set-up is thought to take."""

_Columns = dict[str, list[float]]


class Fit(NamedTuple):
    """What the circumstances cost the tasks of one stage."""

    contention: float = 0.0
    warmup: float = 0.0
    remote_seconds: float = 0.0
    input_mb: float = 0.0
    """The input that takes `remote_seconds` longer to read from another host."""
    tasks: int = 0
    """How many tasks show this."""
    by_cpu_time: bool = False
    """A task's time alone was taken from its processor time, and not fitted."""

    def work(self, sample: Sample, slowdown: float, mb_per_s: float | None) -> float:
        """A task's seconds on a warm, healthy machine that holds its input and nothing else."""
        setup = self.warmup * sample.first_of_stage
        if sample.attempt.remote and mb_per_s:
            setup += sample.attempt.input_mb / mb_per_s
        seconds = sample.seconds
        if not _waited(sample):  # or the set-up was over before its input came
            seconds = max(seconds - setup, seconds * _MIN_WORK_SHARE)
        return seconds / slowdown / (1 + self.contention * sample.neighbours)


def estimates(observed: Observations, samples: Samples) -> Estimates:
    """Fit each stage. A slow host hides the other effects, so they are fitted again without it."""
    stages = [stage for application in observed.applications for stage in application.values()]
    kept = [[samples[task.kept] for task in stage.tasks] for stage in stages]
    similar = [comparable([s for s in group if s.attempt.outcome == "success"]) for group in kept]
    fits = [fit(group, {}) for group in similar]
    if slow := slow_hosts(list(zip(similar, fits, strict=True))):
        fits = [fit(group, slow) for group in similar]
        slow = slow_hosts(list(zip(similar, fits, strict=True)))
    found = Estimates(slow, mb_per_s=network_speed(fits))
    for stage, group, costs in zip(stages, kept, fits, strict=True):
        if costs.warmup:
            found.stage_warmups[stage] = costs.warmup
        if costs.contention:
            found.contention[stage] = costs.contention
            found.used_cpu_time |= costs.by_cpu_time
        for sample in group:
            slowdown = slow[sample.node].factor if sample.node in slow else 1.0
            sample.seconds = costs.work(sample, slowdown, found.mb_per_s)
    return found


def _waited(sample: Sample) -> bool:
    """True if it also waited for input, so that its time is only an estimate."""
    return sample.attempt.begin > sample.attempt.launch


def comparable(samples: Sequence[Sample]) -> list[Sample]:
    """Those of a stage's tasks that should have taken about as long as each other."""
    measured = [
        sample for sample in samples if not _waited(sample) and sample.seconds and sample.node
    ]
    usual = median([sample.attempt.input_mb for sample in measured] or [0])
    return [
        sample for sample in measured if abs(sample.attempt.input_mb - usual) <= usual * _SAME_INPUT
    ]


def fit(samples: Sequence[Sample], slow: Mapping[str, SlowNode]) -> Fit:
    """Regress the times of `comparable` tasks on their neighbours, coldness and remoteness."""
    healthy = [sample for sample in samples if sample.node not in slow]
    usual = median([sample.seconds for sample in healthy] or [0])
    rows = [sample for sample in healthy if usual / _OUTLIER <= sample.seconds <= usual * _OUTLIER]
    if len(rows) < _MIN_TASKS:
        return Fit()
    seconds, neighbours = (
        [sample.seconds for sample in rows],
        [sample.neighbours for sample in rows],
    )
    marks = {
        "cold": [float(sample.first_of_stage) for sample in rows],
        "remote": [float(sample.attempt.remote and sample.attempt.input_mb > 0) for sample in rows],
    }
    terms = {name: values for name, values in marks.items() if _varies(values)}
    if alone := _time_alone(rows):
        seconds = [time - alone for time in seconds]
        costs = _significant(terms, {"neighbours": neighbours}, seconds, usual * _MIN_SHARE)
    else:
        terms |= {"neighbours": neighbours} if _varies(neighbours) else {}
        if not terms:
            return Fit()
        costs = _significant(terms, {"alone": [1.0] * len(rows)}, seconds, usual * _MIN_SHARE)
    # Tasks that take turns at one resource have a contention of 1, and none can have more.
    each_neighbour = max(0.0, costs.get("neighbours", 0.0))
    base = max(costs.get("alone", alone), each_neighbour)
    return Fit(
        round(each_neighbour / base, 3) if each_neighbour else 0.0,
        round(costs.get("cold", 0.0), 3),
        costs.get("remote", 0.0),
        fmean(sample.attempt.input_mb for sample in rows),
        len(rows),
        by_cpu_time=bool(alone),
    )


def _varies(values: Sequence[float]) -> bool:
    ordered = sorted(values)
    return ordered[-_MIN_TASKS_EACH_WAY] - ordered[_MIN_TASKS_EACH_WAY - 1] >= 0.5


def _time_alone(rows: Sequence[Sample]) -> float:
    """The tasks' processor time, if that is what they would take alone; otherwise 0.

    It is if they read data, shared their hosts and spent much time off the processor, while the
    fastest few spent less than half as much: then that time is no part of the task. Neighbours
    must be able to explain it, and the regression on them must not speak against it.
    """
    if not all(sample.attempt.cpu_seconds and sample.attempt.input_mb >= 1 for sample in rows):
        return 0.0
    cpu, neighbours = (
        fmean(sample.attempt.cpu_seconds for sample in rows),
        [sample.neighbours for sample in rows],
    )
    waits = [sample.seconds - sample.attempt.cpu_seconds for sample in rows]
    wait, shared = fmean(waits), fmean(neighbours)
    least = sorted(waits)[max(_MIN_TASKS_EACH_WAY, len(rows) // 20) - 1]
    if not _MIN_WAIT_SHARE <= wait / cpu <= shared or least > wait / 2:
        return 0.0
    found = _regression({"alone": [1.0] * len(rows), "neighbours": neighbours}, waits)
    slope, error = found.get("neighbours", (math.inf, 0.0))
    return cpu if slope + MIN_Z_SCORE * error >= wait / shared else 0.0


def _significant(
    terms: _Columns, always: _Columns, seconds: Sequence[float], least: float
) -> dict[str, float]:
    """Backward elimination: the coefficients of `always`, and of the `terms` that survive."""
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

    Empty if the columns always go together, so that none can be blamed.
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


def slow_hosts(stages: Sequence[tuple[Sequence[Sample], Fit]]) -> dict[str, SlowNode]:
    """The hosts on which `comparable` tasks were long too often for chance.

    A task is long if its work is over √1.5 times its stage's median. Under a sign test, a host
    must have more such tasks than the other hosts' rate explains. Tasks that ran together share
    some of their luck, so n of them count as √n trials.
    """
    ratios: dict[str, list[float]] = defaultdict(list)
    trials: dict[str, float] = defaultdict(float)
    for samples, costs in stages:
        if len({sample.node for sample in samples}) > 1:
            works = [costs.work(sample, 1.0, network_speed([costs])) for sample in samples]
            usual = median(works)
            for sample, work in zip(samples, works, strict=True):
                ratios[sample.node].append(work / usual)
                trials[sample.node] += (1 + sample.neighbours) ** -0.5
    long = {
        host: sum(ratio**2 > _MIN_SLOWDOWN for ratio in found) for host, found in ratios.items()
    }
    all_long, everything = sum(long.values()), sum(map(len, ratios.values()))
    slow = {}
    for host, found in sorted(ratios.items()):
        if len(found) >= _MIN_TASKS_ON_HOST and (slowdown := median(found)) >= _MIN_SLOWDOWN:
            rate = (all_long - long[host] + 1) / (everything - len(found) + 2)
            if _chance(long[host] / len(found), trials[host], rate) * len(ratios) <= _FALSE_ALARMS:
                slow[host] = SlowNode(round(slowdown, 2), len(found))
    return slow


def _chance(share: float, trials: float, rate: float) -> float:
    """Chernoff's bound on the chance of such a share of hits: exp(−trials × KL(share ‖ rate))."""
    if share <= rate:
        return 1.0
    misses = (1 - share) * math.log((1 - share) / (1 - rate)) if share < 1 else 0.0
    return math.exp(-trials * (share * math.log(share / rate) + misses))


def network_speed(fits: Sequence[Fit]) -> float | None:
    """The MB per second at which remote reads went, over the stages in which they show."""
    shown = [found for found in fits if found.remote_seconds]
    seconds = sum(found.remote_seconds * found.tasks for found in shown)
    speed = sum(found.input_mb * found.tasks for found in shown) / seconds if shown else 0.0
    return float(f"{speed:.4g}") or None
