"""Wording that the readers share when they say what went wrong in a recorded run."""

import re
from collections.abc import Iterable
from itertools import islice

from workloads.text import plural

_MAX_CHARACTERS = 300
_MAX_SENTENCES_OF_A_KIND = 3
_TRACEBACK = "Traceback (most recent call last):"
# Spark repeats the task's ids before the error, which would push the error out of the line.
_LOST_TASK = re.compile(r", most recent failure: Lost task [^:]{1,200}(?=: )")


def one_line(text: object) -> str:
    """A log's free text as one short line of printable characters."""
    words = str(text or "")[: 10 * _MAX_CHARACTERS].split()
    line = "".join(filter(str.isprintable, " ".join(words)))
    return line if len(line) <= _MAX_CHARACTERS else f"{line[: _MAX_CHARACTERS - 1]}…"


def first_line(text: object) -> str:
    """The first line of an error message, without the stack trace that follows it.

    A Python traceback names the error only after its frames, so that line takes its place.
    """
    first, _, rest = str(text or "").lstrip().partition("\n")
    if first.endswith(_TRACEBACK) and (error := re.search(r"^\S.*", rest, re.MULTILINE)):
        first = first.removesuffix(_TRACEBACK) + error[0]
    return one_line(_LOST_TASK.sub("", first[: 10 * _MAX_CHARACTERS]))


def with_reason(sentence: str, reason: str) -> str:
    """The sentence, followed by the log's own words if there are any."""
    return f'{sentence} The log says: "{reason}"' if reason else sentence


def rough_seconds(seconds: float) -> str:
    """A time with three significant digits.

    >>> rough_seconds(1254.2), rough_seconds(0.25)
    ('1,250 s', '0.25 s')
    """
    return f"{float(f'{seconds:.3g}'):,.10g} s"


def at_most(sentences: Iterable[str], count: int, noun: str, what: str) -> list[str]:
    """The first few of `count` sentences, and then one that gives their number."""
    shown = list(islice(sentences, _MAX_SENTENCES_OF_A_KIND))
    if count > len(shown):
        shown.append(f"In all, {plural(count, noun)} {what}.")
    return shown
