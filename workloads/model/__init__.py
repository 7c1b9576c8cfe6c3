"""Machines, stages and applications: plain data that checks itself when it is built."""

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
