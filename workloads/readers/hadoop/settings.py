"""Container sizes and scheduling settings, from the configuration of a MapReduce job or of Tez."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from workloads.readers.hadoop.configuration import Configuration

SLOWSTART = "mapreduce.job.reduce.slowstart.completedmaps"
DEFAULT_SLOWSTART = 0.05
MASTER_MB = "yarn.app.mapreduce.am.resource.mb"
MASTER_VCORES = "yarn.app.mapreduce.am.resource.cpu-vcores"
PRIORITY = "mapreduce.job.priority"
UBER = "mapreduce.job.ubertask.enable"

# Each setting that an application keeps, by today's name, with the other names that it has had.
MAPREDUCE_NUMBERS = {
    SLOWSTART: ["mapred.reduce.slowstart.completed.maps"],
    "yarn.app.mapreduce.am.job.reduce.rampup.limit": [],
    "mapreduce.map.maxattempts": ["mapred.map.max.attempts"],
    "mapreduce.reduce.maxattempts": ["mapred.reduce.max.attempts"],
    "mapreduce.map.failures.maxpercent": ["mapred.max.map.failures.percent"],
    "mapreduce.reduce.failures.maxpercent": ["mapred.max.reduce.failures.percent"],
    "mapreduce.job.maxtaskfailures.per.tracker": ["mapred.max.tracker.failures"],
    "mapreduce.job.running.map.limit": [],
    "mapreduce.job.running.reduce.limit": [],
    "mapreduce.job.speculative.minimum-allowed-tasks": [],
    "mapreduce.job.speculative.speculative-cap-total-tasks": [],
    "mapreduce.job.speculative.speculative-cap-running-tasks": [
        "mapreduce.job.speculative.speculativecap"
    ],
    "mapreduce.job.speculative.retry-after-speculate": [],
    "mapreduce.job.speculative.retry-after-no-speculate": [],
    MASTER_VCORES: ["yarn.app.mapreduce.am.resource.vcores"],
}
MAPREDUCE_FLAGS = {
    "mapreduce.map.speculative": ["mapred.map.tasks.speculative.execution"],
    "mapreduce.reduce.speculative": ["mapred.reduce.tasks.speculative.execution"],
    "yarn.app.mapreduce.am.job.node-blacklisting.enable": [],
}
_TEZ_NUMBERS = {
    "tez.am.task.max.failed.attempts": [],
    "tez.am.maxtaskfailures.per.node": [],
    "tez.am.vertex.max-task-concurrency": [],
    "tez.am.container.idle.release-timeout-min.millis": [],
    "tez.am.container.idle.release-timeout-max.millis": [],
    "tez.am.container.reuse.locality.delay-allocation-millis": [],
    "tez.am.session.min.held-containers": [],
    MASTER_VCORES: ["tez.am.resource.cpu.vcores"],
}
_TEZ_FRACTIONS = {
    "tez.shuffle-vertex-manager.min-src-fraction": 0.25,
    "tez.shuffle-vertex-manager.max-src-fraction": 0.75,
}
_NODE_LABELS = [
    f"mapreduce.{scope}.node-label-expression" for scope in ("job", "job.am", "map", "reduce")
]
_PRIORITIES = ("DEFAULT", "VERY_LOW", "LOW", "NORMAL", "HIGH", "VERY_HIGH")  # YARN's 0 to 5
_MB_PER_HEAP_UNIT = {"": 2**-20, "k": 2**-10, "m": 1, "g": 2**10, "t": 2**20}


class ContainerSize(NamedTuple):
    """A container. The defaults are Hadoop's."""

    vcores: int = 1
    memory_mb: int = 1024


def mapreduce_settings(conf: Configuration) -> dict[str, str]:
    """The scheduling settings in `conf`, under their current names and with parsed values."""
    found = _numbers(conf, MAPREDUCE_NUMBERS)
    for name, others in MAPREDUCE_FLAGS.items():
        if (flag := conf.flag(name, *others)) is not None:
            found[name] = str(flag).lower()
    typed = [f"yarn.app.mapreduce.am.resource.{name}" for name in ("memory-mb", "memory")]
    if memory := conf.number(*typed, MASTER_MB, megabytes=True):
        found[MASTER_MB] = str(math.ceil(memory))
    for name in filter(conf.text, _NODE_LABELS):
        conf.unusable(name, "is not simulated")
    return found | priority(conf.text(PRIORITY, "mapred.job.priority"))


