"""The Gantt chart: machines down the side, time along the bottom."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from experiments.analysis.containers import Floats, Indices
from experiments.analysis.usage import absences, time_range
from experiments.output.plots import captions, decorations, gantt_layout
from experiments.output.plots.colours import (
    KIND_COLOURS,
    KIND_NAMES,
    SHADES,
    Colouring,
    colouring,
)
from experiments.output.plots.style import BOUND, INK, MUTED, figure_and_axes, literal, styled
from experiments.output.text import distinct
from simulator import Result, Schedule
from simulator.schedule import KINDS, WAIT, WORK

_MAX_BARS = 30_000
_MAX_LABELS = 300
_CELLS_ACROSS = 800
_LOOKS: dict[str, dict[str, Any]] = {
    "wait": {"facecolor": "white", "edgecolor": MUTED, "hatch": "/////"},
    "setup": {"facecolor": KIND_COLOURS["setup"], "edgecolor": "white", "hatch": "....."},
    "lost": {"facecolor": KIND_COLOURS["lost"], "edgecolor": "white", "hatch": "xxxx"},
}
_ABSENT: dict[str, Any] = {"facecolor": "white", "edgecolor": "#cbd2d9", "hatch": "xx", "lw": 0}


@styled()
def plot_gantt(result: Result, ax: Axes | None = None) -> Figure:
    """Draw which task held which machine when, on `ax` or in a new figure.

    A bar's height is its share of the machine's vcores. A very large run is summarised.

    >>> import fracsched as fs
    >>> fs.plot_gantt(fs.run("chain", "fifo")).savefig("gantt.pdf")
    """
    height = 1.7 + panel_height(result.schedule, 7.0)
    figure, axes = figure_and_axes(ax, decorations.WIDTH, height)
    colours = colouring(result.schedule)
    key, notes = draw_gantt(axes, result, colours, time_range([result.schedule]))
    if ax:
        axes.set_title(f"{decorations.title(result)}\n{captions.outcome(result)}", size=10)
    else:
        axes.set_title(decorations.title(result))
        axes.set_title(captions.outcome(result), loc="right", weight="normal", size=10)
    decorations.add_key(ax or figure, colour_key(colours) | key, [colours.caption, *notes])
    return figure


def panel_height(schedule: Schedule, most: float) -> float:
    """The height of a Gantt chart in inches, which is at most `most`."""
    machines = schedule.workload.machines
    wanted = sum(0.3 + 0.1 * min(machine.vcores, 8) for machine in machines)
    return min(most, max(1.0, wanted))


def colour_key(colours: Colouring) -> dict[str, Artist]:
    """The legend's entries for the colours of work."""
    key: dict[str, Artist] = {}
    for name, colour in colours.legend.items():
        label = literal(name, 28)
        while label in key or label in (*KIND_NAMES.values(), "lower bound"):
            label += " "
        key[label] = Patch(facecolor=colour)
    return key


def draw_gantt(
    ax: Axes, result: Result, colours: Colouring, span: tuple[float, float]
) -> tuple[dict[str, Artist], list[str]]:
    """Draw the chart and the bound. Returns what they add to the legend, and notes."""
    schedule, layout = result.schedule, gantt_layout.rows(result.schedule)
    decorations.time_axis(ax, *span, ticks=int(decorations.size_in_points(ax)[0] / 65))
    _machine_axis(ax, schedule, layout)
    kinds = [KINDS[code] for code in np.unique(schedule.kind).tolist() if code != WORK]
    looks, notes = _LOOKS, layout.notes
    if not len(schedule):
        decorations.say_empty(ax)
    elif len(schedule) <= _MAX_BARS and len(layout.machine) <= decorations.size_in_points(ax)[1]:
        bars = _shapes(ax, schedule, layout, colours)
        _draw_bars(ax, bars)
        _label_bars(ax, schedule, bars)
    else:
        _draw_cells(ax, schedule, layout, colours, span)
        looks = {kind: {"facecolor": colour} for kind, colour in KIND_COLOURS.items()}
        notes = [*notes, captions.summarised(schedule)]
    key: dict[str, Artist] = {KIND_NAMES[k]: Patch(linewidth=0.5, **looks[k]) for k in kinds}
    key |= _draw_absences(ax, schedule, layout, span[1])
    if bound := captions.bound(result).value:
        ax.axvline(bound, color=BOUND, gapcolor="white", linestyle="--", linewidth=1.2)
        key["lower bound"] = Line2D([], [], color=BOUND, linestyle="--", linewidth=1.2)
    return key, notes


