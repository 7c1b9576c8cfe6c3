"""Reads the files at a path: chooses their formats, and accounts for every file."""

from collections import Counter
from dataclasses import replace

from workloads.errors import InputError
from workloads.processes import worker_count
from workloads.readers.cluster_files import read_machines
from workloads.readers.interface import Context, ModelValues, Recorded, Recording
from workloads.readers.registry import format_named
from workloads.readers.scheduler_files import find_scheduler
from workloads.readers.select_files import by_format, distinct, workload_files
from workloads.readers.streams.source import Source

CLUSTER_HISTORY = "cluster-history"
"""The format's name when the files of several formats are read together."""


def read_files(
    name: str | None, context: Context, model: ModelValues
) -> tuple[str, list[Recording]]:
    """Read `context.files`. Returns the format's name, and a recording for each format in it.

    `name` is the user's choice of format. If one file describes a cluster, it is used.
    """
    found = by_format(context)
    chosen = workload_files(found, None if name == CLUSTER_HISTORY else name)
    has_nodes = any(key and not format_named(key).read for key in found)
    context.shared_cluster = len(chosen) > 1 or has_nodes
    # In these formats a file's name and folder carry meaning, and the reader finds repeated runs.
    originals = {
        key: distinct(sources, context, same_stem=key in ("spark", "jhist"))
        for key, sources in chosen.items()
    }
    size = sum(source.stored_size for sources in originals.values() for source in sources)
    parts = []
    context.workers = worker_count()  # before the progress bar starts its thread
    with context.opener.tracking("Reading", size):
        for key, sources in originals.items():
            if len(originals) == 1:
                parts.append(_read_format(key, sources, context, model))
                continue
            with context.reading(sources[0]):
                parts.append(_read_format(key, sources, context, model))
    has_applications = context.yarn_applications or any(part.applications for part in parts)
    unreadable = context.findings.unreadable
    if unreadable and not has_applications:
        file_name, cause = next(iter(unreadable.items()))
        raise InputError(f"{file_name!r}: {cause}")

    if any(part.containers is not None for part in parts) or len(parts) > 1:
        find_scheduler(found.get(None, []), context)
    used = context.findings.companions | {file.name for files in chosen.values() for file in files}
    others = [
        (key, file) for key, files in found.items() for file in files if file.name not in used
    ]
    clusters = {file: key for key, file in others if key and not format_named(key).read}
    _read_nodes(clusters, parts, context, model)

    title = format_named(next(iter(chosen))).title if len(chosen) == 1 else "a log"
    for file_name, cause in unreadable.items():
        context.skip("file", "unreadable", f"{file_name!r}: {cause}")
    for _, file in others:
        if file not in clusters:
            context.skip("file", f"not {title}", repr(file.name))
    for file_name, damage in context.opener.broken.items():
        context.skip("unreadable part", damage, repr(file_name))
    return next(iter(chosen)) if len(chosen) == 1 else CLUSTER_HISTORY, parts


def _read_format(
    name: str, sources: list[Source], context: Context, model: ModelValues
) -> Recording:
    format = format_named(name)
    if not format.read:
        raise InputError(f"it is {format.title}, which holds no tasks; use it as --cluster")
    context.model = model.of(format)
    return format.read(sources, context)


def _read_nodes(
    clusters: dict[Source, str], parts: list[Recording], context: Context, model: ModelValues
) -> None:
    """If exactly one file describes a cluster, put its machines in the recordings."""
    if len(clusters) > 1:
        context.warn(
            f"{len(clusters):,} files describe a cluster, such as {next(iter(clusters)).name!r}, "
            "so none is used; choose one with --cluster",
            cluster="recorded",
        )
    elif clusters:
        [(file, format)] = clusters.items()
        with context.reading(file):
            machines = read_machines(format_named(format), file, context, model)
            origin = f"from {file.name.rpartition('/')[2]!r}"
            for part in parts:
                part.machines, part.origin = machines, origin
                part.machines_exclude_masters = False
            context.has_real_nodes = True


def on_one_clock(recording: Recording, context: Context) -> list[Recorded]:
    """Keep the first applications, make their names unique, and move the first arrival to 0."""
    records = context.earliest(recording.applications, lambda record: record.application.arrival)
    first = min((record.application.arrival for record in records), default=0.0)
    taken = {record.application.name for record in records}
    uses: Counter[str] = Counter()
    result = []
    for record in records:
        application = record.application
        name, arrival = application.name, application.arrival
        uses[application.name] += 1
        if uses[application.name] > 1:
            while (name := f"{application.name}#{uses[application.name]}") in taken:
                uses[application.name] += 1
        if recording.wall_clock:
            arrival = round(arrival - first, 6)  # seconds since 1970 are no more precise
        if (name, arrival) != (application.name, application.arrival):
            application = replace(application, name=name, arrival=arrival)
        result.append(record._replace(application=application))
    if context.max_applications or recording.wall_clock:
        return _with_kept_leads(result, recording.wall_clock)
    return result


def _with_kept_leads(records: list[Recorded], recorded: bool) -> list[Recorded]:
    """Remove the waits for applications that `--max-applications` left out.

    In a `recorded` workflow, a job was submitted because its leads had ended, and not at a fixed
    time. So its arrival is set to that of its leads, and it may start sooner on a faster cluster.
    """
    arrivals = {record.application.name: record.application.arrival for record in records}
    waiting = [index for index, record in enumerate(records) if record.application.waits_for]
    for index in sorted(waiting, key=lambda index: records[index].application.arrival):
        application = records[index].application
        leads = [name for name in application.waits_for if name in arrivals]
        if recorded and leads:
            arrivals[application.name] = max(arrivals[name] for name in leads)
        application = replace(
            application,
            arrival=arrivals[application.name],
            waits_for=leads,
            delay=application.delay if leads else 0.0,
        )
        records[index] = records[index]._replace(application=application)
    return records
