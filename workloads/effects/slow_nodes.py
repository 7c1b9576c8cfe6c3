"""Finds the nodes whose tasks took longer than similar tasks elsewhere."""

from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from math import exp, log, sqrt
from statistics import fmean, median_low
from typing import NamedTuple

from workloads.effects.samples import Sample, grouped, log_seconds, t_score

_MIN_TASKS = 5
_MIN_SLOWDOWN = 1.5
_MIN_T_SCORE = 5.0
"""The standard errors needed to call a node slow. It is high because many nodes are tested."""


class SlowNode(NamedTuple):
    """How many times as long a node's tasks take, and how many attempts show it."""

    factor: float
    tasks: int
    is_lower_bound: bool
    """True if most of the node's slow attempts were killed early, so that it may be
    slower still.
    """


def find_slow_nodes(
    samples: Sequence[Sample], overtaken: Iterable[tuple[Sample, Sample]]
) -> dict[str, SlowNode]:
    """Compare each task with its peers: the tasks of its stage that ran under equal conditions.

    `overtaken` pairs each attempt that lost to its speculative copy with that copy. The attempt
    would have taken at least as long as it ran.
    """
    peer_groups = grouped(
        samples, lambda s: (s.stage, s.first_of_stage, s.first_on_executor, s.attempt.remote)
    )
    lower_bounds = defaultdict(list)
    for original, copy in overtaken:
        lower_bounds[original.node].append(log_seconds(original) - log_seconds(copy))
    threshold = log(_MIN_SLOWDOWN)
    first_look = _log_ratios(peer_groups, None)
    suspects = {node for node, ratios in first_look.items() if fmean(ratios) > threshold}
    if not suspects and not lower_bounds:
        return {}
    ratios = _log_ratios(peer_groups, suspects)
    healthy = [ratio for node in ratios.keys() - suspects for ratio in ratios[node]]
    spread = sqrt(fmean([ratio**2 for ratio in healthy] or [0]))
    found = {}
    for node in sorted(suspects | lower_bounds.keys()):
        both = [*ratios[node], *lower_bounds[node]]
        if len(both) < _MIN_TASKS or median_low(both) < threshold:
            continue
        if t_score(both, spread) < _MIN_T_SCORE:
            continue
        is_lower_bound = len(lower_bounds[node]) > len(ratios[node])
        factor = exp(max(lower_bounds[node]) if is_lower_bound else fmean(ratios[node]))
        if factor >= _MIN_SLOWDOWN:
            found[node] = SlowNode(round(factor, 4), len(both), is_lower_bound)
    return found


def _log_ratios(
    peer_groups: Iterable[Sequence[Sample]], suspects: Set[str] | None
) -> dict[str, list[float]]:
    """For each node, the logarithm of each task's time over that of its peers.

    Peers on the `suspects` are left out. Before any suspect is known, only the peers on the median
    node are used. A task that read more than its peers may take that much longer.
    """
    ratios = defaultdict(list)
    for group in peer_groups:
        by_node = grouped(group, lambda sample: sample.node)
        if len(by_node) < 2:
            continue
        if suspects is None:
            by_node.sort(key=lambda on_node: fmean(map(log_seconds, on_node)))
            peers = by_node[(len(by_node) - 1) // 2]
        elif not (peers := [sample for sample in group if sample.node not in suspects]):
            continue
        usual, size = fmean(map(log_seconds, peers)), fmean(peer.size + 1 for peer in peers)
        for sample in group:
            larger = max(1.0, (sample.size + 1) / size)
            ratios[sample.node].append(log_seconds(sample) - usual - log(larger))
    return ratios
