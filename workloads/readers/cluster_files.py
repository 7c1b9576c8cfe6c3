"""Reads the user's `--cluster`, `--network` and `--model`."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from workloads.errors import InputError, unknown
from workloads.model import Machine, Network
from workloads.readers.clusters import copies
from workloads.readers.interface import Context, Format
from workloads.readers.registry import format_named
from workloads.readers.select_files import by_format, unrecognised
from workloads.readers.streams.source import Source

Cluster = str | os.PathLike[str] | Sequence[Machine]

_GRID = re.compile(r"\s*([0-9]{1,100})\s*[xX×]\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*")


class Model:
    """The user's values for what formats lack, handed to each format that has them."""

    def __init__(self, values: Mapping[str, float | str]) -> None:
        self._values = values
        self._known: set[str] = set()

    def of(self, format: Format) -> dict[str, float | str]:
        self._known.update(format.model)
        return {
            key: self._checked(key, default) if key in self._values else default
            for key, default in format.model.items()
        }

    def refuse_unknown_keys(self) -> None:
        for key in self._values:
            if key not in self._known:
                cause = unknown("--model key", str(key), sorted(self._known))
                raise InputError(cause if self._known else f"{cause}: this format has no model")

    def _checked(self, key: str, default: float | str) -> float | str:
        value = self._values[key]
        if isinstance(default, str):
            return str(value)
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not 0 <= number <= 1e30:
            raise InputError(f"--model {key} must be a number from 0 to 1e30, not {value!r:.40}")
        if isinstance(default, float):
            return number
        if number % 1:
            raise InputError(f"--model {key} must be a whole number, not {value!r:.40}")
        return int(number)


def read_machines(format: Format, source: Source, context: Context, model: Model) -> list[Machine]:
    """The machines in a cluster file."""
    if not format.machines:
        raise InputError(f"it is {format.title}, not a list of machines")
    context.model = model.of(format)
    if machines := list(format.machines(source, context)):
        return machines
    raise InputError("it lists no machine")


def given_cluster(cluster: Cluster, context: Context, model: Model) -> tuple[list[Machine], str]:
    """The machines that `cluster` stands for, and a phrase for where they come from."""
    if not isinstance(cluster, str | os.PathLike):
        machines = list(cluster) if isinstance(cluster, Iterable) else [cluster]
        if not all(isinstance(machine, Machine) for machine in machines):
            raise InputError("a cluster is 'NxC', a path or a list of Machine objects")
        return machines, "as given"
    name = os.fspath(cluster)
    try:
        if isinstance(cluster, str) and (grid := _GRID.fullmatch(cluster)):
            count, vcores = int(grid[1]), float(grid[2])
            if not count or not vcores:
                raise InputError("it needs at least one machine, and vcores above 0")
            context.allow_machines(count)
            return copies(Machine("node", vcores=vcores), count), "as given"
        if not os.path.lexists(name):
            raise InputError("it is neither a file nor NxC, such as 4x8 for 4 machines of 8 vcores")
        context.files = context.opener.open(Path(name))
        found = by_format(context)
        usable = [
            (format, source)
            for key, sources in found.items()
            if key and (format := format_named(key)).machines
            for source in sources
        ]
        if len(usable) > 1:
            raise InputError(f"it holds {len(usable)} cluster files; name one")
        key = next((key for key in found if key), None)
        format, source = (
            usable[0] if usable else (format_named(key or unrecognised(found[None])), found[key][0])
        )
        return read_machines(format, source, context, model), f"from {name!r}"
    except InputError as error:
        raise type(error)(f"--cluster {name!r}: {error}") from None


def given_network(network: object) -> Network | None:
    """The network for "RACK", "RACK,CLUSTER" or "RACK,CLUSTER,UPLINK", in MB/s, or for its keys."""
    if network is None or isinstance(network, Network):
        return network
    try:
        if isinstance(network, Mapping):
            return Network(**network)
        words = network if isinstance(network, list | tuple) else str(network).split(",")
        speeds = list(map(float, words))
        return Network(*speeds * (2 if len(speeds) == 1 else 1))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            "--network takes MB/s within a rack, between racks and through a rack's uplink, "
            f"as in 100 or 100,50 or 100,50,200, not {network!r:.80}"
        ) from None
