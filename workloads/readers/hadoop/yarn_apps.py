"""The ResourceManager's list of applications, as `/ws/v1/cluster/apps` gives it in JSON or XML.

The list has each application's submission time, real queue and total use of resources. It has no
tasks, so an application that has no log becomes a placeholder that holds its average share.
"""

import re
from collections.abc import Sequence
from typing import Any

import msgspec

from workloads.errors import InputError
from workloads.model import Application, Stage
from workloads.readers.containers import MB_STEP, HeldContainers, YarnApplication
from workloads.readers.hadoop.settings import MASTER_MB, MASTER_VCORES
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.json_text import parse_json
from workloads.readers.properties import parse_tree, text_of
from workloads.readers.streams.source import Source
from workloads.text import plural

_ANSWER = re.compile(
    r'\s*+\{\s*+"apps"\s*+:\s*+(\{\s*+("app"\s*+:|\})|null)'
    r'|\s*+\{\s*+"app"\s*+:\s*+\{(?=.*?"application_[0-9])'
    r'|\s*+\[\s*+\{(?=.{0,4000}?"application_[0-9])(?=.{0,40000}?"startedTime")'
    r"|\s*+(<\?xml[^>]*+>)?\s*+<apps?>\s*+<(app|id)>",
    re.DOTALL,
)
_PLACEHOLDER_STAGE = "average share"
_EPOCH_SECONDS = range(10**9, 10**10)  # as milliseconds, these would lie in the year 1970


def read_list(sources: Sequence[Source], context: Context) -> dict[str, YarnApplication]:
    """The applications in these files, by id. If one is listed twice, the later record counts."""
    found: dict[str, YarnApplication] = {}
    for source in sources:
        with context.reading(source):
            entries = _entries(source, context)
            context.count(stages=len(entries))
            for number, entry in enumerate(entries, 1):
                if isinstance(entry, dict):
                    entry = {key: value for key, value in entry.items() if value is not None}
                try:
                    listed = msgspec.convert(entry, YarnApplication, strict=False)
                except (msgspec.ValidationError, ValueError) as error:
                    where = f"{context.place(source, number, 'entry')}: {str(error)!r:.120}"
                    context.skip("listed application", "with a bad field", where)
                    continue
                if listed.started_time in _EPOCH_SECONDS:
                    raise InputError(f"entry {number}: times must be in milliseconds, not seconds")
                if listed.id not in found or listed.end >= found[listed.id].end:
                    found[listed.id] = listed
    return found


def _entries(source: Source, context: Context) -> list[Any]:
    text = context.typed(source).text().lstrip()
    if text.startswith("<"):
        elements = parse_tree(text).iter("app")
        return [{child.tag: text_of(child) for child in app if text_of(child)} for app in elements]
    entries = parse_json(text, context.limits)
    for key in "apps", "app":
        if isinstance(entries, dict) and key in entries:
            entries = entries[key] or []
    if not isinstance(entries, list | dict):
        raise InputError("it is not the ResourceManager's list of applications")
    return entries if isinstance(entries, list) else [entries]


def placeholders(unlogged: Sequence[YarnApplication], context: Context) -> Recording:
    """A recording of applications that are known only from the list."""
    records, containers = [], []
    for listed in unlogged:
        if listed.seconds_running <= 0 or listed.memory_seconds <= 0:
            context.skip("listed application", "it never held a container", f"{listed.id!r:.80}")
        else:
            record, held = _placeholder(listed, context)
            records.append(record)
            containers.append(held)
    if records:
        context.warn(
            f"this replay is coarse for {plural(len(records), 'application')} with no log, such "
            f"as {records[0].application.name!r:.80}: each holds its average memory and vcores "
            "for as long as it ran, and does not speed up when it could have more"
        )
    return Recording(records, wall_clock=True, containers=containers)


def is_placeholder(application: Application) -> bool:
    """True if the application is known only from the list, and had no log."""
    return [stage.name for stage in application.stages] == [_PLACEHOLDER_STAGE]


def _placeholder(listed: YarnApplication, context: Context) -> tuple[Recorded, HeldContainers]:
    """An application that stands in for one with no log.

    It holds equal containers from its launch to its end, and the first of them is the master.
    """
    seconds = listed.seconds_running
    memory_mb = listed.memory_seconds / seconds
    vcores = max(1.0, listed.vcore_seconds / seconds)
    # YARN does not record container sizes. Most clusters count one vcore for each container.
    container_mb = MB_STEP * max(1, round(memory_mb / vcores / MB_STEP))
    count = max(1, round(memory_mb / container_mb))
    container_vcores = max(1, round(vcores / count))
    context.count(tasks=count)
    size = {"vcores": container_vcores, "memory_mb": container_mb}
    if count > 1:
        stage = Stage(_PLACEHOLDER_STAGE, [seconds] * (count - 1), **size)  # type: ignore[arg-type]
    else:  # only the master ran
        stage = Stage(_PLACEHOLDER_STAGE, [0.001], delay=seconds, **size)  # type: ignore[arg-type]
    settings = {MASTER_MB: str(container_mb), MASTER_VCORES: str(container_vcores)}
    application = Application(listed.id, [stage], listed.started_time / 1000, settings=settings)
    held = HeldContainers(
        None, listed.launch / 1000, listed.end / 1000, container_vcores, container_mb, count
    )
    duration = listed.duration
    return Recorded(application, completion_time=duration, duration=duration), held


def _read(sources: Sequence[Source], context: Context) -> Recording:
    """Keep the list for the other readers. `cluster_history` adds the placeholders at the end."""
    context.yarn_applications = read_list(sources, context)
    return Recording([], wall_clock=True, containers=[])


FORMAT = Format(
    "the ResourceManager's list of applications",
    lambda source: bool(_ANSWER.match(source.head)),
    read=_read,
)
