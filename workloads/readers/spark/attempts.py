"""Describes a Spark application's attempts in the form that effects are fitted to."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence, Set

from workloads.readers.observations import ObservedAttempt, ObservedStage, ObservedTask
from workloads.readers.spark import losses
from workloads.readers.spark.events import Attempt, Executor
from workloads.readers.spark.locality import input_hosts
from workloads.readers.spark.stages import RecordedStage, Task

_OFFER_ROUND_MS = 250
"""The driver answers one offer of free cores within this time."""


def observed_stages(
    stages: Sequence[RecordedStage],
    machines: Mapping[Executor, str],
    lost: Set[Executor],
    losing_output: Set[RecordedStage],
) -> dict[str, ObservedStage]:
    """Each stage's attempts, by the stage's name.

    `machines` names each executor's machine, and is empty if applications share the cluster.
    The stages in `losing_output` have to run tasks again when an executor is `lost`.
    """
    on_host: dict[str, list[str]] = defaultdict(list)
    for executor, name in machines.items():
        if name not in on_host[executor.host]:
            on_host[executor.host].append(name)
    found = {}
    for stage in stages:
        hosts = input_hosts(stage) if len(on_host) > 1 else {}
        attempts = {attempt: _observed(attempt, machines) for attempt in stage.attempts}
        wasted = losses.wasted(stage, lost, stage in losing_output)
        if hosts:
            in_order = sorted(stage.tasks, key=lambda task: task.partition)
        else:
            in_order = _in_dealing_order(stage, attempts)
        tasks = []
        for task in in_order:
            failed = [attempts[attempt] for attempt in wasted.get(task, ())]
            observed = ObservedTask(attempts[task.winner], failed)
            if original := losses.overtaken(task):
                end = min(original.finish, task.winner.finish)
                attempts[original].seconds = (end - original.launch) / 1000
                observed.overtaken = [attempts[original]]
            if task in hosts:
                observed.hosts = on_host.get(hosts[task], ())
                for attempt in task.attempts:
                    attempts[attempt].remote = attempt.executor.host != hosts[task]
            tasks.append(observed)
        found[stage.name] = ObservedStage(tasks, list(attempts.values()), stage in losing_output)
    return found


def _observed(attempt: Attempt, machines: Mapping[Executor, str]) -> ObservedAttempt:
    return ObservedAttempt(
        node=machines.get(attempt.executor, attempt.executor.host),
        executor=attempt.executor,
        launch=attempt.launch,
        begin=attempt.launch,
        end=attempt.freed,
        seconds=attempt.seconds,
        outcome=attempt.outcome,
        read_bytes=attempt.bytes_read,
        input_mb=attempt.input_mb,
        deserialize_seconds=attempt.metrics.executor_deserialize_time / 1000,
    )


def _in_dealing_order(
    stage: RecordedStage, attempts: Mapping[Attempt, ObservedAttempt]
) -> list[Task]:
    """The tasks in order of launch, except for a first wave that found the cores free.

    Spark deals that wave to the executors in a random order. We sort it so that dealing to the
    machines in turn gives each task its recorded machine again.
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
