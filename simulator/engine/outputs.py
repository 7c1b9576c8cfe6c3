"""Where the output of finished tasks lies, and which tasks must run again when it is gone.

Only stages with `local_output` can lose output. A finished task runs again only when a follower
needs its output. An attempt that was already running when the output went has read it.
"""

from collections.abc import Iterator

from simulator.engine.attempts import Attempt, live_attempts
from simulator.state import ApplicationState, ExecutorState, MachineState, StageState


class Outputs:
    """Tracks where the output of finished tasks is.

    The attempt that wrote an output stands for it.
    """

    def __init__(self) -> None:
        self.stored: dict[MachineState | ExecutorState, list[Attempt]] = {}
        """The outputs in each executor, and on each machine that will leave the cluster."""
        self._missing: dict[ApplicationState, dict[StageState, list[Attempt]]] = {}

    def hand_to_machine(self, executor: ExecutorState) -> None:
        """Keep the output of an executor that closes for as long as its machine stays."""
        outputs = self.stored.pop(executor)
        if executor.machine in self.stored:
            self.stored[executor.machine] += outputs

    def destroy(self, outputs: list[Attempt], now: float) -> set[ApplicationState]:
        """Note that these outputs are gone. Returns the applications that they belong to."""
        for attempt in outputs:
            stage = attempt.task.stage
            self._missing.setdefault(stage.application, {}).setdefault(stage, []).append(attempt)
        stages = {attempt.task.stage for attempt in outputs}
        for follower in {follower for stage in stages for follower in stage.followers}:
            if follower.unfinished and not follower.leads:
                for attempt in live_attempts(follower):
                    if attempt.container or attempt.held_container_until(now):
                        attempt.has_input = True
        return {stage.application for stage in stages}

    def needed(self, application: ApplicationState) -> Iterator[tuple[StageState, list[Attempt]]]:
        """Remove and yield the missing outputs that some task has yet to read, by stage.

        Followers come before their leads. So if the caller makes the tasks of each stage run
        again, their own missing input is found too.
        """
        if missing := self._missing.get(application):
            for stage in reversed(application.stages):
                if stage in missing and any(map(_needs_input, consumers(stage))):
                    yield stage, missing.pop(stage)


def consumers(stage: StageState) -> list[StageState]:
    """The followers that read the output of `stage`. Those that only wait for it are left out."""
    return [follower for follower in stage.followers if stage.name in follower.spec.after]


def _needs_input(stage: StageState) -> bool:
    if not stage.unfinished:
        return False
    served = {attempt.task for attempt in live_attempts(stage) if attempt.has_input}
    return stage.unfinished > len(served)
