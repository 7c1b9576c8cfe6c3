"""The workload as a policy sees it: without future faults, and with estimates for the work."""

from copy import copy
from math import exp
from random import Random
from typing import TypeVar

from workloads import Application, Stage, Workload
from workloads.model import LARGEST, SMALLEST

_Spec = TypeVar("_Spec")


def policy_view(workload: Workload) -> Workload:
    """The workload without failures, stragglers, slowdowns and departures, and with estimates."""
    if is_predictable(workload):
        return workload
    return _copy_with(
        workload,
        machines=tuple(
            _copy_with(machine, available=None, slowdown=1.0) for machine in workload.machines
        ),
        applications=tuple(
            _copy_with(app, stages=tuple(_stage_view(stage, app, workload) for stage in app.stages))
            for app in workload.applications
        ),
        estimate_error=None,
        seed=0,
    )


def is_predictable(workload: Workload) -> bool:
    """True if every task takes exactly its work / speed, plus the launch or switch cost."""
    return not (
        workload.estimate_error is not None
        or any(m.available is not None or m.slowdown > 1 or m.warmup for m in workload.machines)
        or any(app.master and app.master.executor_warmup for app in workload.applications)
        or any(
            stage.warmup
            or stage.contention
            or stage.failures
            or stage.stragglers
            or (workload.network and (stage.state_mb or (stage.hosts and stage.input_mb)))
            or (workload.network and any(stage.output_mb.values()))
            for stage in workload.stages
        )
    )


def _stage_view(stage: Stage, application: Application, workload: Workload) -> Stage:
    """The stage as a policy sees it. With an error σ, a task's work is mean × exp(σ × N(0, 1))."""
    if stage.failures or stage.stragglers:
        stage = _copy_with(stage, failures={}, stragglers={})
    if workload.estimate_error is None or not stage.work:
        return stage
    normal = Random(f"{workload.seed}/{application.name}/{stage.name}").gauss()
    mean = stage.work / (len(stage.tasks) - stage.tasks.count(0.0))
    estimate = min(LARGEST, max(SMALLEST, mean * exp(min(200, workload.estimate_error * normal))))
    stage = _copy_with(stage, tasks=tuple(work and estimate for work in stage.tasks))
    del vars(stage)["work"]  # the cached sum
    return stage


def _copy_with(spec: _Spec, **changes: object) -> _Spec:
    """Like `dataclasses.replace`, without checking millions of tasks again."""
    changed = copy(spec)
    vars(changed).update(changes)
    return changed