def tez_settings(conf: Configuration) -> dict[str, str]:
    """The scheduling settings of a Tez DAG. The slow-start limits are always included."""
    found = {name: str(default) for name, default in _TEZ_FRACTIONS.items()}
    found |= _numbers(conf, {name: [] for name in found} | _TEZ_NUMBERS)
    if conf.flag("tez.am.speculation.enabled"):
        found["tez.am.speculation.enabled"] = "true"
    for name in "tez.am.node-blacklisting.enabled", "tez.am.container.reuse.enabled":
        if conf.flag(name) is False:
            found[name] = "false"
    if memory := conf.number("tez.am.resource.memory.mb"):
        found[MASTER_MB] = str(math.ceil(memory))
    return found


def current_name(name: str) -> str:
    """Today's name for a MapReduce property that may be given under an old one."""
    renamed = {
        **MAPREDUCE_NUMBERS,
        **MAPREDUCE_FLAGS,
        "mapreduce.job.reduces": ["mapred.reduce.tasks"],
    }
    return next((current for current, others in renamed.items() if name in others), name)


def priority(text: str | None) -> dict[str, str]:
    """Turn a priority, given as a word or a number, into the setting with YARN's number."""
    word = (text or "").strip().upper()
    number = str(_PRIORITIES.index(word)) if word in _PRIORITIES else word
    return {PRIORITY: number} if re.fullmatch("-?[1-9][0-9]{0,8}", number) else {}


def _numbers(conf: Configuration, names: Mapping[str, list[str]]) -> dict[str, str]:
    values = {name: conf.number(name, *others) for name, others in names.items()}
    return {name: f"{value:.10g}" for name, value in values.items() if value is not None}


def mapreduce_container(conf: Configuration, kind: str) -> ContainerSize:
    """The container of each "map" or "reduce"."""
    vcores = conf.number(f"mapreduce.{kind}.resource.vcores", f"mapreduce.{kind}.cpu.vcores")
    memory = conf.number(
        f"mapreduce.{kind}.resource.memory-mb",
        f"mapreduce.{kind}.resource.memory",
        f"mapreduce.{kind}.memory.mb",
        f"mapred.job.{kind}.memory.mb",
        megabytes=True,
    )
    return _granted(conf, vcores, memory or _memory_for_heap(conf, kind))


def tez_container(conf: Configuration) -> ContainerSize:
    """The container size of a Tez task. If Hive's settings are -1, those of a map apply."""
    vcores = ["tez.task.resource.cpu.vcores"]
    memory = ["tez.task.resource.memory.mb"]
    if conf.text("hive.tez.container.size", "hive.tez.cpu.vcores"):
        vcores = ["hive.tez.cpu.vcores", "mapreduce.map.cpu.vcores", *vcores]
        memory = ["hive.tez.container.size", "mapreduce.map.memory.mb", *memory]
    return _granted(conf, conf.number(*vcores), conf.number(*memory))


def _memory_for_heap(conf: Configuration, kind: str) -> float | None:
    """The container memory that Hadoop 3 derives from the task's heap. Older releases give None."""
    ratio = conf.number("mapreduce.job.heap.memory-mb.ratio")
    options = conf.text(
        f"mapreduce.{kind}.java.opts", f"mapred.{kind}.child.java.opts", "mapred.child.java.opts"
    )
    if ratio and (heaps := re.findall(r"-Xmx([0-9]{1,15})([kmgtKMGT]?)\b", options)):
        amount, unit = heaps[-1]
        return int(amount) * _MB_PER_HEAP_UNIT[unit.lower()] / max(ratio, 0.01)
    return None


def _granted(conf: Configuration, vcores: float | None, memory: float | None) -> ContainerSize:
    """Round a request up as the ResourceManager does, if `conf` states the minimum allocation."""
    fair = "FairScheduler" in conf.text("yarn.resourcemanager.scheduler.class")

    def rounded(amount: float, unit: str, fair_step: int) -> int:
        least = step = conf.number(f"yarn.scheduler.minimum-allocation-{unit}") or 1
        if fair:
            step = conf.number(f"yarn.scheduler.increment-allocation-{unit}") or fair_step
        step = math.ceil(step)
        return math.ceil(max(amount, least) / step) * step

    default = ContainerSize()
    return ContainerSize(
        rounded(vcores or default.vcores, "vcores", 1),
        rounded(memory or default.memory_mb, "mb", 1024),
    )
