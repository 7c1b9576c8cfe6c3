"""Formats names and numbers for terminals, figures and pages."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple
from itertools import takewhile
from typing import Any

from workloads import Limits, Network, Trace


def printable(text: str) -> str:
    """The text on one line, with an escape such as `\\n` for each character that does not print."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shorten(text: str, limit: int) -> str:
    """Cut the text to `limit` characters in the middle, since generated names differ at the end."""
    if len(text) <= limit:
        return text
    head = (limit - 1) // 2
    return f"{text[:head]}…{text[len(text) - (limit - 1 - head) :]}"


def shown(value: object, limit: int = 100) -> str:
    """Any value as one short line."""
    return shorten(printable(shorten(str(value), limit)), limit)


def number(value: float) -> str:
    """Four significant digits, or all of a longer whole part, with an exponent only at extremes."""
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e12 else f"{value:.4g}"


def seconds(time: float) -> str:
    """A time in a sentence, with no more digits than a prediction deserves.

    >>> seconds(59.093), seconds(0.25), seconds(12345.6)
    ('59.1 s', '0.25 s', '12,346 s')
    """
    return f"{time:,.0f} s" if 99.95 <= abs(time) < 1e12 else f"{time:.3g} s"


def as_sentence(text: str) -> str:
    """The text with a capital letter at its start and a full stop at its end."""
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."


def listing(phrases: Iterable[str], last: str = "and") -> str:
    """Join the phrases with commas and a final "and".

    >>> listing(["a", "b", "c"])
    'a, b and c'
    """
    *others, final = phrases
    return f"{', '.join(others)} {last} {final}" if others else final


def distinct(names: Sequence[str], limit: int) -> list[str]:
    """Labels of at most `limit` characters, which differ as the names do.

    It first removes the parts of a domain that most names share, and then a common prefix. If some
    labels are still equal, all are numbered.

    >>> distinct(["ip-10-0-0-7.eu-west-1.internal", "ip-10-0-0-12.eu-west-1.internal"], 14)
    ['ip-10-0-0-7…', 'ip-10-0-0-12…']
    """
    labels = [printable(name) for name in names]
    if len(labels) > 1 and max(map(len, labels)) > limit:
        parts = [re.split("(?=[./ ])", label) for label in labels]
        uses = Counter(w for words in parts for w in set(words[1:]) if not w[1:].isdigit())
        kept = (
            "".join("…" if uses[word] > max(1, 0.6 * len(parts)) else word for word in words)
            for words in parts
        )
        labels = [re.sub("…+", "…", label) for label in kept]
        same = takewhile(lambda letters: len(set(letters)) == 1, zip(*labels, strict=False))
        head = min(len(list(same)), max(map(len, labels)) - limit + 1)
        labels = [f"…{label[head:]}" for label in labels] if head > 1 else labels
    short = [shorten(label, limit) for label in labels]
    if len(set(short)) == len(short):
        return short
    room = limit - len(f" #{len(labels)}")
    return [f"{shorten(label, room)} #{number}" for number, label in enumerate(labels, 1)]


def run_command(trace: Trace, arguments: Sequence[str]) -> str:
    """The command line that runs `trace` with these arguments."""
    name = f"./{trace.name}" if trace.name.startswith("-") else trace.name
    return shlex.join(["fracsched", "run", name or "WORKLOAD", *arguments])


def option_arguments(options: Mapping[str, Any]) -> Iterator[str]:
    """Turn keywords of `read_trace` into command-line arguments. Default values are left out."""
    for key, value in options.items():
        flag = f"--{key.replace('_', '-')}"
        match value:
            case _ if value is None or value is False:
                pass
            case "" | "recorded" | ():
                pass
            case True:
                yield flag
            case Limits():
                usual = asdict(Limits())
                yield from option_arguments(
                    {k: v for k, v in asdict(value).items() if v != usual[k]}
                )
            case Network():
                yield from (flag, ",".join(str(speed) for speed in astuple(value) if speed))
            case Mapping() if key == "network":
                yield from option_arguments({key: Network(**value)})
            case Mapping():
                yield from (word for k, v in value.items() for word in (flag, f"{k}={v}"))
            case [*kinds] if key == "without":
                yield from (flag, ",".join(kinds))
            case [*values] if key != "cluster":
                yield from (word for one in values for word in option_arguments({key: one}))
            case str() | int() | float() | os.PathLike():
                yield from (flag, str(value))
            case _:  # a Python object, which the command can only take as a file
                yield from (flag, "FILE")
