"""Copies of a workload with some fields changed. What does not change stays the same object."""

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
    """A `Warn` that tells nobody."""


def updated(part: Part, **values: Any) -> Part:
    """`part` with these values, or itself if it has them already."""
    same = all(getattr(part, name) == value for name, value in values.items())
    return part if same else replace(part, **values)


def with_stages(
    application: Application, change: Callable[[Stage], Mapping[str, Any]]
) -> Application:
    """`application` with the values that `change` gives for each stage."""
    stages = [updated(stage, **change(stage)) for stage in application.stages]
    same = all(map(is_, stages, application.stages))
    return application if same else replace(application, stages=stages)


def edited(
    workload: Workload, change: Callable[[Stage], Mapping[str, Any]], **values: Any
) -> Workload:
    """`workload` with `values`, and with the values that `change` gives for each stage."""
    applications = tuple(with_stages(each, change) for each in workload.applications)
    return updated(workload, applications=applications, **values)
