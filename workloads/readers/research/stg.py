"""Reads the Standard Task Graph Set, and its older prototype layout."""

import math
import re
from collections.abc import Iterable, Iterator

from workloads.errors import InputError
from workloads.model import Application, Machine
from workloads.readers.clusters import copies
from workloads.readers.graphs import GraphNode, strict_stages
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.merge import application_name, read_each
from workloads.readers.streams.source import Source

_INTEGER = re.compile(r"[0-9]{1,25}")


def _records(lines: Iterable[str]) -> Iterator[tuple[int, list[int] | None]]:
    """Yield each line's number and its integers, or None for a line with other text."""
    begun = False
    for line_number, line in enumerate(lines, 1):
        if words := line.partition("#")[0].replace(";", " ").split():
            if all(map(_INTEGER.fullmatch, words)):
                begun = True
                yield line_number, list(map(int, words))
            elif begun:
                yield line_number, None


def _recognises(source: Source) -> bool:
    records = (numbers for _, numbers in _records(source.head.split("\n")) if numbers)
    header, first = next(records, []), next(records, [])
    return len(header) in (1, 2) and len(first) >= 3 and first[0] <= 1


def _read_file(source: Source, context: Context) -> Recording:
    records = _records(source.lines())
    _, header = next(records, (0, None))
    if not header or len(header) > 2:
        raise InputError("the first line of a task graph must give the number of tasks")
    count, processors = header[0], sum(header[1:])
    context.count(tasks=count, stages=count)
    context.allow_machines(processors)
    unended = _unended_line(source)

    nodes: dict[str, GraphNode] = {}
    uneven: list[int] = []
    with_leads = 0
    for line, numbers in records:
        if numbers and line == unended and numbers[0] == count + 1 and not any(numbers[1:2]):
            break  # the exit dummy, which carries nothing
        if numbers and line != unended and numbers[2:3] != [len(numbers) - 3]:
            uneven.append(line)
            continue
        if not numbers or line == unended or numbers[0] > count + 1:
            context.skip("line", "malformed or cut off", context.place(source, line))
            continue
        task, time, _, *leads = numbers
        with_leads += bool(leads)
        if str(task) in nodes:
            context.skip("line", "its task is repeated", context.place(source, line))
        elif time or 0 < task <= count:  # not the entry or exit dummy
            real = [str(lead) for lead in leads if lead or "0" in nodes]
            nodes[str(task)] = GraphNode(real, 1, float(time))
    if uneven:
        if len(uneven) >= with_leads:
            raise InputError(
                f"line {uneven[0]} does not list as many predecessors as it says; "
                "the layout with communication costs is not read"
            )
        where = context.place(source, uneven[0])
        context.skip("line", "its count of predecessors is wrong", where, len(uneven))
    name = application_name(source, context, "graph")
    absent = count - len(nodes.keys() - {"0", str(count + 1)})
    context.skip("task", "announced but not listed", "", absent)
    stages = strict_stages(nodes, context, f"application {name!r}")
    recorded = Recorded(Application(name, stages), math.fsum(stage.work for stage in stages))
    return Recording([recorded], copies(Machine("node"), processors), "as the file says")


def _unended_line(source: Source) -> int | None:
    """The number of the last line if it has no line break, because it may then be cut off."""
    lines, last = 1, ""
    for text in source.text_chunks():
        lines, last = lines + text.count("\n"), text[-1:] or last
    return None if last == "\n" else lines


FORMAT = Format("a standard task graph", _recognises, read_each(_read_file, single=True))
