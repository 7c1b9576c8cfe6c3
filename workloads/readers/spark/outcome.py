"""How a Spark application ended, and a sentence for each thing that went wrong on the way."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from workloads.readers.incidents import at_most, rough_seconds, with_reason
from workloads.readers.spark.events import ApplicationLog, SparkJob, StageAttempt
from workloads.readers.spark.stages import SparkStage
from workloads.text import plural

_CANCELLED = re.compile(r"^(job \d+ |stage \d+ )?(was )?cancel|^sparkcontext .*shut ?down", re.I)
# Adaptive query execution cancels the jobs that a new plan does not need. Nothing went wrong.
_REPLANNED = re.compile(r"adaptive query execution|replanned|\bAQE\b", re.I)
# A task that never finished is called hung if it ran this many times as long as its peers did.
_MIN_HUNG_FACTOR = 10


class _Failure(NamedTuple):
    """A job that did not succeed."""

    job: SparkJob | None
    run: StageAttempt | None
    """The stage attempt at which it stopped."""
    time: int
    reason: str
    verb: str
    """ "failed", "was cancelled" or "was still running"."""


def outcome(log: ApplicationLog, stages: Sequence[SparkStage]) -> tuple[str, list[str]]:
    """The values for `Application.outcome` and `Application.incidents`.

    A failed job ends the application only if no job that was submitted after it succeeded.
    """
    by_id = {stage.info.stage_id: stage for stage in stages if stage.log is log}
    failures = sorted(_failures(log), key=lambda failure: failure.time)
    good_runs = (run for run in log.runs.values() if run.succeeded)
    submissions = ((run.job.submitted if run.job else None) or run.submitted for run in good_runs)
    went_on = max(filter(None, submissions), default=0)
    survived = [failure for failure in failures if failure.time <= went_on]
    final = [failure for failure in failures if failure.time > went_on]
    if log.stream_stopped and not log.stream_error:  # stopping a stream cancels its last batch
        final = [f for f in final if f.verb == "failed" or not (f.job and f.job.batch)]
    cause = min(final, key=lambda failure: failure.verb != "failed", default=None)

    story = _describe(cause, log, by_id) if cause else ""
    if cause and cause.verb == "failed" and log.ended:
        result, first = "failed", f"The application failed: {story}"
    elif log.stream_error:
        result = "failed"
        first = with_reason("The application failed: a stream stopped.", log.stream_error)
    elif log.ended is None:
        result, first = "unfinished", "The log stops before the application's end"
        first += f": {story}" if story else "."
    elif cause:
        result, first = "killed", f"The application stopped before its work was done: {story}"
    elif log.exit_code:
        result, first = "failed", f"The application failed with exit code {log.exit_code}."
    else:
        result, first = "succeeded", ""

    incidents = [first] if first else []
    sentences = (
        f"The application went on after {_describe(failure, log, by_id)}" for failure in survived
    )
    incidents += at_most(sentences, len(survived), "job", "failed or were cancelled")
    incidents += _hung_task(list(by_id.values()))
    incidents += _restarts(log)
    revived = [stage for stage in by_id.values() if stage.redone]
    sentences = (
        f"Spark had skipped {stage.name}, but {plural(len(stage.tasks), 'task')} of it had to run "
        "again because their shuffle output was lost."
        for stage in revived
    )
    incidents += at_most(sentences, len(revived), "skipped stage", "had to run again")
    return result, incidents


def _failures(log: ApplicationLog) -> Iterator[_Failure]:
    stopped: dict[SparkJob | None, list[StageAttempt]] = defaultdict(list)
    for last in log.last_runs().values():
        if last.failure is not None or (not last.succeeded and last.lacks_tasks):
            stopped[last.job].append(last)
    for job in dict.fromkeys([*log.jobs.values(), *stopped]):
        if job and job.succeeded:
            continue
        runs = stopped.get(job, [])
        run = min(runs, key=lambda run: (run.failure is None, run.completed or 0), default=None)
        stated = (job and job.failure is not None) or (run and run.failure is not None)
        reason = (job and job.failure) or (run and (run.failure or run.task_error)) or ""
        time = (job and job.ended) or (run and run.completed) or log.last_time
        if not stated and run:
            yield _Failure(job, run, time + 1, "", "was still running")
        elif stated and not _REPLANNED.search(reason):
            verb = "was cancelled" if _CANCELLED.search(reason) else "failed"
            yield _Failure(job, run, time, reason, verb)


def _describe(failure: _Failure, log: ApplicationLog, stages: dict[int, SparkStage]) -> str:
    """Say which job stopped in which stage, how far that stage had come, and why."""
    text = f"job {failure.job.id}" if failure.job else "a job"
    text += f" {failure.verb}"
    if not (run := failure.run):
        return with_reason(f"{text}.", failure.reason)
    text += f" in stage {run.id}"
    if (info := log.stages.get(run.id)) and info.call_site:
        text += f" ({info.call_site})"
    if not log.executors and run.submitted:
        waited = rough_seconds(((run.completed or log.last_time) - run.submitted) / 1000)
        return with_reason(f"{text}. It waited {waited} and never got an executor.", failure.reason)
    stage = stages.get(run.id)
    done = [task.winner for task in stage.tasks if task.succeeded] if stage else []
    size = max(run.size, info.number_of_tasks if info else 0)
    if len(done) < size:
        text += f", with {len(done):,} of {plural(size, 'task')} finished"
        # The rate means something only once a second wave of tasks has finished.
        if stage and done and max(a.launch for a in done) >= min(a.finish for a in done):
            elapsed = max(attempt.finish for attempt in done) - stage.attempts[0].launch
            needed = rough_seconds(elapsed / 1000 * size / len(done))
            text += f". At that rate the whole stage would have taken about {needed}"
    return with_reason(f"{text}.", failure.reason)


def _hung_task(stages: Sequence[SparkStage]) -> list[str]:
    """A sentence about the task that ran longest without finishing, if its peers did finish."""
    hung = []
    for stage in stages:
        if peers := [task.winner.seconds for task in stage.tasks if task.succeeded]:
            usual = median(peers)
            hung += [
                (task.winner.seconds, task.partition, stage.name, usual)
                for task in stage.tasks
                if not task.succeeded and task.winner.seconds > _MIN_HUNG_FACTOR * max(usual, 1)
            ]
    if not hung:
        return []
    seconds, index, name, usual = max(hung)
    return [
        f"Task {index} of {name} ran for {rough_seconds(seconds)} and never finished. "
        f"The stage's other tasks took about {rough_seconds(usual)}."
    ]


def _restarts(log: ApplicationLog) -> list[str]:
    if not log.earlier_attempts:
        if re.fullmatch("[2-9]|[1-9][0-9]", log.attempt_id or ""):
            return [
                f"This is attempt {log.attempt_id} of a restarted application. The time of the "
                "earlier attempts is missing, because their logs were not given."
            ]
        return []
    count = len(log.earlier_attempts)
    lost = rough_seconds((log.begin - log.earlier_attempts[0].begin) / 1000)
    times = "once" if count == 1 else f"{count} times"
    return [
        f"YARN restarted the application {times}. Its last attempt began {lost} after the first."
    ]
