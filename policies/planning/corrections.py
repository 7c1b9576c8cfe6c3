"""Learns how long tasks really take from the progress that they make.

Suppose that a task gains the progress p in t seconds at speed s. Then t·s / (p × its stated work)
is the ratio of its real time to its expected time. We model this ratio as a factor for the task
times a slowdown for the machine, and fit both by least squares on the logarithms.

The two can be told apart only for a task that has run on two machines. Until then, the whole ratio
is charged to the task.
"""

from collections import defaultdict
from math import log
from statistics import fmean

import numpy as np

from simulator import MachineState, Simulation, StageState, TaskState
from workloads.tolerances import CLOCK_STEP, ROUNDING

_FIT_ITERATIONS = 200  # each updates the tasks' factors, then the machines' slowdowns
_PRIOR_WEIGHT = (
    0.05  # the weight, in observations, of the belief that a machine is as fast as stated
)
_SLOWDOWN_STEP = 0.02  # slowdowns are rounded to this, so that machines still pool into few classes


class Learner:
    """What has been seen of the tasks' work and the machines' slowdowns."""

    def __init__(self) -> None:
        self._ratios: dict[tuple[TaskState, MachineState], float] = {}  # logarithms
        self._ready: dict[TaskState, float] = {}  # when its set-up ends
        self._began: dict[TaskState, tuple[float, float]] = {}  # time and progress
        self._task_factors: dict[TaskState, float] = {}
        self._stage_factors: dict[StageState, float] = {}
        self.slowdowns: dict[MachineState, float] = {}
        self.error = 0.0
        """The seconds by which observed times have differed from the model since the last `fit`."""

    def factor(self, task: TaskState) -> float:
        """The task's true work over its estimate. Before it has run, this is its stage's mean."""
        return self._task_factors.get(task) or self._stage_factors.get(task.stage, 1.0)

    def has_seen(self, task: TaskState) -> bool:
        """Whether the last `fit` had a run of this task."""
        return task in self._task_factors

    def note_container(self, sim: Simulation, task: TaskState, machine: MachineState) -> None:
        """Record that `task` is about to take a container."""
        self._ready[task] = sim.now + sim.setup_time(task, machine)

    def note_start(self, task: TaskState, now: float) -> None:
        """Record that `task` has just been started."""
        self._began[task] = now if task.status == "work" else self._ready[task], task.progress

    def note_stop(self, task: TaskState, now: float) -> None:
        """Record that `task` has paused or finished, or is about to be preempted."""
        since, progress = self._began.pop(task, (now, 0.0))
        gain, seconds, machine = task.progress - progress, now - since, task.machine
        if machine and gain > ROUNDING and seconds > now * CLOCK_STEP * 1000:
            stated = gain * task.work / task.stage.speed(machine)
            self._ratios[task, machine] = log(seconds / stated)
            self.error += abs(seconds - stated * self.factor(task) * self.slowdowns.get(machine, 1))

    def fit(self) -> None:
        """Bring the factors and slowdowns up to date."""
        self.error = 0.0
        self._ratios = {key: r for key, r in self._ratios.items() if key[0].stage.unfinished}
        if not self._ratios:
            return
        tasks: dict[TaskState, int] = {}
        machines: dict[MachineState, int] = {}
        rows = np.array([tasks.setdefault(task, len(tasks)) for task, _ in self._ratios])
        columns = np.array([machines.setdefault(m, len(machines)) for _, m in self._ratios])
        ratios, runs = np.array(list(self._ratios.values())), np.bincount(rows)
        informative = runs[rows] > 1
        evidence = np.bincount(columns, informative) + _PRIOR_WEIGHT
        slow = np.zeros(len(machines))
        for _ in range(_FIT_ITERATIONS if informative.any() else 0):
            own = np.bincount(rows, ratios - slow[columns]) / runs
            slow = np.bincount(columns, (ratios - own[rows]) * informative) / evidence
        slow = np.round((slow - np.median(slow)) / _SLOWDOWN_STEP) * _SLOWDOWN_STEP
        own = np.exp(np.bincount(rows, ratios - slow[columns]) / runs)
        self.slowdowns |= zip(machines, np.exp(slow).tolist(), strict=True)
        self._task_factors = dict(zip(tasks, own.tolist(), strict=True))
        by_stage = defaultdict(list)
        for task, factor in self._task_factors.items():
            by_stage[task.stage].append(factor)
        self._stage_factors = {stage: fmean(factors) for stage, factors in by_stage.items()}
