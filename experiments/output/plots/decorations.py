"""Axes, titles and legends that the plots of a schedule share."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from experiments.analysis.usage import time_origin
from experiments.output.plots.captions import time_label, what_if
from experiments.output.plots.style import MUTED, literal
from simulator import Result

WIDTH = 12.0
WARNING = "#b44d12"
"""The colour of words that the reader must not miss."""


def title(result: Result) -> str:
    """The run's policy, with its cluster and precedence where they are what-ifs."""
    warning = what_if(result.precedence)
    where = f" on {literal(result.cluster, 24)}" if result.cluster else ""
    name = literal(result.policy, 48) + where
    return f"{name}  ({warning})" if warning else name


def time_axis(ax: Axes, first: float, last: float, ticks: int = 10, label: bool = True) -> None:
    """Set up an x axis of seconds without exponents. Longer numbers get fewer ticks."""
    ax.set_xlim(first, last + (last - first) * 0.012)
    origin, steps = time_origin(first, last), [1, 2, 2.5, 5, 10]
    span = first - origin, last - origin
    longest = max(len(f"{t:,.14g}") for t in MaxNLocator(ticks, steps=steps).tick_values(*span))
    locator = MaxNLocator(max(2, ticks * 9 // max(9, longest)), steps=steps)
    marks = [mark for mark in locator.tick_values(*span) if span[0] <= mark <= span[1]]
    ax.xaxis.set_major_locator(FixedLocator([origin + m for m in marks]) if origin else locator)
    digits = 5 if origin else 14  # the origin's rounding must not show
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda t, _: f"{float(f'{t - origin:.{digits}g}'):,.14g}")
    )
    if label:
        ax.set_xlabel(time_label(origin))


def size_in_points(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def say_empty(ax: Axes) -> None:
    """Write in the axes that there is nothing to draw."""
    message = "No task has any work."
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=MUTED)


def add_key(
    owner: Figure | SubFigure | Axes, entries: Mapping[str, Artist], notes: Iterable[str] = ()
) -> None:
    """A legend under a figure or a pair of axes, with notes above its entries."""
    width = owner.bbox.width * 72 / owner.figure.dpi
    fitting = max(1, int(width / (34 + 5.4 * max(map(len, entries), default=0))))
    lines = max(1, -(-len(entries) // fitting))
    text = textwrap.fill(" ".join(dict.fromkeys(notes)), max(20, int(width / 5)))
    options: dict[str, Any] = {
        "ncols": max(1, -(-len(entries) // lines)),
        "title": text,
        "title_fontsize": 9,
        "alignment": "left",
        "handlelength": 1.4,
        "handletextpad": 0.5,
        "columnspacing": 1.4,
    }
    handles, labels = list(entries.values()), list(entries)
    if not isinstance(owner, Axes):
        key = owner.legend(handles, labels, loc="outside lower left", **options)
    else:
        # Clear of the axis label by a fixed distance, however the axes are resized.
        below = owner.transAxes + ScaledTranslation(0, -0.42, owner.figure.dpi_scale_trans)
        key = owner.legend(handles, labels, loc="upper left", **options)
        key.set_bbox_to_anchor((0, 0), below)
    key.get_title().set_color(MUTED)
