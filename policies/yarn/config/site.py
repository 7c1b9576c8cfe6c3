"""The settings of the whole ResourceManager, from yarn-site.xml or capacity-scheduler.xml."""

from collections.abc import Callable
from typing import Any

from policies.yarn.config.document import count, flag, is_flag, megabytes, number
from policies.yarn.config.settings import SchedulerConfig, Site


def _seconds(what: str, text: str) -> float:
    return number(what, text) / 1000


def _interval(what: str, text: str) -> float:
    return number(what, text, least=1) / 1000


def _optional(what: str, text: str) -> float:
    return number(what, text, least=-1)


def _size(what: str, text: str) -> float:
    return number(what, text, least=1)


def _groups(what: str, text: str) -> dict[str, list[str]]:
    entries = (entry.partition("=") for entry in text.split(";"))
    return {user.strip(): names.replace(",", " ").split() for user, _, names in entries}


_FAIR, _CAPACITY = "yarn.scheduler.fair.", "yarn.scheduler.capacity."
_MONITOR = "yarn.resourcemanager.monitor.capacity.preemption."
_Keys = dict[str, tuple[str, Callable[[str, str], Any]]]
_COMMON: _Keys = {
    "yarn.resourcemanager.nodemanagers.heartbeat-interval-ms": ("heartbeat_interval", _interval),
    "yarn.scheduler.minimum-allocation-mb": ("minimum_mb", number),
    "yarn.resource-types.memory-mb.minimum-allocation": ("minimum_mb", megabytes),
    "yarn.scheduler.maximum-allocation-mb": ("maximum_mb", _size),
    "yarn.scheduler.maximum-allocation-vcores": ("maximum_vcores", _size),
    "yarn.app.mapreduce.am.resource.mb": ("master_mb", number),
    "yarn.app.mapreduce.am.resource.cpu-vcores": ("master_vcores", number),
    "yarn.cluster.max-application-priority": ("max_priority", count),
    "hadoop.user.group.static.mapping.overrides": ("groups", _groups),
}
_KEYS: dict[str, _Keys] = {
    "fifo": _COMMON,
    "fair": _COMMON
    | {
        "yarn.scheduler.increment-allocation-mb": ("increment_mb", _size),
        "yarn.resource-types.memory-mb.increment-allocation": ("increment_mb", megabytes),
        "yarn.scheduler.reservation-threshold.increment-multiple": ("reservation_multiple", number),
        f"{_FAIR}user-as-default-queue": ("user_as_default_queue", flag),
        f"{_FAIR}allow-undeclared-pools": ("allow_undeclared", flag),
        f"{_FAIR}update-interval-ms": ("update_interval", _interval),
        f"{_FAIR}assignmultiple": ("assign_multiple", flag),
        f"{_FAIR}dynamic.max.assign": ("dynamic_max_assign", flag),
        f"{_FAIR}max.assign": ("max_assign", _optional),
        f"{_FAIR}locality.threshold.node": ("node_threshold", _optional),
        f"{_FAIR}locality.threshold.rack": ("rack_threshold", _optional),
        f"{_FAIR}reservable-nodes": ("reservable_nodes", number),
        f"{_FAIR}preemption": ("preemption", flag),
        f"{_FAIR}preemption.cluster-utilization-threshold": ("utilization_threshold", number),
        f"{_FAIR}waitTimeBeforeKill": ("fair_kill_wait", _seconds),
        f"{_FAIR}waitTimeBeforeNextStarvationCheck": ("starvation_wait", _seconds),
    },
    "capacity": _COMMON
    | {
        f"{_CAPACITY}per-node-heartbeat.multiple-assignments-enabled": (
            "multiple_assignments",
            flag,
        ),
        f"{_CAPACITY}per-node-heartbeat.maximum-container-assignments": (
            "max_assignments",
            _optional,
        ),
        f"{_CAPACITY}per-node-heartbeat.maximum-offswitch-assignments": ("max_off_rack", _optional),
        f"{_CAPACITY}node-locality-delay": ("node_delay", _optional),
        f"{_CAPACITY}rack-locality-additional-delay": ("rack_delay", _optional),
        f"{_CAPACITY}rack-locality-full-reset": ("full_reset", flag),
        f"{_CAPACITY}reservations-continue-look-all-nodes": ("keep_looking", flag),
        "yarn.resourcemanager.scheduler.monitor.enable": ("preemption", flag),
        f"{_MONITOR}monitoring_interval": ("monitoring_interval", _interval),
        f"{_MONITOR}max_wait_before_kill": ("capacity_kill_wait", _seconds),
        f"{_MONITOR}total_preemption_per_round": ("per_round", number),
        f"{_MONITOR}max_ignored_over_capacity": ("dead_zone", number),
        f"{_MONITOR}natural_termination_factor": ("termination_factor", number),
    },
}
# A yarn-site.xml has hundreds of other properties. Only these could change a schedule.
_SCHEDULING = {
    "fifo": (),
    "fair": (_FAIR,),
    "capacity": (_MONITOR,),
}
_ALWAYS = ("yarn.node-labels.enabled", "yarn.resourcemanager.reservation-system.enable",
           "yarn.resourcemanager.opportunistic-container-allocation.enabled",
           "yarn.resourcemanager.nodemanagers.heartbeat-interval-scaling-enable")  # fmt: skip
_CLASS = "yarn.resourcemanager.scheduler.class"
_VCORE_STEPS = (
    "yarn.scheduler.minimum-allocation-vcores", "yarn.resource-types.vcores.minimum-allocation",
    "yarn.scheduler.increment-allocation-vcores", "yarn.resource-types.vcores.increment-allocation",
)  # fmt: skip
# These only qualify a switch, which is named if it is on.
_QUALIFIERS = (f"{_FAIR}locality-delay-", f"{_FAIR}continuous-scheduling-sleep-ms")
SWITCHED_OFF = ("-1", "-1.0", "false")


def read_site(values: dict[str, str], scheduler: str, settings: SchedulerConfig) -> Site:
    """Read the site settings that `scheduler` uses, and remove them from `values`.

    Properties that are not modelled are listed in `settings`. Missing ones get Hadoop's defaults.
    """
    site = Site(heartbeats=True, masters=None, minimum_mb=1024, max_priority=0)
    unmodelled = settings.unmodelled
    for name, (attribute, read) in _KEYS[scheduler].items():  # the newer of two names comes later
        if (text := values.pop(name, None)) is None:
            continue
        if read is flag and not is_flag(text):
            settings.unknown.append(f"{name}={text}")
            continue
        setattr(site, attribute, read(repr(name), text))
        site.states_maximum |= attribute in ("maximum_mb", "maximum_vcores")
    for name in values:
        if name.startswith(_QUALIFIERS):
            continue
        if name in _VCORE_STEPS:
            if values[name] not in ("0", "1"):
                unmodelled.append(name)
        elif name == _CLASS and scheduler not in values[name].rpartition(".")[2].lower():
            unmodelled.append(f"the scheduler {values[name].rpartition('.')[2]}")
        elif name.startswith(_SCHEDULING[scheduler] + _ALWAYS):
            switched_on = values[name].lower() not in SWITCHED_OFF
            if switched_on and not name.endswith(".file"):
                unmodelled.append(name)
    if scheduler == "fair":
        site.increment_mb = site.increment_mb or 1024
        site.minimum_mb = site.minimum_mb or site.increment_mb
    return site
