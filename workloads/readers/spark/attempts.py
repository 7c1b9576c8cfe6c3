"""Describes a Spark application's attempts in the form that effects are fitted to."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set

from workloads.readers.observations import ObservedAttempt, ObservedStage, ObservedTask
from workloads.readers.spark.events import RecordedExecutor, SparkAttempt
from workloads.readers.spark.locality import ELSEWHERE, input_hosts
from workloads.readers.spark.stages import SparkStage, SparkTask

_OFFER_ROUND_MS = 250
"""The driver answers one offer of free cores within this time."""


def observed_stages(
    stages: Sequence[SparkStage],
    machines: Mapping[RecordedExecutor, str],
    lost: Set[RecordedExecutor],
    losing_output: Set[SparkStage],
) -> dict[str, ObservedStage]:
    """Each stage's attempts, by the stage's name.

    `machines` names each executor's machine, and is empty if applications share the cluster.
    The stages in `losing_output` have to run tasks again when an executor is `lost`.
    """
    on_host: dict[str, list[str]] = defaultdict(list)
    for executor, name in machines.items():
        if name not in on_host[executor.host]:
            on_host[executor.host].append(name)
    # If no task ever ran beside its input, the data is in remote storage and hosts do not matter.
    has_local_data = any(
        a.locality == "NODE_LOCAL" for s in stages for a in s.attempts if not s.parents
    )
    found = {}
    caching = {stage.cached_from for stage in stages}
    for stage in stages:
        hosts = input_hosts(stage) if has_local_data and len(on_host) > 1 else {}
        attempts = {attempt: _observed(attempt, machines) for attempt in stage.attempts}
        wasted = _failed_attempts(stage, lost, stage in losing_output)
        if hosts or stage.cached_from or stage in caching:
            in_order = sorted(stage.tasks, key=lambda task: task.partition)
        else:
            in_order = _in_round_robin_order(stage, attempts)
        tasks = []
        for task in in_order:
            failed = [attempts[attempt] for attempt in wasted.get(task, ())]
            observed = ObservedTask(attempts[task.winner], failed, index=task.partition)
            if original := _overtaken_attempt(task):
                end = min(original.finish, task.winner.finish)
                attempts[original].seconds = (end - original.launch) / 1000
                observed.overtaken = [attempts[original]]
            if task in hosts:
                observed.hosts = on_host.get(hosts[task], [ELSEWHERE])
                for attempt in task.attempts:
                    attempts[attempt].remote = attempt.executor.host != hosts[task]
            tasks.append(observed)
        found[stage.name] = ObservedStage(tasks, list(attempts.values()), stage in losing_output)
    return found


def _observed(attempt: SparkAttempt, machines: Mapping[RecordedExecutor, str]) -> ObservedAttempt:
    return ObservedAttempt(
        node=machines.get(attempt.executor, attempt.executor.host),
        executor=attempt.executor,
        launch=attempt.launch,
        begin=attempt.launch,
        end=attempt.freed,
        seconds=attempt.seconds,
        outcome=attempt.outcome,
        host=attempt.executor.host,
        read_bytes=attempt.bytes_read,
        input_mb=attempt.input_mb,
        deserialize_seconds=attempt.metrics.executor_deserialize_time / 1000,
    )


def _in_round_robin_order(
    stage: SparkStage, attempts: Mapping[SparkAttempt, ObservedAttempt]
) -> list[SparkTask]:
    """Order the tasks by launch, but put the first wave in round-robin order.

    Spark gives the first wave to the executors in a random order. The simulation goes through the
    machines in turn, so this order puts each task on its recorded machine again.
    """
    start = stage.attempts[0].launch
    if start >= stage.submitted + _OFFER_ROUND_MS:
        return stage.tasks
    until = min(start + _OFFER_ROUND_MS, *(attempt.freed for attempt in stage.attempts))
    size = sum(task.attempts[0].launch < until for task in stage.tasks)
    dealt: Counter[str] = Counter()
    turn = {}
    for task in stage.tasks[:size]:
        machine = attempts[task.attempts[0]].node
        turn[task] = dealt[machine], machine
        dealt[machine] += 1
    return sorted(turn, key=turn.__getitem__) + stage.tasks[size:]


def _overtaken_attempt(task: SparkTask) -> SparkAttempt | None:
    """The attempt that was still running when its speculative copy finished."""
    winner = task.winner
    if not (winner.speculative and task.succeeded):
        return None
    rivals = (
        attempt for attempt in task.attempts if attempt.launch < winner.launch < attempt.finish
    )
    return next((attempt for attempt in rivals if attempt.outcome in ("killed", "success")), None)


def _failed_attempts(
    stage: SparkStage, lost: Set[RecordedExecutor], reruns: bool
) -> dict[SparkTask, list[SparkAttempt]]:
    """For each task, the attempts that become its `failures` in the model.

    Speculative copies are left out. So is the work that the simulation loses by itself when it
    takes the `lost` executors away: their running attempts and, if `reruns`, their finished output.

    If the log lacks a task's success, that task is not in the model. Its failed attempts are then
    charged to the tasks that had to wait for their cores.
    """

    def failed(attempt: SparkAttempt) -> bool:
        if attempt.outcome == "executor lost":
            return attempt.executor not in lost
        return attempt.outcome == "failed" or (attempt.outcome == "fetch failed" and not lost)

    def own(task: SparkTask) -> Iterator[SparkAttempt]:
        rerun = reruns and task.winner.executor in lost
        for attempt in task.attempts:
            again = (
                attempt.outcome == "success"
                and attempt.launch >= task.winner.finish > task.winner.launch
            )
            wasted = failed(attempt) or (again and not rerun)
            if wasted and not attempt.speculative and attempt is not task.winner:
                yield attempt

    found = {task: list(own(task)) for task in stage.tasks if len(task.attempts) > 1}
    counted = {attempt for task in stage.tasks for attempt in task.attempts}
    launches = [task.attempts[0].launch for task in stage.tasks]
    waiting = 0
    for attempt in stage.attempts:
        if attempt not in counted and failed(attempt):
            waiting = max(waiting, bisect_left(launches, attempt.launch + 1))
            if waiting < len(launches):
                found.setdefault(stage.tasks[waiting], []).append(attempt)
                waiting += 1
    return {task: attempts for task, attempts in found.items() if attempts}
