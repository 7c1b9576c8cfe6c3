"""Solves the whole workload before the run, and then starts each machine's tasks in that order."""

from collections import deque
from importlib.util import find_spec
from math import fsum
from typing import TYPE_CHECKING, Any, Literal

from policies.heft import Heft
from policies.optimal.problem import Problem
from simulator import MachineState, Policy, Result, Simulation, TaskState, simulate
from simulator.schedule import WORK
from workloads import InputError, Workload
from workloads.errors import unknown

if TYPE_CHECKING:
    from policies.optimal.model import Solution, TaskKey

# Beyond these sizes, the solver hardly improves on its first schedule within minutes.
MAX_TASKS = 500
_MAX_CHOICES = 20_000  # of a machine for a task, and again of a machine for a transfer
# A schedule counts as proven within this share of the bound, because the solver rounds its times.
_PROOF_TOLERANCE = 1e-4


class Optimal(Policy):
    """The best schedule without preemption and with strict edges, by OR-Tools' CP-SAT.

    It knows all arrivals in advance, and it needs the extra `exact`.

    seconds: the solver's time limit, in deterministic seconds, so that runs repeat
    objective: makespan, or completion for the weighted completion time of applications
    """

    handles_losses = True
    handles_buffers = False

    def __init__(
        self, seconds: float = 5.0, objective: Literal["makespan", "completion"] = "makespan"
    ) -> None:
        if not 0 < seconds <= 1e9:
            raise InputError(f"seconds must be above 0 and at most 1e9, not {seconds:g}")
        if objective not in ("makespan", "completion"):
            raise InputError(unknown("objective", objective, ["makespan", "completion"]))
        self.seconds = seconds
        self.objective = objective

    def accept(self, workload: Workload) -> None:
        if not find_spec("ortools"):
            raise InputError(
                "the policy optimal needs OR-Tools: run pip install 'fracsched[exact]', "
                "or use pipeline:preempt=false"
            )
        tasks, machines = workload.task_count, len(workload.machines)
        if tasks <= MAX_TASKS and tasks * machines <= _MAX_CHOICES:
            self._problem = Problem(workload)
            if self._problem.transfer_count() * min(tasks, machines) <= _MAX_CHOICES:
                return
        raise InputError(
            f"the workload is too large for optimal, which takes up to {MAX_TASKS} tasks and "
            f"{_MAX_CHOICES:,} pairs of a machine and a task or transfer; use "
            "pipeline:preempt=false, or fewer applications (--max-applications)"
        )

    def setup(self, sim: Simulation) -> None:
        self._queues: list[deque[TaskKey]] = [deque() for _ in sim.machines]
        self._arrived: dict[TaskKey, TaskState] = {}
        self._launched: dict[TaskState, None] = {}  # these hold a container and wait for leads
        self._wake_times: set[float] = set()
        self._fallback: Heft | None = None
        self._solution = self._solve() if self._problem.stages else None
        if self._solution:
            placements = self._solution.placements
            for key in sorted(placements, key=lambda key: placements[key].start):
                self._queues[placements[key].machine].append(key)

    def _solve(self) -> "Solution":
        """Start from the schedule of `heft`, so that the result is never worse."""
        from policies.optimal.model import Placement, solve

        schedule = simulate(self._problem.workload, Heft(), check=False).schedule
        origin = self._problem.origin
        known = {
            (stage, task): Placement(machine, start - origin)
            for stage, task, machine, start, _, kind in schedule.rows()
            if kind == WORK
        }
        return solve(self._problem, known, schedule.makespan - origin, self.objective, self.seconds)

    def schedule(self, sim: Simulation) -> None:
        if not self._fallback and (reason := self._reason_to_give_up(sim)):
            sim.warn(f"optimal continues with heft's schedule, because {reason}")
            for task in self._launched:
                if task.status != "idle":
                    sim.preempt(task)
            self._fallback = Heft()
            self._fallback.setup(sim)
        if self._fallback:
            self._fallback.schedule(sim)
            return
        for application in sim.arrived:
            for stage in application.stages:
                self._arrived.update({(stage.index, task.index): task for task in stage.tasks})
        for task in [task for task in self._launched if _is_unblocked(task)]:
            assert task.machine
            del self._launched[task]
            sim.start(task, task.machine)
        for machine, queue in zip(sim.machines, self._queues, strict=True):
            while queue and queue[0] in self._arrived:
                if not self._place(sim, self._arrived[queue[0]], machine):
                    break
                queue.popleft()

    def _reason_to_give_up(self, sim: Simulation) -> str | None:
        if self._solution and not self._solution.placements:
            return "the solver found no schedule in time; give it more seconds"
        if sim.lost or not all(machine.available for machine in sim.machines):
            return "its plan does not allow for failures or absent machines"
        return None

    def _place(self, sim: Simulation, task: TaskState, machine: MachineState) -> bool:
        """Give the task its container if it can have it now. Returns whether it did."""
        stage = task.stage
        if not machine.fits(stage):
            return False
        # With a launch cost, a task launches while its leads still run or its data is on its way.
        launches_early = sim.costs.launch > 0
        if _is_unblocked(task):
            if launches_early or self._has_come(sim, sim.data_ready(task, machine)):
                sim.start(task, machine)
                return True
        elif launches_early:
            lagged = {lead.stage for lead in self._problem.stages[stage.index].leads if lead.lag}
            is_delayed = any(lead.index in lagged for lead in stage.leads)
            if not is_delayed and self._has_come(sim, stage.earliest):
                sim.wait(task, machine)
                self._launched[task] = None
                return True
        return False

    def _has_come(self, sim: Simulation, time: float) -> bool:
        """Whether `time` has come. If not, have the policy called then."""
        if time > sim.now and time not in self._wake_times:
            self._wake_times.add(time)
            sim.wake(time)
        return time <= sim.now

    def details(self, result: Result) -> dict[str, Any]:
        """Whether the schedule is proven to be the best, and the solver's bound."""
        if not self._solution:
            return {"objective": self.objective, "proven": True, "bound_without_preemption": 0.0}
        workload = result.workload
        value, offset = result.makespan, self._problem.origin  # the solver's time 0
        if self.objective == "completion":
            value = result.weighted_completion_time
            offset *= fsum(application.weight for application in workload.applications)
        bound = min(value, offset + float(f"{self._solution.bound:.13g}"))
        reached = value - offset <= self._solution.bound * (1 + _PROOF_TOLERANCE)
        warnings = []
        if any(any(stage.after.values()) for stage in workload.stages):
            warnings.append("optimal treats fractional edges as strict, and so does its bound")
        doubt = _reason_for_no_bound(workload)
        if doubt:
            warnings.append(f"optimal proves nothing here, because {doubt}")
        elif not self._solution.is_optimal:
            warnings.append(
                f"optimal ran out of time, so its schedule is not proven: it reached {value:.6g}, "
                f"and the best is at least {bound:.6g}; try more than seconds={self.seconds:g}"
            )
        elif not reached:
            warnings.append("optimal plans without effects, so its schedule is not proven")
        return {
            "objective": self.objective,
            "proven": self._solution.is_optimal and reached and not doubt,
            "bound_without_preemption": None if doubt else bound,
            **({"warnings": warnings} if warnings else {}),
        }


def _is_unblocked(task: TaskState) -> bool:
    return task.stage.open and not task.stage.leads


def _reason_for_no_bound(workload: Workload) -> str | None:
    """Why a real schedule could beat the solver's bound, if it could."""
    if workload.estimate_error is not None:
        return "it saw only estimates of the work"
    for application in workload.applications if workload.network else ():
        output = {stage.name: stage.output_mb for stage in application.stages}
        for stage in application.stages:
            if any(o and output[lead].get(stage.name) for lead, o in stage.after.items()):
                return "fractional edges send their data early; use --precedence strict"
    return None
