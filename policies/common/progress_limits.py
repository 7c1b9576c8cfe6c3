"""How far a stage may run behind its unfinished leads.

A lead's progress counts in whole steps of 1 / STEPS, so a follower's progress limit is

    min over leads of overlap × ⌊STEPS × lead's progress⌋ / STEPS.

It is safe however slow the leads turn out, and rises in steps, so that no piece is tiny.
"""

from collections import defaultdict
from heapq import heappop, heappush
from math import floor, inf, nextafter

from simulator import Simulation, StageState
from workloads.tolerances import ROUNDING

STEPS = 16


def step(lead: StageState) -> int:
    """The whole steps that a lead has done. Rounding may leave it just short of one."""
    return min(STEPS - 1, floor(lead.progress * STEPS + ROUNDING)) if lead.unfinished else STEPS


class ProgressLimits:
    """Each open stage watches the lead that holds it back, until that lead's next step."""

    def __init__(self, sim: Simulation) -> None:
        self._sim = sim
        self._limits: dict[StageState, float] = {}
        self._watchers: dict[StageState, dict[int, dict[StageState, None]]] = {}  # by step seen
        self._rates: dict[StageState, float] = defaultdict(float)
        self._warm: dict[StageState, float] = {}  # when the last set-up ends
        self._wakeups: dict[StageState, float] = {}
        self._first_due: dict[StageState, float] = {}  # when a step that is late was expected
        self._due: list[tuple[float, int, StageState]] = []
        self._touched: dict[StageState, None] = {}

    def __getitem__(self, stage: StageState) -> float:
        if not stage.open:
            return 0.0
        return self._limits[stage] if stage.leads else 1.0

    def watch(self, stage: StageState) -> None:
        """Work out the limit of an open stage."""
        if stage.open and stage.leads:
            lead = min(stage.leads, key=lambda each: stage.leads[each] * step(each))
            self._limits[stage] = stage.leads[lead] * step(lead) / STEPS
            self._watchers.setdefault(lead, {}).setdefault(step(lead), {})[stage] = None
            self._touched[lead] = None

    def accelerate(self, stage: StageState, speed: float, warm: float = 0.0) -> None:
        """A task adds `speed` to its stage from the time `warm`, or takes it away."""
        if stage.followers:
            total = self._rates[stage] + speed
            self._rates[stage] = total if total > ROUNDING * abs(speed) else 0.0
            self._warm[stage] = max(warm, self._warm.get(stage, 0.0))
            self._touched[stage] = None

    def risen(self) -> list[StageState]:
        """The stages whose lead has made a step, with their limits brought up to date."""
        while self._due and self._due[0][0] <= self._sim.now:
            time, _, lead = heappop(self._due)
            if self._wakeups.get(lead) == time:
                del self._wakeups[lead]
                self._touched[lead] = None
                self._first_due.setdefault(lead, time)
        stages: list[StageState] = []
        for lead in self._touched:
            watchers = self._watchers.get(lead, {})
            for seen in [seen for seen in watchers if seen < step(lead)]:
                stages += watchers.pop(seen)
                self._first_due.pop(lead, None)
        for stage in stages:
            self.watch(stage)
        return stages

    def ask_for_wakeups(self) -> None:
        """Ask to be woken when each watched lead makes its next step at its present rate."""
        now = self._sim.now
        for lead in self._touched:
            if not (self._watchers.get(lead) and self._rates[lead]) or step(lead) >= STEPS - 1:
                continue
            work = ((step(lead) + 1) / STEPS - lead.progress) * lead.work
            time = max(now + work / self._rates[lead], self._warm[lead], nextafter(now, inf))
            if not self._sim.predictable:  # look ever less often at a lead that is late
                time = max(time, now + (now - self._first_due.get(lead, now)) / 2)
            if time < self._wakeups.get(lead, inf):
                self._wakeups[lead] = time
                heappush(self._due, (time, lead.index, lead))
                self._sim.wake(time)
        self._touched = {}
