"""Infers which host held each task's input, from the locality levels in a Spark log."""

from bisect import bisect_left
from collections import defaultdict
from itertools import accumulate
from math import inf

from workloads.readers.spark.stages import SparkStage, SparkTask

_REMOTE_LEVELS = ("RACK_LOCAL", "ANY")
_MAX_CANDIDATE_HOSTS = 32  # the search costs this much for each remote task
ELSEWHERE = "(a host with no executor)"
"""A placeholder host for a remote task's input, used when every real host has been ruled out."""


def input_hosts(stage: SparkStage) -> dict[SparkTask, str]:
    """Infer the host of each task's input, for a stage that reads from files.

    The log names the host only if the task ran there. For a remote task we can rule some hosts out:
    Spark gives an executor a remote task only when it has no local task left, and it hands out
    local tasks in order. Of the remaining hosts, we take the one with the most local tasks still to
    run.
    """
    if stage.info.parent_ids:  # its tasks prefer the shuffle's output, wherever that comes to lie
        return {}
    found = {}
    local: dict[str, list[SparkTask]] = defaultdict(list)
    drained: dict[str, float] = defaultdict(lambda: inf)
    for task in stage.tasks:
        if host := next((a.executor.host for a in task.attempts if a.locality == "NODE_LOCAL"), ""):
            found[task] = host
            local[host].append(task)
        elif (first := task.attempts[0]).locality in _REMOTE_LEVELS:
            drained[first.executor.host] = min(first.launch, drained[first.executor.host])
    launches = {host: [task.attempts[0].launch for task in local[host]] for host in local}
    reached = {host: [-1, *accumulate((t.partition for t in local[host]), max)] for host in local}
    busiest = sorted(local, key=lambda host: -len(local[host]))[:_MAX_CANDIDATE_HOSTS]
    for task in stage.tasks:
        first = task.attempts[0]
        if task in found or first.locality not in _REMOTE_LEVELS:
            continue
        ranks = []
        for host in busiest:
            before = bisect_left(launches[host], first.launch)
            possible = drained[host] > first.launch and reached[host][before] < task.partition
            if possible and host != first.executor.host:
                ranks.append((len(local[host]) - before, len(local[host]), host))
        found[task] = max(ranks)[-1] if ranks else ELSEWHERE
    return found
