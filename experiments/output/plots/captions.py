"""The sentences that plots and the report share."""

from typing import NamedTuple

from experiments.analysis.progress import Edge
from experiments.analysis.usage import time_origin, time_range
from experiments.output.accuracy import rounded
from experiments.output.text import number
from simulator import Result, Schedule
from workloads import Stage


def what_if(precedence: str) -> str:
    """The label for a run whose edges were changed. It is empty for the recorded edges."""
    return "" if precedence == "recorded" else f"what-if: every edge {precedence}"


def time_label(origin: float) -> str:
    """The title of a time axis that counts from `origin`."""
    return f"time (s) since t = {number(origin)}" if origin else "time (s)"


class Bound(NamedTuple):
    """The lower bound that a run is measured against."""

    name: str
    value: float | None
    gap: str
    """The run's gap to it as a percentage, or a dash if there is no bound."""


def bound(result: Result) -> Bound:
    """The lower bound to show for a result.

    A schedule that treats fractional edges as strict gets the bound for strict edges.
    """
    if result.strict_gap is not None:
        return Bound("strict bound", result.strict_lower_bound, f"{result.strict_gap:,.2%}")
    gap = "–" if result.gap is None else f"{result.gap:,.2%}"
    return Bound("lower bound", result.lower_bound, gap)


def makespan(result: Result, origin: float) -> str:
    """The makespan counted from `origin`. A prediction is rounded to match its interval."""
    if not result.interval:
        return number(result.makespan - origin)
    return rounded(
        result.makespan - origin, result.interval, (result.lower_bound or origin) - origin
    )


def mean_completion(result: Result) -> str:
    """The mean completion time. A prediction is rounded to match its interval."""
    time = result.mean_completion_time
    spread = result.interval_of(time)
    return rounded(time, spread) if spread else number(time)


def interval(result: Result, origin: float) -> str:
    """The interval for a real run's makespan, counted from `origin`, or a dash if there is none."""
    if not result.interval:
        return "–"
    return " to ".join(rounded(end - origin, result.interval) for end in result.interval)


def outcome(result: Result) -> str:
    """The makespan, its lower bound and the gap, on one line."""
    origin = time_origin(*time_range([result.schedule]))
    parts = [f"{'ends after' if origin else 'makespan'} {makespan(result, origin)} s"]
    name, value, gap = bound(result)
    if value is not None:
        parts += f"{name} {number(value - origin)} s", f"gap {gap}"
    return "  ·  ".join(parts if result.checked else [*parts, "NOT checked"])


def stage_name(schedule: Schedule, stage: int) -> str:
    """A stage's name, after that of its application if there are several applications."""
    application, spec = schedule.stages[stage]
    alone = len(schedule.workload.applications) == 1
    return spec.name if alone else f"{application.label or application.name} / {spec.name}"


def stage_origin(stage: Stage) -> str:
    """The query and the call site that a stage comes from, as far as its log gives them."""
    return ": ".join(dict.fromkeys(filter(None, [stage.description, stage.label])))


def edge_kind(edge: Edge) -> str:
    """The word for an edge's overlap."""
    return {0.0: "strict", 1.0: "fractional"}.get(edge.overlap, f"overlap {edge.overlap:.3g}")


def summarised(schedule: Schedule) -> str:
    """How to read a Gantt chart that is drawn as cells."""
    return (
        f"Summarised from {len(schedule):,} segments: each cell has the colour that filled most "
        "of it, and is paler where vcores were idle."
    )


def stages_shown(shown: int, total: int, exact: bool) -> list[str]:
    """Notes on what a chart of progress leaves out."""
    notes = []
    if shown < total:
        notes.append(f"Summarised: the {shown:,} of {total:,} stages that have the most work.")
    if not exact:
        notes.append("Long curves are drawn with fewer points, each of which is exact.")
    return notes
