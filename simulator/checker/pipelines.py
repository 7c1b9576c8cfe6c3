"""The rules on chunks, buffers and the data on edges. They are checked when the schedule is over.

- chunk: an attempt pauses or moves only between chunks, and a follower uses only finished chunks.
- buffer: chunk k begins only when each follower on a fractional edge has used chunk k − buffer.
- transfer: a follower uses its lead's data only when the data has reached its machine.

Output that a lost attempt had finished counts as sent. `precedence` checks that a follower
nevertheless stays behind the progress that its lead really has.
"""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from simulator.checker.history import Floats, History, Track
from simulator.checker.state import CheckedStage
from simulator.checker.tolerances import CLOCK, TOLERANCE
from simulator.errors import Violation
from workloads import Workload

_LATER = 1 + 4 * CLOCK  # a time times this factor is the same time, but for rounding
_WHOLE = 1 + 1e-9  # a count of chunks times this factor is safe to round down


class Pipelines:
    """Gives a `History` to each stage that these rules apply to, and checks it at the end."""

    def __init__(self, workload: Workload, stages: Sequence[CheckedStage]) -> None:
        self._workload = workload
        self._chunked = [stage for stage in stages if stage.spec.chunks and stage.work]
        self._edges = [
            _Edge(workload, lead, follower, overlap)
            for lead in stages
            for follower, overlap in lead.followers.items()
            if (overlap and (lead.spec.chunks or follower.spec.chunks))
            or (workload.network and lead.spec.output_mb.get(follower.spec.name))
        ]
        self._leads = {stage: list(stage.leads) for stage in self._chunked}
        ends = [stage for edge in self._edges for stage in (edge.lead, edge.follower)]
        for stage in (*self._chunked, *ends):
            stage.history, stage.takes_shortcut = History(), False

    def check(self) -> None:
        """Raise the earliest `Violation`, if there is one."""
        violations = [found for stage in self._chunked for found in self._pauses(stage)]
        for edge in self._edges:
            violations += edge.violations()
        if violations:
            raise min(violations, key=lambda violation: violation.time)

    def _pauses(self, stage: CheckedStage) -> Iterator[Violation]:
        """Find the pauses inside a chunk.

        One is allowed only when a lead has just lost progress.
        """
        chunks = stage.spec.chunks or 1
        setbacks = [t for lead in self._leads[stage] if lead.history for t in lead.history.setbacks]
        for track in _history(stage).tracks():
            ends, progress = track.end[:-1], track.after[:-1]
            gap = TOLERANCE * (ends - track.start[:-1])
            stops = (track.start[1:] > ends * _LATER + gap) | (np.diff(track.machine) != 0)
            inside = abs(progress - np.round(progress * chunks) / chunks) > track.tolerance
            for time, reached in zip(ends[stops & inside], progress[stops & inside], strict=True):
                if not any(time <= t * _LATER and t <= time * _LATER for t in setbacks):
                    chunk = f"chunk {int(reached * chunks) + 1} of {chunks}"
                    detail = f"{stage.name(track.task)} pauses or moves inside its {chunk}"
                    yield Violation("chunk", float(time), f"{detail}, at progress {reached:.10g}")
                    break


class _Arrivals:
    """The share of a lead's output that has arrived on one machine, as a function of time."""

    def __init__(self, lead: CheckedStage, seconds: Floats) -> None:
        """`seconds` has, for each machine, the time to send one lead task's data from there."""
        by_task, chunks = _history(lead).by_task(), lead.spec.chunks
        self.tolerance = max(track.tolerance for track in _history(lead).tracks())
        self._curves = []  # for a lead without chunks: each task's weight, and its attempts' curves
        times, shares = [], []
        for task, tracks in by_task.items():
            weight = lead.works[task] / lead.work
            if chunks:
                times.append(_first([_chunk_arrivals(t, chunks, seconds) for t in tracks], chunks))
                shares.append(np.full(chunks, weight / chunks))
            else:
                self._curves.append((weight, [_flow(track, seconds) for track in tracks]))
                times += [curve_times for curve_times, _ in self._curves[-1][1]]
        order = np.argsort(np.concatenate(times))
        self.breakpoints: Floats = np.concatenate(times)[order]
        self._totals = np.append(0.0, np.cumsum(np.concatenate(shares)[order]) if chunks else [])

    def at(self, times: Floats) -> Floats:
        if not self._curves:
            return self._totals[np.searchsorted(self.breakpoints, times, side="right")]
        arrived = np.zeros(len(times))
        for weight, curves in self._curves:
            arrived += weight * np.max([np.interp(times, *curve) for curve in curves], axis=0)
        return arrived


