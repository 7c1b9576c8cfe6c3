"""Estimates the time that jobs spend outside their tasks, without the time that they queued."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from workloads.readers.hadoop.history import History, StageHistory

# Nodes report every 1 s (YARN) or 3 s (Hadoop 1), and a master starts in a few of those. A wait
# beyond these bounds was for resources, perhaps held by jobs that the trace does not show.
MAX_LAUNCH_MS = 10_000
MAX_MASTER_START_MS = 30_000


class _StartLatencies(NamedTuple):
    """The latencies of one stage's tasks: the time from when a task could start until it did."""

    first: list[int]
    """The latencies of the tasks that found free room as soon as the stage was ready."""
    handovers: list[int]
    """The latencies of the tasks that took the place of an attempt which had just ended."""
    requested: bool
    """True if the stage was ready when its job began, and not when another task ended."""


def overheads(histories: Sequence[History]) -> tuple[float, list[float]]:
    """Return the cost of launching a task, and each application's overhead, in milliseconds.

    The launch cost is the mean latency, because latencies add up along a schedule. An application's
    overhead is its start-up, its set-up task, its clean-up, and the time by which the first tasks
    of its stages waited longer than that mean.
    """
    freed = _room_freed(histories)
    found = [
        [_latencies(history, stage, freed) for stage in history.stages] for history in histories
    ]
    requests = [time for history in histories for time in _setup_latency(history)]
    handovers = []
    for stage in (stage for stages in found for stage in stages):
        handovers += stage.handovers
        (requests if stage.requested else handovers).extend(stage.first)
    request, launch = (
        round(fmean(times or requests + handovers or [0])) for times in (requests, handovers)
    )
    lost = []
    for history, stages, start_up in zip(histories, found, _start_ups(histories), strict=True):
        if history.setup:
            start_up += (_setup_latency(history) or [request])[0] + history.setup.duration
        else:
            start_up += fmean([t for s in stages if s.requested for t in s.first] or [request])
            start_up -= launch
        beyond = sum(fmean(s.first) - launch for s in stages if s.first and not s.requested)
        clean_up = max(0, history.finish - history.last_attempt_end)
        lost.append(max(0.0, round(start_up + beyond + clean_up)))
    return launch, lost


def leads_end(history: History, stage: StageHistory) -> int:
    """When the last stage before `stage` ended; 0 if there is none."""
    before = {*stage.leads, *stage.waits_for}
    return max((stage.finish for stage in history.stages if stage.name in before), default=0)


def _setup_latency(history: History) -> list[int]:
    """How long Hadoop 1's set-up task waited. The list is empty if it queued or is missing."""
    waits = [history.setup.start - history.launch] if history.setup else []
    return [wait for wait in waits if 0 <= wait <= MAX_LAUNCH_MS]


def _room_freed(histories: Sequence[History]) -> dict[int, int]:
    """Map the `id` of each attempt to the time at which its container's room became free.

    That is the latest end of an attempt on the same host whose room no other attempt has taken.
    """
    steps: dict[object, list[tuple[int, bool, int]]] = defaultdict(list)
    for history in histories:
        for stage, attempt in history.attempts():
            if attempt.duration:
                place = steps[attempt.host, history.slotted and stage.name]
                place += (attempt.finish, False, 0), (attempt.start, True, id(attempt))
    freed = {}
    for place in steps.values():
        ends = []
        for time, starts, attempt_id in sorted(place, key=lambda step: step[:2]):
            if not starts:
                ends.append(time)
            elif ends:
                freed[attempt_id] = ends.pop()
    return freed


def _latencies(history: History, stage: StageHistory, freed: dict[int, int]) -> _StartLatencies:
    before = leads_end(history, stage) or (history.setup.finish if history.setup else 0)
    ready = max(before or history.launch, stage.ready)
    found = _StartLatencies([], [], requested=not before)
    for attempt in (task.kept for task in stage.tasks):
        since = max(ready, freed.get(id(attempt), 0))
        if 0 <= (latency := attempt.start - since) <= MAX_LAUNCH_MS:
            (found.first if since == ready else found.handovers).append(latency)
    return found


def _start_ups(histories: Sequence[History]) -> list[float]:
    """Each job's time from submission to launch, without what may have been a wait for others.

    Hadoop 1 initialises a job without a slot, so there all of the time counts. On YARN the master
    needs a container. So a job that started while another was running gets at most the median time
    of the jobs that started alone.
    """
    waits = [
        max(0, history.launch - history.submit) if history.submit else 0 for history in histories
    ]
    alone = [False] * len(histories)
    busy_until = 0
    for index in sorted(range(len(histories)), key=lambda index: histories[index].submit):
        history = histories[index]
        alone[index] = busy_until <= history.submit and 0 < waits[index] <= MAX_MASTER_START_MS
        busy_until = max(busy_until, history.finish, history.last_attempt_end)
    usual = median([wait for wait, sure in zip(waits, alone, strict=True) if sure] or [0])
    return [
        wait if sure or history.slotted else min(wait, usual)
        for history, wait, sure in zip(histories, waits, alone, strict=True)
    ]
