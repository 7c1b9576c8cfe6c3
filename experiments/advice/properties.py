"""The Spark, MapReduce and Tez properties that `explain` tries, and the values that it tries."""

import math
import re
from collections.abc import Iterator, Mapping

from experiments.advice.candidates import Candidate, is_local
from experiments.advice.scenario import Scenario
from experiments.analysis import sharing
from experiments.analysis.run_analysis import RunAnalysis
from experiments.output import changes as words
from policies.registry import built_in_name
from simulator import Result
from workloads import Application, Workload
from workloads.readers.spark.settings import SparkSettings
from workloads.whatif.clusters import at_peak
from workloads.whatif.conf import system_of
from workloads.whatif.partitions import partition_settings, profile_of

_MAX_APPLICATIONS = 3  # on a shared cluster, properties are tried for this many applications
_TASKS_PER_SLOT = (2, 4, 1)  # Spark's tuning guide recommends two to three tasks for each core
_MAX_PARTITION_MB = 256  # fewer partitions than this allows could run out of memory
_IDLE_TIMEOUT = 30  # seconds

_INSTANCES = "spark.executor.instances"
_DYNAMIC = "spark.dynamicAllocation."


def for_neighbours(base: Scenario, analysis: RunAnalysis) -> Iterator[Candidate]:
    """Changes that leave room for others: release idle executors, or limit the largest holder."""
    result = analysis.result
    wasteful = [entry.application for entry in sharing.waste(result)]
    for application in [a for a in wasteful if _has_executors(a, result)][:_MAX_APPLICATIONS]:
        if settings := _release_idle_executors(application, result):
            wording = words.release_idle_executors(application, _IDLE_TIMEOUT)
            yield _candidate("idle-executors", wording, application, settings, base)
    blockers = {
        wait.holders[0][0].name: wait.holders[0][0] for wait in sharing.longest_waits(analysis)
    }
    for application in blockers.values():
        if (
            _has_executors(application, result)
            and (peak := sharing.peak_executors(result, application)) > 1
        ):
            yield _executors(base, application, peak, (peak + 1) // 2)


def for_applications(base: Scenario, analysis: RunAnalysis) -> Iterator[Candidate]:
    """Other partitions and executors for the explained application, or for the longest ones."""
    result = analysis.result
    longest = sorted(analysis.chosen, key=lambda at: -result.applications[at].completion_time)
    for index in longest[:_MAX_APPLICATIONS]:
        application = base.workload.applications[index]
        yield from _partitions(base, result, index)
        if is_local(application) or system_of(application, base.workload) != "spark":
            continue
        settings = SparkSettings(application.settings)
        dynamic = settings["dynamicAllocation.enabled"]
        # Without dynamic allocation, the executors of a single log are its machines.
        if dynamic or _has_executors(application, result):
            peak = sharing.peak_executors(result, application) or base.size
            yield from _executor_counts(base, application, peak, settings)
        has_stragglers = analysis.causes([index])["stragglers"] > 0
        if has_stragglers and built_in_name(base.spec) != "spark" and not settings["speculation"]:
            wording = words.for_application(words.SPECULATION, application, base.workload)
            change = {"spark.speculation": "true"}
            yield _candidate("policy", wording, application, change, base)._replace(secondary=True)


def _has_executors(application: Application, result: Result) -> bool:
    """Whether it is a Spark application that gets its executors from a cluster of real nodes."""
    is_spark = application.master is not None and application.master.kind == "spark"
    return is_spark and not result.workload.machines_are_executors and not is_local(application)


def _partitions(base: Scenario, result: Result, index: int) -> Iterator[Candidate]:
    """A few multiples of the application's task slots, for each property that sets partitions."""
    application = base.workload.applications[index]
    for key, current in partition_settings(application).items():
        profiles = map(profile_of, application.stages)
        megabytes = max(p.shuffle_read_mb for p in profiles if p.partitioning == key)
        slots = _task_slots(result, index)
        waves = math.ceil(min(current, megabytes / _MAX_PARTITION_MB) / slots)
        counts = dict.fromkeys(slots * max(waves, 1) * factor for factor in _TASKS_PER_SLOT)
        for number, count in enumerate(count for count in counts if count != current):
            wording = words.partitions(key, current, count, application, base.workload)
            candidate = _candidate("partitions", wording, application, {key: str(count)}, base)
            yield candidate._replace(group=(application.name, key), secondary=number > 0)


def _task_slots(result: Result, index: int) -> int:
    """How many tasks the application at `index` can run at once."""
    workload, application = result.workload, result.workload.applications[index]
    vcores = 0.0
    if _has_executors(application, result):
        cores = SparkSettings(application.settings)["executor.cores"]
        vcores = cores * sharing.peak_executors(result, application)
    elif system_of(application, workload) == "spark":
        vcores = sum(machine.vcores for machine in at_peak(workload.machines))
    task_vcores = min(stage.vcores for stage in application.stages)
    return max(1, int(vcores / task_vcores), sharing.peak_tasks(result, index))


def _executor_counts(
    base: Scenario, application: Application, peak: int, settings: SparkSettings
) -> Iterator[Candidate]:
    """Twice and half the executors. Under dynamic allocation, also starting with all of them."""
    yield _executors(base, application, peak, 2 * peak)
    if peak > 1:
        yield _executors(base, application, peak, (peak + 1) // 2)._replace(secondary=True)
    if not settings["dynamicAllocation.enabled"]:
        return
    if settings["dynamicAllocation.minExecutors"] < peak:
        wording = words.keep_executors(application, peak, base.workload)
        change = {f"{_DYNAMIC}minExecutors": str(peak)}
        yield _candidate("executors", wording, application, change, base)._replace(secondary=True)


def _executors(base: Scenario, application: Application, old: int, new: int) -> Candidate:
    settings = SparkSettings(application.settings)
    dynamic = settings["dynamicAllocation.enabled"]
    change = {f"{_DYNAMIC}maxExecutors" if dynamic else _INSTANCES: str(new)}
    if dynamic:  # Spark refuses to start with more executors than the maximum
        for key in f"{_DYNAMIC}minExecutors", f"{_DYNAMIC}initialExecutors", _INSTANCES:
            if settings[key.removeprefix("spark.")] > new:
                change[key] = str(new)
    wording = words.executors(application, old, new, dynamic, base.workload)
    return _candidate("executors", wording, application, change, base)


def _release_idle_executors(application: Application, result: Result) -> dict[str, str]:
    """The properties that release an idle executor sooner. It is empty if none would."""
    settings = SparkSettings(application.settings)
    change = {}
    if not settings["dynamicAllocation.enabled"]:
        change[f"{_DYNAMIC}enabled"] = "true"
        change[f"{_DYNAMIC}maxExecutors"] = str(max(1, sharing.peak_executors(result, application)))
        if not settings["shuffle.service.enabled"]:
            change[f"{_DYNAMIC}shuffleTracking.enabled"] = "true"
    elif settings["dynamicAllocation.minExecutors"]:
        change[f"{_DYNAMIC}minExecutors"] = "0"
    if settings["dynamicAllocation.executorIdleTimeout"] > _IDLE_TIMEOUT:
        change[f"{_DYNAMIC}executorIdleTimeout"] = f"{_IDLE_TIMEOUT}s"
    return change


def _candidate(
    kind: str,
    wording: words.Wording,
    application: Application,
    settings: Mapping[str, str],
    base: Scenario,
) -> Candidate:
    """The change that sets these properties for one application."""
    owner, prefix = None, ""
    if len(base.workload.applications) > 1:
        owner, prefix = application.name, f"{_selector(application, base.workload)}:"
    conf = [f"{prefix}{key}={value}" for key, value in settings.items()]
    return Candidate(kind, wording, lambda scenario: scenario.with_conf(conf), settings, owner)


def _selector(application: Application, workload: Workload) -> str:
    """How `--conf` names the application: by its name if that is simple and unique, else by id."""
    label = application.label or ""
    uses = sum(label in (other.name, other.label) for other in workload.applications)
    return label if uses == 1 and re.fullmatch(r"[\w-]{1,40}", label) else application.name
