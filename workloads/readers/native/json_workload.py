"""Reads our own JSON format, as a workload or as a cluster."""

import math
import re
from collections.abc import Sequence
from typing import Any

from workloads.errors import InputError, lead_elsewhere, unknown
from workloads.model import Machine, Stage
from workloads.readers.interface import WORKLOAD_FIELDS, Context, Format, Recorded, Recording
from workloads.readers.json_text import parse_json
from workloads.readers.merge import read_each
from workloads.readers.native.json_schema import EqualTasks, to_model, validate
from workloads.readers.streams.source import Source

_OUR_FIRST_KEY = re.compile(
    r'\s*\{\s*("version"\s*:\s*\d+\s*,\s*)?'
    r'"(machines|costs|applications|network|estimate_error|full_nodes_offer'
    r'|machines_\w+|scheduler(?="\s*:\s*"))"'
)


def _recognises(source: Source) -> bool:
    return bool(_OUR_FIRST_KEY.match(source.head))


def _document(source: Source, context: Context) -> Any:
    return validate(parse_json(context.typed(source).text(), context.limits, strict=True))


def _machines(document: Any, context: Context) -> list[Machine]:
    if document.machines == []:
        raise InputError("'machines' is empty; list some, or leave the key out")
    entries = document.machines or []
    context.allow_machines(len(entries))
    return list(to_model(entries))


def _read_cluster(source: Source, context: Context) -> list[Machine]:
    document = _document(source, context)
    context.cluster_network = to_model(document.network)
    return _machines(document, context)


def _task_count(application: Any, stage: Any) -> int:
    if not isinstance(stage.tasks, EqualTasks):
        return len(stage.tasks)
    count = stage.tasks.count
    if count < 0 or count % 1:
        raise InputError(
            f"application {application.name!r}, stage {stage.name!r}: "
            f"count must be a whole number that is not negative, not {count!s:.40}"
        )
    return int(count)


def _stage(entry: Any, known: set[str]) -> Stage:
    if known and not known.issuperset(entry.speeds):
        stray = next(key for key in entry.speeds if key not in known)
        cause = unknown("machine or type", stray, sorted(known))
        raise InputError(f"stage {entry.name!r}, speeds: {cause}")
    if isinstance(entry.tasks, EqualTasks):
        entry.tasks = [entry.tasks.work] * int(entry.tasks.count)
    stage: Stage = to_model(entry)
    return stage


def _application(entry: Any, known: set[str]) -> Recorded:
    try:
        stages = [_stage(stage, known) for stage in entry.stages]
    except InputError as error:
        raise InputError(f"application {entry.name!r}, {error}") from None
    entry.stages = stages
    application = to_model(entry)
    return Recorded(application, math.fsum(stage.work for stage in stages))


def _check_names(
    kept: Sequence[Any], entries: list[Any], known: set[str], context: Context
) -> None:
    """Catch a lead that lies in another application, and names that have no effect."""
    for entry in kept:
        own = {stage.name for stage in entry.stages}
        for stage in entry.stages:
            if not (own.issuperset(stage.after) and own.issuperset(stage.waits_for)):
                lead = next(name for name in (*stage.after, *stage.waits_for) if name not in own)
                for other in entries:
                    if any(s.name == lead for s in other.stages):
                        cause = lead_elsewhere(lead, other.name, entry.name)
                        raise InputError(f"stage {stage.name!r}: {cause}")
            if stage.output_mb and (stray := stage.output_mb.keys() - own):
                cause = unknown("follower", min(stray), own)
                raise InputError(f"application {entry.name!r}, stage {stage.name!r}: {cause}")
    if known:
        hosts = {
            h for entry in kept for stage in entry.stages for names in stage.hosts for h in names
        }
        if strangers := hosts - known:
            context.warn(
                f"{len(strangers):,} of the hosts of tasks' input, such as {min(strangers)!r:.80}, "
                "are not among the machines, so no task runs beside that input",
                cluster="recorded",
            )


def _read_file(source: Source, context: Context) -> Recording:
    document = _document(source, context)
    if document.applications is None:
        if document.machines:
            raise InputError("it lists only machines, and no 'applications'; use it as --cluster")
        raise InputError("the key 'applications' is missing")
    machines = _machines(document, context)
    known = {key for machine in machines for key in (machine.name, machine.type) if key}
    names = set()
    for entry in document.applications:
        if entry.name in names:
            raise InputError(f"duplicate application name {entry.name!r}")
        names.add(entry.name)
    entries = context.earliest(document.applications, lambda entry: entry.arrival)
    context.count(
        stages=sum(len(entry.stages) for entry in entries),
        tasks=sum(_task_count(entry, stage) for entry in entries for stage in entry.stages),
        kept=True,
    )
    _check_names(entries, document.applications, known, context)
    if document.seed % 1 == 0:
        document.seed = int(document.seed)
    return Recording(
        [_application(entry, known) for entry in entries],
        machines,
        origin="listed in the file",
        **{name: to_model(getattr(document, name)) for name in WORKLOAD_FIELDS},
    )


def _arrivals(source: Source, context: Context) -> list[float]:
    return [entry.arrival for entry in _document(source, context).applications or ()]


FORMAT = Format(
    "a JSON workload", _recognises, read_each(_read_file, arrivals=_arrivals), _read_cluster
)
