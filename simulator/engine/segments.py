"""Opens and closes segments. A segment is an attempt's unbroken time in set-up, work or waiting.

`open` and `close` also report to the observer and to the log. Progress is linear within a segment,
so it is computed only when somebody asks for it.
"""

from collections.abc import Callable, Sequence
from math import inf, nextafter
from typing import Protocol

from simulator.engine.attempts import Attempt, Container
from simulator.engine.edge_data import edge_data_of
from simulator.engine.errors import policy_error
from simulator.engine.events import EventQueue
from simulator.engine.network import Uplinks
from simulator.engine.setup import Place, SetUp
from simulator.schedule import Executor, SegmentLog
from simulator.state import MachineState
from workloads import Machine, Stage, Workload


class Observer(Protocol):
    """Is told of every event as it happens. The checker is an observer. Arguments are indices."""

    def begin(
        self,
        now: float,
        stage: int,
        task: int,
        machine: int,
        kind: str,
        attempt: int,
        executor: int = -1,
    ) -> None: ...
    def end(self, now: float, stage: int, task: int, attempt: int) -> object: ...
    def lose(self, now: float, stage: int, task: int, attempt: int) -> None: ...
    def depart(self, now: float) -> None: ...
    def open_executor(self, now: float, number: int, executor: Executor) -> None: ...
    def close_executor(self, now: float, number: int, keeps_output: bool) -> None: ...


