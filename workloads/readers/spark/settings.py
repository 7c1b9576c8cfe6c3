"""Spark's scheduling settings: their names, units and defaults."""

import re
from collections.abc import Callable, Mapping
from math import inf
from typing import Any

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_MIN_OVERHEAD_MB = 384
_NUMBER = r"(?:[0-9]{1,18}(?:\.[0-9]{0,18})?|\.[0-9]{1,18})(?:e-?[0-9])?"


def _number(text: str) -> float:
    if not re.fullmatch(rf"\+?{_NUMBER}[df]?", text):
        raise ValueError("a number")
    return float(text.rstrip("df"))


def _positive(text: str) -> float:
    if not (number := _number(text)):
        raise ValueError("above 0")
    return number


def _time(unit: str) -> Callable[[str], float]:
    """A reader of times such as "3s", in seconds. A bare number is in `unit`."""

    def read(text: str) -> float:
        if not (match := re.fullmatch(rf"({_NUMBER}) ?(us|ms|s|min|m|h|d)?", text)):
            raise ValueError("a time such as 3s")
        return float(match[1]) * _SECONDS[match[2] or unit]

    return read


def _megabytes(unit: str) -> Callable[[str], float]:
    """A reader of sizes such as "4g", in MB. A bare number is in `unit`."""

    def read(text: str) -> float:
        if not (match := re.fullmatch(r"([0-9]{1,18}) ?(b|[kmgtp]b?)?", text)):
            raise ValueError("a size such as 4g")
        return float(int(match[1]) * 1024 ** "bkmgtp".index((match[2] or unit)[0]) // 2**20)

    return read


def _choice(*words: str) -> Callable[[str], str]:
    def read(text: str) -> str:
        if text not in words:
            raise ValueError(" or ".join(words))
        return text

    return read


def _flag(text: str) -> bool:
    return _choice("true", "false")(text) == "true"


# Each name after "spark.", its reader, and its default in Spark 3.5.
_KNOWN: dict[str, tuple[Callable[[str], Any], Any]] = {
    "scheduler.mode": (_choice("fifo", "fair"), "fifo"),
    "scheduler.revive.interval": (_time("ms"), 1.0),
    "task.cpus": (_positive, 1.0),
    "task.maxFailures": (_positive, 4),
    "excludeOnFailure.enabled": (_flag, False),
    "excludeOnFailure.stage.maxFailedTasksPerExecutor": (_positive, 2),
    "shuffle.service.enabled": (_flag, False),
    "locality.wait": (_time("ms"), 3.0),
    "shuffle.reduceLocality.enabled": (_flag, True),
    "locality.wait.process": (_time("ms"), None),
    "locality.wait.node": (_time("ms"), None),
    "locality.wait.rack": (_time("ms"), None),
    "locality.wait.legacyResetOnTaskLaunch": (_flag, False),
    "speculation": (_flag, False),
    "speculation.quantile": (_number, 0.75),
    "speculation.multiplier": (_number, 1.5),
    "speculation.interval": (_time("ms"), 0.1),
    "speculation.minTaskRuntime": (_time("ms"), 0.1),
    "speculation.task.duration.threshold": (_time("ms"), None),
    "speculation.efficiency.enabled": (_flag, True),
    "speculation.efficiency.processRateMultiplier": (_number, 0.75),
    "speculation.efficiency.longRunTaskFactor": (_number, 2.0),
    "executor.instances": (_number, 0),
    "executor.cores": (_positive, 1.0),
    "executor.memory": (_megabytes("m"), 1024.0),
    "executor.memoryOverhead": (_megabytes("m"), None),
    "executor.memoryOverheadFactor": (_positive, 0.1),
    "executor.pyspark.memory": (_megabytes("m"), 0.0),
    "memory.offHeap.enabled": (_flag, False),
    "memory.offHeap.size": (_megabytes("b"), 0.0),
    "yarn.isPython": (_flag, False),
    "submit.deployMode": (_choice("client", "cluster"), "client"),
    "driver.cores": (_positive, 1.0),
    "driver.memory": (_megabytes("m"), 1024.0),
    "driver.memoryOverhead": (_megabytes("m"), None),
    "driver.memoryOverheadFactor": (_positive, 0.1),
    "yarn.am.cores": (_positive, 1.0),
    "yarn.am.memory": (_megabytes("m"), 512.0),
    "yarn.am.memoryOverhead": (_megabytes("m"), None),
    "scheduler.minRegisteredResourcesRatio": (_number, 0.8),
    "scheduler.maxRegisteredResourcesWaitingTime": (_time("ms"), 30.0),
    "dynamicAllocation.enabled": (_flag, False),
    "dynamicAllocation.minExecutors": (_number, 0),
    "dynamicAllocation.maxExecutors": (_positive, inf),
    "dynamicAllocation.initialExecutors": (_number, 0),
    "dynamicAllocation.executorAllocationRatio": (_positive, 1.0),
    "dynamicAllocation.schedulerBacklogTimeout": (_time("s"), 1.0),
    "dynamicAllocation.sustainedSchedulerBacklogTimeout": (_time("s"), None),
    "dynamicAllocation.executorIdleTimeout": (_time("s"), 60.0),
    "dynamicAllocation.cachedExecutorIdleTimeout": (_time("s"), inf),
    "dynamicAllocation.shuffleTracking.enabled": (_flag, True),
    "dynamicAllocation.shuffleTracking.timeout": (_time("ms"), inf),
    "sql.files.maxPartitionBytes": (_megabytes("b"), 128.0),
    "sql.adaptive.advisoryPartitionSizeInBytes": (_megabytes("b"), 64.0),
    "sql.adaptive.coalescePartitions.parallelismFirst": (_flag, True),
}
PARSERS = {f"spark.{name}": parse for name, (parse, _) in _KNOWN.items()}
"""For each known property, a function that reads its value or raises `ValueError`."""

OTHER_NAMES = {
    "spark.speculation.min.threshold": "spark.speculation.minTaskRuntime",
    "spark.yarn.executor.memoryOverhead": "spark.executor.memoryOverhead",
    "spark.yarn.driver.memoryOverhead": "spark.driver.memoryOverhead",
}


class SparkSettings:
    """The values of an application's scheduling settings, by their names after "spark.".

    >>> settings = SparkSettings({"spark.locality.wait": "500", "spark.speculation": " TRUE"})
    >>> settings["locality.wait"], settings["speculation"], settings["scheduler.mode"]
    (0.5, True, 'fifo')
    """

    def __init__(self, properties: Mapping[str, object]) -> None:
        self.text: dict[str, str] = {}
        """The settings that are known and readable, as they were written."""
        self.faults: list[str] = []
        """An error message for each setting whose value cannot be read."""
        self._values = {name: default for name, (_, default) in _KNOWN.items()}
        for written, value in properties.items():
            key = OTHER_NAMES.get(written, written.replace(".blacklist.", ".excludeOnFailure."))
            if (name := key.removeprefix("spark.")) == key or name not in _KNOWN:
                continue
            try:
                self._values[name] = _KNOWN[name][0](str(value).strip().lower())
                self.text[key] = str(value).strip()
            except ValueError as wanted:
                self.faults.append(f"{written} is {value!r:.40}, not {wanted}; its default is used")

    def __getitem__(self, name: str) -> Any:
        return self._values[name]


def defaults_of(version: str) -> dict[str, str]:
    """The defaults in which a version of Spark differs from 3.5.

    >>> defaults_of("4.0.1")
    {'spark.speculation.quantile': '0.9', 'spark.speculation.multiplier': '3'}
    """
    if not (match := re.match(r"([0-9]{1,4})\.([0-9]{1,4})", version)):
        return {}
    if int(match[1]) >= 4:
        return {"spark.speculation.quantile": "0.9", "spark.speculation.multiplier": "3"}
    defaults = {}
    if (int(match[1]), int(match[2])) < (3, 1):
        defaults["spark.locality.wait.legacyResetOnTaskLaunch"] = "true"
    if (int(match[1]), int(match[2])) < (3, 4):
        defaults["spark.speculation.efficiency.enabled"] = "false"
    return defaults


def is_local(properties: Mapping[str, str]) -> bool:
    """Whether Spark ran in local mode, where the driver runs the tasks and there is no executor."""
    return properties.get("spark.master", "").startswith("local")


def executor_size(settings: SparkSettings) -> tuple[float, float]:
    """The vcores and MB that an executor asks YARN for, before YARN rounds them up.

    >>> executor_size(SparkSettings({"spark.executor.memory": "8g"}))
    (1.0, 9011.0)
    """
    memory = _heap_and_overhead(settings, "executor", settings["executor.memoryOverheadFactor"])
    if settings["memory.offHeap.enabled"]:
        memory += settings["memory.offHeap.size"]
    if settings["yarn.isPython"]:
        memory += settings["executor.pyspark.memory"]
    return settings["executor.cores"], memory


def master_size(settings: SparkSettings) -> tuple[float, float]:
    """The vcores and MB of the master's container. In cluster mode it holds the driver.

    >>> master_size(SparkSettings({}))
    (1.0, 896.0)
    """
    process = "driver" if settings["submit.deployMode"] == "cluster" else "yarn.am"
    memory = _heap_and_overhead(settings, process, settings["driver.memoryOverheadFactor"])
    return settings[f"{process}.cores"], memory


def _heap_and_overhead(settings: SparkSettings, process: str, overhead_factor: float) -> float:
    heap: float = settings[f"{process}.memory"]
    overhead: float | None = settings[f"{process}.memoryOverhead"]
    if overhead is None:
        overhead = max(_MIN_OVERHEAD_MB, int(heap * overhead_factor))
    return heap + overhead
