"""HEFT's two phases: rank the tasks, then give each the machine on which it finishes first."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from policies.common.ranks import Lags, StageGraph, by_upward_rank, unfinished_graph
from policies.common.transfers import Transfers, moves_data
from policies.common.warmups import Warmups
from policies.heft.profile import ResourceProfile
from policies.lp.solver import Floats
from policies.speeds import SpeedTable
from simulator import ApplicationState, MachineState, Simulation, StageState, TaskState

# Given a task's length on each machine, returns its earliest start: one time, or one per machine.
Readiness = Callable[[Floats], float | Floats]

_END = attrgetter("end")


class Placement(NamedTuple):
    """One task, whole, on one machine. Its set-up lies between `start` and `end`."""

    task: TaskState
    machine: MachineState
    start: float
    end: float


class Placer:
    """Plans applications as they arrive, around everything that it has planned before.

    With `communication`, a task also waits for the data on its edges, if there is a network.
    """

    def __init__(self, sim: Simulation, warmups: Warmups, communication: bool = False) -> None:
        specs = [machine.spec for machine in sim.machines]
        self._machines = sim.machines
        self._launch = sim.costs.launch
        self._warmups = warmups.copy()
        self._table = SpeedTable(specs)
        self._profile = ResourceProfile(sim.machines)
        self._available = np.array([machine.available for machine in sim.machines])
        self._transfers = Transfers(specs, sim.network) if sim.network else None
        self._edge_transfers = self._transfers if communication else None
        self._reservations = 0

    def plan(self, applications: Iterable[ApplicationState], now: float) -> list[Placement]:
        """Place what is left of `applications`, as one graph. A running task stays where it is.

        A stage that no available machine can run is left out, and so are those that follow it.
        """
        self._profile.forget(now)
        lags = unfinished_graph(applications)
        self._placed: dict[StageState, list[Placement]] = {stage: [] for stage in lags}
        self._first_wave: dict[StageState, Floats] = {}  # its unused containers, by machine
        self._ends = dict.fromkeys(lags, now)
        tasks = by_upward_rank(self._with_mean_transfers(lags), self._table, self._launch)
        for task in tasks:
            if (machine := task.machine) and task.status != "idle":
                length = task.remaining / task.stage.speed(machine)
                if task.status == "setup":
                    length += self._warmups.due(task.stage, now).item(machine.index)
                self._reserve(task, machine, now, length)
        rules: dict[StageState, Readiness] = {}
        left_out = self._unplaceable(lags)
        idle = (task for task in tasks if task.status == "idle" and task.stage not in left_out)
        speeds: dict[object, Floats] = {}  # by a stage's needs
        with np.errstate(divide="ignore"):
            for task in idle:
                stage, needs = task.stage, task.stage.spec.needs
                if stage not in rules:  # all tasks of its leads rank higher, so are placed
                    rules[stage] = self._readiness(stage, lags[stage], max(now, stage.earliest))
                if needs not in speeds:
                    speeds[needs] = self._table.speeds(stage.spec) * self._available
                self._place(task, task.remaining / speeds[needs] + self._launch, rules[stage])
        return [placement for placed in self._placed.values() for placement in placed]

    def _with_mean_transfers(self, lags: StageGraph) -> StageGraph:
        if not self._edge_transfers:
            return lags
        speed = self._edge_transfers.mean_mb_per_s
        return {
            stage: {lead: max(lag, _mb_per_pair(lead, stage) / speed) for lead, lag in own.items()}
            for stage, own in lags.items()
        }

    def _unplaceable(self, lags: StageGraph) -> set[StageState]:
        found: set[StageState] = set()
        for stage, leads in () if self._available.all() else lags.items():
            runs = self._table.speeds(stage.spec)[self._available].any()
            if not (runs and found.isdisjoint(leads)):
                found.add(stage)
        return found

    def _readiness(self, stage: StageState, lags: Lags, earliest: float) -> Readiness:
        """When the stage's tasks may start. HEFT treats every edge as strict."""
        ready = max([earliest, *(self._ends[lead] + lag for lead, lag in lags.items())])
        if not self._edge_transfers:
            return lambda lengths: ready
        by_machine = np.full(len(self._machines), ready)
        for lead in lags:
            if mb := _mb_per_pair(lead, stage):
                last_ends = {
                    machine.index: end
                    for _, machine, _, end in sorted(self._placed[lead], key=_END)
                }
                for source, end in last_ends.items():
                    arrivals = end + self._edge_transfers.seconds(mb, [source])
                    by_machine = np.maximum(by_machine, arrivals)
        return lambda lengths: by_machine

    def _place(self, task: TaskState, lengths: Floats, readiness: Readiness) -> None:
        stage = task.stage
        if self._transfers and moves_data(stage.spec):
            lengths += self._transfers.before_work(task)
        ready = readiness(lengths)
        if self._warmups.matter_to(stage):
            lengths += self._warmup(stage, ready)
        machine, start = self._profile.earliest(ready, lengths, stage.vcores, stage.memory_mb)
        if stage in self._first_wave:
            self._first_wave[stage][machine] -= 1
        self._reserve(task, self._machines[machine], start, lengths.item(machine))

    def _warmup(self, stage: StageState, ready: float | Floats) -> Floats:
        """The warm-up on each machine. Only the first wave of a stage's tasks there pays it."""
        if stage not in self._first_wave:
            self._first_wave[stage] = self._table.containers(stage.spec)
        due = self._warmups.due(stage, self._profile.first_starts(ready))
        return due * (self._first_wave[stage] > 0)

    def _reserve(self, task: TaskState, machine: MachineState, start: float, length: float) -> None:
        stage = task.stage
        end = self._profile.reserve(machine.index, start, length, stage.vcores, stage.memory_mb)
        self._ends[stage] = max(self._ends[stage], end)
        self._reservations += 1
        if self._warmups.matter_to(stage):
            self._warmups.note_end(stage, machine, end)
        self._placed[stage].append(Placement(task, machine, start, end))


def _mb_per_pair(lead: StageState, follower: StageState) -> float:
    """The data that one task of `lead` sends to one task of `follower`."""
    return lead.spec.output_mb.get(follower.name, 0.0) / (len(lead.tasks) * len(follower.tasks))
