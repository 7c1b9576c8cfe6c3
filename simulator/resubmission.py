"""Gives lost tasks back to a policy that does not read `sim.lost`.

Such a policy hears of each stage once, and then queues its tasks. So lost tasks come back to it as
they do in Spark: as a resubmitted stage that has only those tasks.
"""

from typing import Any, cast

from simulator.state import ClusterState, StageState, TaskState


class ResubmittedStage:
    """Behaves like the original stage, but its `tasks` are only those that must run again."""

    def __init__(self, stage: StageState, tasks: list[TaskState]) -> None:
        self._stage, self.tasks = stage, tasks

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stage, name)

    def __eq__(self, other: object) -> bool:
        return self._stage == other

    def __hash__(self) -> int:
        return hash(self._stage)


class Resubmissions:
    """Rewrites `opened` and `unblocked` before each call of the policy."""

    def __init__(self) -> None:
        self._waiting: dict[StageState, dict[TaskState, None]] = {}
        self._opened: set[StageState] = set()
        self._unblocked: set[StageState] = set()

    def announce(self, cluster: ClusterState) -> None:
        for task, _, _ in cluster.lost:
            if task.status == "idle":
                self._waiting.setdefault(task.stage, {})[task] = None
        opened = [stage for stage in cluster.opened if stage not in self._opened]
        unblocked = [stage for stage in cluster.unblocked if stage not in self._unblocked]
        for stage in list(self._waiting):
            if stage.open and not (stage.leads and stage in self._unblocked):
                tasks = [task for task in self._waiting.pop(stage) if task.status == "idle"]
                again = cast(StageState, ResubmittedStage(stage, tasks))
                if tasks and stage in self._opened:
                    opened.append(again)
                if tasks and stage in self._unblocked:
                    unblocked.append(again)
        self._opened.update(cluster.opened)
        self._unblocked.update(cluster.unblocked)
        cluster.opened, cluster.unblocked = opened, unblocked

    def fails_to_fetch(self, task: TaskState, progress: float) -> bool:
        """Whether the policy was told that the task is ready, but its input has been lost since.

        It then fails at once, as on a real cluster, and comes back when the input is there again.
        """
        stage = task.stage
        if not stage.leads or stage not in self._unblocked or task.status != "idle":
            return False
        if progress <= stage.ceiling:
            return False
        self._waiting.setdefault(stage, {})[task] = None
        return True
