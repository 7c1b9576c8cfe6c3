"""Makes copies of a workload with some fields changed. Unchanged parts are shared, not copied."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from operator import is_
from typing import Any, TypeVar

from workloads.model.application import Application, Stage
from workloads.model.cluster import Machine
from workloads.model.workload import Workload

Warn = Callable[[str], None]
Part = TypeVar("Part", Stage, Machine, Application, Workload)


def silent(text: str) -> None:
    """A `Warn` that discards the warning."""


def updated(part: Part, **values: Any) -> Part:
    """Return a copy of `part` with these values, or `part` itself if it has them already."""
    same = all(getattr(part, name) == value for name, value in values.items())
    return part if same else replace(part, **values)


def with_stages(
    application: Application, change: Callable[[Stage], Mapping[str, Any]]
) -> Application:
    """Return `application` with each stage updated to the field values that `change` returns."""
    stages = [updated(stage, **change(stage)) for stage in application.stages]
    same = all(map(is_, stages, application.stages))
    return application if same else replace(application, stages=stages)


def edited(
    workload: Workload, change: Callable[[Stage], Mapping[str, Any]], **values: Any
) -> Workload:
    """Apply `with_stages` to every application, and set the workload's fields to `values`."""
    applications = tuple(with_stages(app, change) for app in workload.applications)
    return updated(workload, applications=applications, **values)
