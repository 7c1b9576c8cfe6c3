"""Progress limits that also obey chunks and buffers."""

from functools import cache

from policies.common.progress_limits import FINE_STEPS, ProgressLimits
from simulator import ApplicationState, Simulation, StageState, TaskState
from workloads.chunks import whole_chunks
from workloads.tolerances import ROUNDING

_FLUID_PIECES = 32  # a stage without chunks, in an application with chunks, pauses this often


class ChunkLimits(ProgressLimits):
    """Progress limits for applications with chunks, where a stage's limit is exactly its `ceiling`.

    A limit that was rounded down could leave a full buffer full for ever. The tasks of such an
    application pause after each chunk, so no timer is needed to see when a ceiling rises.
    """

    def __init__(self, sim: Simulation) -> None:
        super().__init__(sim, FINE_STEPS)
        self.has_chunks = cache(_has_chunks)
        self._ceilings: dict[StageState, float] = {}  # as `raised` last saw them
        self._stopped: dict[StageState, None] = {}  # stages of which a task has just stopped

    def __getitem__(self, stage: StageState) -> float:
        return stage.ceiling if self.has_chunks(stage.application) else super().__getitem__(stage)

    def goal(self, task: TaskState) -> float:
        """The progress at which the task should pause next."""
        stage, limit = task.stage, self[task.stage]
        if self.has_chunks(stage.application) and (stage.leads or any(stage.followers.values())):
            pieces = stage.spec.chunks or _FLUID_PIECES
            return min(limit, (round(whole_chunks(task.progress, pieces) * pieces) + 1) / pieces)
        return limit

    def lets_work(self, task: TaskState) -> bool:
        stage = task.stage
        fluid = self.has_chunks(stage.application) and not stage.spec.chunks
        if fluid and any(self._rates[lead] for lead in stage.leads):
            # Its ceiling may rise all the time, so ever smaller pieces would never end.
            return stage.ceiling >= task.progress + 1 / _FLUID_PIECES - ROUNDING
        return super().lets_work(task)

    def watch(self, stage: StageState) -> None:
        if not self.has_chunks(stage.application):
            super().watch(stage)

    def note_stop(self, task: TaskState) -> None:
        super().note_stop(task)
        if self.has_chunks(task.stage.application):
            self._stopped[task.stage] = None

    def raised(self) -> list[StageState]:
        neighbours: dict[StageState, None] = {}
        for stage in self._stopped:
            neighbours |= dict.fromkeys(stage.followers)
            neighbours |= dict.fromkeys(lead for lead in stage.leads if lead.spec.buffer)
        self._stopped.clear()
        raised = super().raised()
        for stage in neighbours:
            ceiling = stage.ceiling
            if ceiling != self._ceilings.get(stage) or not stage.spec.chunks:
                self._ceilings[stage] = ceiling
                raised.append(stage)
        return raised


def _has_chunks(application: ApplicationState) -> bool:
    return any(stage.spec.chunks for stage in application.stages)
