"""Reads batch_task.csv of Alibaba's cluster-trace-v2018: a job is an application, a row a stage."""

import math
import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from workloads.errors import InputError
from workloads.model import LARGEST, Application, Machine
from workloads.readers.graphs import GraphNode, strict_stages
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.research.alibaba_machines import MODEL, memory_mb
from workloads.readers.streams.source import Source
from workloads.readers.tables import (
    DELIMITERS,
    head_rows,
    may_be_heading,
    number,
    rows,
    whole_number,
)

_COLUMNS = (
    "task_name",
    "instance_num",
    "job_name",
    "task_type",
    "status",
    "start_time",
    "end_time",
    "plan_cpu",
    "plan_mem",
)
_STATUSES = {"terminated", "running", "failed", "waiting", "ready", "cancelled", "interrupted"}
_MACHINE_CORES = 96

# A letter, the task's own number, its parents' numbers, and a suffix that names no task.
_DAG_NAME = re.compile(r"[a-z]([0-9]+)((?:_[0-9]+)*)(_|_s|_st|_stg[0-9]*)?", re.IGNORECASE)
_MAX_NAME_LENGTH = 50  # the trace cuts names off at this length
_JOB_NAME = re.compile(r"j_[0-9]+", re.IGNORECASE)


class _Row(NamedTuple):
    name: str
    instances: int
    """The number of tasks in the row, or 0 if the row did not finish."""
    start: int
    end: int
    vcores: float
    memory_mb: float


def _is_task_row(cells: list[str]) -> bool:
    return (
        len(cells) >= len(_COLUMNS)
        and not any(cells[len(_COLUMNS) :])
        and cells[4].lower() in _STATUSES
    )


def _other_layout(cells: list[str]) -> str | None:
    """If the row belongs to a related Alibaba table that we do not read, name that table."""
    if len(cells) == 8 and cells[5].lower() in _STATUSES:
        return "batch_task.csv of Alibaba's 2017 trace, which has no dependencies"
    if len(cells) == 14 and cells[4].lower() in _STATUSES:
        return "Alibaba's batch_instance.csv"
    if len(cells) > 3 and any(map(_JOB_NAME.fullmatch, cells)):
        return f"an Alibaba table in a layout of its own, with {len(cells)} columns"
    return None


def _layout(source: Source) -> tuple[str, list[int] | None] | None:
    """The delimiter, and the columns' positions if a header puts them in another order."""
    for delimiter in DELIMITERS:
        for _, cells in head_rows(source, delimiter):
            names = [cell.lower() for cell in cells]
            if set(names).issuperset(_COLUMNS):
                positions = [names.index(column) for column in _COLUMNS]
                return delimiter, None if tuple(names) == _COLUMNS else positions
            if _is_task_row(cells):
                return delimiter, None
    return None


def _recognises(source: Source) -> bool:
    return _layout(source) is not None


def other_layout(source: Source) -> str | None:
    """Why a file that resembles batch_task.csv is refused."""
    for delimiter in DELIMITERS:
        for _, cells in head_rows(source, delimiter):
            if table := _other_layout(cells):
                return f"it is {table}; only the nine columns of the 2018 batch_task.csv are read"
    return None


def _parse(cells: list[str], delimiter: str, context: Context) -> tuple[str, _Row]:
    name, count, job, _, status, started, ended, cpu, memory, *extra = cells
    if any(extra) or not (name and job and status.isalpha()) or "\ufffd" in name + job:
        raise ValueError(cells)
    start, end = whole_number(started or "0", delimiter), whole_number(ended or "0", delimiter)
    finished = status.lower() == "terminated" and end >= start > 0
    instances = whole_number(count or "0", delimiter) if finished else 0
    cores, share = number(cpu or "0") / 100, number(memory or "0")
    if instances < 0 or max(start, end, cores) > LARGEST:
        raise ValueError(cells)
    vcores = round(cores, 6) if cores >= 1e-6 else 1.0
    return job, _Row(
        sys.intern(name), instances, start, end, vcores, memory_mb(share, context) or 0
    )


