"""A policy's options: its constructor's arguments, read from text by their annotations."""

import inspect
import math
import re
from dataclasses import dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from simulator import Policy
from workloads import InputError
from workloads.docstrings import meanings
from workloads.errors import unknown

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Option:
    """One argument of a policy's constructor. Its `default` may be `REQUIRED`."""

    name: str
    annotation: Any
    default: Any
    meaning: str


def options_of(policy: type[Policy]) -> dict[str, Option]:
    """The constructor's arguments. A docstring line `name: meaning` explains each."""
    if policy.__init__ is object.__init__:
        return {}
    try:
        signature = inspect.signature(policy, eval_str=True)
    except Exception:  # an annotation that only a type checker can resolve
        signature = inspect.signature(policy)
    described = meanings(policy)
    return {
        name: Option(name, argument.annotation, argument.default, described.get(name, ""))
        for name, argument in signature.parameters.items()
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    }


def split_options(text: str) -> list[str]:
    """Split `key=value,key=value`. A comma that no `key=` follows belongs to the value."""
    return re.split(r",(?=\s*[\w-]+\s*=)", text.strip(",")) if text.strip() else []


def parse_options(name: str, policy: type[Policy], text: str) -> dict[str, Any]:
    """Read `key=value,key=value` as arguments for the constructor of `policy`.

    >>> from policies.paper.heuristic import Heuristic
    >>> parse_options("heuristic", Heuristic, "d=5")
    {'d': 5}
    """
    known = options_of(policy)
    values: dict[str, Any] = {}
    for item in split_options(text):
        key, equals, value = (part.strip() for part in item.partition("="))
        key = key if key in known else key.replace("-", "_")
        if not known:
            raise InputError(f"policy {name!r} has no options, but was given {item!r}")
        if key not in known:
            raise InputError(f"policy {name!r}: {unknown('option', key, known)}")
        if not equals or not value:
            raise InputError(f"policy {name!r}: option {key!r} needs a value, as in {key}=VALUE")
        if key in values:
            raise InputError(f"policy {name!r}: option {key!r} is given twice")
        try:
            values[key] = _convert(value, _type_of(known[key]))
        except ValueError as wanted:
            raise InputError(f"policy {name!r}: {key} must be {wanted}, not {value!r}") from None
    for option in known.values():
        if option.default is REQUIRED and option.name not in values:
            raise InputError(f"policy {name!r} needs the option {option.name}=VALUE")
    return values


def _type_of(option: Option) -> Any:
    if option.annotation is REQUIRED or isinstance(option.annotation, str):
        # With no annotation, a default of 1 does not rule out 0.5.
        return type(option.default) if isinstance(option.default, bool | str) else int | float | str
    return option.annotation


def _convert(text: str, kind: Any) -> Any:
    """The value of `text` as a `kind`; a `ValueError` says what was wanted."""
    if get_origin(kind) in (Union, UnionType):
        wanted = []
        for member in get_args(kind):
            try:
                if member is not NoneType:
                    return _convert(text, member)
            except ValueError as error:
                wanted.append(str(error))
        raise ValueError(" or ".join(wanted))
    if get_origin(kind) is Literal or kind is bool:
        choices = _BOOLEANS if kind is bool else {str(arg).lower(): arg for arg in get_args(kind)}
        if text.lower() not in choices:
            raise ValueError("true or false" if kind is bool else " or ".join(map(repr, choices)))
        return choices[text.lower()]
    if kind in (int, float):
        try:
            if math.isfinite(number := kind(text)):
                return number
        except (ValueError, OverflowError):
            pass
        raise ValueError("a whole number" if kind is int else "a finite number")
    return Path(text).expanduser() if kind is Path else text
