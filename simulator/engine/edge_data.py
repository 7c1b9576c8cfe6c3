"""When the data on an edge (`output_mb`) reaches a follower's machine.

The data is divided evenly among the pairs of a lead task and a follower task. On a strict edge,
each part is sent when its lead task ends. On a fractional edge, it is sent in order as it is
produced: chunk by chunk, or continuously if the lead has no chunks. A transfer needs no container,
takes no time within one machine, and does not slow down the transfers of other pairs.
"""

from bisect import bisect_left
from collections.abc import Callable, Hashable
from math import inf
from typing import NamedTuple

from simulator.engine.attempts import Attempt, Container
from simulator.state import MachineState, StageState, TaskState
from workloads import Network, Workload
from workloads.chunks import whole_chunks
from workloads.tolerances import ROUNDING

# A follower may ask for this much more of a lead's progress than exists, because policies round.
_PROGRESS_SLACK = 1e-7


class _Piece(NamedTuple):
    """A part of a task's output. A chunk has `start` = `end`, since it is sent when it is whole."""

    machine: MachineState
    start: float
    end: float
    share: float


class _Stream:
    """The output that one attempt has produced so far."""

    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self._progress = self._time = 0.0  # up to where `extend` has recorded
        self._pieces: list[_Piece] = []
        self.totals = [0.0]
        """The share of the output before the first piece and after each piece."""
        self._arrivals: dict[Hashable, list[float]] = {}  # by destination, like `totals`

    def extend(self, container: Container, now: float, progress: float) -> None:
        """Record that the attempt has worked at a constant rate until it reached `progress`."""
        before, start = self._progress, max(container.since, self._time)
        if progress <= before:
            return
        self._progress, self._time = progress, now
        if not (chunks := self._attempt.spec.chunks):
            self._pieces.append(_Piece(container.machine, start, now, progress - before))
            self.totals.append(progress)
            return
        for k in range(len(self.totals), round(whole_chunks(progress, chunks) * chunks) + 1):
            end = min(now, start + (now - start) * (k / chunks - before) / (progress - before))
            self._pieces.append(_Piece(container.machine, end, end, 1 / chunks))
            self.totals.append(k / chunks)

    def arrival(
        self, share: float, destination: Hashable, seconds: Callable[[MachineState], float]
    ) -> float:
        """When the first `share` of the output has arrived.

        `seconds` gives the time to send all of it from a machine.
        """
        arrivals = self._arrivals.setdefault(destination, [0.0])
        count = bisect_left(self.totals, share * (1 - ROUNDING))
        if not count:
            return 0.0
        for machine, start, end, size in self._pieces[len(arrivals) - 1 : count]:
            arrivals.append(max(end, max(start, arrivals[-1]) + size * seconds(machine)))
        machine, start, end, size = self._pieces[count - 1]
        part = 1.0 if start == end else min(1.0, (share - self.totals[count - 1]) / size)
        sent = max(start, arrivals[count - 1]) + part * size * seconds(machine)
        return max(sent, start + part * (end - start))