class _Edge:
    """One edge that has chunks at either end, or that sends data."""

    def __init__(
        self, workload: Workload, lead: CheckedStage, follower: CheckedStage, overlap: float
    ) -> None:
        self.lead, self.follower, self._overlap = lead, follower, overlap
        self._machines, self._network = workload.machines, workload.network
        mb = lead.spec.output_mb.get(follower.spec.name, 0.0) if workload.network else 0.0
        self._part_mb = mb / (lead.unfinished * follower.unfinished)

    def violations(self) -> Iterator[Violation]:
        if not self._overlap:
            yield from self._strict_transfers()
            return
        early = list(self._early_reads(with_transfers=False))
        yield from early or (self._early_reads(with_transfers=True) if self._part_mb else ())
        if self.lead.spec.buffer:
            yield from self._overfull_buffer()

    def _seconds(self, source: int, target: int) -> float:
        """The time to send one lead task's data to one follower task, less the tolerance."""
        if source == target or not self._network:
            return 0.0
        speed = self._network.rack_mb_per_s
        if self._machines[source].rack != self._machines[target].rack:
            speed = min(self._network.cluster_mb_per_s, self._network.uplink_mb_per_s or inf)
        return self._part_mb / speed * (1 - TOLERANCE)

    def _strict_transfers(self) -> Iterator[Violation]:
        """Check that the data of every lead task has arrived whenever an attempt begins on a
        machine.
        """
        starts = sorted(
            (start, machine, track.task, track.tolerance * (end - start))
            for track in _history(self.follower).tracks()
            for start, end, machine, moved in zip(
                track.start,
                track.end,
                track.machine,
                np.diff(track.machine, prepend=-1),
                strict=True,
            )
            if moved
        )
        finishes = _history(self.lead).finishes[::-1]
        latest: dict[int, tuple[int, float]] = {}  # each lead task's machine and end
        last_ends: dict[int, float] = {}  # by machine
        arrivals: dict[int, float] = {}
        for start, machine, task, slack in starts:
            # A finish counts if it came before this start. So does each task's first finish.
            count = len(finishes)
            while finishes and (finishes[-1][0] <= start or len(latest) < self._lead_tasks()):
                end, lead_task, source = finishes.pop()
                latest[lead_task] = source, end
            if len(finishes) < count:
                last_ends, arrivals = dict(sorted(latest.values())), {}
            if machine not in arrivals:
                sent = (end + self._seconds(source, machine) for source, end in last_ends.items())
                arrivals[machine] = max(sent)
            if start * _LATER + slack < arrivals[machine]:
                when = f"at {arrivals[machine] / (1 - TOLERANCE):.6g}"
                yield self._transfer_violation(start, task, machine, f"arrives only {when}")

    def _lead_tasks(self) -> int:
        return len(_history(self.lead).by_task())

    def _early_reads(self, with_transfers: bool) -> Iterator[Violation]:
        """Compare what the follower uses with what is finished, or with what has arrived."""
        tracks = list(_history(self.follower).tracks())
        used = {int(machine) for track in tracks for machine in track.machine}
        sources = {int(m) for track in _history(self.lead).tracks() for m in track.machine}
        for target in sorted(used) if with_transfers else [None]:
            seconds = np.zeros(len(self._machines))
            if target is not None:
                seconds[list(sources)] = [self._seconds(source, target) for source in sources]
            arrivals = _Arrivals(self.lead, seconds)
            needs = [self._needs(track, target, arrivals.breakpoints) for track in tracks]
            times, shares = np.concatenate(needs, axis=1)
            tasks = np.repeat([track.task for track in tracks], [need.shape[1] for need in needs])
            arrived = arrivals.at(times * _LATER)
            if not len(short := np.flatnonzero(shares > arrived + arrivals.tolerance)):
                continue
            first = short[times[short].argmin()]
            time, task, has = float(times[first]), int(tasks[first]), f"{arrived[first]:.4g}"
            if target is not None:
                cause = f"has not arrived: it needs the share {shares[first]:.4g}, and has {has}"
                yield self._transfer_violation(time, task, target, cause)
            else:
                detail = (
                    f"{self.follower.name(task)} reads an unfinished chunk: it needs the share "
                    f"{shares[first]:.4g} of its lead {self.lead.spec.name!r}, of which only {has} "
                    "is finished"
                )
                yield Violation("chunk", time, detail)

    def _needs(self, track: Track, target: int | None, breakpoints: Floats) -> Floats:
        """The times at which to check a follower's input, and the share that it needs at each time.

        A chunk needs all its input when it begins. Without chunks the need grows linearly, so it is
        enough to check where the need or the supply changes its slope.
        """
        if chunks := self.follower.spec.chunks:
            times, machines = track.chunk_starts(chunks)
            progress = np.arange(1, len(times) + 1) / chunks
        else:
            at_overlap, _ = track.passes(np.array([self._overlap]))
            times = np.concatenate([track.end, at_overlap, breakpoints / _LATER**4])
            row = np.searchsorted(track.start, times) - 1
            inside = (row >= 0) & (times <= track.end[row])
            times, row = times[inside], row[inside]
            part = (times - track.start[row]) / (track.end[row] - track.start[row])
            progress = track.before[row] + part * (track.after[row] - track.before[row])
            progress, machines = progress - track.tolerance, track.machine[row]
        needs = np.array([times, np.minimum(1.0, progress / self._overlap)])
        return needs if target is None else needs[:, machines == target]

    def _overfull_buffer(self) -> Iterator[Violation]:
        chunks, buffer = self.lead.spec.chunks or 1, self.lead.spec.buffer or 0
        if buffer >= chunks:
            return
        # The progress that every follower task must have before chunks buffer + 1, buffer + 2, ...
        levels = self._overlap * np.arange(1, chunks - buffer + 1) / chunks
        if own := self.follower.spec.chunks:
            levels = np.floor(levels * own * _WHOLE) / own
        free_at = np.zeros(len(levels))
        for tracks in _history(self.follower).by_task().values():
            passed = [track.passes(levels - track.tolerance)[0] for track in tracks]
            free_at = np.maximum(free_at, _first(passed, len(levels)))
        free_at[levels == 0] = 0.0
        for track in _history(self.lead).tracks():
            starts = track.chunk_starts(chunks)[0][buffer:]
            for k in np.flatnonzero(starts * _LATER < free_at[: len(starts)])[:1].tolist():
                detail = (
                    f"{self.lead.name(track.task)} begins chunk {k + buffer + 1} while its buffer "
                    f"of {buffer} is full: its follower {self.follower.spec.name!r} has not used "
                    f"chunk {k + 1}"
                )
                yield Violation("buffer", float(starts[k]), detail)

    def _transfer_violation(self, time: float, task: int, machine: int, cause: str) -> Violation:
        detail = (
            f"{self.follower.name(task)} works on machine {self._machines[machine].name!r}, but "
            f"the data from its lead {self.lead.spec.name!r} {cause}"
        )
        return Violation("transfer", float(time), detail)