class Segments:
    """Opens and closes segments. `ended` is called for each attempt whose segment is over."""

    def __init__(
        self,
        workload: Workload,
        events: EventQueue,
        log: SegmentLog,
        observer: Observer | None,
        ended: Callable[[Attempt, int], bool],
    ) -> None:
        self.setup = SetUp(workload)
        self.edge_data = edge_data_of(workload)
        self.starved: dict[Attempt, None] = {}
        """Attempts that wait in set-up for data that their leads have not produced yet."""
        self.busy = 0
        """How many attempts are in set-up or at work."""
        self._events, self._log, self._observer, self._ended = events, log, observer, ended
        self._slowdowns = [machine.slowdown for machine in workload.machines]
        stages = list(workload.stages)
        contention = any(stage.contention for stage in stages)
        stragglers = any(stage.stragglers for stage in stages)
        self._uniform = _runs_anywhere(stages, workload.machines)
        self._slows = contention or stragglers or max(self._slowdowns) > 1
        # Only under contention: the attempts at work on each machine, and where they changed.
        self._working: list[dict[Attempt, None]] = [{} for _ in workload.machines if contention]
        self._changed: dict[int, None] = {}
        self._uplinks: Uplinks | None = None
        if (network := workload.network) and network.uplink_mb_per_s:
            speeds = network.uplink_mb_per_s, network.cluster_mb_per_s
            self._uplinks = Uplinks(*speeds, events, self._on_transfer_end)
        self.interact = bool(contention or self._uplinks or self.edge_data)
        """Whether one segment can change the length of another, so that `settle` is needed."""

    def open(self, attempt: Attempt, place: Place) -> None:
        """Take a container, and begin whichever of set-up, work and waiting is next."""
        now, task, container = self._events.now, attempt.task, attempt.previous
        if isinstance(place, MachineState):
            machine, executor = place, -1
        else:
            machine, executor = place.machine, place.index
        if not (container and container.place is place and container.end == now):
            container = Container()
            container.machine, container.place = machine, place
            container.input_until = 0.0 if self.edge_data else inf
            if self.setup.free:
                container.setup, container.transfers = 0.0, None
            else:
                container.setup, container.transfers = self.setup.due(attempt, place)
        if container.setup or container.transfers:
            kind = "setup"
        elif attempt.goal <= attempt.done:
            kind = "wait"
        elif self.edge_data and container.input_until <= attempt.done:
            kind = "work" if self.edge_data.admit(attempt, container, now) else "setup"
        else:
            kind = "work"
        stage = task.stage
        if self._observer:
            self._observer.begin(
                now, stage.index, task.index, machine.index, kind, attempt.number, executor
            )
        speed = machine.spec.speed if self._uniform else attempt.spec.speed_on(machine.spec)
        if not (speed and place.available):
            raise policy_error(now, f"{task} cannot run on {place}")
        machine.tasks[task] = place.tasks[task] = None
        place.free_vcores -= stage.vcores
        place.free_memory_mb -= stage.memory_mb
        if place is machine:
            stage.application._hold(now, 1, stage.vcores, stage.memory_mb)
        attempt.container = container
        container.kind = kind
        container.start = container.since = now
        container.event = 0
        if own := task._attempt is attempt:
            task.status, task.machine = kind, machine
        if kind == "wait":
            return
        self.busy += 1
        if kind == "work":
            if self._slows:
                speed = self._rate(attempt, machine.index, speed)
            container.rate = speed
            if own and stage._tracks_progress:
                stage._change_rate(now, speed, 1)
            if stage._chunk_counts:
                stage._chunk_counts.touch(task)
            # A shortcut for speed: the usual case of `_schedule_end`.
            if attempt.until == attempt.fails_at == container.input_until == inf:
                length = (attempt.goal - attempt.done - attempt.drift) / speed
                container.event = self._events.after(length, self._ended, attempt)
                return
        self._schedule_end(attempt, container)

    def close(self, attempt: Attempt, complete: bool = False) -> Place:
        """End the open segment, free its container, and return where that was.

        The segment is `complete` if it has reached its goal.
        """
        now, task, container = self._events.now, attempt.task, attempt.container
        assert container is not None
        stage, machine, place, kind = task.stage, container.machine, container.place, container.kind
        if self._observer:
            self._observer.end(now, stage.index, task.index, attempt.number)
        own = task._attempt is attempt
        if kind == "work":
            if complete and attempt.goal == attempt.work < attempt.fails_at:
                attempt.done = attempt.work
            else:
                self._count_work(attempt, container, complete)
            if own and stage._tracks_progress:
                stage._change_rate(now, -container.rate, -1)
            if self.edge_data:
                self.edge_data.note_work(attempt, container, now)
            if self._working:
                del self._working[machine.index][attempt]
                self._changed[machine.index] = None
        elif container.transfers and self._uplinks:
            self._uplinks.remove(container.transfers[0])
        elif kind == "setup":
            self.starved.pop(attempt, None)
            container.setup = (
                0.0 if complete else max(0.0, container.setup - (now - container.since))
            )
        if kind != "wait":
            self.busy -= 1
        if now > container.start:
            attempt.previous, container.end = container, now
            if kind == "work":
                attempt.worked_on = machine
            attempt.row = self._log.add(
                stage.index, task.index, machine.index, container.start, now, kind,
                attempt.number, attempt.row, -1 if place is machine else place.index,
            )  # fmt: skip
        attempt.container = None
        if own:
            task.status = "idle"
        del machine.tasks[task]
        if place is machine:
            stage.application._hold(now, -1, stage.vcores, stage.memory_mb)
        else:
            del place.tasks[task]
        place._give_back(stage.vcores, stage.memory_mb)
        return place

    def settle(self) -> None:
        """Change the rates that this instant's segments have affected, before time moves on."""
        now = self._events.now
        for index in self._changed:
            for attempt in self._working[index]:
                container = attempt.container
                if container and attempt.spec.contention:
                    rate = self._rate(attempt, index, attempt.spec.speed_on(container.machine.spec))
                    if rate != container.rate:
                        self._count_work(attempt, container, complete=False)
                        if self.edge_data:
                            self.edge_data.note_work(attempt, container, now)
                        if attempt.task._attempt is attempt and attempt.task.stage._tracks_progress:
                            attempt.task.stage._change_rate(now, rate - container.rate, 0)
                        container.rate, container.since = rate, now
                        self._schedule_end(attempt, container)
        self._changed.clear()
        if self._uplinks and self._uplinks.unsettled:
            self._uplinks.settle()
        for attempt in list(self.starved):
            assert self.edge_data and attempt.container
            if self.edge_data.next_arrival(attempt, attempt.container.machine) < inf:
                del self.starved[attempt]
                self._schedule_end(attempt, attempt.container)

    def _rate(self, attempt: Attempt, machine: int, speed: float) -> float:
        """The work per second: `speed` divided by the slowdowns and by contention."""
        slowdown = self._slowdowns[machine] * attempt.slowdown
        if self._working:
            if attempt not in self._working[machine]:
                self._working[machine][attempt] = self._changed[machine] = None
            slowdown *= 1 + attempt.spec.contention * (len(self._working[machine]) - 1)
        return speed / slowdown

    def _count_work(self, attempt: Attempt, container: Container, complete: bool) -> None:
        now = self._events.now
        if complete:
            done = attempt.goal if attempt.goal < attempt.fails_at else attempt.fails_at
        else:
            done = min(attempt.work_done(now), nextafter(attempt.work, 0))
        if done < attempt.work:
            attempt.drift += container.rate * (now - container.since) - (done - attempt.done)
        attempt.done = done

    def _schedule_end(self, attempt: Attempt, container: Container) -> None:
        events = self._events
        if container.kind == "work":
            goal = attempt.goal if attempt.goal < attempt.fails_at else attempt.fails_at
            if container.input_until < goal:  # stop there, and see whether more data has arrived
                left = (container.input_until - attempt.done) / container.rate
                stop = min(attempt.until, events.now + left)
                container.event = -events.at(stop, self._ended, attempt)
                return
            length = (goal - attempt.done - attempt.drift) / container.rate
        elif container.transfers and self._uplinks:
            self._uplinks.add(container.transfers[0], attempt)
            if attempt.until < inf and not container.event:
                container.event = -events.at(attempt.until, self._ended, attempt)
            return
        elif self.edge_data and not container.setup:
            length = self.edge_data.next_arrival(attempt, container.machine) - events.now
            if length == inf:
                self.starved[attempt] = None
                if attempt.until == inf:
                    return
        else:
            length = container.setup
        if attempt.until < events.now + length:
            container.event = -events.at(attempt.until, self._ended, attempt)
        else:
            container.event = events.after(length, self._ended, attempt)

    def _on_transfer_end(self, attempt: Attempt) -> bool:
        container = attempt.container
        assert container is not None and container.transfers
        del container.transfers[0]
        container.since = self._events.now
        if container.transfers or container.setup:
            self._schedule_end(attempt, container)
            return False
        container.event = 1  # as if an event had brought the set-up to its end
        return self._ended(attempt, 1)


def _runs_anywhere(stages: Sequence[Stage], machines: Sequence[Machine]) -> bool:
    """Whether every task fits on every machine, and runs at that machine's own speed."""
    vcores = min(machine.vcores for machine in machines)
    memory = min(inf if machine.memory_mb is None else machine.memory_mb for machine in machines)
    return all(not s.speeds and s.vcores <= vcores and s.memory_mb <= memory for s in stages)
