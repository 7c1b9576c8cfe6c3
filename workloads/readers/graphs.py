"""Turns a recorded task graph into stages, even if the graph is damaged."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from workloads.model import Stage
from workloads.readers.interface import Context

_BYTES_PER_MB = 1 << 20


class Files(NamedTuple):
    """The files that a task reads and writes, each with its bytes if they are known."""

    read: dict[str, float | None]
    written: dict[str, float | None]


class GraphNode(NamedTuple):
    """A stage of equal tasks. One that did not finish has none."""

    leads: Iterable[str]
    instances: int = 0
    work: float = 0.0
    vcores: float = 1.0
    memory_mb: float = 0.0
    files: Files = Files({}, {})


def strict_stages(nodes: Mapping[str, GraphNode], context: Context, where: str) -> list[Stage]:
    """The nodes as stages with strict edges, in their given order.

    An edge from a missing node, or one that closes a cycle, is skipped. A node with no tasks
    stays only if it passes an order on from one stage to another. Where the graph lists
    files, an edge carries those that its lead writes and its follower reads, and so maybe none.
    """
    leads = {}
    for name, node in nodes.items():
        named = dict.fromkeys(node.leads)
        leads[name] = {lead: 0.0 for lead in named if lead in nodes}
        context.skip("edge", "its parent is missing", where, len(named) - len(leads[name]))
    order, cycles = _break_cycles(leads)
    context.skip("edge", "it closes a cycle", where, cycles)

    kept = _between_tasks(nodes, leads, order)
    has_files = any(node.files.read or node.files.written for node in nodes.values())
    output_mb = _data_on_edges(nodes, leads, kept) if has_files else {}
    stages = []
    for name, node in nodes.items():
        if name in kept:
            after = {lead: 0.0 for lead in leads[name] if lead in kept}
            no_data = tuple(lead for lead in after if has_files and name not in output_mb[lead])
            for lead in no_data:
                del after[lead]
            stages.append(
                Stage(
                    name,
                    (node.work,) * node.instances,
                    after,
                    vcores=node.vcores,
                    memory_mb=node.memory_mb,
                    waits_for=no_data,
                    output_mb={key: mb for key, mb in output_mb.get(name, {}).items() if mb},
                )
            )
    return stages


def _between_tasks(
    nodes: Mapping[str, GraphNode], leads: Mapping[str, Mapping[str, float]], order: list[str]
) -> set[str]:
    """The nodes that have tasks, or lie on a path between two that have."""
    follows: set[str] = set()
    for name in order:
        if nodes[name].instances or not follows.isdisjoint(leads[name]):
            follows.add(name)
    precedes: set[str] = set()
    for name in reversed(order):
        if nodes[name].instances or name in precedes:
            precedes.update((name, *leads[name]))
    return follows & precedes


def _data_on_edges(
    nodes: Mapping[str, GraphNode], leads: Mapping[str, Mapping[str, float]], kept: set[str]
) -> dict[str, dict[str, float]]:
    """For each lead, the MB of its files that each follower reads.

    The lead's file sizes are preferred.
    """
    output_mb: dict[str, dict[str, float]] = {name: {} for name in nodes}
    for name in filter(kept.__contains__, nodes):
        read = nodes[name].files.read
        for lead in leads[name]:
            written = nodes[lead].files.written
            if shared := written.keys() & read.keys():
                size = math.fsum(written[file] or read[file] or 0.0 for file in shared)
                output_mb[lead][name] = round(size) / _BYTES_PER_MB
    return output_mb


def _break_cycles(leads: dict[str, dict[str, float]]) -> tuple[list[str], int]:
    """Remove the back edges of a depth-first search; give a topological order and their count."""
    done: dict[str, None] = {}
    removed = 0
    for root in leads:
        path = {} if root in done else {root: iter(list(leads[root]))}
        stack = list(path)
        while stack:
            name = stack[-1]
            lead = next(path[name], None)
            if lead is None:
                done[stack.pop()] = None
                del path[name]
            elif lead in path:
                del leads[name][lead]
                removed += 1
            elif lead not in done:
                path[lead] = iter(list(leads[lead]))
                stack.append(lead)
    return list(done), removed
