"""Checks on the values of the model's fields. `owner` names the object in a message."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeVar

from workloads.errors import InputError

# Every amount is 0 or lies in this range, so no product or quotient of a few of them overflows.
SMALLEST, LARGEST = 1e-30, 1e30
MAX_CHUNKS = 100_000  # in one task

_Item = TypeVar("_Item")


def amount(owner: str, what: str, value: object, *, positive: bool = False) -> float:
    """Check a number that is finite and not negative, and return it as a float."""
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{owner}: {what} must be a number, not {value!r:.80}")
    if SMALLEST <= value <= LARGEST or (value == 0 and not positive):  # type: ignore[operator]
        return abs(float(value))
    if 0 < value < math.inf:  # type: ignore[operator]
        raise InputError(f"{owner}: {what} must lie between {SMALLEST:g} and {LARGEST:g}")
    wanted = "above 0" if positive else "not negative"
    raise InputError(f"{owner}: {what} must be finite and {wanted}, not {value!s:.80}")


def boolean(owner: str, what: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{owner}: {what} must be true or false, not {value!r:.80}")
    return value


def whole_number(owner: str, what: str, value: object, maximum: int) -> int:
    """Check a count that must lie between 1 and `maximum`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number: Any = value
        if 1 <= number <= maximum and not number % 1:
            return int(number)
    raise InputError(
        f"{owner}: {what} must be a whole number from 1 to {maximum:,}, not {value!r:.40}"
    )


def named(kind: str, name: object) -> str:
    """Check a name, and return a phrase such as "stage 'map'" for later messages."""
    if not isinstance(name, str) or not name:
        raise InputError(f"every {kind} needs a name, not {name!r:.80}")
    if not name.isascii() and any("\ud800" <= letter <= "\udfff" for letter in name):
        raise InputError(f"the {kind} name {name!r:.80} is not valid Unicode")
    return f"{kind} {name!r}"


def require_unique(kind: str, names: Iterable[str], where: str = "") -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{where}duplicate {kind} name {name!r}")
        seen.add(name)


def listed(owner: str, items: object, kind: type[_Item]) -> tuple[_Item, ...]:
    found = tuple(items) if isinstance(items, Iterable) else (None,)
    if not all(isinstance(item, kind) for item in found):
        raise InputError(f"{owner} takes a list of {kind.__name__}, not {items!r:.80}")
    return found


def store(instance: object, **values: object) -> None:
    """Set fields of a frozen dataclass from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def factor(owner: str, what: str, value: object) -> float:
    """Check a slowdown. It is at least 1, so that no effect can break the lower bound."""
    if (number := amount(owner, what, value)) < 1:
        raise InputError(f"{owner}: {what} must be 1 or more, not {number:g}")
    return number


def sequence(owner: str, what: str, value: object) -> tuple[Any, ...]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{owner}: {what} must be a list, not {value!r:.80}")
    return tuple(value)


def text_settings(owner: str, settings: object) -> dict[str, str]:
    if not isinstance(settings, Mapping) or not all(
        isinstance(key, str) and isinstance(value, str) for key, value in settings.items()
    ):
        raise InputError(f"{owner}: settings must map names to text, not {settings!r:.80}")
    return dict(settings)
