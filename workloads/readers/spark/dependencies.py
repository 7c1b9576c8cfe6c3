"""Infers which stages each stage waited for: its parents, and the driver's earlier jobs."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from workloads.readers.interface import Context
from workloads.readers.spark.stages import SparkStage

# A job follows at most this many earlier jobs that another job already follows. Without a bound,
# n concurrent jobs after n others would need n² edges.
_MAX_SHARED_LEADS = 16
# A job that is submitted within this many milliseconds of another's end was waiting for it.
_MAX_REACTION_MS = 1000


class StageDependencies(NamedTuple):
    """The stages whose output a stage reads, and those that only had to end before it."""

    after: list[SparkStage]
    waits_for: list[SparkStage]


@dataclass(eq=False)
class _JobNode:
    """A job, with the jobs that it followed."""

    submitted: int
    pool: str | None
    query: str | None
    stream: str | None = None
    stages: list[SparkStage] = field(default_factory=list)
    end: int = 0
    leads: list["_JobNode"] = field(default_factory=list)


def stage_dependencies(
    stages: Sequence[SparkStage], context: Context
) -> dict[SparkStage, StageDependencies]:
    """The edges into each stage. The first stages of a job wait for the jobs that it followed."""
    jobs = _jobs(stages)
    _link_jobs(jobs)
    position = {stage: index for index, stage in enumerate(stages)}
    last = {job: _last_stages(job) for job in jobs}
    found = {}
    for job in jobs:
        own = set(job.stages)
        for stage in job.stages:
            earlier = [] if own.intersection(stage.parents) else job.leads
            waits = [s for lead in earlier for s in last[lead] if position[s] < position[stage]]
            context.count(edges=len(waits))
            # If a stage is both a parent and an awaited stage, the wait is the stronger rule.
            after = [parent for parent in stage.parents if parent not in waits]
            found[stage] = StageDependencies(after, waits)
    return found


def _last_stages(job: _JobNode) -> list[SparkStage]:
    inner = {parent for stage in job.stages for parent in stage.parents}
    return [stage for stage in job.stages if stage not in inner]


def _jobs(stages: Sequence[SparkStage]) -> list[_JobNode]:
    """The jobs in order of submission. A stage with unknown parents counts as a job by itself."""
    jobs: dict[object, _JobNode] = {}
    for stage in stages:
        given = stage.job
        stream = given.batch.stream if given and given.batch else None
        if given is None or stage.info.parent_ids is None:
            job = jobs[stage] = _JobNode(stage.submitted, None, f"job {given and given.id}", stream)
        else:
            new = _JobNode(stage.job_submitted, given.pool, given.query, stream)
            job = jobs.setdefault(given, new)
        job.stages.append(stage)
        job.end = max(job.end, stage.ends[-1])
    return sorted(jobs.values(), key=lambda job: job.submitted)


class _DriverThread:
    """One thread of the driver, with the jobs of one stream or pool.

    Pools that never run at the same time share a thread.
    """

    def __init__(self) -> None:
        self.running = 0
        self.recent: deque[_JobNode] = deque(maxlen=_MAX_SHARED_LEADS)
        """The jobs that ended last."""
        self.unfollowed: dict[_JobNode, None] = {}
        """The jobs that have ended, and that no job follows yet."""
        self.before: list[_JobNode] = []
        """The jobs that the oldest running job of this thread waited for."""


def _link_jobs(jobs: Sequence[_JobNode]) -> None:
    """Let each job follow the jobs that the driver waited for before it submitted it.

    A log does not name the thread that submitted a job, but each pool and stream has its own.

    - A job that finds its thread idle follows the thread's earlier jobs. A job of the default
      pool that finds every thread idle follows all earlier jobs.
    - A job that finds its thread busy comes from another one. It follows what the running jobs
      followed, the ended jobs of its own query, and a job that ended just before it.
    """
    by_pool = _pools_overlap(jobs)
    threads: dict[object, _DriverThread] = defaultdict(_DriverThread)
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
        if job.stream:
            thread = threads["stream", job.stream]
        else:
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
    """Sort the jobs by their ends, and drop those that another of them follows already."""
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
