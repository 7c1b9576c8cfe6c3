"""`--conf`: runs applications with other values of Spark, MapReduce and Tez properties.

Most properties only change `Application.settings`, which the application masters read. The others
also change stages or machines. `PROPERTIES` lists everything that is modelled.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import NamedTuple

from workloads.errors import InputError, unknown
from workloads.limits import Limits, exceeded
from workloads.model import Application, Stage, Workload
from workloads.model.edits import Warn, silent, updated, with_stages
from workloads.model.profile import PARTITION_PROPERTIES
from workloads.readers.hadoop import settings as hadoop
from workloads.readers.hadoop.yarn_apps import is_placeholder
from workloads.readers.spark import settings as spark
from workloads.readers.spark.settings import SparkSettings
from workloads.text import plural
from workloads.whatif.clusters import are_executors, resized

Apply = Callable[[Application, str, Warn], Application]

# An application's name may contain ":" or "=", and so may a value. The key tells them apart.
_SETTING = re.compile(r"(?:(.*?):)?\s*((?:spark|mapreduce|mapred|tez|hive|yarn)\.[\w.-]+)\s*=(.*)")
_ANY_SETTING = re.compile(r"(?:(.*):)?([^:=]+)=(.*)")
_MAX_SETTING_LENGTH = 2000
_SYSTEM_NAMES = {"spark": "Spark", "mapreduce": "MapReduce", "tez": "Tez"}

_INSTANCES = "spark.executor.instances"
_MAX_EXECUTORS = "spark.dynamicAllocation.maxExecutors"
_DYNAMIC = "spark.dynamicAllocation.enabled"
_CORES = "spark.executor.cores"
# Prefixes of the properties that matter only when the application has a master on a node.
_NEED_NODES = ("spark.driver.", "spark.yarn.am.", "spark.submit.")
_SPECULATION_SWITCHES = (
    "spark.speculation",
    "mapreduce.map.speculative",
    "mapreduce.reduce.speculative",
    "tez.am.speculation.enabled",
)
_MEMORY_NOT_PREDICTED = "the effect of memory on spill and garbage collection is not predicted"


class Property(NamedTuple):
    """A property that the simulation models."""

    system: str
    """The applications that read it: "spark", "mapreduce" or "tez"."""
    check: Callable[[str], object]
    """Raises `ValueError`, with a phrase for what is wanted, if a value cannot be used."""
    apply: Apply | None = None
    """Changes the application. It is called before the new value is put in the settings."""
    stored_as: str | None = None
    """Its key in the settings, if that is not its own name. With "", it is not stored."""


class Setting(NamedTuple):
    """One `--conf` argument."""

    application: str | None
    """An id, a name or a glob. None selects all applications."""
    key: str
    value: str


def whole_number(least: int = 0) -> Callable[[str], None]:
    """A check for whole numbers from `least`."""

    def check(text: str) -> None:
        if not re.fullmatch("[0-9]{1,9}", text) or int(text) < least:
            raise ValueError(f"a whole number from {least}")

    return check


def _number(most: float = math.inf) -> Callable[[str], None]:
    def check(text: str) -> None:
        if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?|\.[0-9]+", text) or float(text) > most:
            raise ValueError("a number from 0" if most == math.inf else f"from 0 to {most:g}")

    return check


def _flag(text: str) -> None:
    if text not in ("true", "false"):
        raise ValueError("true or false")


def _name(text: str) -> None:
    if not text:
        raise ValueError("a name")


def _set_queue(application: Application, queue: str, warn: Warn) -> Application:
    return updated(application, queue=queue)


def _set_task_cpus(application: Application, cpus: str, warn: Warn) -> Application:
    ratio = int(cpus) / SparkSettings(application.settings)["task.cpus"]
    return with_stages(application, lambda stage: {"vcores": stage.vcores * ratio})


def _set_shuffle_service(application: Application, enabled: str, warn: Warn) -> Application:
    """With the service, a stage's output outlives the executor that wrote it."""
    leads = {lead for stage in application.stages for lead in stage.after}
    return with_stages(
        application, lambda stage: {"local_output": enabled == "false" and stage.name in leads}
    )


def _container_property(system: str, field: str, stage_name: str | None = None) -> Property:
    """A property that sets the vcores or the memory of one stage's containers, or of all."""

    def apply(application: Application, value: str, warn: Warn) -> Application:
        def change(stage: Stage) -> dict[str, float]:
            return {field: float(value)} if stage_name in (None, stage.name) else {}

        return with_stages(application, change)

    return Property(system, whole_number(1), apply, stored_as="")


