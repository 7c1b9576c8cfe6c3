"""The shape of a JSON workload. It is derived from the model's fields, which check the values.

A new field of the model needs no change here, even if it holds another dataclass.
"""

import re
from dataclasses import MISSING, fields, is_dataclass
from functools import cache, reduce
from operator import or_
from types import GenericAlias, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import msgspec
from msgspec.structs import astuple

from workloads.errors import InputError, unknown
from workloads.model import Application, Machine, Stage, Workload

VERSION = 3

# The last field of each class in the older versions. New fields are always added at the end.
LAST_FIELDS: dict[int, dict[type, str]] = {
    1: {Workload: "costs", Machine: "type", Application: "user", Stage: "delay"},
    2: {Workload: "seed", Machine: "warmup", Application: "settings", Stage: "pool"},
}


class _Entry(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A JSON object that has been checked against the schema."""


class EqualTasks(_Entry):
    """The short form of a list of tasks that all have the same work."""

    count: int | float
    work: float


# The fields that JSON spells differently from the model.
_JSON_TYPES: dict[tuple[type, str], Any] = {
    (Workload, "machines"): list[Machine] | None,
    (Workload, "applications"): list[Application] | None,
    (Workload, "seed"): int | float,
    (Machine, "available"): list[list[float | None]] | None,
    (Stage, "tasks"): list[float] | EqualTasks,
    (Stage, "after"): dict[str, float | str],
    (Stage, "job"): int | float | None,
    (Stage, "failures"): dict[str, list[float]],
    (Stage, "stragglers"): dict[str, float],
}

_MODELS: dict[type, Any] = {}
"""The model's class for each struct."""
_NESTED_FIELDS: dict[type, list[str]] = {}
"""For each struct, the fields that hold other structs."""
_STRUCT_AT_KEY: dict[str, Any] = {"tasks": EqualTasks}
"""The struct that a key holds, for suggesting the key that a user meant."""


@cache
def _struct(model: type) -> Any:
    """A struct with the fields of the dataclass `model`, in the same order."""
    hints, nested = get_type_hints(model), []
    keys: list[Any] = []
    for field in fields(model):
        annotation = _JSON_TYPES.get((model, field.name), hints[field.name])
        json_type = _with_structs(annotation, field.name)
        if json_type != annotation:
            nested.append(field.name)
        if field.default_factory is not MISSING:
            keys.append(
                (field.name, json_type, msgspec.field(default_factory=field.default_factory))
            )
        elif field.default is not MISSING:
            keys.append((field.name, json_type, field.default))
        elif model is Workload:  # a cluster file has no applications, and machines are optional
            keys.append((field.name, json_type, None))
        else:
            keys.append((field.name, json_type))
    if model is Workload:
        keys.append(("version", float, VERSION))
    struct = msgspec.defstruct(model.__name__, keys, bases=(_Entry,))
    _MODELS[struct], _NESTED_FIELDS[struct] = model, nested
    return struct


def _with_structs(annotation: Any, key: str) -> Any:
    """The type `annotation` with a struct in place of each dataclass."""
    if isinstance(annotation, type) and is_dataclass(annotation):
        _STRUCT_AT_KEY[key] = _struct(annotation)
        return _struct(annotation)
    arguments = tuple(_with_structs(argument, key) for argument in get_args(annotation))
    if arguments == get_args(annotation):
        return annotation
    origin = get_origin(annotation)
    return reduce(or_, arguments) if origin is UnionType else GenericAlias(origin, arguments)


_DOCUMENT = _struct(Workload)


def to_model(value: Any) -> Any:
    """Build the model's objects from a part of what `validate` returned."""
    if model := _MODELS.get(type(value)):
        for name in _NESTED_FIELDS[type(value)]:
            setattr(value, name, to_model(getattr(value, name)))
        return model(*astuple(value))
    if isinstance(value, list | tuple):
        return tuple(map(to_model, value))
    if isinstance(value, dict):
        return {key: to_model(item) for key, item in value.items()}
    return value


_TYPES = {
    "array": "a list",
    "bool": "true or false",
    "float": "a number",
    "int": "a number",
    "object": "an object",
    "str": "text",
}


def validate(value: Any) -> Any:
    """Check parsed JSON against the schema, and give it as structs with the model's fields."""
    version = value.get("version", VERSION) if isinstance(value, dict) else VERSION
    if type(version) not in (int, float) or version < 1:
        raise InputError(f"'version' must be a number from 1 to {VERSION}, not {version!r:.40}")
    if version not in range(1, VERSION + 1):
        raise InputError(
            f"the file has version {version!s:.40} of the workload format, but this fracsched "
            f"reads only versions 1 to {VERSION}; upgrade fracsched"
        )
    try:
        document = msgspec.convert(value, _DOCUMENT, str_keys=True)
    except msgspec.ValidationError as error:
        raise InputError(_explain(str(error), value)) from None
    except UnicodeError:
        raise InputError("a key is not valid Unicode") from None
    if version < 3:
        _upgrade_to_3(document)
    return document


def implied_host(name: str, machine_type: str | None, scheduler: str | None) -> str | None:
    """The host that a machine's name stood for before version 3, which added `Machine.host`."""
    if machine_type in ("map slots", "reduce slots") and name.endswith(f" {machine_type}"):
        return name.removesuffix(f" {machine_type}") or None
    host, _, number = name.rpartition("/")
    return host if scheduler == "spark" and host and number.isdecimal() else None


def _upgrade_to_3(document: Any) -> None:
    """Move the facts that version 2 kept in names and in `fracsched.*` settings to their fields."""
    released = False
    for application in document.applications or ():
        if application.settings.pop("fracsched.departures", None) == "released":
            released = True
        if application.settings.pop("fracsched.allocation", None) == "dynamic":
            application.recorded_dynamic_allocation = True
        if application.settings.pop("fracsched.offers", None) == "all nodes":
            document.full_nodes_offer = True
    for machine in document.machines or ():
        machine.host = machine.host or implied_host(machine.name, machine.type, document.scheduler)
        if released and any(None not in period for period in machine.available or ()):
            machine.departure = "released"


def _explain(message: str, value: Any) -> str:
    """Reword msgspec's "<cause> - at `$.path`", with names in the path and a suggestion."""
    cause, path = message, ""
    if located := re.fullmatch(r"(.*) - at `\$([\w.\[\]]*)`", message, re.DOTALL):
        cause, path = located.groups()
    place, key = [], ""
    for key, index in re.findall(r"\.(\w+)(?:\[(\d+)\])?", path):
        value = value[key][int(index)] if index else value[key]
        name = value.get("name") if index and isinstance(value, dict) else None
        if isinstance(name, str):
            place.append(f"{key.removesuffix('s')} {name!r:.80}")
        else:
            place.append(f"{key}[{index}]" if index else key)

    if stray := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        cause = unknown("key", stray[1], _STRUCT_AT_KEY.get(key, _DOCUMENT).__struct_fields__)
    elif missing := re.fullmatch(r"Object missing required field `(\w+)`", cause):
        cause = f"the key {missing[1]!r} is missing"
    elif types := re.fullmatch(r"Expected `(.*)`, got `(\w+)`", cause):
        wanted = dict.fromkeys(_TYPES.get(name, name) for name in types[1].split(" | "))
        cause = f"expected {' or '.join(wanted)}, not {_TYPES.get(types[2], types[2])}"
    else:
        cause = cause[0].lower() + cause[1:]
    return f"{', '.join(place)}: {cause}" if place else cause
