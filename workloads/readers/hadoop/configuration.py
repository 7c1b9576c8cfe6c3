"""Reads values from a job's configuration, with Hadoop's rules for references and units."""

import math
import re
from collections.abc import Mapping
from typing import Any

from workloads.errors import InputError
from workloads.limits import LimitError
from workloads.readers.interface import Context
from workloads.readers.properties import substitute, xml_properties
from workloads.readers.streams.source import Source

_LONGEST_VALUE = 10_000
# YARN's units: Ki, Mi and Gi are powers of 1,024, and k, M and G are powers of 1,000.
_MB_PER_UNIT = {
    **{f"{letter}i": 1024.0**power for power, letter in enumerate("kmgt", -1)},
    **{letter: 1000.0**power / 2**20 for power, letter in enumerate("kmgt", 1)},
}


class Configuration:
    """The properties of one job.

    Each method takes all the names that a setting has had, and uses the first one that is set. A
    value that cannot be used gives a warning and counts as not set.
    """

    def __init__(self, properties: Mapping[str, Any], context: Context) -> None:
        self._properties = properties
        self._context = context

    def __bool__(self) -> bool:
        return bool(self._properties)

    def names(self) -> list[str]:
        return list(self._properties)

    def text(self, *names: str) -> str:
        """The first value that is set, with its `${references}` filled in. It may be empty."""
        for name in names:
            if value := self._raw(name):
                return substitute(value, self._raw)[:_LONGEST_VALUE]
        return ""

    def number(self, *names: str, megabytes: bool = False) -> float | None:
        """The first value that is not negative. Hadoop writes a negative number for "not set"."""
        for name in names:
            if not (text := self.text(name)):
                continue
            value = _number(text.lower(), _MB_PER_UNIT if megabytes else {})
            if 0 <= value < 2**31:
                return value
            if not value < 0:
                self.unusable(name, "is not a number that can be used")
        return None

    def flag(self, *names: str) -> bool | None:
        """The first value that is true or false."""
        for name in names:
            if (text := self.text(name).lower()) in ("true", "false"):
                return text == "true"
            if text:
                self.unusable(name, "is neither true nor false")
        return None

    def unusable(self, name: str, why: str) -> None:
        """Warn that a setting is left out."""
        self._context.skip("setting", f"it {why}", f"{name}={self.text(name)!r:.60}")

    def _raw(self, name: str) -> str:
        value = self._properties.get(name)
        return "" if value is None else str(value).strip()[:_LONGEST_VALUE]


def _number(text: str, units: Mapping[str, float]) -> float:
    """Parse a number as Java does, with an optional unit. Return NaN if it is not a number."""
    if re.fullmatch("0x[0-9a-f]{1,16}", text):
        return int(text, 16)
    match = re.fullmatch(r"([-+]?[0-9.]{1,40}(?:e[-+]?[0-9]{1,3})?)[fd]? ?([kmgt]i?)?", text)
    try:
        return float(match[1]) * (units[match[2]] if match[2] else 1) if match else math.nan
    except (KeyError, ValueError):
        return math.nan


def configuration_beside(source: Source, names: list[str], context: Context) -> Configuration:
    """Read the first of these files that is in the folder of `source`. There may be none."""
    files = (context.beside(source, name + suffix) for name in names for suffix in ("", ".gz"))
    return read_configuration(next(filter(None, files), None), context)


def read_configuration(file: Source | None, context: Context) -> Configuration:
    """Read a trace's configuration file. If it is damaged, warn and use no properties."""
    if file:
        try:
            return Configuration(xml_properties("".join(file.text_chunks())), context)
        except LimitError:
            raise
        except InputError as error:
            context.skip("configuration file", "unreadable", f"{file.name!r}: {error}")
    return Configuration({}, context)
