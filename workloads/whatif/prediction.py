"""The last what-if step: predicts the changed run's task times, and how far to trust them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

from workloads.effects.task_time import reads_shuffle
from workloads.model import Application, Stage, Workload
from workloads.model.edits import Warn, silent, with_stages
from workloads.model.profile import PARTITION_PROPERTIES
from workloads.whatif import intervals
from workloads.whatif.cache import cache_change
from workloads.whatif.calibration import (
    calibrated,
    conditions_of_run,
    only_application,
    with_remote_read_cost,
)
from workloads.whatif.conf import parse_conf
from workloads.whatif.partitions import hot_tasks, partition_settings
from workloads.whatif.scale import ClusterSize, Offset, is_spark, rescaled

CALIBRATION_UNUSED = (
    "--calibrate changes nothing unless the vcores, the data or the partitions change"
)
_SIZE_PROPERTIES = (*PARTITION_PROPERTIES, "spark.executor.instances")


class Prediction(NamedTuple):
    """A workload with predicted task times."""

    workload: Workload
    interval: intervals.Interval
    assumptions: tuple[str, ...]


def predict(
    workload: Workload,
    recorded: Workload,
    data_scale: float = 1.0,
    other_runs: Sequence[Workload] = (),
    *,
    other_changes: bool = False,
    max_tasks: float = inf,
    warn: Warn = silent,
) -> Prediction:
    """Give the tasks of `workload` the times that they would have there.

    `workload` is `recorded` after its machines or settings were changed. `other_changes` says that
    a what-if changed something else too, which widens the interval.

    >>> from workloads import load
    >>> wordcount = load("wordcount")
    >>> predict(wordcount, wordcount, data_scale=2).workload.task_count > wordcount.task_count
    True
    """
    if other_runs:
        only_application(recorded)
        workload = with_remote_read_cost(workload, other_runs)
    originals = {application.name: application for application in recorded.applications}
    old_cluster, new_cluster = ClusterSize(recorded), ClusterSize(workload)
    applications, found = [], []
    assumptions: list[str] = []
    for application in workload.applications:
        original = originals[application.name]
        old = old_cluster.conditions(original)
        new = new_cluster.conditions(application, data_scale)
        predicted = rescaled(application, old, new, max_tasks)
        max_tasks -= sum(len(stage.tasks) for stage in predicted.stages)
        offset = new.offset(old, original)
        offsets = [offset]
        if other_runs:
            known = [conditions_of_run(run, recorded).offset(old, original) for run in other_runs]
            offsets += (Offset(*(a - b for a, b in zip(offset, at, strict=True))) for at in known)
            predicted = calibrated(predicted, recorded, other_runs, new)
            if workload.network == recorded.network:
                _warn_if_runs_are_unused(offset, known, warn)
        interval = intervals.interval(offsets, other_changes=other_changes)
        if is_spark(original):
            old_size = old_cluster.executor_vcores(original)
            new_size = new_cluster.executor_vcores(application)
            predicted = _with_executor_size(predicted, old_size, new_size)
            executors = old.vcores / old_size, new.vcores / new_size
            if change := cache_change(original, predicted, *executors):
                warn(change.warning)
                interval = intervals.for_cache_change(interval, overflows=change.overflows)
        if predicted is not application:
            assumptions += _assumptions(application, predicted, offset)
        applications.append(predicted)
        found.append(interval)
    _warn_of_unused_properties(recorded, workload, warn)
    low = min((low for low, _ in found), default=1.0)
    high = max((high for _, high in found), default=1.0)
    if any(a is not b for a, b in zip(applications, workload.applications, strict=True)):
        workload = replace(workload, applications=applications)
    return Prediction(workload, (low, high), tuple(dict.fromkeys(assumptions)))


def changes_more_than_size(what_ifs: Iterable[str], conf: object) -> bool:
    """True if the named options change anything but the executors, the data and the partitions."""
    other_properties = any(setting.key not in _SIZE_PROPERTIES for setting in parse_conf(conf))
    return other_properties or bool(set(what_ifs) - {"resize", "data_scale", "conf"})


def _with_executor_size(application: Application, old: float, new: float) -> Application:
    """Rescale contention for a new number of vcores, so that a full executor is as slow as before.

    Contention was measured per neighbour, but larger executors come with larger hosts.
    """

    def change(stage: Stage) -> dict[str, Any]:
        when_full = stage.contention * max(0.0, old / stage.vcores - 1)
        if (neighbours := new / stage.vcores - 1) >= 1:
            return {"contention": when_full / neighbours}
        return {"contention": 0.0, "tasks": tuple(work * (1 + when_full) for work in stage.tasks)}

    return application if old == new else with_stages(application, change)


def _warn_if_runs_are_unused(wanted: Offset, known: Sequence[Offset], warn: Warn) -> None:
    if not all(map(any, known)):
        warn(
            "--calibrate learns nothing from a run with the same vcores, data and partitions as "
            "the workload's own"
        )
    if not any(wanted):
        warn(CALIBRATION_UNUSED)


def _warn_of_unused_properties(recorded: Workload, workload: Workload, warn: Warn) -> None:
    originals = {application.name: application for application in recorded.applications}
    for name in PARTITION_PROPERTIES:
        changed = [
            application
            for application in workload.applications
            if application.settings.get(name) != originals[application.name].settings.get(name)
        ]
        if changed and not any(name in partition_settings(a) for a in changed):
            warn(f"--conf {name} changes nothing: it does not set any stage's number of tasks")


def _assumptions(before: Application, after: Application, offset: Offset) -> Iterator[str]:
    pairs = [(old, new) for old, new in zip(before.stages, after.stages, strict=True) if old.work]
    shuffles = [(old, new) for old, new in pairs if reads_shuffle(old)]
    if offset.data:
        yield (
            "All inputs change by the same factor. Scans get more or fewer splits, and shuffle "
            "tasks get more or fewer bytes."
        )
    if any(len(old.tasks) != len(new.tasks) for old, new in shuffles):
        yield "Each task has a fixed overhead, and the rest of its time follows its bytes."
        if any(hot_tasks(old) for old, _ in shuffles):
            yield "A partition over twice the median size holds a hot key, which does not split."
    if any(offset) and any(old.profile and old.profile.adaptive for old, _ in shuffles):
        yield "Adaptive execution merges partitions again, by the advisory size and the cores."
    if (offset.data or offset.partitions) and any(old.profile for old, _ in shuffles):
        yield "Spill and garbage collection cost as much per byte as in the log."
    if offset.vcores and is_spark(before) and any(old.tasks != new.tasks for old, new in pairs):
        yield "Shuffles get slower when more tasks run at once, and scans get slightly slower."
