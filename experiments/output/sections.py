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
    """A fracsched command that gives the same figure."""
    settings: Sequence[str] = ()
    """Lines to paste into the real system's command or configuration."""


class Section(NamedTuple):
    """Some sentences, then a list of items or a table whose first row is its header."""

    title: str
    text: str = ""
    items: Sequence[Item] = ()
    table: Sequence[Sequence[str]] = ()


def as_text(sections: Iterable[Section]) -> str:
    """The sections as lines for a terminal.

    >>> print(as_text([Section("Time", "It took 5 s.", [Item("4 s", "work")])]))
    Time: It took 5 s.
      4 s  work
    """
    return "\n\n".join("\n".join(_lines(section)) for section in sections)


def _lines(section: Section) -> list[str]:
    opening = f"{section.title}: {section.text}" if section.title else section.text
    lines = _wrapped(opening, "", "  " if section.title else "")
    width = max((len(item.figure) for item in section.items), default=0)
    for item in section.items:
        lines += _wrapped(item.text, f"  {item.figure:>{width}}  ", " " * (width + 4))
        lines += (f"{'':{width + 6}}{printable(code)}" for code in _code_lines(item))
    widths = [max(map(len, column)) for column in zip(*section.table, strict=True)]
    for row in section.table:
        cells = (f"{cell:>{width}}" for cell, width in zip(row, widths, strict=True))
        lines.append(printable(f"  {'  '.join(cells)}".rstrip()))
    return lines


def _code_lines(item: Item) -> list[str]:
    return [*item.settings, item.command] if item.command else list(item.settings)


def _wrapped(text: str, first: str, later: str) -> list[str]:
    text = re.sub(r"(?<=\d) s\b", "\0s", printable(text))
    lines = textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\0", " ") for line in lines]  # so no line ends before a unit


def as_html(sections: Iterable[Section]) -> str:
    """The sections as HTML for a notebook or the report. Every name is escaped.

    >>> as_html([Section("", "a < b")])
    '<div class="section"><p>a &lt; b</p></div>'
    """
    return "".join(f'<div class="section">{_html(section)}</div>' for section in sections)


def _html(section: Section) -> str:
    rows = [_item(item) for item in section.items]
    for position, row in enumerate(section.table):
        rows.append("".join(_tag("td" if position else "th", cell) for cell in row))
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    html = _tag("h3", section.title) if section.title else ""
    if section.text:
        html += _tag("p", section.text)
    if rows:
        html += f'<table class="{"items" if section.items else "figures"}">{table}</table>'
    return html


def _item(item: Item) -> str:
    html = _tag("th", item.figure)
    if item.share is not None:
        bar = f"width:{max(0.0, item.share):.1%};height:12px;background:#4477aa"
        html += f'<td class="bar" width="120"><div style="{bar}"></div></td>'
    code = "".join(f"<br>{_tag('code', line)}" for line in _code_lines(item))
    return f'{html}<td style="text-align:left">{escape(printable(item.text))}{code}</td>'


def _tag(name: str, text: str) -> str:
    return f"<{name}>{_whole_times(escape(printable(text)))}</{name}>"


def _whole_times(html: str) -> str:
    """Prevent a line break between a number and its unit.

    >>> _whole_times("in 1,205.5 s.")
    'in <span style="white-space:nowrap">1,205.5 s</span>.'
    """
    return re.sub(r"(?<= )\d[\d,.]* s\b", r'<span style="white-space:nowrap">\g<0></span>', html)
