"""The set-up rule: before it works in a container, an attempt has served all that is due there.

That is the launch or switch cost, the warm-up of a machine or stage that has finished no task
there, and the time to fetch its state and its unread input. What crosses uplinks comes first.
"""

from dataclasses import dataclass
from math import inf

from simulator.checker.state import CheckedAttempt, CheckedStage
from simulator.checker.tolerances import CLOCK, TOLERANCE
from simulator.checker.uplinks import Download, Uplinks
from simulator.errors import Violation
from workloads import Workload


@dataclass(slots=True)
class _Container:
    machine: int
    executor: int
    cost: str  # "launch" or "switch"
    due: float  # in seconds, apart from the download
    download: Download | None
    served: float = 0.0
    left: float = -inf


@dataclass(slots=True)
class _History:
    current: _Container | None = None
    previous: _Container | None = None  # the last in which the attempt spent any time
    worked_on: int = -1


class SetUp:
    """Follows each attempt from container to container."""

    def __init__(self, workload: Workload) -> None:
        self._machines, self._costs, self._network = (
            workload.machines,
            workload.costs,
            workload.network,
        )
        self._racks = {machine.name: machine.rack for machine in workload.machines}
        self._warm: set[tuple[CheckedStage | None, int, int]] = set()  # stage, machine, executor
        self._histories: dict[CheckedAttempt, _History] = {}
        self._uplinks = None
        if self._network and self._network.uplink_mb_per_s:
            self._uplinks = Uplinks(self._network.uplink_mb_per_s, self._network.cluster_mb_per_s)

    def begin(
        self,
        now: float,
        attempt: CheckedAttempt,
        machine: int,
        executor: int,
        kind: str,
        may_resume: bool,
    ) -> None:
        """Begin a segment, and check the attempt's set-up.

        `may_resume` is true if what looks like a new attempt could be an older one that continues.
        """
        history = self._histories.get(attempt) or self._histories.setdefault(attempt, _History())
        container = history.previous
        if not (
            container
            and (container.machine, container.executor) == (machine, executor)
            and now - container.left <= now * CLOCK + container.due * TOLERANCE
        ):
            resumes = attempt.done or (may_resume and self._costs.switch < self._costs.launch)
            container = self._new_container(
                attempt, machine, executor, history.worked_on, bool(resumes)
            )
        if kind in ("work", "lost"):
            self._check(now, attempt, container)
        elif kind == "setup" and container.download and self._uplinks:
            self._uplinks.start(now, container.download)
        history.current = container

    def end(self, now: float, attempt: CheckedAttempt) -> None:
        history = self._histories[attempt]
        container = history.current
        assert container
        if attempt.kind == "setup":
            start = attempt.start
            if container.download and self._uplinks:
                self._uplinks.stop(now, container.download)
                start = max(start, min(now, container.download.ended))
            container.served += now - start
        if now > attempt.start:
            history.previous, container.left = container, now
            if attempt.kind in ("work", "lost"):
                history.worked_on, container.served, container.download = attempt.machine, inf, None

    def warm_up(self, attempt: CheckedAttempt) -> None:
        """Mark the attempt's machine or executor as warm, because the attempt has finished its
        task.
        """
        self._warm.add((None, attempt.machine, attempt.executor))
        if attempt.stage.spec.warmup:
            self._warm.add(_stage_key(attempt.stage, attempt.machine, attempt.executor))

    def cool_down(self, machine: int) -> None:
        self._warm.discard((None, machine, -1))

    def forget(self, attempt: CheckedAttempt) -> None:
        self._histories.pop(attempt, None)

    def _check(self, now: float, attempt: CheckedAttempt, container: _Container) -> None:
        missing, allowed = container.due - container.served, container.due * TOLERANCE
        if download := container.download:
            missing += download.seconds_left()
            allowed += download.seconds * TOLERANCE
        if missing > allowed + 2 * now * CLOCK:
            cost = getattr(self._costs, container.cost)
            works = f"{attempt} works on machine {self._machines[container.machine].name!r}"
            if download or container.due != cost:
                cause = f"with {missing:.6g} s of its set-up (warm-up and transfers) still to serve"
            else:
                served = f"after {container.served:.6g} s of set-up"
                cause = f"{served}, but the {container.cost} cost is {cost:.10g}"
            raise Violation("setup", now, f"{works} {cause}")

    def _new_container(
        self, attempt: CheckedAttempt, machine: int, executor: int, worked_on: int, resumes: bool
    ) -> _Container:
        cost, host = "switch" if resumes else "launch", self._machines[machine]
        due = getattr(self._costs, cost)
        if (None, machine, executor) not in self._warm:
            due += host.warmup
            if master := attempt.stage.application.master:
                due += master.executor_warmup
        if _stage_key(attempt.stage, machine, executor) not in self._warm:
            due += attempt.stage.spec.warmup
        parts = []
        if (network := self._network) and worked_on != machine:
            for rack, mb in self._data_elsewhere(attempt, machine, worked_on):
                if rack != host.rack and self._uplinks:
                    parts.append((rack, mb))
                else:
                    due += mb / (
                        network.rack_mb_per_s if rack == host.rack else network.cluster_mb_per_s
                    )
        return _Container(
            machine, executor, cost, due, Download(host.rack, parts) if parts else None
        )

    def _data_elsewhere(
        self, attempt: CheckedAttempt, machine: int, worked_on: int
    ) -> list[tuple[str | None, float]]:
        """The data that the attempt must fetch, as (rack, MB): its state, and then its unread
        input.
        """
        spec, host = attempt.stage.spec, self._machines[machine]
        found = [(self._machines[worked_on].rack, spec.state_mb)] if worked_on >= 0 else []
        if spec.hosts and (holders := spec.hosts[attempt.task]) and host.name not in holders:
            size = (
                spec.input_mb
                if isinstance(spec.input_mb, int | float)
                else spec.input_mb[attempt.task]
            )
            work = spec.tasks[attempt.task]
            rack = min(map(self._racks.get, holders), key=lambda rack: rack != host.rack)
            found.append((rack, size * (work - attempt.done) / work if work else 0.0))
        return [(rack, mb) for rack, mb in found if mb > 0]


def _stage_key(stage: CheckedStage, machine: int, executor: int) -> tuple[CheckedStage, int, int]:
    """The key for a stage's warm-up. It is paid in each executor, or under Tez once per machine."""
    master = stage.application.master
    return stage, machine, -1 if master and master.kind == "tez" else executor
