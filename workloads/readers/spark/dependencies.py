"""What each stage waited for: the data of its parents, and the driver's order and pauses."""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from workloads.readers.interface import Context
from workloads.readers.intervals import IntervalSet
from workloads.readers.spark.events import ApplicationLog
from workloads.readers.spark.stages import SparkStage

# A job follows at most this many earlier jobs that another job already follows. Without a bound,
# n concurrent jobs after n others would need n² edges.
_MAX_SHARED_LEADS = 16
# A job that is submitted within this many milliseconds of another's end was waiting for it.
_MAX_REACTION_MS = 1000


class StageDependencies(NamedTuple):
    after: list[SparkStage]
    waits_for: list[SparkStage]
    delay: float


@dataclass(eq=False)
class _JobNode:
    submitted: int
    pool: str | None
    query: str | None
    stages: list[SparkStage] = field(default_factory=list)
    end: int = 0
    leads: list["_JobNode"] = field(default_factory=list)


def stage_dependencies(
    stages: Sequence[SparkStage], log: ApplicationLog, busy: IntervalSet, context: Context
) -> dict[SparkStage, StageDependencies]:
    """The edges and the delay of each stage. `busy` is when any task was running."""
    parents = _parents(stages, log, context)
    jobs = _jobs(stages)
    _link_jobs(jobs)
    position = {stage: index for index, stage in enumerate(stages)}
    last = {job: _last_stages(job, parents) for job in jobs}
    with_executors = IntervalSet(
        (executor.added, executor.removed or inf)
        for executor in log.executors
        if executor.described
    )
    found = {}
    for job in jobs:
        own = set(job.stages)
        for stage in job.stages:
            earlier = [] if own.intersection(parents[stage]) else job.leads
            waits = [s for lead in earlier for s in last[lead] if position[s] < position[stage]]
            context.count(edges=len(waits))
            # The driver's order is the stronger tie, where an edge is both.
            after = [parent for parent in parents[stage] if parent not in waits]
            found[stage] = StageDependencies(
                after, waits, _pause(stage, [*after, *waits], busy, with_executors)
            )
    return found


def _pause(
    stage: SparkStage, leads: list[SparkStage], busy: IntervalSet, with_executors: IntervalSet
) -> float:
    """The driver's seconds between the end of the leads and the stage's being ready to run.

    Between submission and launch, only time with an executor and no running task is the driver's
    own. The rest was a wait for cores.
    """
    submitted = stage.submitted
    launch = min(busy.first_from(submitted), stage.attempts[0].launch)
    ready = submitted + max(0.0, launch - with_executors.first_from(submitted))
    ends = (lead.ends[max(0, bisect_right(lead.ends, submitted) - 1)] for lead in leads)
    return max(0.0, ready - max(ends, default=busy.starts[0])) / 1000


def _parents(
    stages: Sequence[SparkStage], log: ApplicationLog, context: Context
) -> dict[SparkStage, list[SparkStage]]:
    """Each stage's parents. A skipped one stands for the earlier stage that computed its RDD."""
    last_rdd = {
        number: max(rdd.rdd_id for rdd in info.rdd_info)
        for number, info in log.stages.items()
        if info.rdd_info
    }
    by_number: dict[int, SparkStage] = {}
    by_rdd: dict[int | None, SparkStage] = {}
    parents = {}
    for stage in stages:
        numbers = stage.info.parent_ids or []
        context.count(edges=len(numbers))
        found = (by_number.get(number) or by_rdd.get(last_rdd.get(number)) for number in numbers)
        parents[stage] = list(dict.fromkeys(filter(None, found)))
        by_number[stage.info.stage_id] = stage
        if stage.info.stage_id in last_rdd:
            by_rdd[last_rdd[stage.info.stage_id]] = stage
    return parents


def _last_stages(job: _JobNode, parents: dict[SparkStage, list[SparkStage]]) -> list[SparkStage]:
    inner = {parent for stage in job.stages for parent in parents[stage]}
    return [stage for stage in job.stages if stage not in inner]


