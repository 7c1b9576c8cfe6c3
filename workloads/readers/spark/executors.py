"""Builds the cluster of a single Spark log, with one machine for each executor."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, field
from math import floor, inf

from workloads.model import SMALLEST, Machine
from workloads.readers.interface import Context
from workloads.readers.intervals import IntervalSet, peak
from workloads.readers.spark.events import ApplicationLog, RecordedExecutor, SparkAttempt
from workloads.readers.spark.stages import SparkStage
from workloads.tolerances import ROUNDING

_RELEASE_REASON = re.compile("killed by driver|idle", re.I)
_RESOURCE_AMOUNT_KEY = re.compile(r"spark\.(task|executor)\.resource\.(.+)\.amount")

_Periods = list[tuple[float, float | None]]


@dataclass(eq=False)
class ExecutorChain:
    """The executors that share one machine in the model. Each replaced the one before it."""

    name: str
    executors: list[RecordedExecutor] = field(default_factory=list)


def used_executors(
    log: ApplicationLog, attempts: Sequence[SparkAttempt], context: Context
) -> list[RecordedExecutor]:
    """The executors that existed while tasks ran. Their lifetimes are widened to cover their tasks.

    If the log does not describe an executor, it gets as many slots as it ever ran tasks at once.
    """
    by_executor = defaultdict(list)
    for attempt in attempts:
        by_executor[attempt.executor].append(attempt)
    for executor, own in by_executor.items():
        first = min(attempt.launch for attempt in own)
        if not executor.cores:
            slots = peak((attempt.launch, attempt.freed, 1) for attempt in own)[0]
            executor.cores, executor.added = slots * log.settings["task.cpus"], first
            context.warn(
                "the log does not describe every executor; "
                "its cores are inferred from the tasks that it ran at once"
            )
        executor.added = min(executor.added, first)
        if executor.removed is not None:
            done = (attempt.finish for attempt in own if attempt.outcome == "success")
            executor.removed = max(executor.removed, max(done, default=0), executor.added + 1)
    start, end = (
        min(attempt.launch for attempt in attempts),
        max(attempt.finish for attempt in attempts),
    )
    return [
        executor
        for executor in log.executors
        if executor in by_executor
        or (executor.cores and executor.added < end and (executor.removed or inf) > start)
    ]


def task_vcores(log: ApplicationLog, stage: SparkStage) -> float:
    """A task's cpus, or more if its executor runs out of another resource, such as GPUs, first."""
    profile = stage.info.resource_profile_id
    executor = min((task.executor for task in stage.winners), key=lambda used: used.cores)
    task: dict[str, float] = {"cpus": log.settings["task.cpus"]}
    offered: dict[str, float] = {}
    for key, value in log.properties.items():
        if (match := _RESOURCE_AMOUNT_KEY.fullmatch(key)) and re.fullmatch(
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


def executor_chains(executors: Iterable[RecordedExecutor], context: Context) -> list[ExecutorChain]:
    """Group the executors into as few chains as possible. A new executor replaces one that left.

    A chain is named after the host of its first executor. A number is added if the name is taken.
    """
    steps = [(executor.added, 1, n, executor) for n, executor in enumerate(executors)]
    steps += [
        (executor.removed, 0, n, executor)
        for _, _, n, executor in steps
        if executor.removed is not None
    ]
    vacant: dict[object, deque[ExecutorChain]] = defaultdict(deque)
    held: dict[RecordedExecutor, ExecutorChain] = {}
    names: Counter[str] = Counter()
    found: dict[str, ExecutorChain] = {}
    for _, comes, _, executor in sorted(steps):
        shape = executor.cores, executor.profile
        if not comes:
            vacant[shape].append(held[executor])
            vacant[shape, executor.host].append(held[executor])
            continue
        chain = _take_vacant(vacant[shape, executor.host], executor) or _take_vacant(
            vacant[shape], executor
        )
        while not chain:
            names[executor.host] += 1
            name = executor.host
            if names[name] > 1:
                name += f"/{names[name]}"
            if name not in found:
                chain = found[name] = ExecutorChain(name)
                context.allow_machines(len(found))
        chain.executors.append(executor)
        held[executor] = chain
    return [found[name] for name in sorted(found)]


def _take_vacant(vacant: deque[ExecutorChain], executor: RecordedExecutor) -> ExecutorChain | None:
    while vacant:
        chain = vacant.popleft()
        if (chain.executors[-1].removed or inf) <= executor.added:
            return chain
    return None


def lost_executors(
    log: ApplicationLog, stages: Sequence[SparkStage], chains: Sequence[ExecutorChain], end: int
) -> set[RecordedExecutor]:
    """The executors that were lost before `end`, and not released by the driver.

    The simulation takes them away again. There are two exceptions. One machine of each shape always
    stays, so that a slower schedule can finish too. And an executor stays if it died with a task
    that never succeeded, because that task's attempts are replayed as they were.
    """
    took_tasks: set[RecordedExecutor] = set()
    stay: set[RecordedExecutor] = set()
    for task in (task for stage in stages for task in stage.tasks):
        for attempt in task.attempts:
            if attempt.outcome == "executor lost":
                (took_tasks if task.succeeded else stay).add(attempt.executor)
    stay.update(executor for earlier in log.earlier_attempts for executor in earlier.executors)
    elastic = log.settings["dynamicAllocation.enabled"]
    lost = {
        executor
        for chain in chains
        for executor in chain.executors
        if (executor.removed or inf) < end
        and (executor in took_tasks or not (elastic or _RELEASE_REASON.search(executor.reason)))
    }
    last_executors = sorted(
        (chain.executors[-1] for chain in chains), key=lambda e: e.removed or inf
    )
    latest = {(executor.cores, executor.profile): executor for executor in last_executors}
    return lost - stay - set(latest.values())


def departure(
    chain: ExecutorChain, lost: set[RecordedExecutor], redone: Set[RecordedExecutor]
) -> str:
    """Why the machine leaves. `redone` holds the executors whose output was computed again."""
    if not lost:
        return "released"
    gone = [executor for executor in chain.executors if executor in lost]
    moved = [e for e in gone if "decommission" in e.reason.lower() and e not in redone]
    return "decommissioned" if gone and moved == gone else "lost"


def periods(
    chain: ExecutorChain, lost: set[RecordedExecutor], busy: IntervalSet
) -> _Periods | None:
    """The periods in which a machine is in the cluster, in seconds from the first launch.

    An executor that the driver released was idle, so its machine must not take a running task with
    it. The machine therefore leaves only in the last idle gap before the next executor comes. If
    none comes, it stays.
    """
    zero = busy.starts[0]
    found: _Periods = []
    for executor, successor in zip(chain.executors, [*chain.executors[1:], None], strict=True):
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


def periods_between_losses(
    chain: ExecutorChain, lost: set[RecordedExecutor], zero: int
) -> _Periods | None:
    """When a machine can be requested under dynamic allocation, in seconds from `zero`.

    It leaves when one of its executors was lost, and is back at once if another took its place.
    """
    found: _Periods = []
    start = 0.0
    for executor in chain.executors:
        if (
            executor in lost
            and executor.removed
            and (end := (executor.removed - zero) / 1000) > start
        ):
            found.append((start, end))
            start = end + 0.001
    if not found or chain.executors[-1] not in lost:
        found.append((start, None))
    return None if found == [(0, None)] else found


def machine(chain: ExecutorChain, typed: bool) -> Machine:
    """Build the machine for a chain of executors, without effects.

    If `typed`, the machine's type is the executors' resource profile.
    """
    first = chain.executors[0]
    return Machine(
        chain.name,
        vcores=first.cores,
        type=profile_type(first) if typed else None,
        host=None if chain.name == first.host else first.host,
    )


def profile_type(executor: RecordedExecutor) -> str:
    return f"profile {executor.profile}"
