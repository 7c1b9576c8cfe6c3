"""Joins files that are each a workload of their own."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from operator import eq, itemgetter

from workloads.model import Application, Machine
from workloads.readers.interface import WORKLOAD_FIELDS, Context, Recorded, Recording
from workloads.readers.streams.source import Source


def application_name(source: Source, context: Context, alone: str) -> str:
    """A name for an application that has none: its file's, if there are several files."""
    stem = source.name.rpartition("/")[2].partition(".")[0]
    return stem if len(context.files) > 1 and stem.isprintable() and stem else alone


def read_each(
    read_file: Callable[[Source, Context], Recording],
    *,
    arrivals: Callable[[Source, Context], Iterable[float]] | None = None,
    single: bool = False,
) -> Callable[[Sequence[Source], Context], Recording]:
    """Make a `Format.read` from a reader of one file.

    Two arguments let `--max-applications` skip the applications that it does not keep. `arrivals`
    lists the arrival times in a file. `single` says that each file is one application at time 0.
    """

    def read(sources: Sequence[Source], context: Context) -> Recording:
        most, parts = context.max_applications, []
        quotas = _quotas(sources, arrivals, context) if arrivals and most and sources[1:] else {}
        for source in sources:
            context.max_applications = quotas.get(source, most)
            with context.reading(source):
                parts.append(read_file(source, context))
            if single and len(parts) == most:
                break
        context.max_applications = most
        return _merged(parts, context) if parts[1:] else next(iter(parts), Recording([]))

    return read


def _quotas(
    sources: Sequence[Source],
    arrivals: Callable[[Source, Context], Iterable[float]],
    context: Context,
) -> dict[Source, int]:
    """For each file, how many of its applications `--max-applications` keeps."""
    found: list[tuple[float, Source]] = []
    for source in sources:
        with context.reading(source):
            found += [(arrival, source) for arrival in arrivals(source, context)]
    counts = Counter(source for _, source in context.earliest(found, itemgetter(0)))
    return {source: counts[source] for source in sources}


def _merged(parts: Sequence[Recording], context: Context) -> Recording:
    """Join the recordings. Machines with the same name, and equal applications, count once."""
    machines: dict[str, Machine] = {}
    for machine in (machine for part in parts for machine in part.machines):
        if machines.setdefault(machine.name, machine) != machine:
            context.warn("the files disagree on a machine; its first description is used")
    context.allow_machines(len(machines))
    shared = {}
    for name in WORKLOAD_FIELDS:
        values = [value for part in parts if (value := getattr(part, name)) not in (None, {})]
        shared[name] = values[0] if values else getattr(parts[0], name)
        if any(value != values[0] for value in values):
            context.warn(f"the files disagree on the {name}; the first file's value is used")
    records, seen = [], defaultdict[Hashable, list[Recorded]](list)
    for record in (record for part in parts for record in part.applications):
        application = record.application
        alike = seen[application.name, application.arrival, record.task_seconds]
        if record in alike:
            context.skip("application", "repeated in another file", f"{application.name!r:.80}")
        else:
            alike.append(record)
            records.append(record)
    _warn_of_versions([record.application for record in records], context)
    first = next((part for part in parts if part.machines), parts[0])
    return replace(first, applications=records, machines=list(machines.values()), **shared)


def _warn_of_versions(applications: Sequence[Application], context: Context) -> None:
    """Warn if one application only adds stages to another. One file may be an older draft."""
    earlier: dict[Hashable, Application] = {}
    for application in applications:
        other = earlier.setdefault((application.name, application.arrival), application)
        if len(other.stages) != len(application.stages) and all(
            map(eq, application.stages, other.stages)
        ):
            context.warn(
                f"two files begin {application.name!r:.80} with the same stages; both are read"
            )
