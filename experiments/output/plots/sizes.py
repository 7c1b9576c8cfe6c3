"""Time and cost against the number of machines."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from experiments.output.plots.style import figure_and_axes, new_figure, styled

Line = Mapping[str, Any]
"""A line of a chart, with the keys `name`, `colour`, `xs`, `ys`, and `dots` or `dash`.

The first line of each chart also has the key `unit`.
"""


@styled()
def plot_sizes(charts: Sequence[Sequence[Line]], ax: Axes | None = None) -> Figure:
    """Draw a panel for each chart. If `ax` is given, only the first chart is drawn."""
    figure = figure_and_axes(ax, 0, 0)[0] if ax else new_figure(11, 4)
    panels = [ax] if ax else figure.subplots(1, len(charts))
    for panel, lines in zip(panels, charts, strict=False):
        for line in lines:
            look = "o-" if line.get("dots") else "--"
            panel.plot(line["xs"], line["ys"], look, color=line["colour"], label=line["name"])
        panel.set(xlabel=lines[0]["unit"], ylabel=lines[0]["name"], xlim=(0, None), ylim=(0, None))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        panel.grid(axis="y")
        if len(lines) > 1:
            panel.legend(handles=panel.lines[1:])
    return figure
