"""Limits on what a file may ask for, so that a small file cannot use up all memory or time."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields

from workloads.errors import InputError

# The JSON parsers recurse on the C stack, which holds this many levels with room to spare.
_MAX_NESTING_LIMIT = 5_000


class LimitError(InputError):
    """The input is over a limit. Unlike a damaged record, this always stops the reading."""


def _limit(default: int, counts: str) -> int:
    return field(default=default, metadata={"help": counts})


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Upper limits on the input. On the command line, `max_tasks` is `--max-tasks`, and so on.

    >>> Limits(max_tasks=1000).max_tasks
    1000
    """

    max_tasks: int = _limit(50_000_000, "tasks")
    max_stages: int = _limit(2_000_000, "stages")
    max_edges: int = _limit(10_000_000, "inferred edges")
    max_machines: int = _limit(200_000, "machines")
    max_nesting: int = _limit(500, "levels of nesting")
    max_line_mb: int = _limit(64, "MB in one line")
    max_unpacked_mb: int = _limit(16_384, "MB when unpacked")
    max_expansion: int = _limit(200, "unpacked bytes for each packed byte")

    def __post_init__(self) -> None:
        for limit in fields(self):
            value = getattr(self, limit.name)
            if type(value) is not int or value < 1:
                raise InputError(
                    f"{_flag(limit.name)} must be a whole number above 0, not {value!r:.40}"
                )
        if self.max_nesting > _MAX_NESTING_LIMIT:
            raise InputError(f"--max-nesting can be at most {_MAX_NESTING_LIMIT}")


def exceeded(limits: Limits, name: str, *, part_helps: bool = False) -> LimitError:
    """The error for an input that is over the limit in the field `name`."""
    counts = next(limit.metadata["help"] for limit in fields(limits) if limit.name == name)
    remedy = f"raise it with {_flag(name)}"
    if part_helps:
        remedy += ", or read a part with --max-applications"
    return LimitError(f"over the limit of {getattr(limits, name):,} {counts}; {remedy}")


@contextmanager
def room_to_parse(limits: Limits) -> Iterator[None]:
    """Let parsers recurse as deep as the limit allows, and pause the garbage collector.

    Reading makes millions of objects that all stay, so collections would only scan them again.
    """
    depth, collecting = sys.getrecursionlimit(), gc.isenabled()
    sys.setrecursionlimit(depth + limits.max_nesting)
    gc.disable()
    try:
        yield
    except RecursionError:
        raise InputError("the input nests deeper than this Python can parse") from None
    except MemoryError:
        raise InputError("the input does not fit in memory; try --max-applications") from None
    finally:
        sys.setrecursionlimit(depth)
        if collecting:
            gc.enable()


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
