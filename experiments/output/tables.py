"""Results as aligned text, for terminals and notebooks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from experiments.output.text import printable
from workloads.text import plural

if TYPE_CHECKING:
    from experiments.analysis.validation import Validation
    from simulator import Result
    from workloads import Trace

_MAX_ROWS = 30
TIMES = {
    "mean": "mean_completion_time",
    "p50": "p50_completion_time",
    "p95": "p95_completion_time",
    "p99": "p99_completion_time",
    "wait": "mean_waiting_time",
    "slowdown": "mean_slowdown",
}


def number(value: float | None) -> str:
    """At least four digits, with no exponent for the sizes that times usually have."""
    if value is None:
        return "-"
    if 10 <= abs(value) < 1e12:
        return f"{value:,.2f}" if abs(value) < 1e4 else f"{value:,.0f}"
    return f"{value:#.4g}" if value else "0"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:z,.2%}"


def table(header: Sequence[str] | None, rows: Iterable[Sequence[str]], names: int = 1) -> str:
    """Plain text cells. The first `names` columns are aligned left, and the others right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[Text(printable(cell)) for cell in row] for row in rows]
    grid = Table(
        box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False, padding=(0, 1, 0, 0)
    )
    for index, title in enumerate(header or [""] * len(cells[0])):
        grid.add_column(Text(printable(title)), justify="left" if index < names else "right")
    for row in cells:
        grid.add_row(*row)
    console = Console(width=100_000, color_system=None, force_jupyter=False)
    with console.capture() as capture:
        console.print(grid)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    return table(None, pairs, names=2)


def trace_table(trace: "Trace") -> str:
    rows = [
        (key.replace("_", " "), number(value) if isinstance(value, float) else f"{value:,}")
        if isinstance(value, int | float)
        else (key, value)
        for key, value in trace.to_dict().items()
        if isinstance(value, int | float | str)
    ]
    if trace.workload.scheduler:
        rows.append(("scheduler", trace.workload.scheduler))
    effects = table(["effect", "size and evidence"], trace.effects, 2) if trace.effects else ""
    return "\n\n".join(filter(None, [facts(rows), effects, duration_note(trace)]))


def duration_note(trace: "Trace") -> str:
    """How long the applications really lasted, where only a part of that is simulated."""
    parts = {name: trace.completion_times.get(name, 0.0) for name in trace.durations}
    whole, part = sum(trace.durations.values()), sum(parts.values())
    if whole <= part:
        return ""
    who = "the application" if len(parts) == 1 else f"the {len(parts):,} applications together"
    return (
        f"duration: {who} lasted {number(whole)} s, of which {number(whole - part)} s "
        "before the first task and after the last are not simulated"
    )


def result_table(result: "Result") -> str:
    figures = result.figures()
    rows = [("policy", result.policy)]
    if result.precedence != "recorded":
        rows.append(("precedence", f"{result.precedence} (assumed for every edge)"))
    rows += [
        ("makespan", f"{number(result.makespan)} s"),
        ("lower bound", f"{number(result.lower_bound)} s (gap {percent(result.gap)})"),
        ("checked", "yes, at every event" if result.checked else "NO"),
        ("utilization", percent(result.utilization)),
        ("segments", f"{len(result.schedule):,} ({result.preemptions:,} preemptions)"),
    ]
    if result.first_arrival:
        start = f"{number(result.first_arrival)} s (gap and utilization count from here)"
        rows.insert(-5, ("first arrival", start))
    node, rack, remote, moved = result.locality
    if node is not None:
        rows.append(
            ("locality", f"{node:.1%} node-local, {rack:.1%} rack-local, {remote:.1%} remote")
        )
    if moved:
        rows.append(("data moved", f"{number(moved)} MB"))
    if idle := result.applications_without_work:
        rows.append(("left out of the means", f"{plural(idle, 'application')} with no work"))
    if len(result.applications) > 1:
        times = ", ".join(f"{name} {number(figures[key])}" for name, key in TIMES.items())
        rows.append(("completion time", times))
        rows.append(("weighted flow time", number(result.weighted_flow_time)))
        rows.append(("weighted completion time", number(result.weighted_completion_time)))
    for key, value in result.details.items():
        if value is not None and key not in ("warnings", "placement"):
            text = f"{value:.6g}" if isinstance(value, float) else str(value)
            rows.append((str(key).replace("_", " "), text))
    return "\n\n".join(filter(None, [facts(rows), _queue_table(result.queues)]))


def validation_table(validation: "Validation") -> str:
    shown = list(validation.applications)
    note = ""
    if len(shown) > _MAX_ROWS:
        shown = sorted(shown, key=lambda each: -abs(each.error))[:_MAX_ROWS]
        note = f" (the {_MAX_ROWS} largest errors are shown; --json has all)"
    header = ["application", "recorded", "simulated", "error"]
    rows = [[e.name, number(e.recorded), number(e.simulated), f"{e.error:+z.1%}"] for e in shown]
    if validation.durations:
        header.append("whole duration")
        rows = [[*row, number(validation.durations.get(row[0]))] for row in rows]
    return (
        f"{table(header, rows)}\n\n"
        f"median error {validation.median_error:.1%} under {printable(validation.result.policy)}, "
        f"over {len(validation.applications):,} of {len(validation.result.applications):,} "
        f"applications{note}"
    )


def busiest(queues: Sequence[Mapping[str, Any]], lines_each: int = 1) -> tuple[list[int], str]:
    """The positions of the queues that fit on a screen, and a line about the others."""
    order = sorted(range(len(queues)), key=lambda index: -queues[index]["applications"])
    shown = sorted(order[: max(3, 2 * _MAX_ROWS // lines_each)])
    hidden = len(queues) - len(shown)
    return shown, f"\n... and {hidden:,} smaller queues; --json has all" * bool(hidden)


def _queue_table(queues: Sequence[Mapping[str, Any]]) -> str:
    if len(queues) < 2:
        return ""
    shown, more = busiest(queues, 2)
    rows = [[queues[i]["name"], *(number(queues[i][key]) for key in TIMES.values())] for i in shown]
    return table(["queue", *TIMES], rows) + more
