"""Progress over time: all stages together, then followers beside their leads."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from experiments.analysis.progress import Edge, Progress
from experiments.analysis.usage import time_range
from experiments.output.plots import captions, decorations
from experiments.output.plots.colours import colouring
from experiments.output.plots.gantt import colour_key
from experiments.output.plots.style import (
    INK,
    PALETTE,
    figure_and_axes,
    literal,
    new_figure,
    styled,
)
from simulator import Result, Schedule

_MAX_STAGES, _MAX_EDGES, _MAX_POINTS = 40, 6, 4000
_LEAD, _FOLLOWER = PALETTE[:2]


@styled()
def plot_progress(
    result: Result, ax: Axes | None = None, *, application: str | None = None
) -> Figure:
    """Draw each stage's progress, for all applications or the one named.

    A new figure also has close-ups of followers trailing their leads; `ax` gets only the curves.

    >>> import fracsched as fs
    >>> fs.plot_progress(fs.run("chain", "fifo")).savefig("progress.pdf")
    """
    progress = Progress(result.schedule, application)
    edges = [] if ax else progress.edges(_MAX_EDGES)
    if not edges:
        figure, top = figure_and_axes(ax, decorations.WIDTH, 4.8)
        decorations.add_key(ax or figure, *_draw_stages(top, result, progress, application))
        return figure

    if progress.stage_count == 2:  # the close-up already shows both curves
        figure, top = figure_and_axes(None, decorations.WIDTH, 4.8)
        decorations.add_key(figure, _draw_trail(top, progress, edges[0], ticks=10))
        top.set_title(f"Progress under {decorations.title(result)}")
        top.set_title(_edge_title(result.schedule, edges[0]), loc="right", weight="normal", size=10)
        top.set_ylabel("progress")
        return figure

    columns = 2 if len(edges) in (2, 4) else min(3, len(edges))
    lines = -(-len(edges) // columns)
    figure = new_figure(decorations.WIDTH, 5.3 + 2.7 * lines)
    halves = figure.add_gridspec(2, 1, height_ratios=[4.6, 0.7 + 2.7 * lines])
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    decorations.add_key(upper, *_draw_stages(upper.add_subplot(), result, progress, application))
    heading = "Close-ups: a follower and the lead that ended last"
    lower.suptitle(heading, x=0.006, ha="left", size=11, weight="bold")
    key: dict[str, Artist] = {}
    for position, edge in enumerate(edges):
        panel = lower.add_subplot(lines, columns, position + 1)
        key |= _draw_trail(panel, progress, edge, ticks=15 // columns)
        panel.set_title(_edge_title(result.schedule, edge), size=9.5, weight="normal")
    decorations.add_key(lower, key)
    return figure


def _progress_axis(ax: Axes) -> None:
    ax.set_ylim(-0.02, 1.03)
    ax.set_yticks([0, 0.25, 0.5, 0.75, 1])
    ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
    ax.grid(axis="y")


def _draw_stages(
    ax: Axes, result: Result, progress: Progress, application: str | None
) -> tuple[dict[str, Artist], list[str]]:
    """Draw every stage's curve. Return the legend and its notes."""
    schedule, colours = result.schedule, colouring(result.schedule)
    curves = {s: progress.curve(s, _MAX_POINTS) for s in progress.stages(_MAX_STAGES)}
    key: dict[str, Artist] = {}
    few = len(curves) <= len(PALETTE)
    for (stage, curve), colour in zip(curves.items(), colours.of_curves([*curves]), strict=True):
        ax.plot(curve.times, curve.progress, color=colour, linewidth=1.8 if few else 1.1)
        label = literal(captions.stage_name(schedule, stage), 36)
        while label in key:
            label += " "
        key[label] = Line2D([], [], color=colour, linewidth=2.5)
    first, last = time_range([schedule])
    if curves and (application or len(curves) < progress.stage_count):
        first = min(curve.times[0] for curve in curves.values())
        last = max(curve.times[-1] for curve in curves.values())
    if not curves:
        decorations.say_empty(ax)
    decorations.time_axis(ax, first, last, ticks=int(decorations.size_in_points(ax)[0] / 65))
    _progress_axis(ax)
    ax.set_ylabel("progress")
    ax.set_title(f"Progress of each stage under {decorations.title(result)}")
    exact = all(curve.exact for curve in curves.values())
    notes = captions.stages_shown(len(curves), progress.stage_count, exact)
    return (key, notes) if few else (colour_key(colours), [colours.caption, *notes])


def _draw_trail(ax: Axes, progress: Progress, edge: Edge, ticks: int) -> dict[str, Artist]:
    """Draw a lead and its follower. Return the legend."""
    trail = progress.trail(edge, _MAX_POINTS)
    ax.fill_between(trail.times, trail.follower, trail.lead, color=_LEAD, alpha=0.1, linewidth=0)
    # The lead is the wider line, so that it shows even where the follower keeps level with it.
    key: dict[str, Artist] = {
        "lead": ax.plot(trail.times, trail.lead, color=_LEAD, linewidth=3)[0],
        "follower": ax.plot(trail.times, trail.follower, color=_FOLLOWER, linewidth=1.6)[0],
    }
    if 0 < edge.overlap < 1:
        (limit,) = ax.plot(trail.times, trail.limit, ":", color=INK, linewidth=1.2)
        key["follower's limit: overlap × lead's progress"] = limit
    decorations.time_axis(ax, trail.times[0], trail.times[-1], ticks)
    _progress_axis(ax)
    return key


def _edge_title(schedule: Schedule, edge: Edge) -> str:
    application, lead = schedule.stages[edge.lead]
    pair = f"{literal(lead.name, 18)} → {literal(schedule.stages[edge.follower][1].name, 18)}"
    several = len(schedule.workload.applications) > 1
    owner = f"{literal(application.label or application.name, 26)}, " if several else ""
    return f"{pair}\n{owner}{captions.edge_kind(edge)}"
