"""Reads the text or the XML of a configuration file, for YARN's queues and Spark's pools."""

import json
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from workloads import InputError
from workloads.readers.properties import parse_tree

_MAX_FILE_MB = 8
QUEUE_VIEW = (
    "the ResourceManager's view of its queues, not their configuration; "
    "save /ws/v1/cluster/scheduler-conf or /conf instead"
)
_KINDS = {
    "scheduler": QUEUE_VIEW,
    "allocations": "a fair-scheduler.xml, which the policy 'fair' takes",
    "configuration": "a list of properties, for the option site or the config of 'capacity'",
}


class SavedFile(NamedTuple):
    """A configuration file whose text is kept in a workload, and not on the disk."""

    name: str
    text: str

    def __str__(self) -> str:
        return self.name


ConfigFile = Path | SavedFile


def read_xml(path: ConfigFile, root_tag: str) -> Element:
    """The file's root element, which must be a `root_tag`."""
    return parse_xml(read_text(path), root_tag)


def read_text(path: ConfigFile) -> str:
    """The file's text, which is not empty."""
    text = path.text if isinstance(path, SavedFile) else _text_on_disk(path)
    if not (text := text.strip()):
        raise InputError("it is empty")
    return text


def _text_on_disk(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read((_MAX_FILE_MB << 20) + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > _MAX_FILE_MB << 20:
        raise InputError(f"it is larger than {_MAX_FILE_MB} MB, which no queue configuration is")
    return _decode(data)


def parse_xml(text: str, root_tag: str | None = None) -> Element:
    """The root element, which must be a `root_tag` if one is given."""
    root = parse_tree(text)
    if root_tag and root.tag != root_tag:
        kind = f": it is {_KINDS[root.tag]}" if root.tag in _KINDS else ""
        raise InputError(f"its root element is {root.tag[:80]!r}, not {root_tag!r}{kind}")
    return root


def _decode(data: bytes) -> str:
    """Decode the file.

    A byte-order mark wins over the declared encoding, which may be out of date.
    """
    encoding = json.detect_encoding(data)
    declared = re.match(rb"\s*<\?xml[^>]{0,80}encoding\s*=\s*[\"']([\w.-]{1,40})", data)
    for choice in [encoding, declared[1].decode()] if declared else [encoding]:
        try:
            return data.decode(choice).lstrip("\ufeff")
        except (ValueError, LookupError):
            continue
    raise InputError(f"it is not valid {encoding.upper()} text; save the file as UTF-8")
