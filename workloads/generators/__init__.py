"""Seeded synthetic workloads. The same arguments always give the same workload."""

from collections.abc import Callable

from workloads.generators.conditions import under_conditions, with_data, with_faults
from workloads.generators.streams import stream
from workloads.generators.synthetic import layered, mapreduce, paper
from workloads.model import Workload

__all__ = ["GENERATORS", "layered", "mapreduce", "paper", "stream", "with_data", "with_faults"]

GENERATORS: dict[str, Callable[..., Workload]] = {
    generator.__name__: under_conditions(generator) for generator in (paper, mapreduce, layered)
}
"""For `generate` and sweeps. Each also takes the arguments of `with_data` and `with_faults`."""
