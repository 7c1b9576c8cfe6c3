"""From a configuration file to an XML tree, and from its text to numbers and resources."""

import json
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from policies.yarn.config.settings import Quantity, Resources
from workloads import InputError
from workloads.model import LARGEST, SMALLEST
from workloads.readers.properties import parse_tree

_MOST_MB = 8
QUEUE_VIEW = (
    "the ResourceManager's view of its queues, not their configuration; "
    "save /ws/v1/cluster/scheduler-conf or /conf instead"
)
_KINDS = {
    "scheduler": QUEUE_VIEW,
    "allocations": "a fair-scheduler.xml, which the policy 'fair' takes",
    "configuration": "a list of properties, for the option site or the config of 'capacity'",
}
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_RESOURCES = {
    **dict.fromkeys(("vcores", "vcore", "cpu"), "vcores"),
    **dict.fromkeys(("memory-mb", "memory", "mb"), "memory"),
}
_MB = {"": 1.0, "ki": 2**-10, "mi": 1.0, "gi": 2**10, "ti": 2**20}
_MB |= {unit: 1000 ** (power + 1) / 2**20 for power, unit in enumerate("kmgt")}


def read_xml(path: Path, root_tag: str) -> Element:
    """The file's root element, which must be a `root_tag`."""
    return parse_xml(read_text(path), root_tag)


def read_text(path: Path) -> str:
    """The file's text, which is not empty."""
    try:
        with path.open("rb") as file:
            data = file.read((_MOST_MB << 20) + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > _MOST_MB << 20:
        raise InputError(f"it is larger than {_MOST_MB} MB, which no queue configuration is")
    text = _decode(data).strip()
    if not text:
        raise InputError("it is empty")
    return text


def parse_xml(text: str, root_tag: str | None = None) -> Element:
    """The root element, which must be a `root_tag` if one is given."""
    root = parse_tree(text)
    if root_tag and root.tag != root_tag:
        kind = f": it is {_KINDS[root.tag]}" if root.tag in _KINDS else ""
        raise InputError(f"its root element is {root.tag[:80]!r}, not {root_tag!r}{kind}")
    return root


def _decode(data: bytes) -> str:
    """Believe a byte-order mark before the declared encoding, which editors do not update."""
    encoding = json.detect_encoding(data)
    declared = re.match(rb"\s*<\?xml[^>]{0,80}encoding\s*=\s*[\"']([\w.-]{1,40})", data)
    for choice in [encoding, declared[1].decode()] if declared else [encoding]:
        try:
            return data.decode(choice).lstrip("\ufeff")
        except (ValueError, LookupError):
            continue
    raise InputError(f"it is not valid {encoding.upper()} text; save the file as UTF-8")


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
    """Hadoop skips a switch that has any other value."""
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
    """`resources` where a weight has no meaning."""
    found = resources(what, text, omitted, others)
    if any(quantity.unit == "w" for quantity in found):
        raise InputError(f"{what} cannot be a weight, as in {text[:80]!r}")
    return found
