"""Reads the value of `--cluster`: "NxC", a cluster file, or a list of machines."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from workloads.errors import InputError
from workloads.limits import Limits, room_to_parse
from workloads.model import Application, Machine, Network
from workloads.readers.clusters import copies, default_cluster
from workloads.readers.interface import Context, Format, ModelValues
from workloads.readers.registry import format_named
from workloads.readers.select_files import by_format, unrecognised
from workloads.readers.streams.opener import Opener
from workloads.readers.streams.source import Source

_GRID = re.compile(r"\s*([0-9]{1,100})\s*[xX×]\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*")


@dataclass(frozen=True)
class GivenCluster:
    """The cluster that the user gave, to be used in place of the recorded one."""

    machines: Sequence[Machine]
    origin: str = "as given"
    network: Network | None = None
    sls_runner: Source | None = None
    """Set if the file is an `sls-runner.xml`. That lists no nodes, but gives a size to all."""
    warnings: Sequence[str] = ()
    files: Sequence[Path] = ()

    def machines_for(
        self, recorded: Sequence[Machine], applications: Sequence[Application]
    ) -> Sequence[Machine]:
        """The machines to run these applications on."""
        if not self.sls_runner:
            return self.machines
        [node] = self.machines
        machines = recorded or default_cluster(applications, node)
        return [replace(m, vcores=node.vcores, memory_mb=node.memory_mb) for m in machines]


def read_cluster(cluster: object, limits: Limits, model: ModelValues) -> GivenCluster:
    """Read the value of the `cluster` option."""
    if not isinstance(cluster, str | os.PathLike):
        machines: list[Any] = list(cluster) if isinstance(cluster, Iterable) else [cluster]
        if not all(isinstance(machine, Machine) for machine in machines):
            raise InputError("a cluster is 'NxC', a path or a list of Machine objects")
        return GivenCluster(machines)
    name = os.fspath(cluster)
    try:
        with room_to_parse(limits), Opener(limits) as opener:
            context = Context(opener)
            if isinstance(cluster, str) and (grid := _GRID.fullmatch(cluster)):
                return _grid(int(grid[1]), float(grid[2]), context)
            return _cluster_file(name, context, model)
    except InputError as error:
        raise type(error)(f"--cluster {name!r}: {error}") from None


def _grid(count: int, vcores: float, context: Context) -> GivenCluster:
    if not count or not vcores:
        raise InputError("it needs at least one machine, and vcores above 0")
    context.allow_machines(count)
    return GivenCluster(copies(Machine("node", vcores=vcores), count))


def _cluster_file(name: str, context: Context, model: ModelValues) -> GivenCluster:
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
    if usable:
        [(format, source)] = usable
    else:  # let the reader of the likeliest format say what is wrong
        key = next(filter(None, found), None)
        format, source = format_named(key or unrecognised(found[None])), found[key][0]
    machines = read_machines(format, source, context, model)
    return GivenCluster(
        machines,
        f"from {name!r}",
        context.cluster_network,
        context.sls_runner and context.sls_runner.in_memory(),
        list(context.warnings()),
        context.opener.paths,
    )


def read_machines(
    format: Format, source: Source, context: Context, model: ModelValues
) -> list[Machine]:
    """The machines in a cluster file."""
    if not format.machines:
        raise InputError(f"it is {format.title}, not a list of machines")
    context.model = model.of(format)
    if machines := list(format.machines(source, context)):
        return machines
    raise InputError("it lists no machine")
