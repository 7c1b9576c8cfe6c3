"""What a MapReduce job or a Tez DAG was doing at each instant, and what went wrong in it."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from workloads.readers.hadoop.history import History, StageHistory
from workloads.readers.incidents import one_line, with_reason
from workloads.readers.intervals import Interval
from workloads.readers.timeline import Timeline
from workloads.text import plural


def history_timeline(history: History, working: Iterable[Interval]) -> Timeline:
    """Build the timeline of causes for one job.

    `working` is when its successful attempts worked.
    """
    attempts = [attempt for _, attempt in history.attempts()]
    tasks = [task for stage in history.stages for task in stage.tasks]
    lost = [attempt for task in tasks for attempt in task.others]
    lost += [task.kept for task in tasks if not task.succeeded]
    first = min((attempt.start for attempt in attempts), default=history.finish)
    launch = min(history.setup.finish if history.setup else history.launch or first, first)
    submitted = [
        (max(launch, stage.ready), max(attempt.finish for attempt in stage.attempts()))
        for stage in history.stages
        if stage.tasks
    ]
    gaps = not history.incomplete and any(s.missing or s.untimed for s in history.stages)
    last = history.last_attempt_end or launch
    return Timeline(
        [
            ("work", working),
            ("lost", ((attempt.start, attempt.finish) for attempt in lost)),
            ("restart", _restarts(history)),
            ("unknown", [(history.launch or launch, history.finish)] if gaps else []),
            ("queueing", submitted),
            ("startup", [(0, min((start for start, _ in submitted), default=launch))]),
            ("shutdown", [(last, history.finish)]),
        ]
    )


def _restarts(history: History) -> Iterator[Interval]:
    """The gaps from one master's last recorded event to the first task attempt under the next."""
    attempts = [attempt for _, attempt in history.attempts()]
    for earlier, later in pairwise(history.master_starts):
        ends = (attempt.finish for attempt in attempts if attempt.finish <= later)
        starts = (attempt.start for attempt in attempts if attempt.start >= later)
        yield max([earlier, *ends]), min(starts, default=later)


def incidents(history: History) -> list[str]:
    """The value for `Application.incidents`."""
    found = []
    if history.incomplete:
        found.append(_ending(history))
    else:
        for stage in history.stages:
            if failed := [task for task in stage.tasks if task.kept.outcome == "failed"]:
                text = f"The application went on without {plural(len(failed), 'failed task')}"
                found.append(
                    with_reason(f"{text} of stage {one_line(stage.name)}.", failed[0].kept.error)
                )
    if restarts := len(history.master_starts[1:]):
        times = "once" if restarts == 1 else f"{restarts} times"
        found.append(f"YARN restarted the application master {times}.")
    return found


def _ending(history: History) -> str:
    """Say how it ended, in which stage, and why."""
    text = {
        "failed": "The application failed",
        "killed": "The application was killed",
        "unfinished": "The history stops before the application's end",
    }[history.outcome or "failed"]
    stopped = [
        (task.kept.outcome != "failed", task.kept.finish, task.kept.error, stage)
        for stage in history.stages
        for task in stage.tasks
        if not task.succeeded
    ]
    reason = history.diagnostics
    stage: StageHistory | None
    if stopped:
        still_running, _, error, stage = min(stopped, key=lambda entry: entry[:2])
        reason = reason if still_running else error or reason
    else:
        stage = next((stage for stage in history.stages if stage.missing or stage.untimed), None)
    if stage:
        done = sum(task.succeeded for task in stage.tasks)
        size = len(stage.tasks) + stage.untimed + stage.missing
        text += (
            f" in stage {one_line(stage.name)}, with {done:,} of {plural(size, 'task')} finished"
        )
    return with_reason(f"{text}.", reason)
