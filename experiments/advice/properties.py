"""The Spark, MapReduce and Tez properties that `explain` tries, and the values that it tries.

A job that runs again and again has the same name each time, and one configuration. So in an answer
about a whole cluster, a property is set for all applications with that name.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from experiments.advice.candidates import Candidate
from experiments.advice.scenario import Scenario
from experiments.analysis import sharing
from experiments.analysis.run_analysis import RunAnalysis
from experiments.output import changes as words
from policies.registry import built_in_name
from simulator import Result
from workloads import Application
from workloads.readers.clusters import at_peak
from workloads.readers.spark.settings import SparkSettings, is_local
from workloads.whatif.conf import system_of
from workloads.whatif.partitions import partition_settings, profile_of

_MAX_APPLICATIONS = 3  # on a shared cluster, properties are tried for this many applications
_TASKS_PER_SLOT = (2, 4, 1)  # Spark's tuning guide recommends two to three tasks for each core
_MAX_PARTITION_MB = 256  # fewer partitions than this allows could run out of memory
_IDLE_TIMEOUT = 30  # seconds

_INSTANCES = "spark.executor.instances"
_DYNAMIC = "spark.dynamicAllocation."


class _Target(NamedTuple):
    """The applications that get a property."""

    application: Application
    """The application whose settings and run decide which values of the property are tried."""
    name: str | None
    """The application's id, or the name that several applications share.

    It is None if the workload has only one application.
    """
    selector: str
    """The text with which `--conf` selects these applications."""
    phrase: str
    """The words that name these applications in a sentence.

    It is empty if the workload has only one application.
    """

    def candidate(
        self, kind: str, wording: words.Wording, settings: Mapping[str, str]
    ) -> Candidate:
        prefix = f"{self.selector}:" if self.name else ""
        conf = [f"{prefix}{key}={value}" for key, value in settings.items()]
        return Candidate(kind, wording, lambda base: base.with_conf(conf), settings, self.name)


def _targets(applications: Iterable[Application], analysis: RunAnalysis) -> list[_Target]:
    """Return a target for each of the first few applications.

    Runs with one name may share a target.
    """
    every = analysis.result.workload.applications
    ids, uses = {app.name for app in every}, Counter(app.label for app in every)
    explained = {every[analysis.featured].label} if analysis.single else set()
    found: dict[str, _Target] = {}
    for application in applications:
        name = selector = application.name
        label, runs = application.label, 1
        if label and label not in ids and re.fullmatch(r"\w[\w .-]{0,80}\w", label):
            if uses[label] == 1:
                selector = label
            elif label not in explained:
                name, selector, runs = label, label, uses[label]
        if len(every) == 1:
            return [_Target(application, None, selector, "")]
        found.setdefault(
            name, _Target(application, name, selector, words.target(application, runs))
        )
        if len(found) == _MAX_APPLICATIONS:
            break
    return list(found.values())


def for_neighbours(analysis: RunAnalysis) -> Iterator[Candidate]:
    """Changes that leave room for others: release idle executors, or limit the largest holder."""
    result = analysis.result
    wasteful = (entry.application for entry in sharing.waste(result))
    for target in _targets((app for app in wasteful if _has_executors(app, result)), analysis):
        if settings := _release_idle_executors(target.application, result):
            wording = words.release_idle_executors(target.phrase, _IDLE_TIMEOUT)
            yield target.candidate("idle-executors", wording, settings)
    blockers = (wait.holders[0][0] for wait in sharing.longest_waits(analysis))
    for target in _targets((app for app in blockers if _has_executors(app, result)), analysis):
        if (peak := sharing.peak_executors(result, target.application)) > 1:
            yield _executors(target, peak, (peak + 1) // 2)


def for_applications(base: Scenario, analysis: RunAnalysis) -> Iterator[Candidate]:
    """Other partitions and executors for the explained application, or for the longest ones."""
    result, applications = analysis.result, analysis.result.workload.applications
    longest = sorted(analysis.chosen, key=lambda at: -result.applications[at].completion_time)
    indices = {applications[index].name: index for index in longest}
    for target in _targets((applications[index] for index in longest), analysis):
        application, index = target.application, indices[target.application.name]
        yield from _partitions(target, _task_slots(result, index))
        if is_local(application.settings) or system_of(application, base.workload) != "spark":
            continue
        settings = SparkSettings(application.settings)
        # Without dynamic allocation, the executors of a single log are its machines.
        if settings["dynamicAllocation.enabled"] or _has_executors(application, result):
            peak = sharing.peak_executors(result, application) or base.size
            yield from _executor_counts(target, peak, settings)
        has_stragglers = analysis.causes([index])["stragglers"] > 0
        if has_stragglers and built_in_name(base.spec) != "spark" and not settings["speculation"]:
            wording, change = words.SPECULATION.on(target.phrase), {"spark.speculation": "true"}
            yield target.candidate("policy", wording, change)._replace(secondary=True)


def _has_executors(application: Application, result: Result) -> bool:
    """Whether it is a Spark application that gets its executors from a cluster of real nodes."""
    is_spark = application.master is not None and application.master.kind == "spark"
    return (
        is_spark
        and not result.workload.machines_are_executors
        and not is_local(application.settings)
    )


def _partitions(target: _Target, slots: int) -> Iterator[Candidate]:
    """A few multiples of the application's task slots, for each property that sets partitions."""
    application = target.application
    for key, current in partition_settings(application).items():
        stages = [stage for stage in application.stages if profile_of(stage).partitioning == key]
        megabytes = max(profile_of(stage).shuffle_read_mb for stage in stages)
        waves = max(1, math.ceil(min(current, megabytes / _MAX_PARTITION_MB) / slots))
        counts = (slots * waves * factor for factor in _TASKS_PER_SLOT)
        largest = max(stages, key=lambda stage: stage.work)
        for number, count in enumerate(count for count in counts if count != current):
            wording = words.partitions(key, current, count, target.phrase, largest)
            candidate = target.candidate("partitions", wording, {key: str(count)})
            yield candidate._replace(group=(target.name, key), secondary=number > 0)