PROPERTIES: dict[str, Property] = {
    **{name: Property("spark", check) for name, check in spark.PARSERS.items()},
    _INSTANCES: Property("spark", whole_number()),
    _MAX_EXECUTORS: Property("spark", whole_number(1)),
    _CORES: Property("spark", whole_number(1)),
    "spark.dynamicAllocation.minExecutors": Property("spark", whole_number()),
    "spark.dynamicAllocation.initialExecutors": Property("spark", whole_number()),
    **{name: Property(name.partition(".")[0], whole_number(1)) for name in PARTITION_PROPERTIES},
    "spark.task.cpus": Property("spark", whole_number(1), _set_task_cpus),
    "spark.shuffle.service.enabled": Property("spark", _flag, _set_shuffle_service),
    "spark.yarn.queue": Property("spark", _name, _set_queue, stored_as=""),
    **{name: Property("mapreduce", _number()) for name in hadoop.MAPREDUCE_NUMBERS},
    **{name: Property("mapreduce", _flag) for name in hadoop.MAPREDUCE_FLAGS},
    hadoop.SLOWSTART: Property("mapreduce", _number(1)),
    hadoop.MASTER_MB: Property("mapreduce", whole_number(1)),
    hadoop.MASTER_VCORES: Property("mapreduce", whole_number(1)),
    "mapreduce.job.queuename": Property("mapreduce", _name, _set_queue, stored_as=""),
    "mapreduce.map.memory.mb": _container_property("mapreduce", "memory_mb", "map"),
    "mapreduce.map.cpu.vcores": _container_property("mapreduce", "vcores", "map"),
    "mapreduce.reduce.memory.mb": _container_property("mapreduce", "memory_mb", "reduce"),
    "mapreduce.reduce.cpu.vcores": _container_property("mapreduce", "vcores", "reduce"),
    "tez.am.container.reuse.enabled": Property("tez", _flag),
    "tez.am.container.idle.release-timeout-min.millis": Property("tez", whole_number()),
    "tez.am.container.idle.release-timeout-max.millis": Property("tez", whole_number()),
    "tez.am.session.min.held-containers": Property("tez", whole_number()),
    "tez.am.resource.memory.mb": Property("tez", whole_number(1), stored_as=hadoop.MASTER_MB),
    "tez.am.resource.cpu.vcores": Property("tez", whole_number(1), stored_as=hadoop.MASTER_VCORES),
    "tez.am.speculation.enabled": Property("tez", _flag),
    "tez.shuffle-vertex-manager.min-src-fraction": Property("tez", _number(1)),
    "tez.shuffle-vertex-manager.max-src-fraction": Property("tez", _number(1)),
    "tez.queue.name": Property("tez", _name, _set_queue, stored_as=""),
    "tez.task.resource.memory.mb": _container_property("tez", "memory_mb"),
    "tez.task.resource.cpu.vcores": _container_property("tez", "vcores"),
    "hive.tez.container.size": _container_property("tez", "memory_mb"),
}


def parse_conf(conf: object) -> list[Setting]:
    """Check the value of the `conf` option: one setting, a list of them, or a dictionary.

    >>> parse_conf("etl-*:spark.speculation=TRUE")
    [Setting(application='etl-*', key='spark.speculation', value='true')]
    """
    if isinstance(conf, Mapping):
        conf = [f"{key}={value}" for key, value in conf.items()]
    elif isinstance(conf, str) or not isinstance(conf, Iterable):
        conf = [] if conf is None or conf == "" else [conf]
    return [_parse_setting(str(text).strip()) for text in conf]


def _parse_setting(text: str) -> Setting:
    match = None
    if len(text) <= _MAX_SETTING_LENGTH:
        match = _SETTING.fullmatch(text) or _ANY_SETTING.fullmatch(text)
    if not match:
        raise InputError(f"--conf takes [APPLICATION:]KEY=VALUE, not {text!r:.80}")
    key, value = match[2].strip(), re.sub(r"""^(["'])(.*)\1$""", r"\2", match[3].strip())
    key = spark.OTHER_NAMES.get(key) or hadoop.current_name(key)
    if key.startswith(("yarn.scheduler.", "yarn.resourcemanager.")):
        raise InputError(
            f"--conf changes applications, but {key!r:.200} belongs to the ResourceManager; put it "
            "in a copy of your file, and give that with --policy NAME:config=FILE or NAME:site=FILE"
        )
    if key.startswith("yarn.nodemanager."):
        raise InputError(f"--conf changes applications; to change {key!r:.200}, use --cluster")
    if key not in PROPERTIES:
        nearest = get_close_matches(key[:200], PROPERTIES, n=3, cutoff=0)
        reason = ", because query plans stay as recorded" if key.startswith("spark.sql.") else ""
        raise InputError(
            f"--conf: {key!r:.200} is not a property that fracsched models{reason}; "
            f"the nearest are {', '.join(nearest)}"
        )
    if PROPERTIES[key].check is not _name:
        value = value.lower()
    try:
        PROPERTIES[key].check(value)
    except ValueError as wanted:
        raise InputError(f"--conf: {key} must be {wanted}, not {value!r:.40}") from None
    return Setting(match[1] and match[1].strip(), key, value)


