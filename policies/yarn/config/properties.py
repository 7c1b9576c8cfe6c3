"""Hadoop properties in the forms that operators have them: XML, key=value lines and JSON."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit
from xml.etree.ElementTree import Element

from policies.config_files import QUEUE_VIEW, ConfigFile, SavedFile, parse_xml, read_text
from workloads import InputError, Limits
from workloads.readers.json_text import parse_json
from workloads.readers.properties import property_elements, substitute

_MAX_FILES = 100
_MAX_INCLUDE_DEPTH = 5
_MAX_EXPANDED_BYTES = 1 << 25
_LINE = re.compile(r"([\w.-]+)\s*[=:]\s*(.*)")
_HAS_LINES = re.compile(r"(?m)^[ \t]*(yarn|hadoop)\.[\w.-]+[ \t]*[=:]")
# Ambari and Cloudera Manager may hold a whole file in one JSON string.
_EMBEDDED = ("capacity-scheduler", "resourcemanager_capacity_scheduler_configuration")


@dataclass
class Properties:
    """A configuration as one flat list."""

    values: dict[str, str] = field(default_factory=dict)
    """The properties that have a value, with references to others filled in."""
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """The file itself, and those that it includes."""
    final: set[str] = field(default_factory=set)

    def add(self, name: str, value: str, final: bool = False) -> None:
        """Set a property. This replaces an earlier value, unless that one was marked final."""
        if name and value and name not in self.final:
            self.values[name] = value
            if final:
                self.final.add(name)


def read_properties(path: ConfigFile) -> Properties:
    """Read Hadoop's XML, Ambari's lines, or the JSON of EMR, Ambari or the ResourceManager."""
    found, text = Properties(files=[Path(str(path))]), read_text(path)
    if text[0] in "[{":
        _read_json(text, found)
    elif text[0] != "<" and _HAS_LINES.search(text):
        _read_lines(text, found)
    else:
        root = parse_xml(text, "configuration")
        found.files, found.warnings = follow_includes(root, path)
        _read_elements(root, found)
    values, used, length = {}, set[str](), 0

    def lookup(name: str) -> str | None:
        used.add(name)
        return found.values.get(name)

    for name, value in found.values.items():
        values[name] = substitute(value, lookup, found.warnings.append)
        if (length := length + len(values[name])) > _MAX_EXPANDED_BYTES:
            raise InputError(f"its references expand to more than {_MAX_EXPANDED_BYTES >> 20} MB")
    # Other names stand in a list of the cluster's every setting, or only to be referred to.
    found.values = {
        name: value
        for name, value in values.items()
        if value
        and (name.startswith(("yarn.", "hadoop.user.")) or not (name in used or text[0] in "[{"))
    }
    found.warnings = list(dict.fromkeys(found.warnings))
    return found


def follow_includes(root: Element, path: ConfigFile) -> tuple[list[Path], list[str]]:
    """Put each XInclude's local file in its place in `root`, the tree of the file at `path`.

    Gives the files that were read, and a warning for each include that was not.
    """
    files, warnings = [Path(str(path))], []

    def expanded(parent: Iterable[Element], chain: tuple[Path, ...]) -> Iterator[Element]:
        for element in parent:
            if element.tag != "include":
                element[:] = list(expanded(element, chain))
                yield element
                continue
            href, fallback = element.get("href", ""), element.find("fallback")
            try:
                if isinstance(path, SavedFile):
                    raise InputError("includes are followed only from a file on the disk")
                file = _local_file(href, chain[-1].parent)
                if file is None and fallback is not None:
                    yield from expanded(fallback, chain)
                    continue
                if file is None or file in chain:
                    cause = "it includes itself" if file else "there is no such file"
                    raise InputError(f"{cause}, and Hadoop would not start")
                if len(files) >= _MAX_FILES or len(chain) > _MAX_INCLUDE_DEPTH:
                    raise InputError("there are too many includes, or they nest too deeply")
                files.append(file)
                yield from expanded([parse_xml(read_text(file))], (*chain, file))
            except InputError as error:
                warnings.append(f"the included file {href[:200]!r} was not read: {error}")

    root[:] = list(expanded(root, (files[0].resolve(),)))
    return files, warnings


def _local_file(href: str, folder: Path) -> Path | None:
    try:
        address = urlsplit(href)
        if len(address.scheme) > 1 and (address.scheme != "file" or address.netloc):
            raise InputError("only local files are read")
        path = (folder / (unquote(address.path) if address.scheme == "file" else href)).resolve()
        return path if path.is_file() else None
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError):  # a bad name, or a loop of links
        return None


def _read_elements(root: Element, found: Properties) -> None:
    for name, value, final in property_elements(root):
        found.add(name, value, final)


def _read_lines(text: str, found: Properties) -> None:
    for number, line in enumerate(re.split(r"(?<!\\)\n", text.replace("\r\n", "\n")), 1):
        line = re.sub(r"\\\n\s*", "", line).strip()
        if match := _LINE.fullmatch(line):
            value = re.sub(r"""^(["'])(.*)\1$""", r"\2", match[2])  # as in YAML
            found.add(match[1], "" if value == "null" else value)  # Ambari's empty value
        elif line and line[0] not in "#!":
            raise InputError(f"line {number} is not NAME=VALUE: {line[:80]!r}")


def _read_json(text: str, found: Properties) -> None:
    document = parse_json(text, Limits(max_nesting=100))
    for name, value in _pairs(document):
        # Dataproc puts the file's name and a colon in front.
        name, value = name.rpartition(":")[2].strip(), value.strip()
        if name in _EMBEDDED:
            if value.startswith("<"):
                _read_elements(parse_xml(value, "configuration"), found)
            elif _HAS_LINES.search(value):
                _read_lines(value, found)
            continue
        if name.startswith("yarn.") and found.values.get(name, value) != value:
            found.warnings.append("it gives several values for one property; the last counts")
        found.add(name, "" if value == "null" else value)
    if not found.values and '"schedulerInfo"' in text:
        raise InputError(f"it is {QUEUE_VIEW}")
    if not any(name.startswith("yarn.") for name in found.values):
        raise InputError("it is JSON, but holds no YARN property")


def _pairs(value: object) -> Iterator[tuple[str, str]]:
    """Yield the properties found anywhere in parsed JSON, as (name, value).

    A property is an object {"name": N, "value": V}, or an entry N: V whose name has a dot.
    """
    if isinstance(value, list):
        for item in value:
            yield from _pairs(item)
    elif isinstance(value, dict):
        name = value.get("name", value.get("key"))
        entries = {name: value["value"]} if isinstance(name, str) and "value" in value else value
        for key, entry in entries.items():
            if isinstance(entry, str | int | float):
                if "." in key or key in _EMBEDDED or entries is not value:
                    yield key, str(entry).lower() if isinstance(entry, bool) else str(entry)
            elif key != "properties_attributes":  # where Ambari flags names as final or hidden
                yield from _pairs(entry)
