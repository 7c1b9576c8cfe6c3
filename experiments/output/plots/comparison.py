"""Policies side by side."""

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.analysis.ranking import Failure
from experiments.analysis.usage import time_origin, time_range
from experiments.output.plots import captions, decorations, gantt_layout
from experiments.output.plots.colours import colouring
from experiments.output.plots.gantt import colour_key, draw_gantt, panel_height
from experiments.output.plots.style import (
    BOUND,
    MUTED,
    figure_and_axes,
    literal,
    new_figure,
    styled,
)
from simulator import Result
from workloads.text import plural

_MAX_CHARTS = 16
_BAR = "#8795a5"  # the colours belong to the stages below


@styled()
def plot_comparison(comparison: Sequence[Result | Failure], ax: Axes | None = None) -> Figure:
    """Draw each makespan beside its bound, above the Gantt charts on the same time axis.

    `ax` gets only the makespans.

    >>> import fracsched as fs
    >>> fs.plot_comparison(fs.compare("chain", ["fifo", "heft"])).savefig("compare.pdf")
    """
    results = [row for row in comparison if isinstance(row, Result)]
    bars_height = 0.5 + 0.33 * min(len(comparison), 200)
    if ax or not results:
        figure, ax = figure_and_axes(ax, decorations.WIDTH, 1 + bars_height)
        _draw_makespans(ax, comparison)
        return figure

    groups = gantt_layout.alike(results)
    shown = [group[0] for group in groups[:_MAX_CHARTS]]
    height = panel_height(shown[0].schedule, max(1.3, min(3.5, 10 / len(shown))))
    figure = new_figure(decorations.WIDTH, 1.5 + bars_height + (height + 0.55) * len(shown))
    ratios = [bars_height - 0.4, *[height] * len(shown)]
    top, *panels = figure.subplots(len(ratios), 1, height_ratios=ratios)
    span = time_range(result.schedule for result in results)
    key, notes = _draw_schedules(panels, groups, span)
    _draw_makespans(top, comparison)
    for panel in top, *panels[:-1]:
        panel.set_xlabel("")
    if len(shown) < len(groups):
        notes.append(f"Only the first {len(shown)} of {len(groups):,} schedules are drawn.")
    decorations.add_key(figure, key, notes)
    return figure


def _draw_schedules(
    panels: Sequence[Axes], groups: Sequence[Sequence[Result]], span: tuple[float, float]
) -> tuple[dict[str, Artist], list[str]]:
    """Draw a Gantt chart for each group of equal schedules. Return the legend and its notes."""
    colours = colouring(groups[0][0].schedule)
    key, notes = colour_key(colours), [colours.caption]
    for panel, (result, *same) in zip(panels, groups, strict=False):
        more, remarks = draw_gantt(panel, result, colours, span)
        key |= more
        notes += remarks
        warned = {"color": decorations.WARNING} if result.precedence != "recorded" else {}
        others = f" (and {plural(len(same), 'other')} with the same schedule)" if same else ""
        panel.set_title(decorations.title(result) + others, warned, size=10)
        panel.set_title(captions.outcome(result), loc="right", weight="normal", size=9.5)
    return key, notes


def _draw_makespans(ax: Axes, rows: Sequence[Result | Failure]) -> None:
    first, last = time_range(row.schedule for row in rows if isinstance(row, Result))
    decorations.time_axis(ax, first, last, ticks=int(decorations.size_in_points(ax)[0] / 65))
    side = ax.get_yaxis_transform()
    for position, row in enumerate(rows):
        if isinstance(row, Failure):
            verdict = "refused" if row.refused else "failed"
            reason = literal(row.error, 130)
            note = ax.text(0.004, position, f"{verdict}: {reason}", transform=side, va="center")
            note.set(size=8.5, color=MUTED if row.refused else decorations.WARNING)
            note.set(in_layout=False, clip_on=True)
            continue
        hatch = "///" if row.precedence != "recorded" else None
        ax.barh(position, row.makespan, 0.66, color=_BAR, hatch=hatch, edgecolor="white", lw=0)
        figures = f"{captions.makespan(row, time_origin(first, last))} s"
        name, bound, gap = captions.bound(row)
        if bound:
            ax.vlines(bound, position - 0.5, position + 0.5, BOUND, "--", linewidth=1.2)
            figures += (
                f"  (gap {gap})" if row.strict_gap is None else f"  (gap {gap} to the {name})"
            )
        share = max(0.0, row.makespan - first) / (last - first)
        box = {"facecolor": "white", "linewidth": 0, "alpha": 0.9, "boxstyle": "round,pad=0.15"}
        inside = share > 1 - 6 * len(figures) / decorations.size_in_points(ax)[0]
        x, align = (share - 0.008, "right") if inside else (share + 0.002, "left")
        if inside and bound and bound - first > (last - first) / 2:
            x, align = 0.008, "left"  # clear of the bound's line
        ax.text(x, position, figures, transform=side, ha=align, va="center", size=9, bbox=box)
    labels = [literal(row.policy, 30) + _assumption(row) for row in rows]
    ax.set_yticks(range(len(rows)), labels)
    for label, row in zip(ax.get_yticklabels(), rows, strict=True):
        label.set_color(decorations.WARNING if row.precedence != "recorded" else BOUND)
    ax.set_ylim(max(1, len(rows)) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.set_title("Makespan, and its lower bound (dashed)")
    if len({row.precedence for row in rows}) > 1:
        warning = "a what-if changes the edges and has its own bound"
        ax.set_title(warning, loc="right", weight="normal", size=9.5, color=decorations.WARNING)


def _assumption(row: Result | Failure) -> str:
    where = f" on {literal(row.cluster, 24)}" if row.cluster else ""
    return where if row.precedence == "recorded" else f"{where}\nwhat-if: {row.precedence}"