def _history(stage: CheckedStage) -> History:
    assert stage.history
    return stage.history


def _first(attempts: list[Floats], count: int) -> Floats:
    """For each of `count` chunks, the earliest time at which any attempt reached it.

    Each array in `attempts` has one attempt's times, and may stop before the last chunk.
    """
    first = np.full(count, inf)
    for times in attempts:
        first[: len(times)] = np.minimum(first[: len(times)], times)
    return first


def _chunk_arrivals(track: Track, chunks: int, seconds: Floats) -> Floats:
    """When each of an attempt's chunks arrives.

    A chunk is sent when it has ended and the previous one has arrived.
    """
    ends, machines = track.chunk_ends(chunks)
    own = seconds[machines] / chunks
    sent = np.cumsum(own)
    arrivals: Floats = sent + np.maximum.accumulate(ends - (sent - own))
    return arrivals


def _flow(track: Track, seconds: Floats) -> tuple[Floats, Floats]:
    """The share of an attempt's output that has arrived, as the corners of a piecewise linear
    curve.
    """
    corners, link_free = [], 0.0
    for machine, start, end, before, after in zip(
        track.machine, track.start, track.end, track.before, track.after, strict=True
    ):
        begins, sending = max(start, link_free), (after - before) * seconds[machine]
        link_free = max(end, begins + sending)
        corners.append((begins, before))
        if start < begins and begins + sending < end:  # the link catches up with the work
            part = (begins - start) / (end - start - sending)
            corners.append((begins + part * sending, before + part * (after - before)))
        corners.append((link_free, after))
    times, shares = np.array(corners).T
    return times, shares
