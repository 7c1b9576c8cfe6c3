"""Reads Sinnen's task graphs with communication costs, whose optima are published."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from workloads import Application, Machine, Network, Stage, Workload


def sinnen_graphs(shared: Path, pattern: str = "*") -> Iterator[tuple[str, Workload, int]]:
    """Yield each graph's name, its workload on a network of 1 MB/s, and its optimum."""
    for path in sorted((shared / "traces" / "stg" / "sinnen-gxl").glob(f"{pattern}.gxl")):
        graph: Any = ElementTree.parse(path).find("graph")
        edges = [(e.get("from"), e.get("to"), number(e, "Weight")) for e in graph.iter("edge")]
        stages = [
            Stage(
                name := node.get("id"),
                [number(node, "Weight")],
                {lead: 0 for lead, follower, _ in edges if follower == name},
                output_mb={follower: mb for lead, follower, mb in edges if lead == name},
            )
            for node in graph.iter("node")
        ]
        machines = [Machine(f"p{i}") for i in range(int(path.name.partition("p")[0]))]
        workload = Workload(machines, [Application("graph", stages)], network=Network(1, 1))
        yield path.stem, workload, number(graph, "Total schedule length")


def number(element: Any, name: str) -> int:
    return int(element.find(f"attr[@name='{name}']/int").text)