class EdgeData:
    """Records where and when the leads produce their output, and computes when it arrives."""

    def __init__(self, network: Network) -> None:
        self._rack_speed = network.rack_mb_per_s
        self._cluster_speed = min(network.cluster_mb_per_s, network.uplink_mb_per_s or inf)
        self._senders: dict[StageState, dict[StageState, float]] = {}
        self._streams: dict[Attempt, _Stream] = {}
        self._finishes: dict[TaskState, tuple[Attempt, MachineState, float]] = {}
        # For each lead: when its last task ended on each machine, and the arrivals known so far.
        self._last_ends: dict[StageState, dict[MachineState, float]] = {}
        self._arrivals: dict[StageState, dict[tuple[StageState, MachineState], float]] = {}

    def note_work(self, attempt: Attempt, container: Container, now: float) -> None:
        """Record the work that has just been added to `attempt.done`."""
        stage = attempt.task.stage
        if stage.spec.output_mb and any(stage.followers.values()):
            self._stream(attempt).extend(container, now, attempt.done / attempt.work)

    def note_finish(self, attempt: Attempt, machine: MachineState, now: float) -> None:
        if attempt.spec.output_mb:
            self._finishes[attempt.task] = attempt, machine, now
            self._last_ends.pop(attempt.task.stage, None)
            self._arrivals.pop(attempt.task.stage, None)

    def next_arrival(self, attempt: Attempt, machine: MachineState) -> float:
        """When the attempt has the data on `machine` for its next work."""
        progress = self._next_stop(attempt) / attempt.work
        return self.ready(attempt.task.stage, machine, progress, attempt.has_input)

    def admit(self, attempt: Attempt, container: Container, now: float) -> bool:
        """Whether the attempt's input has arrived.

        If so, record up to which work that input lasts.
        """
        if self.next_arrival(attempt, container.machine) > now:
            return False
        stop = self._next_stop(attempt)
        container.input_until = stop if stop < attempt.work else inf
        return True

    def _next_stop(self, attempt: Attempt) -> float:
        """The work up to which the attempt needs input now: its goal, or the end of
        its next chunk.
        """
        chunks = attempt.spec.chunks
        if chunks and any(self._senders_to(attempt.task.stage).values()):
            finished = round(whole_chunks(attempt.done / attempt.work, chunks) * chunks)
            return min(attempt.goal, (finished + 1) / chunks * attempt.work)
        return attempt.goal

    def ready(
        self, stage: StageState, machine: MachineState, progress: float, has_input: bool = False
    ) -> float:
        """When a task of `stage` has the data on `machine` that it needs to reach `progress`.

        This is infinite if the data has not been produced yet. With `has_input`, output that a
        lead has lost since it finished still counts.
        """
        ready = 0.0
        for lead, overlap in self._senders_to(stage).items():
            if overlap:
                share = min(1.0, progress / overlap)
                ready = max(ready, self._streamed(lead, stage, machine, share, has_input))
            elif lead in stage.leads and not has_input:
                return inf
            else:
                ready = max(ready, self._sent_at_end(lead, stage, machine))
        return ready

    def _senders_to(self, stage: StageState) -> dict[StageState, float]:
        """The leads that send data to the stage, each with the overlap of its edge."""
        if stage not in self._senders:
            for member in stage.application.stages:
                self._senders[member] = {}
            for lead in stage.application.stages:
                for follower, overlap in lead.followers.items():
                    if lead.spec.output_mb.get(follower.name):
                        self._senders[follower][lead] = overlap
        return self._senders[stage]

    def _seconds(
        self, lead: StageState, follower: StageState, source: MachineState, target: MachineState
    ) -> float:
        """The time to send the whole part of one lead task to one follower task."""
        if source is target:
            return 0.0
        mb = lead.spec.output_mb[follower.name] / (len(lead.tasks) * len(follower.tasks))
        same_rack = source.spec.rack == target.spec.rack
        return mb / (self._rack_speed if same_rack else self._cluster_speed)

    def _sent_at_end(self, lead: StageState, follower: StageState, machine: MachineState) -> float:
        if lead not in self._last_ends:
            finishes = sorted((self._finishes[task] for task in lead.tasks), key=lambda f: f[2])
            self._last_ends[lead] = {source: end for _, source, end in finishes}
            self._arrivals[lead] = {}
        arrivals = self._arrivals[lead]
        if (follower, machine) not in arrivals:
            arrivals[follower, machine] = max(
                end + self._seconds(lead, follower, source, machine)
                for source, end in self._last_ends[lead].items()
            )
        return arrivals[follower, machine]

    def _streamed(
        self,
        lead: StageState,
        follower: StageState,
        machine: MachineState,
        share: float,
        has_input: bool,
    ) -> float:
        """When the first `share` of a lead's streamed output has arrived on `machine`.

        The follower takes the same fraction of what each lead task has produced so far.
        """
        now, streams, produced = lead._cluster.now, [], 0.0
        for task in lead.tasks:
            finished = task.status == "finished" or (has_input and task in self._finishes)
            attempt = self._finishes[task][0] if finished else task._attempt
            if isinstance(attempt, Attempt):
                streams.append(stream := self._stream(attempt))
                if attempt.container and attempt.container.kind == "work":
                    stream.extend(attempt.container, now, attempt.work_done(now) / attempt.work)
                produced += stream.totals[-1] * attempt.work / lead._total
        if not produced or share > produced + _PROGRESS_SLACK:
            return inf

        def seconds(source: MachineState) -> float:
            return self._seconds(lead, follower, source, machine)

        fraction = min(1.0, share / produced)
        return max(
            stream.arrival(fraction * stream.totals[-1], (follower, machine), seconds)
            for stream in streams
        )

    def _stream(self, attempt: Attempt) -> _Stream:
        if attempt not in self._streams:
            self._streams[attempt] = _Stream(attempt)
        return self._streams[attempt]


def edge_data_of(workload: Workload) -> EdgeData | None:
    """An `EdgeData` for the workload, or None if no edge sends data over a network."""
    if workload.network and any(any(stage.output_mb.values()) for stage in workload.stages):
        return EdgeData(workload.network)
    return None
