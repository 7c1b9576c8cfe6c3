"""The tables of one run in the report: its applications, its stages and its queues."""

from collections.abc import Sequence
from typing import NamedTuple

from experiments.analysis.critical_path import stage_spans
from experiments.analysis.run_analysis import RunAnalysis
from experiments.analysis.slowest_tasks import slowest_tasks
from simulator import Result
from workloads import Trace

_ROWS_IN_VIEW = 13
_HIDDEN_IF_ALL_EQUAL = ("Application", "Queue")

Span = tuple[float, float]


class Share(NamedTuple):
    """A cell that is shown as a percentage. A change has a sign."""

    value: float
    signed: bool = False


Cells = dict[str, str | float | Share | None]


class Row(NamedTuple):
    cells: Cells
    """The row's cells, keyed by column heading."""
    simulated: Span | None = None
    """Where the row's bar starts and ends, as shares of the column's width."""
    recorded: Span | None = None
    critical: bool = False
    stage: int | None = None
    """If the row is a stage, its number in the schedule."""


class Table(NamedTuple):
    headings: list[str]
    rows: list[Row]
    total: int
    """The number of rows before the shortest were left out."""


def applications(
    analysis: RunAnalysis, baseline: Result | None, trace: Trace | None, max_rows: int
) -> Table:
    """A row for each application, with its change against the `baseline` run."""
    results, specs = analysis.result.applications, analysis.result.workload.applications
    whole = any(result.duration != result.completion_time for result in results)
    records = {}
    if trace:
        records = {**trace.completion_times, **(trace.durations if whole else {})}
    longest = max([*(result.duration for result in results), *records.values()]) or 1
    first = min(result.arrival for result in results)
    rows = []
    for index in _longest([result.duration for result in results], max_rows):
        result, spec = results[index], specs[index]
        before = baseline.applications[index].duration if baseline else None
        record, held = records.get(result.name), result.memory_mb_seconds
        cells: Cells = {
            "Application": spec.label or result.name,
            "Id": result.name if spec.label else None,
            "Queue": result.queue,
            "Recorded outcome": None if spec.outcome == "succeeded" else spec.outcome,
            "Arrival (s)": result.arrival - first,
            "Queueing (s)": analysis.causes([index])["queueing"],
            "Completion (s)": result.completion_time,
            "Duration (s)": result.duration if whole else None,
            "Baseline (s)": before,
            "Change": Share(result.duration / before - 1, signed=True) if before else None,
            "Recorded (s)": record or None,
        }
        if analysis.result.schedule.executors and held:
            cells["Memory held (GB·s)"] = held / 1024
            cells["Used"] = Share(result.used_memory_mb_seconds / held)
        recorded = (0.0, record / longest) if record else None
        rows.append(Row(cells, (0.0, result.duration / longest), recorded))
    return _table(rows, len(results))


def stages(analysis: RunAnalysis, trace: Trace | None, max_rows: int) -> Table:
    """A row for each stage that ran. Times count from its application's arrival."""
    schedule = analysis.result.schedule
    starts, ends = (column.tolist() for column in stage_spans(schedule))
    links = {link.stage: link for path in analysis.paths for link in path}
    slowest = slowest_tasks(schedule)
    records = trace.stage_times if trace else {}
    results = {result.name: result for result in analysis.result.applications}
    scales = {
        name: max([result.completion_time, *(end for _, end in records.get(name, {}).values())])
        for name, result in results.items()
    }

    def row(index: int) -> Row:
        application, stage = schedule.stages[index]
        arrival, scale = results[application.name].arrival, scales[application.name] or 1
        start, end = starts[index] - arrival, ends[index] - arrival
        record, link = records.get(application.name, {}).get(stage.name), links.get(index)
        on_path = link.until - link.ready if link else None
        cells: Cells = {
            "Stage": stage.name,
            "Application": application.label or application.name,
            "Query or job": stage.description,
            "Call site": stage.label,
            "Tasks": len(stage.tasks),
            "Work (s)": stage.work,
            "Start (s)": start,
            "Running (s)": end - start,
            "Recorded (s)": record[1] - record[0] if record else None,
            "On critical path (s)": on_path,
            "Slowest task (s)": slowest[index].seconds,
        }
        recorded = (record[0] / scale, record[1] / scale) if record else None
        return Row(cells, (start / scale, end / scale), recorded, link is not None, index)

    ran = [index for index, end in enumerate(ends) if end]
    shown = _longest([ends[index] - starts[index] for index in ran], max_rows)
    return _table([row(ran[position]) for position in shown], len(ran))


def queues(result: Result, baseline: Result | None, max_rows: int) -> Table:
    """A row for each queue. Those with the most applications come first."""
    means = {q["name"]: q["mean_completion_time"] for q in baseline.queues} if baseline else {}
    rows = []
    for queue in sorted(result.queues, key=lambda queue: -queue["applications"])[:max_rows]:
        mean, before = queue["mean_completion_time"], means.get(queue["name"])
        cells: Cells = {
            "Queue": queue["name"],
            "Applications": queue["applications"],
            "Mean wait (s)": queue["mean_waiting_time"],
            "Mean completion (s)": mean,
            "Change": Share(mean / before - 1, signed=True) if before else None,
            "Median (s)": queue["p50_completion_time"],
            "95th percentile (s)": queue["p95_completion_time"],
            "Mean slowdown": queue["mean_slowdown"],
        }
        rows.append(Row(cells))
    return _table(rows, len(result.queues))


def _longest(times: Sequence[float], max_rows: int) -> list[int]:
    """The positions to show: in order if all fit in view, and otherwise the longest first."""
    if len(times) <= _ROWS_IN_VIEW:
        return list(range(len(times)))
    return sorted(range(len(times)), key=lambda index: -times[index])[:max_rows]


def _table(rows: list[Row], total: int) -> Table:
    """Build a table. Leave out empty columns, and an application or queue that never varies."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row.cells))

    def is_useful(heading: str) -> bool:
        values = {row.cells.get(heading) for row in rows}
        all_equal = len(values) == 1 and heading in _HIDDEN_IF_ALL_EQUAL and heading != headings[0]
        return values != {None} and not all_equal

    return Table(list(filter(is_useful, headings)), rows, total)
