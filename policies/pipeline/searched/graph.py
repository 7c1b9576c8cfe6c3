"""Turns applications that have not begun into a graph of pieces.

A *piece* is a part of a task that runs without a pause: one chunk, several chunks, or all of it.
A *processor* is room on a machine for one container of any stage.

All tasks of a stage are cut at the same values of progress, called its *goals*. A *step* is a stage
with one of its goals. A step waits for the step before it, for the leads' steps that produce its
input, and for the followers' steps that make room in its buffer.
"""

from bisect import bisect_left
from graphlib import CycleError, TopologicalSorter
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from policies.common.demands import Demands
from policies.common.ranks import StageGraph, unfinished_graph
from policies.common.transfers import Transfers, moves_data
from policies.lp.solver import Floats
from policies.pipeline.searched.search import Edge, Graph
from simulator import MachineState, Simulation, StageState, TaskState
from workloads import InputError
from workloads.chunks import buffer_limit
from workloads.tolerances import ROUNDING

_Step = tuple[StageState, int]  # a stage, and the index of one of its goals


class Piece(NamedTuple):
    """The run of a task up to the progress `goal`."""

    task: TaskState
    goal: float


class PieceGraph(NamedTuple):
    """A graph for `search`, and what its nodes and processors stand for."""

    graph: Graph
    pieces: list[Piece | None]
    """The piece for each node of the graph. A barrier has none."""
    machines: list[MachineState]
    """The machine that each processor is on. A processor is room for one container."""


def piece_graph(sim: Simulation, max_pieces: int) -> PieceGraph:
    """The graph of all applications in `sim`, with no task cut into more than `max_pieces`.

    Raises `InputError` if the pieces are too large for some buffer.
    """
    stages = unfinished_graph(sim.applications.values())
    goals = {stage: _goals(stage, max_pieces) for stage in stages}
    demands = Demands([machine.spec for machine in sim.machines])
    machines = _processors(sim, demands, list(stages))
    columns = [machine.index for machine in machines]
    transfers = Transfers([m.spec for m in sim.machines], sim.network) if sim.network else None

    pieces: list[Piece | None] = []
    times: list[Floats] = []
    edges: list[list[Edge]] = []
    releases: list[float] = []
    step_ends: dict[_Step, int] = {}  # the node that ends when the step does
    last_pieces: dict[TaskState, int] = {}
    for (stage, index), waits in _ordered_steps(stages, goals).items():
        goal = goals[stage][index]
        share = goal - goals[stage][index - 1] if index else goal
        setup = sim.costs.switch if index else sim.costs.launch
        inputs = [Edge(step_ends[step], lag, mb) for step, (lag, mb) in waits.items()]
        demand = demands.of(stage.spec)
        with np.errstate(divide="ignore"):
            paces = 1 / demands.speeds[demand.profile, columns]
        for task in stage.tasks:
            times.append(setup + share * task.work * paces)
            if transfers and moves_data(stage.spec) and not index:
                times[-1] += transfers.before_work(task)[columns]
            previous = [Edge(last_pieces[task], mb=stage.spec.state_mb)] if index else []
            edges.append(previous + inputs)
            releases.append(max(0.0, stage.earliest - sim.now))
            last_pieces[task] = len(pieces)
            pieces.append(Piece(task, goal))
        if len(stage.tasks) > 1:  # a barrier saves an edge for every pair of tasks
            times.append(np.zeros(len(machines)))
            edges.append([Edge(last_pieces[task]) for task in stage.tasks])
            releases.append(0.0)
            pieces.append(None)
        step_ends[stage, index] = len(pieces) - 1

    seconds_per_mb = None
    if transfers:
        seconds_per_mb = [transfers.seconds(1, [source])[columns].tolist() for source in columns]
        seconds_per_mb.append([1 / transfers.mean_mb_per_s] * len(machines))
    graph = Graph(np.array(times), _without_implied(edges), releases, seconds_per_mb)
    return PieceGraph(graph, pieces, machines)


def _goals(stage: StageState, max_pieces: int) -> list[float]:
    """Evenly spread goals. If the stage has chunks, each goal is the end of a chunk."""
    chunks = stage.spec.chunks or max_pieces
    count = min(chunks, max_pieces)
    return [ceil(piece * chunks / count) / chunks for piece in range(1, count + 1)]


def _processors(sim: Simulation, demands: Demands, stages: list[StageState]) -> list[MachineState]:
    """List each machine once for every container that it can hold, up to the number of tasks."""
    counts = np.full(len(sim.machines), inf)
    for spec in {stage.spec.needs: stage.spec for stage in stages}.values():
        runs = demands.table.speeds(spec) > 0
        counts[runs] = np.minimum(counts, demands.table.containers(spec))[runs]
    tasks = sum(len(stage.tasks) for stage in stages)
    return [
        machine
        for machine, count in zip(sim.machines, counts.tolist(), strict=True)
        if machine.available and count < inf
        for _ in range(int(min(count, tasks)))
    ]


def _ordered_steps(
    stages: StageGraph, goals: dict[StageState, list[float]]
) -> dict[_Step, dict[_Step, tuple[float, float]]]:
    """The steps in topological order, each with the other stages' steps that it waits for.

    The values are the lag, and the MB that one task sends to one task.
    """
    waits: dict[_Step, dict[_Step, tuple[float, float]]] = {}
    order: TopologicalSorter[_Step] = TopologicalSorter()
    for stage, lags in stages.items():
        for index, goal in enumerate(goals[stage]):
            own = waits[stage, index] = {}
            for lead, overlap in stage.leads.items():
                if overlap or not index:
                    needed = min(1.0, goal / overlap) * (1 - ROUNDING) if overlap else 1.0
                    mb = lead.spec.output_mb.get(stage.name, 0.0)
                    mb /= len(lead.tasks) * len(stage.tasks) * (len(goals[lead]) if overlap else 1)
                    own[lead, bisect_left(goals[lead], needed)] = lags[lead], mb
            for follower, overlap in stage.followers.items():
                buffered = overlap and stage.spec.buffer
                if buffered and (count := _steps_to_free(stage, goal, follower, goals[follower])):
                    own[follower, count - 1] = 0.0, 0.0
            order.add((stage, index), *own)
            if index:
                order.add((stage, index), (stage, index - 1))
    try:
        return {step: waits[step] for step in order.static_order()}
    except CycleError:
        raise InputError("the pieces are too large for the buffers") from None


def _steps_to_free(
    lead: StageState, goal: float, follower: StageState, follower_goals: list[float]
) -> int:
    """How many steps the follower must finish before the buffer lets `lead` run to `goal`."""

    def limit(count: int) -> float:
        progress = follower_goals[count - 1] if count else 0.0
        return buffer_limit(lead.spec, follower.spec, lead.followers[follower], progress)

    return bisect_left(range(len(follower_goals)), goal * (1 - ROUNDING), key=limit)


def _without_implied(edges: list[list[Edge]]) -> list[list[Edge]]:
    """Drop the edges that carry no lag or data, and that a longer path implies."""
    ancestors: list[int] = []  # as bit masks
    kept = []
    for own in edges:
        implied = 0
        for edge in own:
            implied |= ancestors[edge.source]
        kept.append([e for e in own if e.lag or e.mb or not implied >> e.source & 1])
        for edge in kept[-1]:
            implied |= 1 << edge.source
        ancestors.append(implied)
    return kept
