"""`lp-bvn`: plan with the time-indexed LP, split each slot into matchings, and run them in turn."""

from collections.abc import Sequence
from math import ceil, sqrt
from typing import Any, NoReturn

from policies.lp.solver import Floats
from policies.planning.forecast import Shape, expected_plans
from policies.planning.phase import Phase
from policies.planning.policy import Planner
from policies.planning.reduction import in_units
from policies.planning.rounds import Piece
from policies.planning.slots import slot_plan, solve_slots, windows
from simulator import Result, Simulation
from workloads import InputError, Workload
from workloads.model import LARGEST, SMALLEST
from workloads.progress import track
from workloads.tolerances import ROUNDING, SOLVER

# An LP of this many variables takes a few seconds; one of ten times as many, minutes.
_DEFAULT_VARIABLES = 30_000
_MAX_VARIABLES = 300_000
# Limits for all the plans of a run together.
_MAX_VARIABLES_PER_RUN = 3_000_000
_MAX_PIECES_PER_RUN = 30_000_000
_DEFAULT_EPSILON = 0.05


def fewest_slots(phase: Phase, slot: float) -> Floats:
    """The shares by slot, group and class, for the least T with φ(T) ≥ 1.

    With S = C / slot, T lies between max(⌈S⌉, D + 1) and ⌈S⌉ + D. Each solve narrows that range
    from both sides, because φ(T) / T never falls as T grows: put an idle slot into a solution at a
    random place, and on average every slot has 1 / (T + 1) of its length to spare.
    """
    full, depth = phase.assignment.length / slot, max(phase.depth)
    fewest = _round_up(full)
    low, high = max(fewest, depth + 1), fewest + depth
    best = _staircase(phase, high)
    lost = depth**2 / (depth + full / 4)  # a first guess at the slots lost to filling and draining
    solved = False
    with track("Solving the time-indexed LP"):
        while low < high or not solved:
            slots = min(max(_round_up(full + lost), low), high - 1 if solved else high)
            solution = solve_slots(phase, [1] * slots, slot)
            if solution and solution.reach >= 1 - SOLVER:
                best, high, solved = solution.shares, slots, True
                low = max(low, _round_up(slots / solution.reach))
            elif slots == high:
                break
            else:
                low = slots + 1
            if solution:
                lost = slots - solution.reach * full
    return best


def _round_up(slots: float) -> int:
    return max(1, ceil(slots * (1 - SOLVER)))


def _staircase(phase: Phase, slots: int) -> Floats:
    """A solution that needs no LP: equal parts of the assignment, each level a slot behind."""
    parts = slots - max(phase.depth)
    active = windows(phase, slots)
    active &= active.cumsum(axis=0) <= parts
    return active[:, :, None] * phase.assignment.shares / parts


class LpBvn(Planner):
    """The paper's Algorithms 1 and 2: a time-indexed LP, split into matchings.

    slot: length of a time slot in seconds; by default it follows the workload's time scale
    epsilon: choose the slot that keeps the makespan within 1 + epsilon of the best
    """

    def __init__(self, slot: float | None = None, epsilon: float | None = None) -> None:
        if slot is not None and epsilon is not None:
            raise InputError("give slot or epsilon, not both: each sets the length of a slot")
        for name, value in ("slot", slot), ("epsilon", epsilon):
            if value is not None and not SMALLEST <= value <= LARGEST:
                raise InputError(f"{name} must be above 0 (1e-30 to 1e30), not {value:g}")
        self.slot = slot
        self.epsilon = epsilon

    def accept(self, workload: Workload) -> None:
        variables = pieces = plans = 0.0
        for shape, count in expected_plans(workload):
            slots = self._slots(shape, self._slot(shape), _MAX_VARIABLES)
            variables += count * slots * shape.groups * (shape.classes + 1)
            pieces += count * slots * shape.tasks
            plans += count
        if variables + 300 * plans > _MAX_VARIABLES_PER_RUN:  # setting up an LP takes time too
            self._refuse(f"about {plans:,.0f} LPs with {variables:,.0f} variables in all")
        if pieces > _MAX_PIECES_PER_RUN:
            self._refuse(f"LPs that cut the tasks into about {pieces:,.0f} pieces")

    def setup(self, sim: Simulation) -> None:
        super().setup(sim)
        self._plans: list[tuple[int, float]] = []
        self._predictable = sim.predictable
        self._lengthened = False

    def plan(self, phase: Phase) -> Sequence[Piece]:
        length, tasks = phase.assignment.length * phase.unit, len(phase.tasks)
        shape = Shape(length, max(phase.depth), len(phase.groups), len(phase.classes), tasks)
        slot = self._slot(shape, phase.costs.switch * phase.unit * tasks / len(phase.processors))
        # `accept` could only estimate, and did not know which machines would be absent.
        needed = shape.length * shape.groups * (shape.classes + 1) / _MAX_VARIABLES
        if not self._predictable and needed > 2 * slot:
            slot, self._lengthened = needed, True
        self._slots(shape, slot, 2 * _MAX_VARIABLES)
        shares = fewest_slots(phase, in_units(slot, phase.unit))
        self._plans.append((len(shares), slot))
        return slot_plan(phase, shares, [1] * len(shares))

    def details(self, result: Result) -> dict[str, Any]:
        """The slots of the longest plan, and how many plans were made."""
        nothing = 0, self.slot or 0.0
        slots, slot = max(self._plans, key=lambda plan: plan[0] * plan[1], default=nothing)
        details: dict[str, Any] = {"slots": slots, "slot": slot, "plans": len(self._plans)}
        if self._lengthened:
            details["warnings"] = ["lp-bvn lengthened its slot where the LP was too large to solve"]
        return details

    def _slot(self, shape: Shape, switching: float = 0.0) -> float:
        """With S slots to C, the edges cost at most D·C / S, and set-up about S × `switching`."""
        if self.slot:
            return self.slot
        if self.epsilon:
            return shape.length / max(1, ceil(shape.depth / self.epsilon - ROUNDING))
        variables_per_slot = max(shape.groups * shape.classes, shape.tasks / 2)
        affordable = min(200, _DEFAULT_VARIABLES / variables_per_slot)
        worthwhile = sqrt(shape.depth * shape.length / switching) if switching else affordable
        slots = min(shape.depth / _DEFAULT_EPSILON, affordable, worthwhile)
        return shape.length / max(1, int(slots + 0.4999))

    def _slots(self, shape: Shape, slot: float, most: int) -> float:
        """In about how many slots a stage may run; refuses if that makes too many variables."""
        slots = shape.length / slot + (shape.depth + 1) / 2
        if (variables := slots * shape.groups * (shape.classes + 1)) > most:
            self._refuse(f"an LP of about {variables:,.0f} variables ({slots:,.0f} slots)")
        return slots

    def _refuse(self, need: str) -> NoReturn:
        remedy = "a longer slot, " if self.slot else "a larger epsilon, " if self.epsilon else ""
        raise InputError(
            f"lp-bvn would need {need}, which is too large to solve; use {remedy}"
            "--policy pipeline (the same guarantee from one small LP) or --policy fifo"
        )