def _jobs(stages: Sequence[SparkStage]) -> list[_JobNode]:
    """The jobs by submission. A stage whose parents the log does not give is a job of its own."""
    jobs: dict[object, _JobNode] = {}
    for stage in stages:
        if (given := stage.job) is None or stage.info.parent_ids is None:
            job = jobs[stage] = _JobNode(stage.submitted, None, f"job {given and given.id}")
        else:
            submitted = min(given.submitted or stage.submitted, stage.submitted)
            job = jobs.setdefault(given.id, _JobNode(submitted, given.pool, given.query))
        job.stages.append(stage)
        job.end = max(job.end, stage.ends[-1])
    return sorted(jobs.values(), key=lambda job: job.submitted)


class _DriverThread:
    """The jobs of one pool, or all jobs if pools never run side by side."""

    def __init__(self) -> None:
        self.running = 0
        self.recent: deque[_JobNode] = deque(maxlen=_MAX_SHARED_LEADS)
        """The latest to end."""
        self.unfollowed: dict[_JobNode, None] = {}
        """Those that have ended, and that no job follows yet."""
        self.before: list[_JobNode] = []
        """What the first of the running jobs followed."""


def _link_jobs(jobs: Sequence[_JobNode]) -> None:
    """Let each job follow the jobs that the driver waited for before it submitted it.

    A log does not name the thread that submitted a job, but a pool belongs to a thread.

    - A job that finds its thread idle follows the thread's earlier jobs. A job of the default
      pool that finds every thread idle follows all earlier jobs.
    - A job that finds its thread busy comes from another one. It follows what the running jobs
      followed, the ended jobs of its own query, and a job that ended just before it.
    """
    by_pool = _pools_overlap(jobs)
    threads: dict[str | None, _DriverThread] = defaultdict(_DriverThread)
    main = threads[None]
    running: list[tuple[int, int, _JobNode, _DriverThread]] = []
    unfollowed: dict[_JobNode, _DriverThread] = {}
    main_before: list[_JobNode] = []
    for number, job in enumerate(jobs):
        while running and running[0][0] <= job.submitted:
            _, _, ended, owner = heappop(running)
            owner.running -= 1
            owner.recent.append(ended)
            owner.unfollowed[ended], unfollowed[ended] = None, owner
        thread = threads[job.pool if by_pool and job.pool != "default" else None]
        if not running:
            main_before = list(main.recent)
        if thread.running:
            related = (earlier for earlier in thread.recent if _probably_awaited(earlier, job))
            leads = _latest([*thread.before, *related])[-_MAX_SHARED_LEADS:]
        else:
            joined = unfollowed if thread is main and not running else thread.unfollowed
            leads = [*main_before, *thread.recent, *joined]
            thread.before = _latest(leads)[-_MAX_SHARED_LEADS:]
        job.leads = _latest(leads)
        for lead in leads:
            if owner_of_lead := unfollowed.pop(lead, None):
                del owner_of_lead.unfollowed[lead]
        thread.running += 1
        heappush(running, (job.end, number, job, thread))


def _probably_awaited(ended: _JobNode, job: _JobNode) -> bool:
    same_query = job.query is not None and job.query == ended.query
    return same_query or job.submitted - ended.end <= _MAX_REACTION_MS


def _latest(jobs: Iterable[_JobNode]) -> list[_JobNode]:
    """The jobs by their ends, without those that another of them follows."""
    unique = dict.fromkeys(jobs)
    implied = {lead for job in unique for lead in job.leads}
    return sorted((job for job in unique if job not in implied), key=lambda job: job.end)


def _pools_overlap(jobs: Sequence[_JobNode]) -> bool:
    """Whether jobs of two pools ever ran at once."""
    pool, until = None, -inf
    for job in jobs:
        if job.submitted < until and (job.pool or "default") != pool:
            return True
        pool, until = job.pool or "default", max(until, job.end)
    return False
