"""Reads independent groups of files on all cores."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from workloads.processes import call_all
from workloads.readers.interface import Context, Findings
from workloads.readers.streams.opener import Unpacked
from workloads.readers.streams.source import Source

T = TypeVar("T")

# Below this many stored bytes, starting processes takes about as long as it saves.
_MIN_BYTES_FOR_WORKERS = 1 << 20


def read_groups(
    read: Callable[[Sequence[Source], Context], list[T]],
    groups: Sequence[Sequence[Source]],
    context: Context,
) -> list[T]:
    """Call `read` on each group of files, and join the lists in the order of the groups.

    Only what `read` returns is kept, so memory does not grow with the size of the files. A group
    that cannot be read is listed in the context, and the others are still returned.
    """
    if len(groups) == 1:  # read it directly, so that the progress bar follows its bytes
        with context.reading(groups[0][0]):
            return read(groups[0], context)
        return []
    sizes = [sum(source.stored_size for source in group) for group in groups]
    workers = context.workers if sum(sizes) >= _MIN_BYTES_FOR_WORKERS else 1
    calls = [partial(_read_group, read, group, context) for group in groups]
    results: dict[int, tuple[list[T], Findings, Unpacked] | None] = {}
    for index, result in call_all(calls, workers):
        results[index] = result
        if result:  # count at once, so that passing a limit stops the other workers
            _, findings, unpacked = result
            counts = findings.counts
            context.count(
                tasks=counts["max_tasks"], stages=counts["max_stages"], edges=counts["max_edges"]
            )
            context.opener.add(unpacked, sizes[index])
    items = []
    for index, group in enumerate(groups):
        if result := results[index]:
            items += result[0]
            context.add_warnings(result[1])
        else:
            context.findings.unreadable[group[0].name] = (
                "the process that read it ran out of memory"
            )
    return items


def _read_group(
    read: Callable[[Sequence[Source], Context], list[T]], group: Sequence[Source], context: Context
) -> tuple[list[T], Findings, Unpacked]:
    items: list[T] = []
    context = context.without_findings()
    with context.opener.separately() as unpacked, context.reading(group[0]):
        items = read(group, context)
    return items, context.findings, unpacked