def with_conf(
    workload: Workload,
    conf: object,
    warn: Warn = silent,
    *,
    keep_size: bool = False,
    limits: Limits | None = None,
) -> Workload:
    """Return `workload` with the properties in `conf`. Of two for one key, the later one counts.

    If the machines stand for executors, they follow the executors' cores and number. With
    `keep_size`, their number stays.

    >>> from workloads import load
    >>> len(with_conf(load("spark-pools-fifo"), "spark.executor.instances=5").machines)
    5
    """
    if not (settings := parse_conf(conf)):
        return workload
    chosen: dict[str, dict[str, str]] = defaultdict(dict)
    for setting in settings:
        value = setting.value
        if PROPERTIES[setting.key].apply is _set_queue:
            value = _queue_as_recorded(value, workload)
        for application in _selected(workload, setting, warn):
            chosen[application.name][setting.key] = value
    applications = [
        _configured(application, chosen[application.name], warn)
        if application.name in chosen
        else application
        for application in workload.applications
    ]
    keys = {key for values in chosen.values() for key in values}
    try:
        if are_executors(workload) and len(applications) == 1:
            return _with_executors(
                workload, applications, keys, keep_size, limits or Limits(), warn
            )
        if all(machine.memory_mb is None for machine in workload.machines):
            for key in sorted(key for key in keys if "memory" in key.lower()):
                warn(
                    f"--conf {key} does not change the time: the nodes have no memory limit, and "
                    f"{_MEMORY_NOT_PREDICTED}"
                )
        return replace(workload, applications=applications)
    except InputError as error:
        raise type(error)(f"--conf: {error}") from None


def _queue_as_recorded(queue: str, workload: Workload) -> str:
    """Spell the queue as the workload does. To YARN, `adhoc` and `root.adhoc` are one queue."""
    for application in workload.applications:
        if application.queue.removeprefix("root.") == queue.removeprefix("root."):
            return application.queue
    return queue


def system_of(application: Application, workload: Workload) -> str | None:
    """The system that ran the application, or None if the workload does not show it."""
    if application.master:
        return application.master.kind
    if workload.scheduler == "spark":
        return "spark"
    if any(key.startswith("tez.") for key in application.settings):
        return "tez"
    if [stage.name for stage in application.stages] in (["map"], ["map", "reduce"]):
        return "mapreduce"
    return None


def _selected(workload: Workload, setting: Setting, warn: Warn) -> Sequence[Application]:
    """The applications that the setting names, and that read its property."""
    applications = workload.applications
    if pattern := setting.application:
        applications = [app for app in applications if pattern in (app.name, app.label)] or [
            app
            for app in applications
            if fnmatchcase(app.name, pattern) or (app.label and fnmatchcase(app.label, pattern))
        ]
        if not applications:
            names = [
                name for app in workload.applications for name in (app.label, app.name) if name
            ]
            raise InputError(f"--conf: {unknown('application', pattern, names)}")
    system = PROPERTIES[setting.key].system
    # An application of unknown origin runs under MapReduce's master, or under the spark policy.
    systems = (system,) if system == "tez" else (system, None)
    readers = [app for app in applications if system_of(app, workload) in systems]
    unlogged = [app for app in readers if is_placeholder(app)]
    if unlogged and PROPERTIES[setting.key].apply is not _set_queue:
        warn(
            f"--conf {setting.key} changes nothing for {plural(len(unlogged), 'application')} "
            f"with no log, such as {unlogged[0].name!r:.80}"
        )
        return [app for app in readers if not is_placeholder(app)]
    if not readers:
        where = f"that matches {pattern!r:.80}" if pattern else "in the workload"
        warn(
            f"--conf {setting.key} changes nothing: there is no {_SYSTEM_NAMES[system]} log {where}"
        )
    return readers


def _configured(application: Application, values: Mapping[str, str], warn: Warn) -> Application:
    _warn_if_speculation_is_turned_off(application, values, warn)
    for key, value in values.items():
        modelled = PROPERTIES[key]
        if modelled.apply:
            application = modelled.apply(application, value, warn)
        if stored := (key if modelled.stored_as is None else modelled.stored_as):
            application = replace(application, settings={**application.settings, stored: value})
    if any(PROPERTIES[key].system == "spark" for key in values):
        _check_spark(application, values, warn)
    return application


