"""An answer as titled sections of plain text, which a terminal, a notebook or the report shows."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from experiments.output.text import printable

_WIDTH = 100


class Item(NamedTuple):
    """A figure and what it means."""

    figure: str
    text: str
    share: float | None = None
    """The length of its bar, from 0 to 1."""
    command: str = ""


class Section(NamedTuple):
    """Some sentences, then a list of items or a table whose first row is its header."""

    title: str
    text: str = ""
    items: Sequence[Item] = ()
    table: Sequence[Sequence[str]] = ()


def as_text(sections: Iterable[Section]) -> str:
    """For a terminal.

    >>> print(as_text([Section("Time", "It took 5 s.", [Item("4 s", "work")])]))
    Time: It took 5 s.
      4 s  work
    """
    return "\n\n".join("\n".join(_lines(section)) for section in sections)


def _lines(section: Section) -> list[str]:
    opening = f"{section.title}: {section.text}" if section.title else section.text
    lines = _wrapped(opening, "", "  " * bool(section.title))
    width = max((len(item.figure) for item in section.items), default=0)
    for item in section.items:
        lines += _wrapped(item.text, f"  {item.figure:>{width}}  ", " " * (width + 4))
        if item.command:
            lines.append(f"{'':{width + 6}}{printable(item.command)}")
    widths = [max(map(len, column)) for column in zip(*section.table, strict=True)]
    for row in section.table:
        cells = (f"{cell:>{width}}" for cell, width in zip(row, widths, strict=True))
        lines.append(printable(f"  {'  '.join(cells)}".rstrip()))
    return lines


def _wrapped(text: str, first: str, later: str) -> list[str]:
    text = printable(text).replace(" s ", "\0s ").replace(" s,", "\0s,").replace(" s.", "\0s.")
    lines = textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\0", " ") for line in lines]  # a number keeps its unit


def as_html(sections: Iterable[Section]) -> str:
    """For a notebook or the report, with every name escaped.

    >>> as_html([Section("", "a < b")])
    '<div class="section"><p>a &lt; b</p></div>'
    """
    return "".join(f'<div class="section">{_html(section)}</div>' for section in sections)


def _html(section: Section) -> str:
    rows = [_item(item) for item in section.items]
    for position, row in enumerate(section.table):
        rows.append("".join(_tag("td" if position else "th", cell) for cell in row))
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        _tag("h3", section.title) * bool(section.title)
        + _tag("p", section.text) * bool(section.text)
        + f'<table class="{"items" if section.items else "figures"}">{table}</table>' * bool(rows)
    )


def _item(item: Item) -> str:
    bar = f"width:{max(0.0, item.share or 0.0):.1%};height:12px;background:#4477aa"
    return (
        _tag("th", item.figure)
        + f'<td class="bar" width="120"><div style="{bar}"></div></td>' * (item.share is not None)
        + f'<td style="text-align:left">{escape(printable(item.text))}'
        + f"<br>{_tag('code', item.command)}" * bool(item.command)
        + "</td>"
    )


def _tag(name: str, text: str) -> str:
    return f"<{name}>{_whole_times(escape(printable(text)))}</{name}>"


def _whole_times(html: str) -> str:
    """A number keeps its unit.

    >>> _whole_times("in 1,205.5 s.")
    'in <span style="white-space:nowrap">1,205.5 s</span>.'
    """
    return re.sub(r"(?<= )\d[\d,.]* s\b", r'<span style="white-space:nowrap">\g<0></span>', html)
