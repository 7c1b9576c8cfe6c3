"""The recorded cluster: a machine for each executor, and the share of it that a task takes."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import floor, inf

from workloads.model import SMALLEST, Machine
from workloads.readers.concurrency import peak
from workloads.readers.interface import Context
from workloads.readers.spark.events import Attempt, Executor, Log
from workloads.readers.spark.order import Spans
from workloads.readers.spark.stages import RecordedStage
from workloads.tolerances import ROUNDING

_RELEASED = re.compile("killed by driver|idle", re.I)
_AMOUNT = re.compile(r"spark\.(task|executor)\.resource\.(.+)\.amount")

_Periods = list[tuple[float, float | None]]


@dataclass(eq=False)
class Position:
    """The executors that one machine stands for: the first, and each one's replacement."""

    name: str
    executors: list[Executor] = field(default_factory=list)


def used_executors(log: Log, attempts: Sequence[Attempt], context: Context) -> list[Executor]:
    """The executors that were there while tasks ran, with lifetimes that hold their attempts.

    One that the log does not describe has as many slots as it ever ran tasks at once.
    """
    by_executor = defaultdict(list)
    for attempt in attempts:
        by_executor[attempt.executor].append(attempt)
    for executor, own in by_executor.items():
        first = min(each.launch for each in own)
        if not executor.cores:
            slots = peak((each.launch, each.freed, 1) for each in own)[0]
            executor.cores, executor.added = slots * log.settings["task.cpus"], first
            context.warn(
                "the log does not describe every executor; "
                "its cores are inferred from the tasks that it ran at once"
            )
        executor.added = min(executor.added, first)
        if executor.removed is not None:
            done = (each.finish for each in own if each.outcome == "success")
            executor.removed = max(executor.removed, max(done, default=0), executor.added + 1)
    start, end = min(each.launch for each in attempts), max(each.finish for each in attempts)
    return [
        each
        for each in log.executors
        if each in by_executor
        or (each.cores and each.added < end and (each.removed or inf) > start)
    ]


def task_vcores(log: Log, stage: RecordedStage) -> float:
    """A task's cpus, or more if its executor runs out of another resource, such as GPUs, first."""
    profile = stage.info.resource_profile_id
    executor = min((each.executor for each in stage.winners), key=lambda each: each.cores)
    task: dict[str, float] = {"cpus": log.settings["task.cpus"]}
    offered: dict[str, float] = {}
    for key, value in log.properties.items():
        if (match := _AMOUNT.fullmatch(key)) and re.fullmatch(
            r"[0-9]{0,9}\.?[0-9]{1,18}", f"{value}"
        ):
            (task if match[1] == "task" else offered)[match[2]] = float(value)
    if profile in log.profiles:
        task = {"cpus": task["cpus"]} | (task if not profile else {}) | log.profiles[profile].task
        offered |= log.profiles[profile].executor
    offered |= executor.resources
    vcores = task.pop("cpus") if task["cpus"] > SMALLEST else 1.0
    for name, amount in task.items():
        if amount > ROUNDING and (units := offered.get(name)):
            # A fraction of a GPU is a share of one of them: 0.4 allows two tasks on each.
            slots = units * floor(1 / amount + ROUNDING) if amount < 1 else units // amount
            vcores = max(vcores, executor.cores / max(1, slots))
    return min(vcores, executor.cores)


def positions(executors: Iterable[Executor], context: Context) -> list[Position]:
    """The fewest machines that hold the executors: one that comes takes the place of one that left.

    A machine has the name of its first executor's host, with a number if that name is taken.
    """
    steps = [(each.added, 1, n, each) for n, each in enumerate(executors)]
    steps += [(each.removed, 0, n, each) for _, _, n, each in steps if each.removed is not None]
    vacant: dict[object, deque[Position]] = defaultdict(deque)
    held: dict[Executor, Position] = {}
    names: Counter[str] = Counter()
    found: dict[str, Position] = {}
    for _, comes, _, executor in sorted(steps):
        shape = executor.cores, executor.profile
        if not comes:
            vacant[shape].append(held[executor])
            vacant[shape, executor.host].append(held[executor])
            continue
        position = _take(vacant[shape, executor.host], executor) or _take(vacant[shape], executor)
        while not position:
            names[executor.host] += 1
            name = executor.host + f"/{names[executor.host]}" * (names[executor.host] > 1)
            if name not in found:
                position = found[name] = Position(name)
                context.allow_machines(len(found))
        position.executors.append(executor)
        held[executor] = position
    return [found[name] for name in sorted(found)]


def _take(vacant: deque[Position], executor: Executor) -> Position | None:
    while vacant:
        position = vacant.popleft()
        if (position.executors[-1].removed or inf) <= executor.added:
            return position
    return None


def lost_executors(log: Log, positions: Sequence[Position], end: int) -> set[Executor]:
    """Those that went before `end` against the driver's will.

    One machine of each shape always stays, so that a slower schedule can finish too.
    """
    took_tasks = {
        each.executor
        for run in log.runs.values()
        for each in run.attempts
        if each.outcome == "executor lost"
    }
    elastic = log.settings["dynamicAllocation.enabled"]
    lost = {
        each
        for position in positions
        for each in position.executors
        if (each.removed or inf) < end
        and (each in took_tasks or not (elastic or _RELEASED.search(each.reason)))
    }
    lasts = sorted((each.executors[-1] for each in positions), key=lambda e: e.removed or inf)
    latest = {(each.cores, each.profile): each for each in lasts}
    return lost - set(latest.values())


def periods(position: Position, lost: set[Executor], busy: Spans) -> _Periods | None:
    """When a machine is in the cluster, in seconds from the first launch.

    Releasing an idle executor costs only the wait for the next one. So its machine stays until
    the last pause before that one comes, or for good, and takes no running task with it.
    """
    zero = busy.starts[0]
    found: _Periods = []
    for executor, successor in zip(
        position.executors, [*position.executors[1:], None], strict=True
    ):
        start, end = max(0.0, executor.added - zero) / 1000, None
        if executor.removed is not None and (successor or executor in lost):
            left: float = executor.removed
            if successor and executor not in lost:
                span = bisect_right(busy.starts, successor.added) - 1
                if span > 0:
                    left = max(left, (busy.ends[span - 1] + busy.starts[span]) / 2)
            end = (left - zero) / 1000
        if end is None or end > start:
            found.append((start, end))
    return None if found == [(0, None)] else found


def machine(position: Position, typed: bool) -> Machine:
    """The machine with no effects. If `typed`, its type is its executors' resource profile."""
    first = position.executors[0]
    return Machine(
        position.name,
        vcores=first.cores,
        type=profile_type(first) if typed else None,
        host=None if position.name == first.host else first.host,
    )


def profile_type(executor: Executor) -> str:
    return f"profile {executor.profile}"
