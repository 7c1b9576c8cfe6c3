"""Machines, stages and applications: plain data that checks itself when it is built.

Start with `workload.Workload`. To add a field, declare it last in its class with a default value,
and check it in `__post_init__`. The JSON reader and writer find it by themselves.
"""

from workloads.model.application import OVERLAPS, Application, Stage
from workloads.model.checks import LARGEST, SMALLEST
from workloads.model.cluster import Costs, Machine, Network
from workloads.model.master import Master
from workloads.model.profile import StageProfile
from workloads.model.workload import PRECEDENCES, Workload

__all__ = [
    "LARGEST",
    "OVERLAPS",
    "PRECEDENCES",
    "SMALLEST",
    "Application",
    "Costs",
    "Machine",
    "Master",
    "Network",
    "Stage",
    "StageProfile",
    "Workload",
]
