"""The names that readers see for applications, stages and machines."""

from experiments.output.text import shown
from workloads import Application, Stage, Workload
from workloads.readers.spark.settings import is_local


def application_name(application: Application, with_id: bool = True) -> str:
    """The application's own name if it has one, followed by its id."""
    identifier = shown(application.name, 60)
    if not application.label or application.label == application.name:
        return identifier
    label = shown(application.label, 40)
    return f"{label} ({identifier})" if with_id else label


def call_site(stage: Stage) -> str:
    """The stage's call site and its query. It is empty if the log gives neither."""
    details = []
    if stage.label and stage.label != stage.name:
        details.append(shown(stage.label, 50))
    if stage.description and stage.description != stage.label:
        details.append(f'"{shown(stage.description, 40)}"')
    return " in ".join(details)


def stage_name(stage: Stage) -> str:
    """The stage's name, followed by its call site and its query if the log gives them."""
    name, details = shown(stage.name, 40), call_site(stage)
    return f"{name} [{details}]" if details else name


def machine_noun(workload: Workload) -> str:
    """What `--resize` counts: "executor" for a single Spark log, and otherwise "machine"."""
    executors = workload.machines_are_executors and not is_local(workload.applications[0].settings)
    return "executor" if executors else "machine"