def _task_slots(result: Result, index: int) -> int:
    """How many tasks the application at `index` can run at once."""
    workload, application = result.workload, result.workload.applications[index]
    vcores = 0.0
    if workload.machines_are_executors:
        vcores = sum(machine.vcores for machine in at_peak(workload.machines))
    elif _has_executors(application, result):
        cores = SparkSettings(application.settings)["executor.cores"]
        vcores = cores * sharing.peak_executors(result, application)
    task_vcores = min(stage.vcores for stage in application.stages)
    return max(1, int(vcores / task_vcores), sharing.peak_tasks(result, index))


def _executor_counts(target: _Target, peak: int, settings: SparkSettings) -> Iterator[Candidate]:
    """Propose twice and half the executors.

    Under dynamic allocation, also propose keeping them all.
    """
    # If the limit already allows twice the peak, it is not what held the application back.
    is_dynamic = settings["dynamicAllocation.enabled"]
    if not is_dynamic or settings["dynamicAllocation.maxExecutors"] < 2 * peak:
        yield _executors(target, peak, 2 * peak)
    if peak > 1:
        yield _executors(target, peak, (peak + 1) // 2)._replace(secondary=True)
    if is_dynamic and settings["dynamicAllocation.minExecutors"] < peak:
        wording = words.keep_executors(peak).on(target.phrase)
        change = {f"{_DYNAMIC}minExecutors": str(peak)}
        yield target.candidate("executors", wording, change)._replace(secondary=True)


def _executors(target: _Target, old: int, new: int) -> Candidate:
    settings = SparkSettings(target.application.settings)
    dynamic = settings["dynamicAllocation.enabled"]
    change = {f"{_DYNAMIC}maxExecutors" if dynamic else _INSTANCES: str(new)}
    if dynamic:  # Spark refuses to start with more executors than the maximum
        for key in f"{_DYNAMIC}minExecutors", f"{_DYNAMIC}initialExecutors", _INSTANCES:
            if settings[key.removeprefix("spark.")] > new:
                change[key] = str(new)
    wording = words.executor_limit(old, new) if dynamic else words.executors(old, new)
    return target.candidate("executors", wording.on(target.phrase), change)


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