def _warn_if_speculation_is_turned_off(
    application: Application, values: Mapping[str, str], warn: Warn
) -> None:
    for key in _SPECULATION_SWITCHES:
        was_on = application.settings.get(key, "").strip().lower() == "true"
        if was_on and values.get(key) == "false":
            warn(
                f"{key}=false gives a best case: the log does not show how long the attempts that "
                "speculation killed would have taken, so a real run may be slower than the interval"
            )


def _check_spark(application: Application, values: Mapping[str, str], warn: Warn) -> None:
    """Refuse settings that Spark would refuse, and warn of those that it would ignore."""
    settings = SparkSettings(application.settings)
    where = f"--conf: application {application.name!r:.80}"
    dynamic = settings["dynamicAllocation.enabled"]
    if (
        dynamic
        and settings["dynamicAllocation.minExecutors"] > settings["dynamicAllocation.maxExecutors"]
    ):
        raise InputError(f"{where} has more minExecutors than maxExecutors")
    if not dynamic and _INSTANCES in values and not settings["executor.instances"]:
        raise InputError(f"{where} needs at least one executor without dynamic allocation")
    task_vcores = max((stage.vcores for stage in application.stages), default=0)
    if _CORES in application.settings and task_vcores > settings["executor.cores"]:
        raise InputError(f"{where} has tasks of {plural(task_vcores, 'vcore')}, more than {_CORES}")
    for switch in "spark.dynamicAllocation.enabled", "spark.speculation":
        prefix = switch.removesuffix(".enabled") + "."
        ignored = [key for key in values if key.startswith(prefix) and key != switch]
        if ignored and not settings[switch.removeprefix("spark.")]:
            warn(f"--conf {ignored[0]} changes nothing for applications without {switch}=true")
    if dynamic and _INSTANCES in values:
        warn(f"under dynamic allocation, {_INSTANCES} sets only the first number of executors")


def _with_executors(
    workload: Workload,
    applications: Sequence[Application],
    keys: set[str],
    keep_size: bool,
    limits: Limits,
    warn: Warn,
) -> Workload:
    """Make the machines, which stand for executors, agree with the application's new settings."""
    settings = SparkSettings(applications[0].settings)
    recorded, peak = SparkSettings(workload.applications[0].settings), len(workload.machines)
    was_dynamic = recorded["dynamicAllocation.enabled"]
    size = None
    if not settings["dynamicAllocation.enabled"]:
        if _INSTANCES in keys:
            size = settings["executor.instances"]
        elif was_dynamic and not (keep_size or settings["executor.instances"]):
            warn(
                f"this keeps the recorded peak of {plural(peak, 'executor')}; to get that in a "
                f"real run, also set {_INSTANCES}={peak}"
            )
    elif keys & {_DYNAMIC, _MAX_EXECUTORS} and _MAX_EXECUTORS in applications[0].settings:
        size = settings["dynamicAllocation.maxExecutors"]
        if was_dynamic and peak < min(size, recorded["dynamicAllocation.maxExecutors"]):
            warn(
                f"the recorded run had at most {plural(peak, 'executor')} although its limit "
                "allowed more; if the cluster was full, a real run will not get more either"
            )
    elif _DYNAMIC in keys and not keep_size:
        warn(
            f"dynamic allocation stays within the recorded executors unless {_MAX_EXECUTORS} is set"
        )
    for key in sorted(keys):
        if "memory" in key.lower():
            warn(
                f"--conf {key} does not change the time: {_MEMORY_NOT_PREDICTED}, and without "
                "--cluster, each executor has a machine of its own"
            )
        elif key.startswith(_NEED_NODES):
            warn(f"--conf {key} changes nothing without --cluster: no master is simulated")

    machines = workload.machines
    if _CORES in keys:
        machines = [replace(machine, vcores=settings["executor.cores"]) for machine in machines]
    changed = replace(workload, machines=machines, applications=applications)
    if size is None:
        if keep_size and not settings["dynamicAllocation.enabled"]:
            return resized(changed, len(machines))  # so that the application asks for all of them
        return changed
    if size > limits.max_machines:
        raise exceeded(limits, "max_machines")
    if not keep_size:
        return resized(changed, int(size), warn, keep_settings=True)
    if keys & {_INSTANCES, _MAX_EXECUTORS}:
        warn("--resize sets the number of executors, so the number in --conf is not used")
    return resized(changed, len(machines), keep_settings=settings["dynamicAllocation.enabled"])
