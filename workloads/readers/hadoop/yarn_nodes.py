"""The ResourceManager's list of nodes, as `/ws/v1/cluster/nodes` gives it in JSON."""

import re

import msgspec
from msgspec import Struct, field

from workloads.errors import InputError
from workloads.model import Machine
from workloads.readers.hadoop.json_records import Long, clean_name
from workloads.readers.interface import Context, Format
from workloads.readers.json_text import parse_json
from workloads.readers.streams.source import Source


class _Resource(Struct):
    memory: Long = 0
    vcores: Long = field(default=0, name="vCores")


class _NodeReport(Struct, rename="camel"):
    id: str | None = None
    node_host_name: str | None = None
    rack: str | None = None
    state: str = "RUNNING"
    total_resource: _Resource | None = None
    used_memory: Long = field(default=0, name="usedMemoryMB")
    available_memory: Long = field(default=0, name="availMemoryMB")
    used_virtual_cores: Long = 0
    available_virtual_cores: Long = 0
    node_labels: list[str] = []

    @property
    def total(self) -> _Resource:
        """The node's capacity. Older releases give only the used and the free resources."""
        return self.total_resource or _Resource(
            self.used_memory + self.available_memory,
            self.used_virtual_cores + self.available_virtual_cores,
        )


class _NodeList(Struct):
    node: list[_NodeReport] = []


class _NodesResponse(Struct):
    nodes: _NodeList


def _machines(source: Source, context: Context) -> list[Machine]:
    document = parse_json(source.text(), context.limits)
    try:
        answer = msgspec.convert(document, _NodesResponse, strict=False)
    except (msgspec.ValidationError, ValueError) as error:
        raise InputError(f"bad list of the ResourceManager's nodes: {error!s:.200}") from None
    context.allow_machines(len(answer.nodes.node))
    machines: dict[str, Machine] = {}
    ids = set()
    for node in answer.nodes.node:
        id, total = clean_name(node.id or node.node_host_name, "node"), node.total
        if node.state.strip().upper() != "RUNNING":
            context.skip("node", "not running", f"{id!r:.80}")
        elif total.vcores < 1 or total.memory < 1:
            context.skip("node", "no vcores or no memory", f"{id!r:.80}")
        elif id in ids:
            context.skip("node", "listed twice", f"{id!r:.80}")
        else:
            ids.add(id)
            host = clean_name(node.node_host_name, id)
            name = id if host in machines else host  # a host may run several NodeManagers
            rack = clean_name((node.rack or "").strip("/"), "") or None
            machines[name] = Machine(name, 1.0, total.vcores, total.memory, rack=rack)
            if any(node.node_labels):
                context.warn("node labels are not simulated: every task may use every node")
    if not machines:
        raise InputError("none of its nodes is running with vcores and memory")
    return list(machines.values())


FORMAT = Format(
    "the ResourceManager's list of nodes",
    lambda source: bool(
        re.match(r'\s*+\{\s*+"nodes"\s*+:\s*+\{\s*+"node"\s*+:\s*+\[', source.head)
    ),
    machines=_machines,
)
