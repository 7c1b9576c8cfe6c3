"""Turns the text of a setting into numbers and resources."""

import re

from policies.yarn.config.settings import Quantity, Resources
from workloads import InputError
from workloads.model import LARGEST, SMALLEST

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_RESOURCES = {
    **dict.fromkeys(("vcores", "vcore", "cpu"), "vcores"),
    **dict.fromkeys(("memory-mb", "memory", "mb"), "memory"),
}
_MB = {"": 1.0, "ki": 2**-10, "mi": 1.0, "gi": 2**10, "ti": 2**20}
_MB |= {unit: 1000 ** (power + 1) / 2**20 for power, unit in enumerate("kmgt")}


def number(what: str, text: str, least: float = 0.0, most: float = LARGEST) -> float:
    """The number in `text`, which may end in Java's f or d. An error names the setting `what`."""
    if len(text) > 80 or not re.fullmatch(f"{_NUMBER}[fd]?", text, re.IGNORECASE):
        raise InputError(f"{what} must be a number, not {text[:80]!r}")
    if not least <= (value := float(text.rstrip("fFdD"))) <= most:
        raise InputError(f"{what} must lie between {least:g} and {most:g}, not {text}")
    return value if abs(value) >= SMALLEST else 0.0


def count(what: str, text: str) -> int:
    if not (value := number(what, text)).is_integer():
        raise InputError(f"{what} must be a whole number, not {text}")
    return int(value)


def flag(what: str, text: str) -> bool:
    return choice(what, text, {"true": "true", "false": "false"}) == "true"


def is_flag(text: str) -> bool:
    """Whether the text is "true" or "false".

    Hadoop ignores a boolean setting with any other value.
    """
    return text.lower() in ("true", "false")


def megabytes(what: str, text: str) -> float:
    """A size in MB, or with a unit such as Gi."""
    digits = text.rstrip("kKMGTi")
    return number(what, digits.strip(), least=1) * _MB.get(text[len(digits) :].lower(), 1.0)


def choice(what: str, text: str, choices: dict[str, str]) -> str:
    """The meaning of a word or of a Java class name, in any letter case."""
    word = text.rpartition(".")[2].lower()
    if word not in choices:
        known = " or ".join(map(repr, dict.fromkeys(choices.values())))
        raise InputError(f"{what} must be {known}, not {text[:80]!r}")
    return choices[word]


def resources(what: str, text: str, omitted: Resources, others: list[str]) -> Resources:
    """Read `1024 mb, 1 vcores`, `memory-mb=50%, vcores=2w`, `50% cpu, 25% memory` or `50%`.

    The names of resources other than these two are added to `others`.
    """
    wrong = InputError(f"{what} must be like '1024 mb, 1 vcores' or '50%', not {text[:80]!r}")
    if len(text) > 1000:
        raise wrong
    plain = re.sub(r"(?<=[a-z])\s+(?=\d)", ",", text.lower())
    plain = "".join(plain.split())
    if re.fullmatch(f"{_NUMBER}%", plain):
        return Resources.both(number(what, plain[:-1], most=100), "%")
    found = {}
    for part in plain.strip(",").split(","):
        if match := re.fullmatch(rf"([^=]+)=({_NUMBER})(%|w|[a-z]*)", part):
            name, value, unit = match.groups()
        elif match := re.fullmatch(rf"({_NUMBER})(%?)(vcores?|cpu|mb|memory|disks?)", part):
            value, unit, name = match.groups()
        else:
            raise wrong
        if name not in _RESOURCES:
            others.append(f"the resource {name}")
        elif unit == "%":
            found[_RESOURCES[name]] = Quantity(number(what, value, most=100), "%")
        elif unit == "w":
            found[_RESOURCES[name]] = Quantity(number(what, value), "w")
        elif not unit or (unit in _MB and _RESOURCES[name] == "memory"):
            found[_RESOURCES[name]] = Quantity(number(what, value) * _MB[unit])
        else:
            raise wrong
    return omitted._replace(**found)


def amount(what: str, text: str, omitted: Resources, others: list[str]) -> Resources:
    """Like `resources`, for a setting in which a weight is not allowed."""
    found = resources(what, text, omitted, others)
    if any(quantity.unit == "w" for quantity in found):
        raise InputError(f"{what} cannot be a weight, as in {text[:80]!r}")
    return found
