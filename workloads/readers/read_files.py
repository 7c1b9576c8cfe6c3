"""From files to one recording: chooses the format, reads, and accounts for every file."""

from collections import Counter
from dataclasses import replace

from workloads.errors import InputError
from workloads.readers.cluster_files import read_machines
from workloads.readers.interface import Context, ModelValues, Recorded, Recording
from workloads.readers.registry import format_named
from workloads.readers.select_files import by_format, distinct, workload_files


def read_files(name: str | None, context: Context, model: ModelValues) -> tuple[str, Recording]:
    """Read the workload among `context.files`, and a cluster file that lies alone beside it."""
    found = by_format(context)
    name, sources = workload_files(found, name)
    format = format_named(name)
    if not format.read:
        raise InputError(f"it is {format.title}, which holds no tasks; use it as --cluster")
    context.model = model.of(format)
    # In these formats a file's name and folder carry meaning, and the reader finds repeated runs.
    originals = distinct(sources, context, same_stem=name in ("spark", "jhist"))
    with context.opener.tracking("Reading", sum(source.stored_size for source in originals)):
        recording = format.read(originals, context)

    if not recording.applications and context.unreadable:
        raise InputError(next(iter(context.unreadable.values())))

    used = {*sources, *context.companions}
    others = [(key, file) for key, files in found.items() for file in files if file not in used]
    clusters = [(key, file) for key, file in others if key and not format_named(key).read]
    others = [other for other in others if other not in clusters]
    if len(clusters) > 1:
        context.warn(
            f"{len(clusters):,} files describe a cluster, such as {clusters[0][1].name!r}, "
            "so none is used; choose one with --cluster",
            cluster="recorded",
        )
    elif clusters:
        [(key, file)] = clusters
        with context.reading(file):
            recording.machines = read_machines(format_named(key), file, context, model)
            recording.origin = f"from {file.name!r}"
            recording.machines_exclude_masters = False
    for cause in context.unreadable.values():
        context.skip("file", "unreadable", cause)
    for _, file in others:
        context.skip("file", f"not {format.title}", repr(file.name))
    for file_name, damage in context.opener.broken.items():
        context.skip("unreadable part", damage, repr(file_name))
    return name, recording


def on_one_clock(recording: Recording, context: Context) -> list[Recorded]:
    """The applications that are kept, with unique names and, for a wall clock, times from 0."""
    records = context.earliest(recording.applications, lambda each: each.application.arrival)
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
    return result
