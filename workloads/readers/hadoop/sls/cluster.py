"""SLS's cluster: its node files, and `sls-runner.xml`, which sizes nodes and containers."""

import math
import re
from typing import NamedTuple

from msgspec import Struct, field

from workloads.model import Machine
from workloads.readers.hadoop.configuration import Configuration, read_configuration
from workloads.readers.hadoop.json_records import Long, clean_name, has_key, records
from workloads.readers.hadoop.settings import MASTER_MB, MASTER_VCORES, ContainerSize
from workloads.readers.interface import Context, Format
from workloads.readers.properties import xml_properties
from workloads.readers.streams.source import Source

NODE_MODEL = {"vcores": 0, "memory_mb": 0}
"""The keys of `--model` for a node's size. With 0, `sls-runner.xml` or SLS's default decides."""

_DEFAULT_VCORES = 10
_MB_PER_VCORE = 1024
_MASTER_MB = 1024  # where MapReduce's own default is 1,536


class DefaultSizes(NamedTuple):
    """The sizes to use for nodes, containers and masters where a trace states none."""

    node: Machine
    origin: str
    """Where the node's size comes from, as a phrase."""
    container: ContainerSize
    master: dict[str, str]
    """The size of a master, as settings."""


def default_sizes(trace: Source, context: Context) -> DefaultSizes:
    """The sizes in the file given as --cluster, among the trace's files or beside `trace`."""
    files = [context.sls_runner, *(file for file in context.files if ".xml" in file.name.lower())]
    known = (file for file in files if file and _is_runner_file(file))
    if file := next(known, None) or context.beside(trace, "sls-runner.xml"):
        context.findings.companions.add(file.name)
    return _sizes_in(read_configuration(file, context), file, context)


def _sizes_in(conf: Configuration, file: Source | None, context: Context) -> DefaultSizes:
    def size(scope: str) -> tuple[int, int]:
        spellings = ("memory.mb", "memory-mb", "memory")
        memory = conf.number(
            *(f"yarn.sls.{scope}.{spelling}" for spelling in spellings), megabytes=True
        )
        return math.ceil(conf.number(f"yarn.sls.{scope}.vcores") or 0), math.ceil(memory or 0)

    vcores, memory = size("nm")
    origin = f"sized by {file.name!r}" if file and (vcores or memory) else "at SLS's default size"
    given_vcores, given_memory = (context.model.get(key, 0) for key in NODE_MODEL)
    if given_vcores or given_memory:
        origin = "sized by --model"
    node = Machine(
        "node",
        vcores=given_vcores or vcores or _DEFAULT_VCORES,
        memory_mb=given_memory or memory or (given_vcores or _DEFAULT_VCORES) * _MB_PER_VCORE,
    )
    vcores, memory = size("container")
    container = ContainerSize(vcores or ContainerSize().vcores, memory or ContainerSize().memory_mb)
    vcores, memory = size("am.container")
    master = {MASTER_VCORES: str(vcores)} if vcores else {}
    return DefaultSizes(node, origin, container, master | {MASTER_MB: str(memory or _MASTER_MB)})


def _as_cluster(source: Source, context: Context) -> list[Machine]:
    """Read the runner's file as a cluster.

    It lists no nodes, so return one node with their size.
    """
    conf = Configuration(xml_properties(source.text()), context)
    context.sls_runner = source
    return [_sizes_in(conf, source, context).node]


def _is_runner_file(source: Source) -> bool:
    head = source.start().decode(source.encoding(), "replace")
    return "<configuration" in head and bool(re.search(r"(<name>\s*+|name=.)yarn\.sls\.", head))


RUNNER_FORMAT = Format(
    "an SLS runner's settings", _is_runner_file, machines=_as_cluster, model=NODE_MODEL
)


class _NodeEntry(Struct):
    node: str | None = None
    vcores: Long | None = None
    memory_mb: Long | None = field(default=None, name="memory-mb")


class _RackEntry(Struct):
    rack: str | None = None
    nodes: list[_NodeEntry] = []


def _listed_nodes(source: Source, context: Context) -> list[Machine]:
    machines: dict[str, Machine] = {}
    default = default_sizes(source, context).node
    for rack in records(source, context, _RackEntry, {"nodes"}):
        rack_name = clean_name(rack.rack, "default-rack").strip("/")
        context.allow_machines(len(machines) + len(rack.nodes))
        for node in rack.nodes:
            name = f"/{rack_name}/{clean_name(node.node, '')}"
            vcores = default.vcores if node.vcores is None else node.vcores
            memory = default.memory_mb if node.memory_mb is None else node.memory_mb
            if name.endswith("/"):
                context.skip("node", "no name", f"in {rack_name!r:.80}")
            elif vcores <= 0 or (memory or 0) <= 0:
                context.skip("node", "no vcores or no memory", f"{name!r:.80}")
            elif name in machines:
                context.skip("node", "listed twice", f"{name!r:.80}")
            else:
                machines[name] = Machine(name, 1.0, vcores, memory, rack=rack_name or None)
    return list(machines.values())


NODES_FORMAT = Format(
    "an SLS node file",
    lambda source: has_key(source, "nodes") and has_key(source, "rack|node"),
    machines=_listed_nodes,
    model=NODE_MODEL,
)
