"""Estimates of the work that is left, corrected as tasks end."""

from simulator import ApplicationState, StageState, TaskState


class Estimates:
    """Corrects each stage's estimates by the ratio of actual to expected time of its finished
    tasks.

    The first estimate counts as one more task that took exactly the expected time.
    """

    def __init__(self) -> None:
        self.left: dict[ApplicationState, float] = {}
        """The time that the whole cluster would need for an application's unfinished tasks."""
        self._stages: dict[StageState, _StageEstimate] = {}

    def add(self, stage: StageState, throughput: float) -> None:
        """Add a stage. `throughput` is how much of its work the whole cluster does in a second."""
        self._stages[stage] = record = _StageEstimate(stage, throughput)
        self.left[stage.application] = self.left.get(stage.application, 0.0) + record.left()

    def work(self, task: TaskState) -> float:
        """The corrected estimate of a task's work."""
        return task.work * self._stages[task.stage].factor

    def finish(self, task: TaskState, took: float) -> None:
        """Record that a task has finished after `took` seconds of work at speed 1."""
        record = self._stages[task.stage]
        before = record.left()
        record.unfinished -= task.work
        record.expected += task.work
        record.took += took
        self.left[task.stage.application] += record.left() - before

    def restore(self, task: TaskState) -> None:
        """Record that a finished task must run again."""
        record = self._stages[task.stage]
        record.unfinished += task.work
        self.left[task.stage.application] += self.work(task) / record.throughput


class _StageEstimate:
    def __init__(self, stage: StageState, throughput: float) -> None:
        self.throughput = throughput
        self.unfinished = stage.work
        self.expected = self.took = stage.work / len(stage.tasks)

    @property
    def factor(self) -> float:
        return self.took / self.expected

    def left(self) -> float:
        return self.unfinished * self.factor / self.throughput
