"""The sentences that plots and the report share."""

from experiments.analysis.progress import Edge
from experiments.analysis.usage import time_origin, time_range
from experiments.output.text import number
from simulator import Result, Schedule


def what_if(precedence: str) -> str:
    """The warning for a run on changed edges; empty for the recorded ones."""
    return "" if precedence == "recorded" else f"what-if: every edge {precedence}"


def time_label(origin: float) -> str:
    """The title of a time axis that counts from `origin`."""
    return f"time (s) since t = {number(origin)}" if origin else "time (s)"


def gap(result: Result) -> str:
    """The gap as a percentage, or a dash without a bound."""
    return "–" if result.gap is None else f"{result.gap:,.2%}"


def outcome(result: Result) -> str:
    """The makespan beside its bound."""
    origin = time_origin(*time_range([result.schedule]))
    parts = [f"{'ends after' if origin else 'makespan'} {number(result.makespan - origin)} s"]
    if result.lower_bound is not None:
        parts += f"lower bound {number(result.lower_bound - origin)} s", f"gap {gap(result)}"
    return "  ·  ".join(parts if result.checked else [*parts, "NOT checked"])


def stage_name(schedule: Schedule, stage: int) -> str:
    """With its application's name, if there are several."""
    application, spec = schedule.stages[stage]
    alone = len(schedule.workload.applications) == 1
    return spec.name if alone else f"{application.name} / {spec.name}"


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
    notes = [f"Summarised: {shown:,} of {total:,} stages, chosen by work."] * (shown < total)
    return notes + ["Long curves are thinned; each point is exact."] * (not exact)
