"""Attempts whose work was lost: failures, and stragglers that a speculative copy overtook."""

from bisect import bisect_left
from collections.abc import Iterator, Set

from workloads.readers.spark.events import Attempt, Executor
from workloads.readers.spark.stages import RecordedStage, Task


def overtaken(task: Task) -> Attempt | None:
    """The attempt that was still running when its speculative copy finished."""
    winner = task.winner
    if not winner.speculative:
        return None
    rivals = (each for each in task.attempts if each.launch < winner.launch < each.finish)
    return next((each for each in rivals if each.outcome in ("killed", "success")), None)


def wasted(stage: RecordedStage, lost: Set[Executor], reruns: bool) -> dict[Task, list[Attempt]]:
    """The attempts that count as each task's failures.

    Not among them are speculation's spare attempts, and what the simulation loses by itself with
    the `lost` executors: running attempts and, if the stage `reruns` its output, finished ones.
    Attempts at a task that never succeeded count for the tasks that they kept waiting.
    """

    def failed(attempt: Attempt) -> bool:
        if attempt.outcome == "executor lost":
            return attempt.executor not in lost
        return attempt.outcome == "failed" or (attempt.outcome == "fetch failed" and not lost)

    def own(task: Task) -> Iterator[Attempt]:
        rerun = reruns and task.winner.executor in lost
        for each in task.attempts:
            again = (
                each.outcome == "success" and each.launch >= task.winner.finish > task.winner.launch
            )
            if not each.speculative and (failed(each) or (again and not rerun)):
                yield each

    found = {task: list(own(task)) for task in stage.tasks if len(task.attempts) > 1}
    counted = {each for task in stage.tasks for each in task.attempts}
    launches = [task.attempts[0].launch for task in stage.tasks]
    waiting = 0
    for attempt in stage.attempts:
        if attempt not in counted and failed(attempt):
            waiting = max(waiting, bisect_left(launches, attempt.launch + 1))
            if waiting < len(launches):
                found.setdefault(stage.tasks[waiting], []).append(attempt)
                waiting += 1
    return {task: attempts for task, attempts in found.items() if attempts}
