"""Results as aligned text, for terminals and notebooks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from experiments.output import accuracy
from experiments.output.names import application_name
from experiments.output.text import printable, seconds
from workloads.text import plural

if TYPE_CHECKING:
    from experiments.analysis.validation import Validation
    from simulator import Result
    from workloads import Trace

_MAX_ROWS = 30
_MAX_APPLICATIONS = 15
_MB_PER_GB = 1024
USAGE_HEADER = ("held (GB·s)", "used (GB·s)", "preempted")
MIN_EFFECTS_GAP_SHOWN = 0.02
TIMES = {
    "mean": "mean_completion_time",
    "p50": "p50_completion_time",
    "p95": "p95_completion_time",
    "p99": "p99_completion_time",
    "wait": "mean_waiting_time",
    "slowdown": "mean_slowdown",
}


def number(value: float | None) -> str:
    """A number with at least four digits. Only extreme values get an exponent."""
    if value is None:
        return "-"
    if 10 <= abs(value) < 1e12:
        return f"{value:,.2f}" if abs(value) < 1e4 else f"{value:,.0f}"
    return f"{value:#.4g}" if value else "0"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:z,.2%}"


def table(header: Sequence[str] | None, rows: Iterable[Sequence[str]], names: int = 1) -> str:
    """A table of text. The first `names` columns are aligned left, and the others right."""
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
    """Names and values in two columns."""
    return table(None, pairs, names=2)


def trace_table(trace: "Trace") -> str:
    """Everything that `info` prints."""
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
    return "\n\n".join(filter(None, [facts(rows), effects, _duration_note(trace)]))


def _duration_note(trace: "Trace") -> str:
    """How long the applications really lasted, if that is more than the time of their tasks."""
    parts = {name: trace.completion_times.get(name, 0.0) for name in trace.durations}
    whole, part = sum(trace.durations.values()), sum(parts.values())
    if whole <= part:
        return ""
    who = "the application" if len(parts) == 1 else f"the {len(parts):,} applications together"
    return (
        f"duration: {who} lasted {number(whole)} s, of which {number(whole - part)} s "
        "were start-up and shut-down"
    )


def result_table(result: "Result") -> str:
    """Everything that `run` prints about a result."""
    parts = [
        facts([*_main_figures(result), *_further_figures(result)]),
        _queue_table(result),
        _application_table(result),
        accuracy.replay_note(result.replay_error, len(result.applications)),
    ]
    return "\n\n".join(filter(None, parts))


def _main_figures(result: "Result") -> Iterator[tuple[str, str]]:
    yield "policy", result.policy
    if result.idealised:
        yield "idealisation", f"this policy {accuracy.IDEALISED}"
    if result.precedence != "recorded":
        yield "precedence", f"{result.precedence} (assumed for every edge)"
    if result.first_arrival:
        start = number(result.first_arrival)
        yield "first arrival", f"{start} s (gap and utilization count from here)"
    if interval := result.interval:
        yield (
            "makespan",
            f"about {accuracy.rounded(result.makespan, interval, result.lower_bound)} s",
        )
        yield "80% interval", accuracy.interval_text(interval)
    else:
        yield "makespan", f"{number(result.makespan)} s"
    only, *others = result.applications
    if not others and (rest := only.duration - only.completion_time) > 0:
        whole = number(only.duration)
        if interval := result.interval_of(only.completion_time):
            whole = f"about {accuracy.rounded(only.duration, interval)}"
        yield "duration", f"{whole} s (with {seconds(rest)} of start-up and shut-down)"
    yield "lower bound", f"{number(result.lower_bound)} s (gap {percent(result.gap)})"
    if result.strict_gap is not None:
        bound, gap = number(result.strict_lower_bound), percent(result.strict_gap)
        yield "bound for strict edges", f"{bound} s (gap {gap}); this schedule overlaps no edge"
    elif result.peak_backlog is not None:
        yield "peak backlog", f"a lead was up to {result.peak_backlog:.0%} of its work ahead"
    if (part := result.gap_from_effects) and part >= MIN_EFFECTS_GAP_SHOWN:
        yield "gap from effects", f"about {part:.0%}; the bound leaves effects out"
    if result.replay_error is not None:
        yield "replay error", f"{result.replay_error:+z.1%}"
    yield "checked", "yes, at every event" if result.checked else "NO"
    yield "utilization", percent(result.utilization)
    yield "segments", f"{len(result.schedule):,} ({plural(result.preemptions, 'preemption')})"


def _further_figures(result: "Result") -> Iterator[tuple[str, str]]:
    node, rack, remote, moved = result.locality
    if node is not None:
        yield "locality", f"{node:.1%} node-local, {rack:.1%} rack-local, {remote:.1%} remote"
    if moved:
        yield "data moved", f"{number(moved)} MB"
    if idle := result.applications_without_work:
        yield "left out of the means", f"{plural(idle, 'application')} with no work"
    if len(result.applications) > 1:
        figures = result.figures()
        times = (f"{name} {number(figures[key])}" for name, key in TIMES.items())
        yield "completion time", ", ".join(times)
        flow, least = number(result.weighted_flow_time), result.weighted_flow_lower_bound
        yield "weighted flow time", f"{flow} (lower bound {number(least)})" if least else flow
        yield "weighted completion time", number(result.weighted_completion_time)
    hidden = ["warnings", "placement"]
    if not _has_reduces(result):
        hidden += ["slowstart", "killed_reduces"]
    for key, value in result.details.items():
        if value is not None and key not in hidden:
            text = f"{value:.6g}" if isinstance(value, float) else str(value)
            yield "preempted containers" if key == "preempted" else str(key).replace("_", " "), text


def _has_reduces(result: "Result") -> bool:
    """True if MapReduce's master ran a stage that reads the output of another."""
    workload = result.workload
    return any(
        stage.after
        for application in workload.applications
        if not application.master or workload.machines_are_executors
        for stage in application.stages
    )


