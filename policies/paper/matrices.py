"""The paper's problem and solution in its own notation: p[j], v[i, j] and x[i, j, t].

Machines i, jobs j and slots t are numbered from 0.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from policies.lp.solver import Floats
from policies.paper.birkhoff import Matching, birkhoff
from simulator import SteppedRun
from workloads import Application, InputError, Machine, Stage, Workload, load
from workloads.precedence import waits
from workloads.tolerances import ROUNDING


def from_matrices(p: ArrayLike, v: ArrayLike, edges: Iterable[tuple[int, int]] = ()) -> Workload:
    """A workload in the paper's model. The machines are m0, m1, ... and the jobs j0, j1, ...

    Job j has the work `p[j]`, and machine i runs it at the speed `v[i, j]`. A speed of 0 means
    that it cannot run there. Each edge (j, j') is fractional: j' may never be ahead of j.

    >>> from_matrices([4, 2, 2], [[1, 1, 2], [2, 1, 1]], [(0, 1), (1, 2)])
    <Workload: 1 application, 3 stages, 3 tasks, 2 machines>
    """
    try:
        work, speed = np.asarray(p, float), np.asarray(v, float)
    except (TypeError, ValueError):
        raise InputError("p must be a list of numbers, and v a matrix of numbers") from None
    if work.ndim != 1 or speed.ndim != 2 or speed.shape[1] != len(work):
        raise InputError(
            "p needs one number for each job, and v a row for each machine and a column for "
            f"each job; but p has the shape {work.shape} and v has {speed.shape}"
        )
    leads: list[dict[str, float]] = [{} for _ in work]
    for edge in edges:
        jobs = tuple(edge) if isinstance(edge, Iterable) else ()
        if len(jobs) != 2 or not all(_is_index(job, len(work)) for job in jobs):
            raise InputError(
                f"an edge is a pair of jobs from 0 to {len(work) - 1}, not {edge!r:.80}"
            )
        leads[jobs[1]][f"j{jobs[0]}"] = 1.0
    names = [f"m{i}" for i in range(len(speed))]
    stages = [
        Stage(f"j{j}", [work.item(j)], leads[j], dict(zip(names, column, strict=True)))
        for j, column in enumerate(speed.T.tolist())
    ]
    return Workload([Machine(name) for name in names], [Application("paper", stages)])


@dataclass(frozen=True, eq=False, repr=False)
class SlotPlan:
    """The solution of the paper's LP for the least number of slots.

    >>> lp_bvn(from_matrices([2, 1], [[1, 1]], [(0, 1)]), slot=1).slots
    3
    """

    slot: float
    """The length of a slot, in seconds."""
    x: Floats
    """x[i, j, t] is the fraction of slot t that machine i spends on job j."""

    @property
    def slots(self) -> int:
        """The least number of slots T in which the LP finishes all jobs."""
        return int(self.x.shape[2])

    def matchings(self, t: int) -> list[Matching]:
        """Algorithm 1 on slot t, in the form of `birkhoff`. Lengths are fractions of the slot."""
        if not _is_index(t, self.slots):
            raise InputError(f"no slot {t!r:.40}: the plan has {self.slots:,}, numbered from 0")
        # The LP's rounding errors would otherwise appear as matchings of almost no length.
        return [matching for matching in birkhoff(self.x[:, :, t]) if matching[0] > ROUNDING]

    def __repr__(self) -> str:
        machines, jobs, slots = self.x.shape
        return f"<SlotPlan: m = {machines}, n = {jobs}, T = {slots}, slot = {self.slot:g} s>"


def lp_bvn(workload: object, slot: float = 1.0) -> SlotPlan:
    """Run the paper's Algorithm 2 with slots of `slot` seconds, and return the LP's solution.

    The workload, which may be anything that `load` takes, must be in the paper's model. Its
    stages are the jobs, in input order. Use the policy `lp-bvn` to get a checked schedule.

    >>> plan = lp_bvn(from_matrices([2, 2], [[1, 1], [1, 1]], [(0, 1)]))
    >>> plan.slots, plan.x.sum(axis=0).round(6).tolist()
    (3, [[1.0, 1.0, 0.0], [0.0, 1.0, 1.0]])
    """
    # These are imported here, so that `import policies` stays fast.
    from policies.paper.lp_bvn import LpBvn, fewest_slots
    from policies.planning.corrections import Learner
    from policies.planning.reduction import current_phase, in_units
    from policies.planning.rounds import lay_out
    from policies.planning.slots import without_noise

    workload = workload if isinstance(workload, Workload) else load(workload)
    if difference := _difference_from_the_paper(workload):
        raise InputError(
            f"lp_bvn() needs a workload in the paper's model, but {difference}; "
            "use run() with a policy for other workloads"
        )
    LpBvn(slot).accept(workload)
    run = SteppedRun(workload)
    size = len(workload.machines), workload.stage_count
    if not run.step() or not (phase := current_phase(run.sim, Learner())):
        return SlotPlan(slot, np.zeros((*size, 0)))
    shares = fewest_slots(phase, in_units(slot, phase.unit))
    x = np.zeros((*size, len(shares)))
    for t, shares_in_slot in enumerate(without_noise(phase, shares, [1] * len(shares))):
        # The LP pools equal machines. This divides each pool's time among its machines.
        for _, piece in lay_out(phase, shares_in_slot) if shares_in_slot.any() else ():
            machine, job = phase.processors[piece.place], phase.tasks[piece.task].state
            x[machine.index, job.stage.index, t] += (
                piece.share * job.work / job.stage.speed(machine)
            )
    return SlotPlan(slot, x / slot)


def _is_index(value: object, count: int) -> bool:
    return isinstance(value, Integral) and 0 <= int(value) < count


def _difference_from_the_paper(workload: Workload) -> str | None:
    """The first thing in the workload that the paper's model does not have, if there is any."""
    if workload.costs.launch or workload.costs.switch:
        return "it has set-up costs"
    if not SteppedRun(workload, check=False).sim.predictable:
        return "it has effects, estimates or transfers"
    for application in workload.applications:
        if application.arrival or application.waits_for:
            return f"application {application.name!r} arrives after time 0"
        for position, constraints in waits(application).items():
            stage = application.stages[position]
            if len(stage.tasks) > 1 or stage.chunks:
                return f"stage {stage.name!r} has chunks or more than one task"
            if constraints.delay or min(constraints.overlaps.values(), default=1) < 1:
                return f"stage {stage.name!r} has a delay, or an edge that is not fully fractional"
    smallest = min((stage.vcores for stage in workload.stages), default=np.inf)
    for machine in workload.machines:
        if machine.vcores >= 2 * smallest:
            return f"machine {machine.name!r} can run more than one job at a time"
    return None
