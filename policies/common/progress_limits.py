"""How far a follower may run while its leads are unfinished.

A lead's progress is rounded down to a fixed list of *steps*. The *limit* of a follower is

    the minimum over its leads of  overlap × the lead's rounded progress.

The limit counts only work that is done, so it is safe however slow the leads turn out to be. It
rises in steps, so a follower pauses only a bounded number of times.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from math import inf, nextafter

from policies.timers import Timers
from simulator import MachineState, Simulation, StageState, TaskState
from workloads.chunks import whole_chunks
from workloads.tolerances import ROUNDING

COARSE_STEPS = tuple(step / 16 for step in range(16))
"""Few steps, for policies that pay for each pause."""
FINE_STEPS = (*(step / 32 for step in range(32)), *(1 - 2**-power for power in range(6, 13)))
"""These shrink near the end, so that a follower can finish very soon after its lead."""


class ProgressLimits:
    """The limits of the followers that a policy has asked it to `watch`.

    At each call, the policy reports the tasks that start and stop, reads `raised`, and finally
    calls `set_timers`. `limits[stage]` is the progress up to which the stage's tasks may run.
    """

    def __init__(self, sim: Simulation, steps: Sequence[float] = COARSE_STEPS) -> None:
        self._sim, self._steps = sim, steps
        self._limits: dict[StageState, float] = {}
        # For each lead, the followers that it holds back, by the step at which they last saw it.
        self._held_back: dict[StageState, dict[int, dict[StageState, None]]] = {}
        self._speeds: dict[TaskState, float] = {}  # of the running tasks of leads
        self._rates: dict[StageState, float] = defaultdict(float)  # the sums of those speeds
        self._setup_ends: dict[StageState, float] = defaultdict(float)
        self._timers: Timers[tuple[StageState, float]] = Timers(sim.wake)
        self._next_check: dict[StageState, float] = {}  # any other timer of the lead is obsolete
        self._late_since: dict[StageState, float] = {}  # when its next step was first expected
        self._changed_leads: dict[StageState, None] = {}

    def __getitem__(self, stage: StageState) -> float:
        if not stage.open:
            return 0.0
        if not stage.leads:
            return 1.0
        if stage not in self._limits:
            self.watch(stage)
        return self._limits[stage]

    def lets_work(self, task: TaskState) -> bool:
        """Whether the task is below its stage's limit."""
        limit = self[task.stage]
        return limit == 1 or limit > task.progress + ROUNDING

    def watch(self, stage: StageState) -> None:
        """Compute a stage's limit. Call this again if one of its leads loses progress."""
        if stage.open and stage.leads:
            steps = {lead: self._step(lead) for lead in stage.leads}
            slowest = min(steps, key=lambda lead: stage.leads[lead] * self._steps[steps[lead]])
            limit = stage.leads[slowest] * self._steps[steps[slowest]]
            if stage.spec.chunks or any(lead.spec.chunks for lead in stage.leads):
                limit = whole_chunks(min(limit, stage.ceiling), stage.spec.chunks)
            self._limits[stage] = limit
            self._held_back.setdefault(slowest, {}).setdefault(steps[slowest], {})[stage] = None
            self._changed_leads[slowest] = None

    def note_start(self, task: TaskState, machine: MachineState, setup: float = 0.0) -> None:
        """Record that a task will work on `machine` after `setup` seconds."""
        stage = task.stage
        if stage.followers and task not in self._speeds:
            self._speeds[task] = speed = stage.speed(machine)
            self._rates[stage] += speed
            self._setup_ends[stage] = max(self._setup_ends[stage], self._sim.now + setup)
            self._changed_leads[stage] = None

    def note_stop(self, task: TaskState) -> None:
        """Record that a task no longer works."""
        if task.stage.followers:
            speed = self._speeds.pop(task, 0.0)
            rate = self._rates[task.stage] - speed
            self._rates[task.stage] = rate if rate > ROUNDING * speed else 0.0
            self._changed_leads[task.stage] = None

    def raised(self) -> list[StageState]:
        """Update and return the followers whose slowest lead has reached its next step."""
        for lead, time in self._timers.pop_due(self._sim.now):
            if self._next_check.get(lead) == time:
                del self._next_check[lead]
                self._changed_leads[lead] = None
                self._late_since.setdefault(lead, time)
        followers: list[StageState] = []
        for lead in self._changed_leads:
            held_back = self._held_back.get(lead, {})
            for step in [step for step in held_back if step < self._step(lead)]:
                followers += held_back.pop(step)
                self._late_since.pop(lead, None)
        for follower in followers:
            self.watch(follower)
        return followers

    def set_timers(self) -> None:
        """Have the policy called when each lead should reach its next step, at its present rate."""
        now = self._sim.now
        for lead in self._changed_leads:
            if not (self._held_back.get(lead) and self._rates[lead]):
                continue
            if (step := self._step(lead) + 1) >= len(self._steps):
                continue
            seconds = (self._steps[step] - lead.progress) * lead.work / self._rates[lead]
            # A lead may be slower than it seems. The later it is, the less often it is checked.
            backoff = (now - self._late_since.get(lead, now)) / 2
            time = max(now + max(seconds, backoff), self._setup_ends[lead], nextafter(now, inf))
            if time < self._next_check.get(lead, inf):
                self._next_check[lead] = time
                self._timers.add(time, (lead, time), lead.index)
        self._changed_leads = {}

    def _step(self, lead: StageState) -> int:
        """The index of the last step that `lead` has reached, or one more if it has finished."""
        if not lead.unfinished:
            return len(self._steps)
        return bisect_right(self._steps, lead.progress + ROUNDING / len(self._steps)) - 1
