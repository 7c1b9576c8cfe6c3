"""Chooses how finely to cut tasks: the coarsest plan that comes within ε of the lower bound C.

K is the number of parts into which a task is cut, and D the number of edges on the longest path.

There are two families of plans, each growing finer. The staircase always gets there when
switching is free. An LP over a few repeated rounds usually gets there with far fewer pieces,
since it may move tasks to other machines while the pipeline fills and drains. When switching costs
time, a finer plan is at some point a longer one, and the shortest seen is taken. When moving a
task costs a transfer, both are also tried with every task pinned to one processor.
"""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from policies.pipeline.pinned import MAX_PAIRS, pinned
from policies.pipeline.staircase import Staircase
from policies.planning.dispatch import plan_length
from policies.planning.phase import Phase
from policies.planning.policy import SAMPLE_SHARE, Planner
from policies.planning.rounds import Piece
from policies.planning.slots import slot_plan, solve_slots, windows
from workloads.progress import track
from workloads.tolerances import EQUAL_DIGITS, SOLVER

_REPEATED_SLOTS = 8  # between the D slots that fill the pipeline and the D that drain it
_MAX_LP_SIZE = 6_000  # in slots, summed over the groups; such an LP takes a few seconds


class Plan(NamedTuple):
    """A candidate plan, with its measured length."""

    pieces: list[Piece]
    gap: float
    """How far the plan is above the lower bound: length / C − 1."""


class Interleaved(Planner):
    """Plans each phase with `interleave`. A plan may have `max_pieces`, or four for each task."""

    corrects_estimates = True

    def __init__(self, epsilon: float, max_pieces: int) -> None:
        self.epsilon = epsilon
        self.max_pieces = max_pieces
        # A run that repeats a trial run finds its plans here.
        self._plans: dict[object, Sequence[Piece]] = {}

    def plan(self, phase: Phase) -> Sequence[Piece]:
        stages = tuple((stage.application.name, stage.name) for stage in phase.stages)
        cluster = tuple(machine.name for machine in phase.processors), phase.speed.tobytes()
        key = phase.unit, stages, cluster, *(task[1:] for task in phase.tasks)
        if key not in self._plans:
            with track("Planning"):
                max_pieces = max(self.max_pieces, 4 * len(phase.tasks))
                # A sample is a small part of the run, so it may be that much less efficient.
                epsilon = self.epsilon / SAMPLE_SHARE / 2 if self._sampling else self.epsilon
                self._plans[key] = interleave(phase, epsilon, max_pieces)
        return self._plans[key]


def interleave(phase: Phase, epsilon: float, max_pieces: int) -> list[Piece]:
    """The plan with the fewest pieces within `epsilon`, or else the shortest that is allowed."""
    epsilon -= 2 * SOLVER  # room for the rounding of C
    stairs = _staircase(phase, 1)
    plans = [_measured(phase, stairs.plan(1))]
    if phase.transfers and len(phase.tasks) * len(phase.processors) <= MAX_PAIRS:
        plans.append(_measured(phase, interleave(pinned(phase), epsilon, max_pieces)))
    if min(plan.gap for plan in plans) > epsilon:
        plans += _lp_plans(
            phase, epsilon, min(max_pieces, len(stairs.round) * ceil(1 + stairs.steps / epsilon))
        )
        good = [len(plan.pieces) for plan in plans if plan.gap <= epsilon]
        parts = min([max_pieces, *good]) // len(stairs.round)
        plans += _staircase_plans(phase, stairs, epsilon, parts, may_miss=not good)
    return min(plans, key=lambda plan: (max(plan.gap, epsilon), len(plan.pieces))).pieces