def _rows(source: Source, context: Context, *, report: bool) -> Iterator[tuple[str, _Row]]:
    layout = _layout(source)
    if not layout:
        raise InputError(other_layout(source) or "no row has the nine columns of batch_task.csv")
    delimiter, positions = layout
    in_heading = True
    for line, cells in rows(source, delimiter):
        try:
            yield _parse(
                [cells[at] for at in positions] if positions else cells, delimiter, context
            )
            in_heading = False
        except (ValueError, IndexError):
            heading = in_heading and may_be_heading(cells)
            if report and (not heading or any(map(_JOB_NAME.fullmatch, cells))):
                why = "not UTF-8 text" if "\ufffd" in "".join(cells) else "malformed"
                context.skip("line", why, context.place(source, line))


def _first_jobs(sources: Sequence[Source], context: Context) -> set[str]:
    """The jobs that --max-applications keeps. A separate pass keeps the rest out of memory."""
    arrivals: dict[str, int] = {}
    finished = set()
    for source in sources:
        with context.reading(source):
            for job, row in _rows(source, context, report=False):
                if row.start > 0:
                    arrivals[job] = min(row.start, arrivals.get(job, row.start))
                if row.instances:
                    finished.add(job)
    return set(context.earliest([job for job in arrivals if job in finished], arrivals.__getitem__))


def _application(job: str, tasks: dict[str, _Row], context: Context) -> Recorded:
    where = f"job {job!r:.80}"
    named: dict[str, list[str]] = defaultdict(list)
    parents: dict[str, list[str]] = {}
    for name in tasks:
        if match := _DAG_NAME.fullmatch(name):
            named[match[1]].append(name)
            parents[name] = match[2].split("_")[1:]
            if len(name) == _MAX_NAME_LENGTH and parents[name] and not match[3]:
                parents[name].pop()
                context.skip("edge", "its parent's number may be cut short", where)
    edges = sum(len(named.get(p, ())) for numbers in parents.values() for p in numbers)
    context.count(edges=edges, kept=True)
    nodes = {
        name: GraphNode(
            [
                lead
                for parent in parents.get(name, ())
                for lead in named.get(parent, [f"#{parent}"])
            ],
            row.instances,
            float(row.end - row.start),
            row.vcores,
            row.memory_mb,
        )
        for name, row in tasks.items()
    }
    stages = strict_stages(nodes, context, where)
    arrival = min(row.start for row in tasks.values() if row.start > 0)
    return Recorded(
        Application(job, stages, arrival),
        task_seconds=math.fsum(stage.work for stage in stages),
        completion_time=float(max(row.end for row in tasks.values() if row.instances) - arrival),
    )


def _read(sources: Sequence[Source], context: Context) -> Recording:
    wanted = _first_jobs(sources, context) if context.max_applications else None
    jobs: dict[str, dict[str, _Row]] = defaultdict(dict)
    for source in sources:
        with context.reading(source):
            for job, row in _rows(source, context, report=True):
                if wanted is not None and job not in wanted:
                    continue
                earlier = jobs[job].get(row.name)
                if earlier and earlier.instances:
                    context.skip("row", "repeated in its job", f"job {job!r:.80}")
                    continue
                if not row.instances:
                    context.skip("row", "not finished", f"job {job!r:.80}")
                context.count(tasks=row.instances, stages=1, kept=True)
                jobs[job][row.name] = row
    applications = [
        _application(job, tasks, context)
        for job, tasks in jobs.items()
        if any(row.instances for row in tasks.values())
    ]
    node = Machine("node", vcores=_MACHINE_CORES, memory_mb=memory_mb(100, context))
    return Recording(applications, node=node, wall_clock=True)


FORMAT = Format("an Alibaba batch_task table", _recognises, _read, model=MODEL)
