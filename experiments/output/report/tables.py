"""The report's sortable tables of applications and stages, each beside its record."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from experiments.analysis.critical_path import stage_spans
from experiments.analysis.run_analysis import RunAnalysis
from simulator import Result
from workloads import Stage, Trace

_IN_VIEW, _MOST_ROWS = 13, 2000

Span = tuple[float, float]
Cells = dict[str, str | float | None]


class Row(NamedTuple):
    """An application or a stage, with its simulated and recorded bars."""

    cells: Cells
    """By heading."""
    simulated: Span
    """Where its bar starts and ends, as shares of the column."""
    recorded: Span | None
    critical: bool = False


class Listing(NamedTuple):
    """A table of rows."""

    headings: list[str]
    """Those that tell the rows apart."""
    rows: list[Row]
    total: int
    """The number of rows before the shortest were left out."""


def applications(
    analysis: RunAnalysis, others: Mapping[str, Result], trace: Trace | None
) -> Listing:
    """A row for each application. `others` are further runs, which get a column each."""
    results = analysis.result.applications
    recorded = [trace.completion_times.get(each.name) if trace else None for each in results]
    longest = max(*(each.completion_time for each in results), *filter(None, recorded), 0.0) or 1
    first = min(each.arrival for each in results)
    rows = []
    for index in _longest([each.completion_time for each in results]):
        each, record = results[index], recorded[index]
        cells: Cells = {
            "Application": each.name,
            "Queue": each.queue,
            "Arrival (s)": each.arrival - first,
            "Queueing (s)": analysis.causes([index])["queueing"],
            "Completion (s)": each.completion_time,
            **{
                f"{n} (s)": other.applications[index].completion_time for n, other in others.items()
            },
            "Recorded (s)": record or None,
        }
        bar = (0.0, record / longest) if record else None
        rows.append(Row(cells, (0.0, each.completion_time / longest), bar))
    return _listing(rows, len(results))


def stages(analysis: RunAnalysis, trace: Trace | None) -> Listing:
    """A row for each stage that ran, with times from its application's arrival."""
    schedule = analysis.result.schedule
    starts, ends = (column.tolist() for column in stage_spans(schedule))
    critical = {link.stage for path in analysis.paths for link in path}
    records = trace.stage_times if trace else {}
    times = {each.name: each.completion_time for each in analysis.result.applications}
    whole = {n: max([times[n], *(end for _, end in records.get(n, {}).values())]) for n in times}

    def row(index: int) -> Row:
        application, stage = schedule.stages[index]
        span = starts[index] - application.arrival, ends[index] - application.arrival
        record = records.get(application.name, {}).get(stage.name)
        cells = {"Application": application.name, **_stage_cells(stage, span, record)}
        scale = whole[application.name] or 1
        bar = (record[0] / scale, record[1] / scale) if record else None
        return Row(cells, (span[0] / scale, span[1] / scale), bar, index in critical)

    ran = [index for index, end in enumerate(ends) if end]
    shown = _longest([ends[index] - starts[index] for index in ran])
    return _listing([row(ran[position]) for position in shown], len(ran))


def _stage_cells(stage: Stage, simulated: Span, recorded: Span | None) -> Cells:
    return {
        "Stage": stage.name,
        "Tasks": len(stage.tasks),
        "Work (s)": stage.work,
        "Start (s)": simulated[0],
        "Duration (s)": simulated[1] - simulated[0],
        "Recorded (s)": recorded[1] - recorded[0] if recorded else None,
    }


def _longest(times: Sequence[float]) -> list[int]:
    """The positions to show: in order if all are in view, or else the longest first."""
    if len(times) <= _IN_VIEW:
        return list(range(len(times)))
    return sorted(range(len(times)), key=lambda index: -times[index])[:_MOST_ROWS]


def _listing(rows: list[Row], total: int) -> Listing:
    """Without the columns that are empty, and those of a name that all rows share."""

    def tells(heading: str) -> bool:
        values = {row.cells[heading] for row in rows}
        return values != {None} and (len(values) > 1 or heading not in ("Application", "Queue"))

    return Listing([*filter(tells, rows[0].cells if rows else ())], rows, total)
