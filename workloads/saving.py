"""Writes a workload in our JSON format, with one line for each machine and each stage."""

import io
import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from workloads.errors import InputError
from workloads.files import staged_file
from workloads.loading import read_trace
from workloads.model import OVERLAPS, Application, Machine, Stage, Workload
from workloads.progress import track
from workloads.readers.native.json_schema import LAST_FIELDS, VERSION, implied_host

_OVERLAP_NAMES = {overlap: name for name, overlap in OVERLAPS.items()}
_OPENING = re.compile(rb'\{\n  "version": \d+,\n')


def save(workload: Workload, path: str | os.PathLike[str]) -> None:
    """Write `workload` so that `load` gives an equal one. A failure leaves an older file whole.

    The file has the lowest version of the format that can hold the workload.

    >>> import tempfile, workloads
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(workloads.load("chain"), f"{folder}/chain.json")
    ...     workloads.load(f"{folder}/chain.json") == workloads.load("chain")
    True
    """
    with staged_file(path) as staging, staging.open("wb") as file:
        file.writelines(_layout({"version": _version(workload)} | _document(workload)))


def is_saved_workload(path: Path) -> bool:
    """True if some release of `save` wrote this file, and false if a person typed or edited it."""
    with path.open("rb") as file:
        if not _OPENING.match(file.read(100)):
            return False
    content = path.read_bytes()
    # Read it as the current version, so that no upgrade changes what it says.
    current = _OPENING.sub(b'{"version": %d,' % VERSION, content, count=1)
    try:
        workload = read_trace(io.BytesIO(current), format="json").workload
    except InputError:
        return False
    stored = json.loads(content)
    expected = {"version": stored["version"]} | _document(workload)
    # Releases have written the keys in different orders.
    same_values = _in_key_order(stored) == _in_key_order(json.loads(_line(expected)))
    return same_values and b"".join(_layout(stored)) == content


def _in_key_order(value: object) -> bytes:
    return msgspec.json.encode(value, order="sorted")


@cache
def _defaults(model: type) -> dict[str, Any]:
    return {
        field.name: field.default if field.default_factory is MISSING else field.default_factory()
        for field in fields(model)
    }


def _version(workload: Workload) -> int:
    """The lowest version that has every field that the workload uses."""
    for machine in workload.machines:
        if implied_host(machine.name, machine.type, workload.scheduler):
            return VERSION  # an older version would give this name another meaning
    if any(key.startswith("fracsched.") for app in workload.applications for key in app.settings):
        return VERSION
    parts: dict[type, Sequence[object]] = {
        Workload: [workload],
        Machine: workload.machines,
        Application: workload.applications,
        Stage: list(workload.stages),
    }
    for version, last_fields in LAST_FIELDS.items():
        if not any(
            _uses_fields_after(last, model, parts[model]) for model, last in last_fields.items()
        ):
            return version
    return VERSION


def _uses_fields_after(last: str, model: type, parts: Sequence[object]) -> bool:
    defaults = _defaults(model)
    later = list(defaults)[list(defaults).index(last) + 1 :]
    return any(getattr(part, name) != defaults[name] for name in later for part in parts)


def _entry(part: Any, *always: str) -> dict[str, Any]:
    """The fields named in `always`, and then those that differ from their defaults."""
    entry = {name: getattr(part, name) for name in always}
    model: type = type(part)
    for name, default in _defaults(model).items():
        if (value := getattr(part, name)) != default:
            entry[name] = value
    return entry


def _short_entry(part: Any, *always: str) -> dict[str, Any]:
    """Like `_entry`, but the dataclasses in its fields also leave their defaults out."""
    return {
        name: _short_entry(value) if is_dataclass(value) else value
        for name, value in _entry(part, *always).items()
    }


def _document(workload: Workload) -> dict[str, Any]:
    """The JSON object for a workload, without its version."""
    return _entry(workload, "machines", "costs") | {
        "machines": list(map(_machine, workload.machines)),
        "applications": [
            _short_entry(application, "name", "arrival")
            | {"stages": list(map(_stage, application.stages))}
            for application in workload.applications
        ],
    }


def _machine(machine: Machine) -> dict[str, Any]:
    if machine.type:
        return _short_entry(machine, "name", "type", "speed", "vcores")
    return _short_entry(machine, "name", "speed", "vcores")


def _stage(stage: Stage) -> dict[str, Any]:
    entry = _short_entry(stage)
    if stage.speeds:
        entry["speeds"] = entry.pop("speeds")  # the long values come last
    if stage.after:
        entry["after"] = {
            lead: _OVERLAP_NAMES.get(overlap, overlap) for lead, overlap in stage.after.items()
        }
    tasks = entry.pop("tasks")
    equal = len(tasks) > 1 and tasks.count(tasks[0]) == len(tasks)
    return entry | {"tasks": {"count": len(tasks), "work": tasks[0]} if equal else tasks}


def _line(value: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(value), indent=0)


def _layout(document: dict[str, Any]) -> Iterator[bytes]:
    """The text of the file, in pieces."""
    yield b'{\n  "version": %d,\n  "machines": [\n    ' % document["version"]
    yield b",\n    ".join(map(_line, document["machines"]))
    yield b"\n  ],\n"
    for key, value in document.items():
        if key not in ("version", "machines", "applications"):
            yield b'  "%b": %b,\n' % (key.encode(), _line(value))
    yield b'  "applications": ['
    with track("Writing the workload", len(document["applications"])) as update:
        for index, application in enumerate(document["applications"]):
            yield b",\n    " if index else b"\n    "
            fields_only = {key: value for key, value in application.items() if key != "stages"}
            yield _line(fields_only).removesuffix(b"}") + b', "stages": ['
            for position, stage in enumerate(application["stages"]):
                yield (b",\n      " if position else b"\n      ") + _line(stage)
            yield b"\n    ]}"
            update(index + 1)
    yield b"\n  ]\n}\n"
