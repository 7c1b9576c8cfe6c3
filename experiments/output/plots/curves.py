"""Means over seeds as lines and points, with their confidence intervals."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from experiments.analysis.confidence import Estimate
from experiments.output.plots.style import BOUND, MUTED

MARKERS = "os^DvPX<>"


def draw_curve(ax: Axes, curve: Mapping[float, Estimate], **style: Any) -> None:
    """A line through the means, in a band as wide as their intervals."""
    xs = sorted(curve)
    points = [curve[x] for x in xs]
    style = {"linewidth": 1.6, "markersize": 4, **style}
    [line] = ax.plot(xs, [point.mean for point in points], **style)
    if any(point.margin for point in points):
        low = [point.mean - point.margin for point in points]
        high = [point.mean + point.margin for point in points]
        ax.fill_between(xs, low, high, color=line.get_color(), alpha=0.14, linewidth=0)


def draw_bound(ax: Axes, curve: Mapping[float, Estimate]) -> None:
    """The lower bound's means, as a dashed line."""
    xs = sorted(curve)
    means = [curve[x].mean for x in xs]
    ax.plot(
        xs, means, color=BOUND, linestyle=(0, (4, 3)), linewidth=1, label="lower bound", zorder=3
    )


def precedence_style(precedence: str, colour: str) -> dict[str, Any]:
    """The line style for a precedence. Only the dashes and the marker's fill depend on it."""
    dashes, fill = {"strict": (":", "none"), "fractional": ("-.", "left")}.get(
        precedence, ("-", "full")
    )
    return {"color": colour, "linestyle": dashes, "fillstyle": fill}


def plain_log(ax: Axes, which: str) -> None:
    """Make the axis "x" or "y" logarithmic, with ticks written as plain numbers."""
    ax.set(**{f"{which}scale": "log"})
    getattr(ax, f"{which}axis").set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def shared_legend(figure: Figure, columns: int) -> None:
    """One legend below all panels."""
    handles: dict[str, Any] = {}
    for ax in figure.axes:
        drawn, labels = ax.get_legend_handles_labels()
        handles |= dict(zip(labels, drawn, strict=True))
    if handles:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)


def caption(figure: Figure, text: str) -> None:
    """A line above all panels that says what was measured."""
    figure.suptitle(text, x=0.99, ha="right", fontsize=9, color=MUTED)


def sample_note(seeds: int) -> str:
    """A caption that says how many seeds each point averages."""
    return f"mean of {seeds} seeds with 95% confidence interval" if seeds > 1 else "one seed"
