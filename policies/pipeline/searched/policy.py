"""Searches for a plan of whole pieces, and carries it out."""

from collections import deque
from itertools import chain

from policies.pipeline.searched.graph import Piece, PieceGraph, piece_graph
from policies.pipeline.searched.search import Plan, search
from simulator import Policy, Simulation, TaskState
from workloads import Workload
from workloads.tolerances import FIT, ROUNDING

# The search makes so many passes that passes × nodes × processors is about this. That takes about
# a second. A graph that is too large for even one pass is not planned.
_SEARCH_EFFORT = 1_000_000
_MAX_NODES = 20_000  # the memory for dropping implied edges grows with the square of this
_MAX_PASSES_PER_PAIR_OF_NODES = 2  # a tiny graph has few plans, so more passes would repeat them


def most_pieces(workload: Workload) -> int:
    """The most pieces into which the search can cut each task.

    It is at most the number of chunks, and 0 if the workload is too large to search.
    """
    tasks = workload.task_count
    smallest = min(stage.vcores for stage in workload.stages)
    processors = sum(min(machine.vcores // smallest, tasks) for machine in workload.machines)
    nodes = min(_MAX_NODES, _SEARCH_EFFORT // max(1, int(processors)))
    return min(max(stage.chunks or 1 for stage in workload.stages), nodes // tasks)


class SearchedPlan(Policy):
    """Plans all applications at their arrival, and takes no later ones.

    Each processor runs its pieces in the planned order, each as soon as the pieces before it in
    the graph have ended. So no error in the planned times can break a rule. A task that fails
    keeps its processor until it has caught up. The plan cannot follow any other loss.
    """

    handles_losses = True

    def __init__(self, max_pieces: int = 1, good_enough: float = 0.0) -> None:
        self._max_pieces = max_pieces  # of one task
        self._good_enough = good_enough  # the search stops at a plan that ends by this time
        self._plan: Plan | None = None  # the real run reuses the plan of its trial

    def setup(self, sim: Simulation) -> None:
        self._work: PieceGraph | None = None

    def schedule(self, sim: Simulation) -> None:
        if not self._work:
            self._work = piece_graph(sim, self._max_pieces)
            self._prepare(sim, self._work)
        else:
            for task in chain(sim.paused, sim.finished, (loss.task for loss in sim.lost)):
                processor, piece = self._running.pop(task)
                self._busy[processor] = False
                self._to_check.add(processor)
                if task.progress >= piece.goal * FIT:
                    self._note_end(self._queues[processor].popleft())
        self._to_check.update(self._held_back)
        self._held_back.clear()
        for processor in sorted(self._to_check):
            self._start_next(sim, self._work, processor)
        self._to_check.clear()

    def _prepare(self, sim: Simulation, work: PieceGraph) -> None:
        graph = work.graph
        if not self._plan:
            most_useful = _MAX_PASSES_PER_PAIR_OF_NODES * len(work.pieces) ** 2
            passes = max(2, min(most_useful, _SEARCH_EFFORT // graph.times.size))
            self._plan = search(graph, passes, self._good_enough - sim.now)
        self._processors = self._plan.processors
        self._queues: list[deque[int]] = [deque() for _ in work.machines]
        for node in sorted(range(len(work.pieces)), key=self._plan.starts.__getitem__):
            if work.pieces[node]:
                self._queues[self._processors[node]].append(node)
        self._unfinished_sources = [len(edges) for edges in graph.edges]
        self._targets: list[list[int]] = [[] for _ in work.pieces]
        for node, edges in enumerate(graph.edges):
            for edge in edges:
                self._targets[edge.source].append(node)
        self._running: dict[TaskState, tuple[int, Piece]] = {}  # with its processor
        self._busy = [False] * len(work.machines)
        self._to_check = set(range(len(work.machines)))  # processors that may be able to start
        self._held_back: set[int] = set()  # processors that wait for a delay, or a failed task

    def _note_end(self, node: int) -> None:
        for target in self._targets[node]:
            self._unfinished_sources[target] -= 1
            if self._unfinished_sources[target]:
                continue
            if self._processors[target] < 0:
                self._note_end(target)
            else:
                self._to_check.add(self._processors[target])

    def _start_next(self, sim: Simulation, work: PieceGraph, processor: int) -> None:
        queue = self._queues[processor]
        if self._busy[processor] or not queue or self._unfinished_sources[queue[0]]:
            return
        piece = work.pieces[queue[0]]
        assert piece
        task, stage = piece.task, piece.task.stage
        goal = piece.goal if stage.open else 0.0
        if not sim.predictable and stage.ceiling < goal * FIT:  # a neighbour has failed
            goal = stage.ceiling
        if goal > task.progress + ROUNDING:
            sim.start(task, work.machines[processor], progress=goal)
            self._running[task], self._busy[processor] = (processor, piece), True
        else:
            self._held_back.add(processor)