def _lp_plans(phase: Phase, epsilon: float, max_pieces: int) -> Iterator[Plan]:
    """Ever finer plans from the time-indexed LP, while they improve and fit in `max_pieces`."""
    depth = max(phase.depth)
    # The assignment's own classes, and each group's two fastest, are nearly as good as all.
    pairs = phase.assignment.shares > 0
    np.put_along_axis(pairs, np.argsort(phase.time, axis=1, kind="stable")[:, :2], True, axis=1)
    shortest = np.inf
    for rounds in _refinements(phase, epsilon):
        if windows(phase, len(rounds)).sum() > _MAX_LP_SIZE:
            return
        if len(phase.tasks) * (sum(rounds) - depth) > max_pieces:
            return
        if not (solution := solve_slots(phase, rounds, pairs=pairs)):
            return
        yield (plan := _measured(phase, slot_plan(phase, solution.shares, rounds)))
        if plan.gap <= epsilon or (
            len(rounds) > 2 * depth + 1 and plan.gap > shortest - epsilon / 10
        ):
            return
        shortest = min(shortest, plan.gap)


def _refinements(phase: Phase, epsilon: float) -> list[list[int]]:
    """The time-indexed LPs to try, coarsest first.

    Each is a list with one entry for each slot: the number of equal rounds that the slot stands
    for.
    """
    depth = max(phase.depth)
    if phase.costs.switch or phase.transfers:  # small steps, as a finer plan may be longer
        slots = sorted({depth + 1, depth * 3 // 2 + 1, 2 * depth + 1})
        repeats = [2**power for power in range(20)]
    else:
        slots = [depth + 1]
        first = max(1, ceil(depth**2 / (1500 * epsilon)))  # about what random DAGs need
        repeats = [first * 3**power for power in range(20)]
        if depth < 6 and first > 1:
            repeats.insert(0, 1)
    fill = [1] * depth
    return [[1] * count for count in slots] + [
        fill + [count] * _REPEATED_SLOTS + fill for count in repeats
    ]


def _staircase_plans(
    phase: Phase, stairs: Staircase, epsilon: float, max_parts: int, may_miss: bool
) -> Iterator[Plan]:
    """Yield staircases with more and more parts, up to `max_parts`, until one is within `epsilon`.

    If `may_miss` is false, a good plan exists already. The search then stops as soon as it is clear
    that a staircase would need more parts.
    """
    if phase.costs.switch or phase.transfers:
        yield from _staircase_plans_with_costs(phase, epsilon, max_parts)
        return
    # Once K passes the number of steps, the gap is a constant over K: measure it, and jump.
    enough = ceil(stairs.steps / epsilon)
    parts = stairs.steps + 1
    while (parts := min(parts, max_parts, enough)) > 1:
        yield (plan := _measured(phase, stairs.plan(parts)))
        if plan.gap <= epsilon or parts in (max_parts, enough):
            return
        parts = max(parts + 1, ceil(parts * min(plan.gap / epsilon * 1.001, enough)))
        if parts > 2 * max_parts and not may_miss:
            return


def _staircase_plans_with_costs(phase: Phase, epsilon: float, max_parts: int) -> Iterator[Plan]:
    """Staircases of up to `max_parts` parts, until they stop getting shorter."""
    parts, gaps = 2, [np.inf, np.inf]
    while parts <= max_parts:
        yield (plan := _measured(phase, _staircase(phase, parts).plan(parts)))
        if plan.gap <= epsilon or plan.gap > max(gaps[-2:]) - epsilon / 10:
            return
        gaps.append(plan.gap)
        parts = ceil(parts * 1.4)


def _staircase(phase: Phase, parts: int) -> Staircase:
    """Build the staircase from the best assignment, with the set-up cost of `parts`
    parts per task.
    """
    setup = phase.costs.launch + (parts - 1) * phase.costs.switch
    time = phase.time + np.array([[setup * len(group.tasks)] for group in phase.groups])
    assignment = phase.assign(time) if setup else phase.assignment
    return Staircase(phase, assignment.shares)


def _measured(phase: Phase, pieces: list[Piece]) -> Plan:
    return Plan(
        pieces, round(plan_length(phase, pieces) / phase.assignment.length - 1, EQUAL_DIGITS)
    )
