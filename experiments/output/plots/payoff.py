"""The plots of the study of switch costs, state, chunks and load."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator, PercentFormatter

from experiments.analysis.confidence import Curves, Estimate
from experiments.output.plots.curves import (
    MARKERS,
    caption,
    draw_bound,
    draw_curve,
    plain_log,
    precedence_style,
    sample_note,
    shared_legend,
)
from experiments.output.plots.style import (
    GRID,
    INK,
    PALETTE,
    new_figure,
    policy_colour,
    policy_colours,
    styled,
)
from workloads.text import plural


@styled()
def plot_switch_cost(makespans: Mapping[float, Curves]) -> Figure:
    """A panel for each edge probability, with makespans as multiples of the lower bound."""
    panels = {f"Edge probability {p:g}": curves for p, curves in makespans.items()}
    return _makespan_panels(panels, "cost of a switch (s)", "30 jobs on 8 unrelated machines")


@styled()
def plot_state(makespans: Mapping[float, Curves]) -> Figure:
    """A panel for each cost of a switch, against the time to move a task over its mean work."""
    panels = {f"A switch costs {cost:g} s": curves for cost, curves in makespans.items()}
    setting = "30 jobs on 8 unrelated machines, edge probability 0.3"
    return _makespan_panels(panels, "time to move a task's state / mean work", setting)


def _makespan_panels(makespans: Mapping[str, Curves], xlabel: str, setting: str) -> Figure:
    figure = new_figure(9, 4.4)
    axes = figure.subplots(1, len(makespans), sharey=True, squeeze=False)[0]
    for ax, (title, curves) in zip(axes, makespans.items(), strict=True):
        for (policy, colour), marker in zip(policy_colours(curves).items(), MARKERS, strict=False):
            ours = {"linewidth": 2.4, "zorder": 4} if policy == "pipeline" else {}
            draw_curve(ax, curves[policy], label=policy, color=colour, marker=marker, **ours)
        draw_bound(ax, dict.fromkeys(curves["pipeline"], Estimate(1, 0, 1)))
        plain_log(ax, "x")
        _log_y(ax)
        ax.set(title=title, xlabel=xlabel)
    axes[0].set(ylabel="makespan / lower bound", ylim=(0.9, None))
    caption(figure, f"{setting}; {sample_note(_seeds(curves))}")
    shared_legend(figure, 6)
    return figure


@styled()
def plot_chunks(gains: Mapping[float, Curves]) -> Figure:
    """A panel for each edge probability, with a curve for each size of the buffer."""
    figure = new_figure(9, 4.4)
    axes = figure.subplots(1, len(gains), sharey=True, squeeze=False)[0]
    for ax, (p, curves) in zip(axes, gains.items(), strict=True):
        for (label, curve), colour, marker in zip(curves.items(), PALETTE, MARKERS, strict=False):
            draw_curve(ax, curve, label=label, color=colour, marker=marker)
        ax.axhline(0, color=INK, linestyle=(0, (4, 3)), linewidth=1, label="strict lower bound")
        plain_log(ax, "x")
        ax.xaxis.set_minor_locator(NullLocator())
        ax.set(title=f"Edge probability {p:g}", xlabel="chunks in a task", xticks=sorted(curve))
        ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
        ax.grid(axis="y")
    axes[0].set(ylabel="gain over any strict schedule")
    caption(figure, f"pipeline, 30 jobs on 8 unrelated machines; {sample_note(_seeds(curves))}")
    shared_legend(figure, 5)
    return figure


@styled()
def plot_load(times: Curves, savings: Mapping[str, Estimate], load: float) -> Figure:
    """Plot the mean completion time against the load, and the savings at one `load` beside it.

    `times` is keyed by SPEC. The last entry of `savings` is the most that could be saved.
    """
    figure = new_figure(9.6, 4.6)
    left, right = figure.subplots(1, 2, width_ratios=(4, 3))
    markers = dict(zip([spec for spec in times if "@" not in spec], MARKERS, strict=False))
    for spec, curve in times.items():
        policy, _, precedence = spec.partition("@")
        style = precedence_style(precedence, policy_colour(policy))
        draw_curve(left, curve, label=spec, marker=markers[policy], **style)
    _log_y(left)
    left.set(title=f"(a) Mean completion time, {plural(_seeds(times), 'seed')}")
    left.set(xlabel="load", xticks=sorted(curve), ylabel="finish − arrival (s)")
    shared_legend(figure, 2)

    means, margins, sizes = zip(*savings.values(), strict=True)
    colours = [policy_colour("pipeline")] * (len(savings) - 1) + [GRID]
    bars = right.barh(list(savings), means, 0.6, xerr=margins, color=colours, ecolor=INK)
    right.bar_label(bars, [f"{mean:.0%}" for mean in means], padding=4, fontsize=9)
    right.invert_yaxis()
    right.set(title=f"(b) Saving at load {load:g}, {plural(sizes[0], 'seed')}", xmargin=0.15)
    right.set_xlabel("of Σ weight × (finish − arrival),\nagainst the best of fifo, fair and heft")
    right.xaxis.set_major_formatter(PercentFormatter(1, 0))
    right.grid(axis="x")
    setting = "40 MapReduce applications on 16 vcores of mixed speed"
    caption(figure, f"{setting}; means with 95% confidence intervals")
    return figure


def _log_y(ax: Axes) -> None:
    plain_log(ax, "y")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.grid(axis="y")


def _seeds(curves: Curves) -> int:
    return max(point.size for curve in curves.values() for point in curve.values())
