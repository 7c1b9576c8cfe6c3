"""A phase: the paper's problem, with pooled tasks and machines, as the planners get it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from policies.common.transfers import Transfers
from policies.lp.assignment import Assignment, assign
from policies.lp.solver import Floats
from simulator import MachineState, StageState, TaskState
from workloads import Costs


class PhaseTask(NamedTuple):
    """The range of a task's progress that one phase covers."""

    state: TaskState
    stage: int
    work: float
    start: float
    """Its progress when the phase begins."""
    goal: float
    """Its progress when the phase ends."""


class Group(NamedTuple):
    """Tasks of one stage that the LPs advance as one."""

    stage: int
    tasks: list[int]
    work: float
    longest: float


@dataclass(frozen=True)
class Phase:
    """One instance of the paper's problem: the work that can be planned now, and the processors.

    Stages, tasks and groups are numbered with leads first. Work and time are multiples of `unit`.
    """

    unit: float
    """The largest task's work, in seconds."""
    stages: list[StageState]
    leads: list[list[int]]
    """Each stage's leads, without those that other edges imply."""
    tasks: list[PhaseTask]
    groups: list[Group]
    processors: list[MachineState]
    """The machine of each processor. A processor is room for one container of any stage."""
    classes: list[range]
    """The processors of each class of machines."""
    speed: Floats
    """The speed of each group of tasks (rows) on each class of machines (columns)."""
    costs: Costs
    """The launch and switch costs, each increased by the mean warm-up."""
    transfers: Transfers | None
    """The transfer times, in seconds and not in units. `None` if no task has data to fetch."""

    @cached_property
    def warms_up(self) -> bool:
        """Whether any of its stages or machines has a warm-up."""
        by_stage = any(stage.spec.warmup for stage in self.stages)
        return by_stage or any(machine.spec.warmup for machine in self.processors)

    @cached_property
    def time(self) -> Floats:
        """The processor-seconds that each group takes on each class; inf where it cannot run."""
        with np.errstate(divide="ignore"):
            time: Floats = np.array([[group.work] for group in self.groups]) / self.speed
        return time

    @cached_property
    def width(self) -> Floats:
        """How many processors each group can keep busy while its tasks advance in step."""
        return np.array([group.work / group.longest for group in self.groups])

    @cached_property
    def processor_count(self) -> Floats:
        """How many processors each class has."""
        return np.array([len(members) for members in self.classes], dtype=float)

    @cached_property
    def stage_work(self) -> list[float]:
        """The work of each stage in this phase."""
        stages, works = [g.stage for g in self.groups], [g.work for g in self.groups]
        return list(np.bincount(stages, works).tolist())

    @cached_property
    def depth(self) -> list[int]:
        """The number of edges on the longest path to each stage."""
        return depths(self.leads)

    @cached_property
    def height(self) -> list[int]:
        """The number of edges on the longest path from each stage."""
        height = [0] * len(self.stages)
        for stage in reversed(range(len(height))):
            for lead in self.leads[stage]:
                height[lead] = max(height[lead], height[stage] + 1)
        return height

    @cached_property
    def assignment(self) -> Assignment:
        """The best split of the groups over the classes, ignoring the edges. Its length is C."""
        return self.assign(self.time)

    def assign(self, time: Floats) -> Assignment:
        """Like `assignment`, but for other task times, such as times that include set-up."""
        return assign(time, self.width, np.broadcast_to(1 / self.processor_count, (1, *time.shape)))


def depths(leads: list[list[int]]) -> list[int]:
    """The number of edges on the longest path to each node. Leads come first.

    >>> depths([[], [0], [0, 1]])
    [0, 1, 2]
    """
    depth: list[int] = []
    for own in leads:
        depth.append(max((depth[lead] + 1 for lead in own), default=0))
    return depth
