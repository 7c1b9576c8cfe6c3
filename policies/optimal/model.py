"""The constraint program, and its solution by CP-SAT.

Each task has a start, an end and one machine. It holds its container from its launch, which may
come before its leads have ended, to its end.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

from policies.lp.solver import interruptible
from policies.optimal.problem import Lead, Problem, whole_units

TaskKey = tuple[int, int]  # the indices of a stage and of one of its tasks

# The solver runs this many search strategies in turn. The result does not depend on the cores.
_SEARCH_STRATEGIES = 8
_RESOURCE_UNITS = 100_000  # in the largest container
_WEIGHT_UNITS = 100_000  # in the largest weight
_MAX_TIME = 2**36  # in ticks, so that the solver's sums fit in 64 bits
# For the completion objective, a task may take at most this many times a known makespan.
_MAX_TASK_LENGTH = 1_000


class Placement(NamedTuple):
    """Where and when a task begins its work."""

    machine: int
    start: float


class Solution(NamedTuple):
    """The best schedule that the solver found, and what it has proved."""

    placements: dict[TaskKey, Placement]
    """Where and when each task runs. It is empty if the solver found no schedule."""
    bound: float
    """A lower bound on the objective, with times counted from `Problem.origin`."""
    is_optimal: bool


class _Task(NamedTuple):
    start: Any
    end: Any
    on: dict[int, Any]  # for each machine that it may use, whether it runs there


def solve(
    problem: Problem,
    known: Mapping[TaskKey, Placement],
    length: float,
    objective: str,
    seconds: float,
) -> Solution:
    """Improve on the `known` schedule, which is `length` seconds long.

    `seconds` is the solver's deterministic time. It counts work done, so that runs repeat.
    """
    program = _Program(problem, length, objective)
    program.hint(known)
    solver = cp_model.CpSolver()
    solver.parameters.max_deterministic_time = seconds
    solver.parameters.num_workers = _SEARCH_STRATEGIES
    solver.parameters.interleave_search = True
    solver.parameters.interleave_batch_size = 2  # the time limit is checked between batches
    solver.parameters.catch_sigint_signal = False
    try:
        status = interruptible(lambda: solver.solve(program.model))
    finally:
        solver.stop_search()
    placements = {}
    if status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        for key, task in program.tasks.items():
            machine = next(index for index, chosen in task.on.items() if solver.value(chosen))
            placements[key] = Placement(machine, solver.value(task.start) * program.tick)
    bound = solver.best_objective_bound if placements else 0.0
    return Solution(placements, bound * program.objective_unit, status == cp_model.OPTIMAL)


class _Program:
    """Builds the model. All its times are whole ticks."""

    def __init__(self, problem: Problem, length: float, objective: str) -> None:
        self._problem, self.model = problem, cp_model.CpModel()
        self.tick = self.objective_unit = problem.tick(length)
        self._launch = self._ticks(problem.workload.costs.launch)
        latest = self._ticks(problem.serial_length(_MAX_TASK_LENGTH * length)) + 1
        if objective == "makespan":
            self._horizon = self._longest = self._ticks(length) + 1
        else:
            self._horizon, self._longest = latest, self._ticks(_MAX_TASK_LENGTH * length)
        self._arrivals = [self._time(latest) for _ in problem.arrivals]
        self._finishes = [self._time(latest) for _ in problem.arrivals]
        self._groups = problem.identical_machines()
        self.tasks: dict[TaskKey, _Task] = {}
        self._stage_ends: dict[int, Any] = {}
        # For each machine: the container, length, choice and stage of each task that may use it.
        self._uses: dict[int, list[tuple[Any, int, Any, int]]] = defaultdict(list)
        self._containers: list[tuple[Any, int]] = []  # each task's, wherever it runs, and its stage
        self._makespan = self._time()
        for index in problem.stages:
            self._add_stage(index)
        self._add_applications()
        self._add_capacities()
        self.model.add_max_equality(self._makespan, list(self._stage_ends.values()))
        self.model.minimize(self._makespan if objective == "makespan" else self._weighted_ends())

    def _ticks(self, seconds: float) -> int:
        return min(whole_units(seconds, self.tick), _MAX_TIME)

    def _time(self, latest: int | None = None) -> Any:
        return self.model.new_int_var(0, latest or self._horizon, "")

    def _add_applications(self) -> None:
        """Add the constraints on applications.

        Each arrives after those that it waits for, and finishes with its last task.
        """
        problem, model = self._problem, self.model
        ends = [[arrival] for arrival in self._arrivals]
        for index, stage in problem.stages.items():
            ends[stage.application].append(self._stage_ends[index])
        for number, leads in enumerate(problem.workflow):
            after_leads = [self._finishes[lead] + self._ticks(wait) for lead, wait in leads]
            stated = self._ticks(problem.arrivals[number])
            model.add_max_equality(self._arrivals[number], [stated, *after_leads])
            model.add_max_equality(self._finishes[number], ends[number])

    def _add_stage(self, index: int) -> None:
        stage, model = self._problem.stages[index], self.model
        tasks = [self._add_task((index, number)) for number in stage.seconds]
        self._stage_ends[index] = tasks[0].end if len(tasks) == 1 else self._time()
        if len(tasks) > 1:
            model.add_max_equality(self._stage_ends[index], [task.end for task in tasks])
        for task in tasks:
            release = self._arrivals[stage.application] + self._ticks(stage.delay)
            model.add(task.start >= release + self._launch)
            for lead in stage.leads:
                wait = 0 if lead.lag is None else self._ticks(lead.lag) + self._launch
                model.add(task.start >= self._stage_ends[lead.stage] + wait)
                for number in self._problem.stages[lead.stage].seconds if lead.near else ():
                    self._add_transfer(self.tasks[lead.stage, number], task, lead)

    def _add_task(self, key: TaskKey) -> _Task:
        model, seconds = self.model, self._problem.stages[key[0]].seconds[key[1]]
        # Identical machines can be renumbered, so the nth task needs only the first n of them.
        lengths = {
            machine: self._launch + self._ticks(seconds[machine])
            for group in self._groups
            for machine in group[: len(self.tasks) + 1]
            if machine in seconds and self._ticks(seconds[machine]) <= self._longest
        }
        task = _Task(self._time(), self._time(), {m: model.new_bool_var("") for m in lengths})
        self.tasks[key] = task
        model.add_exactly_one(task.on.values())
        launch = task.start - self._launch
        held = model.new_int_var_from_domain(cp_model.Domain.from_values([*lengths.values()]), "")
        model.add(held == sum(length * task.on[machine] for machine, length in lengths.items()))
        self._containers.append((model.new_interval_var(launch, held, task.end, ""), key[0]))
        for machine, length in lengths.items():
            chosen = task.on[machine]
            container = model.new_optional_fixed_size_interval_var(launch, length, chosen, "")
            self._uses[machine].append((container, length, chosen, key[0]))
        return task

    def _add_transfer(self, source: _Task, target: _Task, lead: Lead) -> None:
        machines = self._problem.workload.machines
        racks = [machine.rack for machine in machines]
        same_machine = self._share(source, target, list(range(len(machines))))
        near = self.model.add(target.start >= source.end + self._ticks(lead.near))
        if lead.far == lead.near or len(set(racks)) == 1:
            near.only_enforce_if(~same_machine)
        else:
            same_rack = self._share(source, target, racks)
            near.only_enforce_if([same_rack, ~same_machine])
            far = self.model.add(target.start >= source.end + self._ticks(lead.far))
            far.only_enforce_if(~same_rack)

    def _share(self, first: _Task, second: _Task, labels: list[Any]) -> Any:
        """A variable that is true if the machines of the two tasks have the same label."""
        same = self.model.new_bool_var("")
        for machine, chosen in first.on.items():
            label = labels[machine]
            matches = [there for other, there in second.on.items() if labels[other] == label]
            self.model.add_bool_or([~same, ~chosen, *matches])
            for there in matches:
                self.model.add_bool_or([same, ~chosen, ~there])
        return same

    def _add_capacities(self) -> None:
        machines, stages = self._problem.workload.machines, self._problem.stages
        for resource in "vcores", "memory_mb":
            amounts = {index: getattr(stage.spec, resource) for index, stage in stages.items()}
            if not (largest := max(amounts.values())):
                continue
            unit = largest if len(set(amounts.values())) == 1 else largest / _RESOURCE_UNITS
            sizes = {index: whole_units(amount, unit) for index, amount in amounts.items()}
            total = sum(sizes[stage] for _, stage in self._containers)
            capacities = []
            for machine, uses in self._uses.items():
                has = getattr(machines[machine], resource)
                capacities.append(total if has is None else min(total, whole_units(has, unit)))
                self._limit_machine(uses, sizes, capacities[-1])
            # The whole cluster's capacity follows from the machines', but it speeds up the proof.
            if sum(capacities) < total:
                containers = [container for container, _ in self._containers]
                demands = [sizes[stage] for _, stage in self._containers]
                self.model.add_cumulative(containers, demands, sum(capacities))

    def _limit_machine(
        self, uses: list[tuple[Any, int, Any, int]], sizes: dict[int, int], capacity: int
    ) -> None:
        containers, demands = [use[0] for use in uses], [sizes[use[3]] for use in uses]
        if sum(demands) <= capacity:
            return
        if 2 * min(demands) > capacity:
            self.model.add_no_overlap(containers)
            demands, capacity = [1] * len(uses), 1
        else:
            self.model.add_cumulative(containers, demands, capacity)
        # This follows too, and gives the solver's linear relaxation the machine's load.
        if capacity * self._horizon < 2**50:
            load = sum(d * length * on for d, (_, length, on, _) in zip(demands, uses, strict=True))
            self.model.add(load <= capacity * self._makespan)

    def _weighted_ends(self) -> Any:
        weights = [application.weight for application in self._problem.workload.applications]
        whole = max(weights) <= _WEIGHT_UNITS and not any(weight % 1 for weight in weights)
        unit = 1.0 if whole else max(weights) / _WEIGHT_UNITS
        self.objective_unit *= unit
        return sum(
            whole_units(weight, unit) * finish
            for weight, finish in zip(weights, self._finishes, strict=True)
        )

    def hint(self, known: Mapping[TaskKey, Placement]) -> None:
        """Start from a known schedule, with identical machines renumbered in order of first use."""
        unused = {machine: members for members in map(list, self._groups) for machine in members}
        renumbered: dict[int, int] = {}
        for key, task in self.tasks.items():
            machine, start = known[key]
            if machine not in renumbered:
                renumbered[machine] = unused[machine].pop(0)
            self.model.add_hint(task.start, self._ticks(start))
            for candidate, chosen in task.on.items():
                self.model.add_hint(chosen, candidate == renumbered[machine])
