"""Makes, fits and describes clusters."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from workloads.model import Application, Machine
from workloads.readers.intervals import peak
from workloads.text import plural

MAX_DEFAULT_MACHINES = 1000


def copies(node: Machine, count: int) -> list[Machine]:
    """`count` machines like `node`, called node0, node1 and so on."""
    return [replace(node, name=f"node{index}") for index in range(count)]


def holding(machines: Sequence[Machine], applications: Iterable[Application]) -> list[Machine]:
    """If some container fits on no machine, enlarge all machines until it does."""
    sizes = {(m.vcores, math.inf if m.memory_mb is None else m.memory_mb) for m in machines}
    needs = {(s.vcores, s.memory_mb) for app in applications for s in app.stages if s.work}
    too_large = [need for need in needs if not any(need[0] <= c and need[1] <= m for c, m in sizes)]
    if not too_large:
        return list(machines)
    vcores = math.ceil(max(vcores for vcores, _ in too_large))
    memory = max(memory for _, memory in too_large)
    return [
        replace(
            machine,
            vcores=max(machine.vcores, vcores),
            memory_mb=None if machine.memory_mb is None else max(machine.memory_mb, memory),
        )
        for machine in machines
    ]


def at_peak(machines: Sequence[Machine]) -> list[Machine]:
    """The machines that were in the cluster when it was largest."""
    if all(machine.available is None for machine in machines):
        return list(machines)

    def periods(machine: Machine) -> list[tuple[float, float]]:
        spans = [(0.0, None)] if machine.available is None else machine.available
        return [(start, math.inf if end is None else end) for start, end in spans]

    _, when = peak((start, end, 1) for machine in machines for start, end in periods(machine))
    present = [m for m in machines if any(start <= when < end for start, end in periods(m))]
    return present or list(machines)


def critical_path(application: Application) -> float:
    """The application's length on an unlimited cluster, if every edge were strict."""
    ends: dict[str, float] = {}
    for index in application.topological_order():
        stage = application.stages[index]
        start = max((ends[lead] for lead in stage.edges), default=0.0) + stage.delay
        ends[stage.name] = start + max(stage.tasks, default=0.0)
    return max(ends.values(), default=0.0)


def default_cluster(applications: Sequence[Application], node: Machine) -> list[Machine]:
    """As many copies of `node` as the applications keep busy on average.

    That is their work in machine-seconds, divided by the time that they would take on an unlimited
    cluster. Applications that arrive over time get twice as many, since a queue grows without end
    at full load.
    """
    [node] = holding([node], applications)
    busy = [app for app in applications if any(stage.work for stage in app.stages)]
    if not busy:
        return copies(node, 1)
    machine_seconds = math.fsum(
        stage.work * max(stage.vcores / node.vcores, stage.memory_mb / (node.memory_mb or math.inf))
        for application in busy
        for stage in application.stages
    )
    first = min(app.arrival for app in busy)
    span = max(app.arrival - first + critical_path(app) for app in busy)
    headroom = 2 if any(app.arrival > first for app in busy) else 1
    count = math.ceil(round(headroom * machine_seconds / span, 9))
    return copies(node, min(max(count, 1), MAX_DEFAULT_MACHINES))


def describe(machines: Sequence[Machine]) -> str:
    """A phrase such as "4 machines of 8 vcores and 16,384 MB"."""
    count = plural(len(machines), "machine")
    sizes = {(machine.vcores, machine.memory_mb) for machine in machines}
    if len(sizes) != 1:
        return f"{count} with {plural(sum(machine.vcores for machine in machines), 'vcore')} in all"
    [(vcores, memory)] = sizes
    return f"{count} of {plural(vcores, 'vcore')}" + (f" and {memory:,.0f} MB" if memory else "")
