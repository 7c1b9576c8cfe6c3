"""The plots of a sweep: a panel for each workload, and a line for each policy."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from experiments.analysis.confidence import Estimate, Row, curve, grouped
from experiments.analysis.sweep_layout import Layout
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
    BOUND,
    INK,
    literal,
    new_figure,
    policy_colours,
    save,
    styled,
)
from workloads.progress import track
from workloads.text import plural

_PANELS_A_PAGE = 12


class _Line(NamedTuple):
    label: str
    colour: str
    marker: str
    precedence: str


class _Metric(NamedTuple):
    """What a plot measures: a column, or with a `baseline`, that column's relative change."""

    column: str
    baseline: str | None

    @property
    def has_bound(self) -> bool:
        return self.column == "makespan" and not self.baseline

    def label(self, ax: Axes, which: str) -> None:
        """Label the axis "x" or "y". A change gets percentages, and a line at 0."""
        axis = ax.xaxis if which == "x" else ax.yaxis
        if not self.baseline:
            axis.set_label_text(_axis_label(self.column))
            return
        axis.set_label_text(f"change in {literal(self.column.replace('_', ' '))}")
        axis.set_major_formatter(PercentFormatter(1))
        draw = ax.axvline if which == "x" else ax.axhline
        draw(0, color=INK, linewidth=1, label=f"{literal(self.baseline, 48)} (baseline)")


def save_sweep_plots(
    rows: Sequence[Row],
    layout: Layout,
    metrics: Sequence[str],
    folder: Path,
    baseline: str | None = None,
) -> list[str]:
    """Write a PNG, an SVG and a PDF file for each metric and page of panels. Return their names.

    With a `baseline`, the rows hold relative changes against that policy.
    """
    panels = list(grouped(rows, layout.panels).values())
    pages = [panels[at : at + _PANELS_A_PAGE] for at in range(0, len(panels), _PANELS_A_PAGE)]
    wanted = [(y, n) for y in metrics if curve(rows, "status", y) for n in range(len(pages))]
    lines, names = _lines(rows, layout), []
    with track("Plotting", len(wanted)) as report:
        for done, (y, page) in enumerate(wanted):
            report(done)
            figure = _page(pages[page], layout, _Metric(y, baseline), lines)
            stem = "sweep-" + "".join(letter if letter.isalnum() else "_" for letter in y[:100])
            if baseline:
                stem += "-change"
            if len(pages) > 1:
                stem += f"-{page + 1}"
            for suffix in ("png", "svg", "pdf"):
                names.append(f"{stem}.{suffix}")
                save(figure, folder / names[-1])
    return names


def _lines(rows: Sequence[Row], layout: Layout) -> dict[tuple[Any, ...], _Line]:
    """Choose each line's style. Colour and marker show the policy, and dashes the precedence."""
    firsts = {key: group[0] for key, group in grouped(rows, layout.lines).items()}
    specs = {key: layout.spec(row) for key, row in firsts.items()}
    colours = policy_colours(specs.values())
    markers = {spec: MARKERS[index % len(MARKERS)] for index, spec in enumerate(colours)}
    lines = {}
    for key, spec in specs.items():
        precedence = firsts[key]["precedence"] if "precedence" in layout.lines else "recorded"
        label = literal(spec, 48)
        if precedence != "recorded":
            label += f"@{precedence}"
        lines[key] = _Line(label, colours[spec], markers[spec], precedence)
    return lines


@styled()
def _page(
    panels: list[list[Row]], layout: Layout, y: _Metric, lines: dict[tuple[Any, ...], _Line]
) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    width, rows = max(7.0, 4.5 * columns), math.ceil(len(panels) / columns)
    longest = max(len(line.label) for line in lines.values())
    across = max(1, int(width / (0.7 + 0.075 * max(longest, 11))))
    height = max(3.3, 0.22 * min(len(lines), 60)) * rows + 0.6 + 0.2 * (len(lines) / across + 1)
    figure = new_figure(width, min(height, 100))
    for index, panel in enumerate(panels):
        _panel(figure.add_subplot(rows, columns, index + 1), panel, layout, y, lines)
    caption(figure, _notes([row for panel in panels for row in panel]))
    shared_legend(figure, across)
    return figure


def _panel(
    ax: Axes, rows: list[Row], layout: Layout, y: _Metric, lines: dict[tuple[Any, ...], _Line]
) -> None:
    ax.set_title(_title(rows[0], layout), fontsize=10)
    members = {lines[key]: group for key, group in grouped(rows, layout.lines).items()}
    xs = list(dict.fromkeys(row[layout.x] for row in rows if row[layout.x] is not None))
    if layout.x == "policy" or not xs:
        _ranking(ax, members, y)
    else:
        _chart(ax, members, layout.x, xs, y)


