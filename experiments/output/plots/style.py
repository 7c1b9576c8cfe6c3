"""The look that all figures share.

Draw inside `with styled():` (or in a function under `@styled()`), on a `new_figure`. Pass every
name that a user chose through `literal`, and write the result with `save`.
"""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.output.text import printable, shorten
from workloads.files import staged_file

INK, MUTED, GRID = "#1f2933", "#616e7c", "#e4e7eb"
BOUND = INK
"""The colour of a lower bound, which is drawn dashed."""

PALETTE = (
    "#4477aa", "#ee8833", "#339966", "#9966bb", "#44b5cc", "#ccaa33", "#dd77aa", "#8c6d4f",
    "#2f3fb0", "#99cc44", "#0f6a70", "#f5b99a", "#9fb0f5", "#8f2a70", "#88dcb8", "#667733",
)  # fmt: skip
"""For stages, applications and queues. It has no red or grey: those mark lost work and set-up."""

_POLICY_COLOURS = {
    "pipeline": "#d55e00",
    "lp-bvn": "#0072b2",
    "heuristic": "#009e73",
    "heuristic:d=5": "#e69f00",
    "heft": "#cc79a7",
    "fifo": "#6b7785",
    "fair": "#56b4e9",
    "capacity": "#7e57c2",
    "spark": "#8f2a70",
    "srpt": "#0f6a70",
    "lower-bound": BOUND,
}
_SPARE_COLOURS = ("#8c564b", "#a3a323", "#117788", "#aa3377", "#332288", "#ee6677", "#557722")

# Where one of these is installed, it supplies the letters that Matplotlib's own font lacks.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Droid Sans Fallback",
    "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Segoe UI Symbol",
)  # fmt: skip

_SETTINGS = {
    "figure.dpi": 100,
    "figure.constrained_layout.w_pad": 0.1,
    "figure.constrained_layout.h_pad": 0.07,
    "savefig.dpi": 160,
    "font.size": 10,
    "text.color": INK,
    "axes.edgecolor": "#9aa5b1",
    "axes.labelcolor": INK,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "grid.color": GRID,
    "xtick.color": "#9aa5b1",
    "ytick.color": "#9aa5b1",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "hatch.linewidth": 0.8,
    "svg.hashsalt": "fracsched",
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    """Use our Matplotlib settings instead of the user's until the block ends."""
    with matplotlib.style.context(["default", {**_SETTINGS, "font.family": list(_fonts())}]):
        yield


class _Figure(Figure):
    """A figure that displays itself in a notebook without being registered with pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        with styled():
            self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this many inches, which lays itself out."""
    return _Figure(figsize=(width, height), layout="constrained")


def figure_and_axes(ax: Axes | None, width: float, height: float) -> tuple[Figure, Axes]:
    """The caller's axes and their figure, or else a new figure with one pair of axes."""
    ax = ax or new_figure(width, height).add_subplot()
    figure = ax.figure.figure  # the second step leaves a subfigure
    assert isinstance(figure, Figure)
    return figure, ax


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a PNG, SVG or PDF file. The same figure always gives the same bytes."""
    undated: dict[str, Any] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
    with styled(), staged_file(path) as staging:
        figure.savefig(staging, metadata=undated.get(Path(path).suffix.lower()))


def literal(text: str, limit: int = 40) -> str:
    """A user's text as a one-line label that Matplotlib shows as it is.

    Control characters, and letters that no font has, become escapes such as `\\n` and `\\u4e2d`.
    A text of more than `limit` characters loses its middle.
    """
    known = _letters()
    letters = (c if ord(c) in known else ascii(c)[1:-1] for c in printable(shorten(text, limit)))
    label = shorten("".join(letters), limit).replace("$", r"\$")
    return "\u200b" + label if label.startswith("_") else label  # or a legend would drop it


def policy_colour(policy: str) -> str:
    """A policy's colour, which is the same in every figure. Most options do not change it."""
    spec = policy.partition("@")[0]
    known = _POLICY_COLOURS.get(spec) or _POLICY_COLOURS.get(spec.partition(":")[0])
    return known or _SPARE_COLOURS[zlib.crc32(ascii(spec).encode()) % len(_SPARE_COLOURS)]


def policy_colours(policies: Iterable[str]) -> dict[str, str]:
    """Colours for the policies of one figure. If two would be the same, one gets a spare colour."""
    colours = {policy: policy_colour(policy) for policy in policies}
    spare = [c for c in (*_SPARE_COLOURS, *PALETTE) if c not in colours.values()]
    taken = set()
    for policy in sorted(colours, key=lambda policy: policy not in _POLICY_COLOURS):
        if colours[policy] in taken and spare:
            colours[policy] = spare.pop(0)
        taken.add(colours[policy])
    return colours


@cache
def _fonts() -> tuple[str, ...]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return "DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)


@cache
def _letters() -> frozenset[int]:
    """The code points that can be drawn, in regular and in bold type."""

    def letters(family: str, weight: str) -> set[int]:
        path = font_manager.findfont(font_manager.FontProperties(family=[family], weight=weight))
        return set(font_manager.get_font(path).get_charmap())

    own = letters("DejaVu Sans", "normal") & letters("DejaVu Sans", "bold")
    return frozenset(own.union(*(letters(family, "normal") for family in _fonts()[1:])))
