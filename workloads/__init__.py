"""Workloads: the data model, and the ways to get one.

Start with `loading`, which runs three steps in order. `readers` parse files, `effects` fits task
times to what was recorded, and `whatif` applies the user's changes. `model` holds the data classes,
`options` the options, and `generators` makes synthetic workloads.
"""

import _fracsched_packages
from workloads.errors import InputError
from workloads.limits import Limits
from workloads.loading import load, read_trace
from workloads.model import Application, Costs, Machine, Master, Network, Stage, Workload
from workloads.saving import save
from workloads.trace import Trace

__path__ = _fracsched_packages.with_users_folders(__name__)

__all__ = [
    "Application",
    "Costs",
    "InputError",
    "Limits",
    "Machine",
    "Master",
    "Network",
    "Stage",
    "Trace",
    "Workload",
    "load",
    "read_trace",
    "save",
]
