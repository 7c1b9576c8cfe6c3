"""Simulated completion times against recorded ones."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from experiments.analysis.validation import Validation
from experiments.output.plots.style import (
    GRID,
    INK,
    MUTED,
    PALETTE,
    figure_and_axes,
    literal,
    styled,
)
from workloads.text import plural

_BAND = 0.1
_MAX_NAMED = 3


@styled()
def plot_validation(validation: Validation, ax: Axes | None = None) -> Figure:
    """A point for each application, which lies on the diagonal if the simulation is exact.

    The worst few of those that miss by more than 10% are named.
    """
    figure, ax = figure_and_axes(ax, 6.2, 5.8)
    applications = validation.applications
    times = [time for app in applications for time in (app.recorded, app.simulated) if time]
    low, high = min(times), max(times)
    logarithmic = high > 20 * low
    ends = (low / 1.5, high * 1.5) if logarithmic else (0.0, high * 1.15)

    below, above = ([end * (1 + error) for end in ends] for error in (-_BAND, _BAND))
    ax.fill_between(ends, below, above, color=GRID, linewidth=0, label=f"within {_BAND:.0%}")
    ax.plot(ends, ends, color=INK, linewidth=0.8, label="exact")
    few = len(applications) <= 200
    ax.scatter(
        [app.recorded for app in applications],
        [app.simulated for app in applications],
        s=32 if few else 6,
        color=PALETTE[0],
        alpha=0.8 if few else 0.4,
        linewidths=0,
        zorder=3,
        rasterized=not few,
    )
    if logarithmic:
        ax.set(xscale="log", yscale="log")
        for axis in ax.xaxis, ax.yaxis:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
            axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
            axis.set_minor_formatter(NullFormatter())
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    ax.set(xlabel="Recorded completion time (s)", ylabel="Simulated completion time (s)")
    _name_the_worst(validation, ax)
    count = plural(len(applications), "application")
    policy = literal(validation.result.policy, 24)
    ax.set_title(f"{policy}: median error {validation.median_error:.1%} over {count}")
    ax.legend(loc="upper left")
    return figure


def _name_the_worst(validation: Validation, ax: Axes) -> None:
    """Label the largest errors. Skip a label that would overlap another."""
    heights: list[float] = []
    to_axes = ax.transScale + ax.transLimits
    for app in sorted(validation.applications, key=lambda app: -abs(app.error))[:_MAX_NAMED]:
        x, y = to_axes.transform((app.recorded, app.simulated))
        if abs(app.error) > _BAND and all(abs(y - other) > 0.03 for other in heights):
            heights.append(y)
            ax.annotate(
                literal(app.name, 28),
                (app.recorded, app.simulated),
                xytext=(0 if x > 0.7 else 4, -4),
                textcoords="offset points",
                horizontalalignment="right" if x > 0.7 else "left",
                verticalalignment="top",
                fontsize=8,
                color=MUTED,
            )