def usage_cells(figures: Mapping[str, Any]) -> list[str]:
    """The cells under `USAGE_HEADER` for an application, a queue or a whole run."""
    return [
        f"{figures['memory_mb_seconds'] / _MB_PER_GB:,.0f}",
        f"{figures['used_memory_mb_seconds'] / _MB_PER_GB:,.0f}",
        f"{figures['preempted_containers']:,}",
    ]


def longest_applications(result: "Result") -> tuple[list[int], int]:
    """The indices of the applications to show, and the number of the others.

    If there are many, the longest come first. A few keep their order.
    """
    indices = list(range(len(result.applications)))
    if len(indices) > _MAX_APPLICATIONS // 3:
        indices.sort(key=lambda index: -result.applications[index].duration)
    return indices[:_MAX_APPLICATIONS], max(0, len(indices) - _MAX_APPLICATIONS)


def _application_table(result: "Result") -> str:
    """The wait, duration and memory of each application, for a cluster that runs executors."""
    if not result.schedule.executors or result.workload.machines_are_executors:
        return ""
    indices, more = longest_applications(result)
    rows = []
    for index in indices:
        ran = result.applications[index]
        name = application_name(result.workload.applications[index])
        times = ran.master_waiting_time, ran.waiting_time, ran.duration
        cells = ["-" if time is None else f"{time:,.0f}" for time in times]
        rows.append([name, ran.queue, *cells, *usage_cells(ran._asdict())])
    header = ["application", "queue", "wait for master", "first task", "duration", *USAGE_HEADER]
    text = table(header, rows, names=2)
    return (
        f"{text}\n... and {plural(more, 'shorter application')}; --json has all" if more else text
    )


def validation_table(validation: "Validation") -> str:
    """Everything that `validate` prints."""
    shown = list(validation.applications)
    note = ""
    if len(shown) > _MAX_ROWS:
        shown = sorted(shown, key=lambda application: -abs(application.error))[:_MAX_ROWS]
        note = f" (the {_MAX_ROWS} largest errors are shown; --json has all)"
    names = {app.name: application_name(app) for app in validation.result.workload.applications}
    header = ["application", "recorded", "simulated", "error"]
    if validation.durations:
        header.append("whole duration")
    rows = []
    for name, recorded, simulated, error in shown:
        rows.append([names[name], number(recorded), number(simulated), f"{error:+z.1%}"])
        if validation.durations:
            rows[-1].append(number(validation.durations.get(name)))
    return (
        f"{table(header, rows)}\n\n"
        f"median error {validation.median_error:.1%} under {printable(validation.result.policy)}, "
        f"over {len(validation.applications):,} of {len(validation.result.applications):,} "
        f"applications{note}"
    )


def busiest(queues: Sequence[Mapping[str, Any]], lines_each: int = 1) -> tuple[list[int], str]:
    """The indices of the largest queues that fit on a screen, and a line about the others."""
    order = sorted(range(len(queues)), key=lambda index: -queues[index]["applications"])
    shown = sorted(order[: max(3, 2 * _MAX_ROWS // lines_each)])
    hidden = len(queues) - len(shown)
    return shown, f"\n... and {plural(hidden, 'smaller queue')}; --json has all" if hidden else ""


def _queue_table(result: "Result") -> str:
    if len(result.queues) < 2:
        return ""
    indices, more = busiest(result.queues, 2)
    with_usage = bool(result.schedule.executors)
    rows = []
    for queue in (result.queues[index] for index in indices):
        rows.append([queue["name"], *(number(queue[key]) for key in TIMES.values())])
        if with_usage:
            rows[-1] += usage_cells(queue)
    return table(["queue", *TIMES, *(USAGE_HEADER if with_usage else ())], rows) + more