def _notes(rows: list[Row]) -> str:
    seeds = len({row["seed"] for row in rows} - {None})
    notes = [sample_note(seeds)] if seeds > 1 else []
    if failed := sum(row["status"] != "ok" for row in rows):
        notes.append(f"{plural(failed, 'run')} without a result left out")
    return "; ".join(notes)


def _title(row: Row, layout: Layout) -> str:
    parts = [
        literal(row[key] if key == "workload" else f"{key}={row[key]}", 36)
        for key in layout.panels
        if row[key] is not None
    ]
    return "\n".join(parts) if len(title := ", ".join(parts)) > 34 else title


def _ranking(ax: Axes, members: dict[_Line, list[Row]], y: _Metric) -> None:
    """A bar for each policy."""
    for position, (line, rows) in enumerate(members.items()):
        for point in curve(rows, "status", y.column).values():
            ax.barh(position, point.mean, 0.6, color=line.colour, alpha=0.8)
            if point.margin:
                ax.errorbar(point.mean, position, xerr=point.margin, color=INK, capsize=2, lw=1)
    if y.has_bound:
        for bound in _bound(members, "status").values():
            ax.axvline(bound.mean, color=BOUND, linestyle="--", linewidth=1, label="lower bound")
    ax.set_yticks(range(len(members)), [line.label for line in members])
    ax.set_ylim(len(members) - 0.5, -0.5)
    y.label(ax, "x")
    ax.grid(axis="x")


def _chart(ax: Axes, members: dict[_Line, list[Row]], x: str, xs: list[Any], y: _Metric) -> None:
    """Draw lines if x is numeric, and otherwise a group of points for each value of x."""
    numeric = len(xs) > 1 and all(type(at) in (int, float) and math.isfinite(at) for at in xs)
    place = {at: at if numeric else index for index, at in enumerate(xs)}

    def placed(points: dict[Any, Estimate]) -> dict[float, Estimate]:
        """Key the points by position. A policy without the option x gets a horizontal line."""
        level = dict.fromkeys(xs, points[None]) if None in points else {}
        return {place[at]: point for at, point in (level | points).items() if at is not None}

    for index, (line, rows) in enumerate(members.items()):
        if not (points := placed(curve(rows, x, y.column))):
            continue
        style = precedence_style(line.precedence, line.colour)
        style |= {"label": line.label, "marker": line.marker}
        if numeric:
            draw_curve(ax, points, **style)
        else:
            shift = 0.7 * ((index + 0.5) / len(members) - 0.5)
            means, margins, _ = zip(*points.values(), strict=True)
            style["linestyle"] = ""
            ax.errorbar([at + shift for at in points], means, margins, **style)
    bound = placed(_bound(members, x)) if y.has_bound else {}
    if numeric:
        if bound:
            draw_bound(ax, bound)
        if 0 < 100 * min(xs) <= max(xs):
            plain_log(ax, "x")
        elif all(type(at) is int for at in xs):
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        for at, point in bound.items():
            draw_bound(ax, {at - 0.4: point, at + 0.4: point})
        labels = [literal(str(at), 24) for at in xs]
        slant = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 40 else {}
        ax.set_xticks(range(len(xs)), labels, **slant)  # type: ignore[arg-type]
        ax.set_xlim(-0.5, len(xs) - 0.5)
    if not y.baseline:
        curves = [curve(rows, x, y.column) for rows in members.values()]
        _scale(ax, [point.mean for points in curves for point in points.values()])
    ax.set_xlabel(_axis_label(x))
    y.label(ax, "y")
    ax.grid(axis="y")


def _scale(ax: Axes, means: list[float]) -> None:
    """Start y at 0, or make it logarithmic where one line would flatten the others."""
    if means and 0 < 20 * min(means) <= max(means):
        plain_log(ax, "y")
        ax.set_ylim(min(means) / 2, 2 * max(means))
    elif means and min(means) >= 0:
        ax.set_ylim(0, 1.05 * ax.dataLim.ymax or 1)


def _bound(members: dict[_Line, list[Row]], x: str) -> dict[Any, Estimate]:
    """At each x, the smallest lower bound of all lines. Bounds differ between precedences."""
    rows = [row for group in members.values() for row in group if row["status"] == "ok"]
    groups = grouped(rows, [x, "seed"]).values()
    return curve([min(g, key=lambda row: row["lower_bound"]) for g in groups], x, "lower_bound")


def _axis_label(column: str) -> str:
    in_seconds = column in ("makespan", "lower_bound") or column.endswith(("_time", "_cost"))
    name = literal(column.replace("_", " "))
    return f"{name} (s)" if in_seconds else name
