"""The list of formats, and the choice among them by a file's content."""

from importlib import import_module

from workloads.errors import InputError, unknown
from workloads.readers.interface import Format
from workloads.readers.streams.source import Source

# Each format's name and its place under `workloads.readers`, in the order in which they are
# tried: formats with a clear signature come first. A module is imported when its turn comes.
FORMATS = {
    "json": "native.json_workload:FORMAT",
    "yarn-apps": "hadoop.yarn_apps:FORMAT",
    "spark": "spark.event_log:FORMAT",
    "jhist": "hadoop.jhist:FORMAT",
    "tez": "hadoop.tez:FORMAT",
    "rumen": "hadoop.rumen:FORMAT",
    "rumen-topology": "hadoop.rumen:TOPOLOGY",
    "sls": "hadoop.sls.jobs:FORMAT",
    "yarn-nodes": "hadoop.yarn_nodes:FORMAT",
    "sls-runner": "hadoop.sls.cluster:RUNNER_FORMAT",
    "sls-nodes": "hadoop.sls.cluster:NODES_FORMAT",
    "sls-synthetic": "hadoop.sls.synthetic:FORMAT",
    "wfformat": "research.wfformat:FORMAT",
    "dax": "research.dax:FORMAT",
    "csv": "native.csv_workload:FORMAT",
    "swim": "hadoop.swim:FORMAT",
    "alibaba": "research.alibaba:FORMAT",
    "alibaba-machines": "research.alibaba_machines:FORMAT",
    "stg": "research.stg:FORMAT",
}

HISTORY_FORMATS = ("yarn-apps", "spark", "tez", "jhist")
"""The formats that can be read together. The list of applications must be read first."""


def format_named(name: str) -> Format:
    if name not in FORMATS:
        raise InputError(unknown("format", name, FORMATS))
    module, attribute = FORMATS[name].split(":")
    found: Format = getattr(import_module(f"workloads.readers.{module}"), attribute)
    return found


def detect(source: Source) -> str | None:
    """The name of the first format that recognises `source`."""
    try:
        return next((name for name in FORMATS if format_named(name).recognises(source)), None)
    finally:
        vars(source).pop("head", None)  # or a folder of many files would keep 64 kB of each