def _machine_axis(ax: Axes, schedule: Schedule, layout: gantt_layout.Rows) -> None:
    count = len(layout.machine)
    fitting = max(2, int(decorations.size_in_points(ax)[1] / 11))
    rows = np.arange(count)
    if count > fitting:
        marks = MaxNLocator(max(2, fitting // 2), integer=True).tick_values(0, count - 1)
        rows = np.array([int(mark) for mark in marks if mark < count])
    names = distinct([schedule.workload.machines[at].name for at in layout.machine[rows]], 24)
    ax.set_yticks(rows + 0.5, [literal(name, 48) for name in names])
    ax.set_ylim(count, 0)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if count <= fitting:
        for row in range(count):
            ax.axhspan(row + 0.06, row + 0.94, color="#f3f5f7", linewidth=0, zorder=0)


def _draw_absences(
    ax: Axes, schedule: Schedule, layout: gantt_layout.Rows, until: float
) -> dict[str, Artist]:
    """Shade the times at which a machine is not in the cluster. Returns the legend's entry."""
    boxes = [
        [(start, row + 0.06), (end, row + 0.06), (end, row + 0.94), (start, row + 0.94)]
        for row, index in enumerate(layout.machine.tolist())
        for start, end in absences(schedule.workload.machines[index], until)
    ]
    if not boxes:
        return {}
    ax.add_collection(PolyCollection(boxes, zorder=0.5, **_ABSENT), autolim=False)
    return {"not in the cluster": Patch(**_ABSENT)}


class _Shapes(NamedTuple):
    """The bars as they are drawn."""

    corners: Floats
    wide: Floats
    """Each bar's width in points. `high` is its height."""
    high: Floats
    fill: Floats
    stage: Indices
    kind: NDArray[np.int8]


def _shapes(ax: Axes, schedule: Schedule, layout: gantt_layout.Rows, colours: Colouring) -> _Shapes:
    bars = gantt_layout.bars(schedule, layout)
    left, right = schedule.start[bars.segment], schedule.end[bars.segment]
    top, bottom = bars.top, bars.top + bars.height
    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
    (width, height), (first, last) = decorations.size_in_points(ax), ax.get_xlim()
    return _Shapes(
        corners.transpose(2, 0, 1),
        wide=(right - left) / (last - first) * width,
        high=bars.height / len(layout.machine) * height,
        fill=to_rgba_array(SHADES)[colours.of_stage[schedule.stage[bars.segment]]],
        stage=schedule.stage[bars.segment],
        kind=schedule.kind[bars.segment],
    )


def _draw_bars(ax: Axes, bars: _Shapes) -> None:
    # A white outline separates bars. It would hide a thin bar, which is outlined in its own colour.
    roomy = np.minimum(bars.wide, bars.high) > 2.5
    outline = np.where(roomy[:, None], 1.0, bars.fill)
    for code in np.unique(bars.kind).tolist():
        chosen = bars.kind == code
        look: dict[str, Any] = {"facecolor": bars.fill[chosen], "edgecolor": outline[chosen]}
        if code != WORK:
            look = _LOOKS[KINDS[code]]
        lines = np.where(roomy[chosen], 0.5, 0.1) if code in (WORK, WAIT) else 0.0
        shapes = PolyCollection(list(bars.corners[chosen]), linewidth=lines, snap=False, **look)
        ax.add_collection(shapes, autolim=False)


def _label_bars(ax: Axes, schedule: Schedule, bars: _Shapes) -> None:
    roomy = np.flatnonzero((bars.kind == WORK) & (bars.high >= 8) & (bars.wide >= 12))
    for bar in roomy[np.argsort(-bars.wide[roomy], kind="stable")][:_MAX_LABELS].tolist():
        if label := _bar_label(schedule, int(bars.stage[bar]), bars.wide[bar]):
            ink = INK if bars.fill[bar, :3] @ (0.3, 0.59, 0.11) > 0.58 else "white"
            x, y = bars.corners[bar].mean(axis=0)
            text = ax.text(x, y, label, size=7.5, color=ink, ha="center", va="center_baseline")
            text.set(clip_on=True, in_layout=False)


def _bar_label(schedule: Schedule, stage: int, points: float) -> str:
    """The longest form of the stage's name that fits in this width."""
    own = schedule.stages[stage][1].name
    for name, limit in (captions.stage_name(schedule, stage), 60), (own, 60), (own, 24), (own, 12):
        label = literal(name, limit)
        if sum(4.7 if letter.islower() or letter in " /" else 5.6 for letter in label) + 3 < points:
            return label
    return ""


def _draw_cells(
    ax: Axes,
    schedule: Schedule,
    layout: gantt_layout.Rows,
    colours: Colouring,
    span: tuple[float, float],
) -> None:
    times = np.linspace(*span, _CELLS_ACROSS + 1)
    most = max(1, min(250, int(decorations.size_in_points(ax)[1])))
    grid = gantt_layout.cells(schedule, layout, colours.of_segments(schedule), times, most)
    image = to_rgba_array(SHADES)[grid.shade]
    image[..., 3] = np.where(grid.share > 0, 0.12 + 0.88 * grid.share, 0.0)
    extent = (*span, len(image) * grid.rows_each, 0)
    ax.imshow(image, extent=extent, aspect="auto", interpolation="nearest", zorder=1)
