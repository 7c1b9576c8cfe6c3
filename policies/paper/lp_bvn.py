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
    """The paper's Algorithm 2: search for the least T at which the LP (7)-(13) finishes all work.

    Returns that LP's solution, as the share of each group's work by slot, group and class.

    The paper's LP minimises the unfinished work f(T). Ours maximises φ(T), the progress that all
    jobs reach, and f(T) = 0 exactly when φ(T) ≥ 1. Unlike f, φ tells how far off T is, so the
    search needs fewer steps than bisection. φ(T) / T never falls as T grows: if an idle slot is
    inserted at a random place, then on average every slot has 1 / (T + 1) of its length to spare.
    """
    S = phase.assignment.length / slot  # the slots that the work would need without edges
    D = max(phase.depth)  # the number of edges on the longest path
    # Lines 3 and 4: the least T lies between a and b. The paper's b can be too small.
    a, b = max(_round_up(S), D + 1), _round_up(S) + D
    x, solved = _staircase(phase, b), False
    idle = D**2 / (D + S / 4)  # a first guess at the slots lost while the pipeline fills and drains
    while a < b or not solved:  # lines 5 to 12
        T = min(max(_round_up(S + idle), a), b - 1 if solved else b)
        solution = solve_slots(phase, [1] * T, slot)
        if solution and solution.reach >= 1 - SOLVER:  # f(T) = 0
            x, b, solved = solution.shares, T, True
            a = max(a, _round_up(T / solution.reach))
        elif b > T:
            a = T + 1
        else:
            break  # the solver failed, so keep the staircase
        if solution:
            idle = T - solution.reach * S
    return x  # line 14; Algorithm 1 then schedules each slot


def _round_up(slots: float) -> int:
    return max(1, ceil(slots * (1 - SOLVER)))


def _staircase(phase: Phase, slots: int) -> Floats:
    """A valid solution without an LP: each job works in equal parts, a slot behind its leads."""
    parts = slots - max(phase.depth)
    active = windows(phase, slots)
    active &= active.cumsum(axis=0) <= parts
    return active[:, :, None] * phase.assignment.shares / parts


class LpBvn(Planner):
    """The paper's Algorithms 1 and 2: a time-indexed LP, split into matchings.

    slot: length of a time slot in seconds; by default it follows the workload's time scale
    epsilon: choose the slot that keeps the makespan within 1 + epsilon of the best
    """

    handles_chunks = False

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
        self._warn = sim.warn

    def plan(self, phase: Phase) -> Sequence[Piece]:
        length, tasks = phase.assignment.length * phase.unit, len(phase.tasks)
        shape = Shape(length, max(phase.depth), len(phase.groups), len(phase.classes), tasks)
        slot = self._slot(shape, phase.costs.switch * phase.unit * tasks / len(phase.processors))
        # `accept` could only estimate, and did not know which machines would be absent.
        needed = shape.length * shape.groups * (shape.classes + 1) / _MAX_VARIABLES
        if not self._predictable and needed > 2 * slot:
            slot = needed
            self._warn("lp-bvn lengthened its slot where the LP was too large to solve")
        self._slots(shape, slot, 2 * _MAX_VARIABLES)
        with track("Solving the time-indexed LP"):
            shares = fewest_slots(phase, in_units(slot, phase.unit))
        self._plans.append((len(shares), slot))
        return slot_plan(phase, shares, [1] * len(shares))

    def details(self, result: Result) -> dict[str, Any]:
        """The slots of the longest plan, and how many plans were made."""
        nothing = 0, self.slot or 0.0
        slots, slot = max(self._plans, key=lambda plan: plan[0] * plan[1], default=nothing)
        return {"slots": slots, "slot": slot, "plans": len(self._plans)}

    def _slot(self, shape: Shape, switching: float = 0.0) -> float:
        """The slot length. `switching` is the set-up time that each slot adds to a machine.

        If the work takes C seconds without edges and is cut into S slots, then the edges add at
        most D·C / S seconds, and set-up about S × `switching`. The default balances the two.
        """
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
        """Estimate the slots in which a stage may run. Refuse an LP of over `most` variables."""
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
