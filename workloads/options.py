"""The options that say how to read a workload and what to change in it.

Each field of `Options` is a keyword in Python, a flag of the command and a key in a study. To add
an option, add a field here and apply it in `workloads.whatif.apply`.
"""

# ruff: noqa: RUF009 (`_option` returns a dataclass field)

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from workloads.errors import InputError
from workloads.limits import Limits
from workloads.model import PRECEDENCES, Machine, Network
from workloads.model.checks import amount
from workloads.readers.registry import FORMATS
from workloads.trace import EFFECTS

Cluster = str | os.PathLike[str] | Sequence[Machine]
_Function = TypeVar("_Function", bound=Callable[..., object])

READ_OPTIONS = ("format", "max_applications", "model", "limits", "plain", "calibrate")
"""The options that are used while the input is read and fitted. All others are what-ifs."""


def _option(default: Any, text: str, metavar: str = "", kind: Any = str, many: bool = False) -> Any:
    """Declare an option.

    `text` is its help. `kind` is the type of its value on the command line and in a study, or a
    tuple of choices. `many` means that the flag may repeat.
    """
    return field(
        default=default, metadata={"help": text, "metavar": metavar, "kind": kind, "many": many}
    )


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_trace` and `load`.

    >>> Options(resize=8).changed()
    {'resize': 8}
    """

    cluster: Cluster | None = _option(
        None, "Run on N machines of C vcores, or on the machines in a file.", "NxC|FILE"
    )
    resize: int | None = _option(None, "Run on the recorded cluster with N machines.", "N", int)
    conf: str | Iterable[str] | Mapping[str, object] | None = _option(
        (),
        "Run with this Spark, MapReduce or Tez property. APPLICATION is an id, a name or a glob.",
        "[APPLICATION:]KEY=VALUE",
        many=True,
    )
    data_scale: float | None = _option(None, "The input is F times as large.", "F", float)
    precedence: str = _option(
        "recorded", "Make every data edge fractional or strict.", kind=PRECEDENCES
    )
    chunks: int | None = _option(
        None, "Do each task in N chunks. Followers see only finished chunks.", "N", int
    )
    buffer: int | None = _option(
        None, "Let a lead get at most B chunks ahead of a follower on a fractional edge.", "B", int
    )
    without: str | Iterable[str] | None = _option(
        (), f"Remove these effects: {', '.join(EFFECTS)}.", "A,B", many=True
    )
    plain: bool = _option(False, "Use the recorded times as work, with no effects.", kind=bool)
    calibrate: object = _option(
        (),
        "Another run of the application, on other executors, data or partitions.",
        "TRACE",
        many=True,
    )
    network: Network | str | float | Mapping[str, float] | None = _option(
        None,
        "MB/s of a transfer within a rack and between racks, and of a rack's uplink.",
        "RACK[,CLUSTER[,UPLINK]]",
        object,
    )
    estimate_error: float | None = _option(
        None, "Show policies each stage's mean work times a log-normal factor.", "SIGMA", float
    )
    seed: int | None = _option(None, "The seed for those factors.", "N", int)
    launch_cost: float | None = _option(None, "Set-up time when a task starts.", "SECONDS", float)
    switch_cost: float | None = _option(
        None, "Set-up time when a task resumes or moves.", "SECONDS", float
    )
    format: str | None = _option(
        None, f"Read this format instead of detecting it: {', '.join(FORMATS)}.", "NAME"
    )
    max_applications: int | None = _option(
        None, "Keep only the first N applications to arrive.", "N", int
    )
    model: Mapping[str, float | str] | None = _option(
        None, "Set a number that the format does not record.", "KEY=VALUE", many=True
    )
    limits: Limits | None = _option(None, "Upper limits on the size of the input.", kind=Limits)

    def __post_init__(self) -> None:
        if self.data_scale is not None:
            amount("--data-scale", "the factor", self.data_scale, positive=True)
        count = self.max_applications
        if count is not None and (type(count) is not int or count < 1):
            raise InputError(f"--max-applications must be 1 or more, not {count!r:.40}")
        for name in "without", "conf":  # an iterator could be read only once
            value = getattr(self, name)
            if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
                object.__setattr__(self, name, tuple(value))

    def changed(self) -> dict[str, Any]:
        """The options that do not have their default value, as keywords."""
        return {
            option.name: value
            for option in fields(self)
            if type(value := getattr(self, option.name)) is not type(option.default)
            or value != option.default
        }


def with_option_keywords(function: _Function) -> _Function:
    """Show the fields of `Options` in the signature and help of a function with `**options`."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    parameters = [*own, *inspect.signature(Options).parameters.values()]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    lines = [f"    {option.name}: {option.metadata['help']}" for option in fields(Options)]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Args:", *lines])
    return function
