"""What slows the work itself: a slow machine, and the other tasks on an executor."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import exp, log, sqrt
from statistics import StatisticsError, correlation, fmean, linear_regression, median_low

from workloads.effects.samples import TICK, Sample, SlowNode, grouped, log_seconds, score

# A machine is slow if at least this many of its tasks took this many times as long as their peers.
_MIN_TASKS, _MIN_SLOWDOWN = 5, 1.5
# Many machines and stages are tried, so a claim needs more standard errors than usual.
_MIN_SCORE = 5.0
_MIN_TASKS_FOR_CONTENTION = 30


def slow_nodes(
    winners: Sequence[Sample], overtaken: Iterable[tuple[Sample, Sample]]
) -> dict[str, SlowNode]:
    """The machines whose tasks took longer than like tasks elsewhere.

    `overtaken` pairs each attempt that lost to its speculative copy with that copy. It would have
    taken at least as long as it ran.
    """
    classes = grouped(
        winners,
        lambda sample: (
            sample.stage,
            sample.first_of_stage,
            sample.first_on_executor,
            sample.attempt.remote,
        ),
    )
    bounds = defaultdict(list)
    for original, copy in overtaken:
        bounds[original.node].append(log_seconds(original) - log_seconds(copy))
    suspects = {
        name
        for name, ratios in _ratios(classes, None).items()
        if fmean(ratios) > log(_MIN_SLOWDOWN)
    }
    ratios = _ratios(classes, suspects)
    found = {}
    for name in sorted(suspects | bounds.keys()):
        both = [*ratios[name], *bounds[name]]
        if (
            len(both) < _MIN_TASKS
            or median_low(both) < log(_MIN_SLOWDOWN)
            or score(both) < _MIN_SCORE
        ):
            continue
        at_least = len(bounds[name]) > len(ratios[name])
        factor = exp(max(bounds[name]) if at_least else fmean(ratios[name]))
        if factor >= _MIN_SLOWDOWN:
            found[name] = SlowNode(round(factor, 4), len(both), at_least)
    return found


def _ratios(classes: list[list[Sample]], suspects: set[str] | None) -> dict[str, list[float]]:
    """By machine, the logarithm of each task's time over that of its peers.

    The peers are its class on the machines that are not `suspects`. Before any are known, they
    are its class on the middle machine. A task that read more may take as much longer.
    """
    ratios = defaultdict(list)
    for tasks in classes:
        by_machine = grouped(tasks, lambda sample: sample.node)
        if len(by_machine) < 2:
            continue
        if suspects is None:
            by_machine.sort(key=lambda own: fmean(map(log_seconds, own)))
            peers = by_machine[(len(by_machine) - 1) // 2]
        elif not (peers := [sample for sample in tasks if sample.node not in suspects]):
            continue
        usual, size = fmean(map(log_seconds, peers)), fmean(sample.size + 1 for sample in peers)
        for sample in tasks:
            larger = max(1.0, (sample.size + 1) / size)
            ratios[sample.node].append(log_seconds(sample) - usual - log(larger))
    return ratios


def contention(samples: Sequence[Sample]) -> float:
    """The c in time = work × (1 + c × neighbours), by least squares over one stage's tasks.

    Spark runs the largest splits first, so the last tasks are both short and alone. Only tasks
    that read about as much as the median one are compared.
    """
    size = median_low(sample.size for sample in samples)
    alike = [
        sample
        for sample in samples
        if not sample.first_of_stage and abs(sample.size - size) <= size / 10
    ]
    if len(alike) < _MIN_TASKS_FOR_CONTENTION:
        return 0.0
    counts, seconds = [sample.neighbours for sample in alike], [sample.seconds for sample in alike]
    if max(counts) - min(counts) < 1 or fmean(seconds) < 100 * TICK:
        return 0.0
    try:
        fit = correlation(counts, seconds)
    except StatisticsError:  # all times are equal
        return 0.0
    if fit * sqrt(len(alike) - 2) < _MIN_SCORE * sqrt(max(0.0, 1 - fit**2)):
        return 0.0
    slope, alone = linear_regression(counts, seconds)
    # Tasks that share one resource evenly have c = 1, and nothing makes it more.
    return round(slope / alone, 6) if alone >= slope else 0.0
