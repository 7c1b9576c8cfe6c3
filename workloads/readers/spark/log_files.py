"""Turns files into logs. It joins the parts of a rolled log, and drops duplicates."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from workloads.errors import InputError
from workloads.readers.interface import Context
from workloads.readers.spark.events import ApplicationLog
from workloads.readers.spark.schema import BAD_FIELD, events
from workloads.readers.streams.source import Source

_ROLLED = re.compile(
    r"events_([0-9]{1,9})_(.{1,255}?)(?:\.(?:zstd?|gz|lz4|lzf|snappy|compact|json|txt|log)){0,3}"
)
_DATABRICKS = re.compile(r"eventlog(-[0-9][0-9-]+)?(?:\.(?:gz|json|txt|log)){0,2}")
_METADATA = re.compile(r'\s*\{[^{}]{0,999}"DBCEventLoggingListenerMetadata"[^{}]{0,999}\}')
_EVENT = re.compile(r'"Event"\s*+:\s*+"(SparkListener|DBCEventLogging|org\.apache\.spark\.)')
_APPLICATION_ID = re.compile(r'"App ID"\s*+:\s*+"([^"\n]{1,500})"')
_TASK_EVENT = re.compile(r'"SparkListener(Task)')
# The start event follows the environment, which is rarely longer than this.
_MAX_CHARACTERS_BEFORE_ID = 1 << 20


class _LogPart(NamedTuple):
    log: object
    """A key that is equal for all parts of one log."""
    number: int | None
    """The part's position in its log, counted from 0."""
    source: Source


def is_event_log(source: Source) -> bool:
    return bool(_EVENT.search(source.head))


def files_by_application(sources: Sequence[Source]) -> list[list[Source]]:
    """Split the files into groups that `read_logs` can read independently.

    All logs with one application id stay together, because they may be copies or restarts. A log
    with tasks but no id may be a piece of any other, so then there is only one group.
    """
    parts_by_log: dict[object, list[_LogPart]] = defaultdict(list)
    for part in map(_part, sources):
        parts_by_log[part.log].append(part)
    if len(parts_by_log) < 2:
        return [list(sources)]
    named: dict[str, list[Source]] = defaultdict(list)
    without_tasks = []
    for parts in parts_by_log.values():
        files = [part.source for part in sorted(parts, key=lambda part: part.number or 0)]
        if name := _first_match(_APPLICATION_ID, files):
            named[name] += files
        elif _first_match(_TASK_EVENT, files):
            return [list(sources)]
        else:  # such as the log of an application that has only just started
            without_tasks.append(files)
    return [*named.values(), *without_tasks] if len(named) > 1 else [list(sources)]


def _first_match(pattern: re.Pattern[str], files: Sequence[Source]) -> str | None:
    """The pattern's group at its first match near the start of any of the files."""
    for source in files:
        start = ""
        for text in source.text_chunks():
            start += text
            if match := pattern.search(start):
                return match[1]
            if len(start) > _MAX_CHARACTERS_BEFORE_ID:
                break
    return None


def read_logs(sources: Sequence[Source], context: Context) -> list[ApplicationLog]:
    """Read one log for each application. Of two copies of a log, the longer one is kept."""
    found: dict[object, ApplicationLog] = {}
    for files in _files_by_log(sources, context):
        with context.reading(files[0]):
            for log in _read(files, context):
                if other := found.get(log.identity):
                    context.skip("log", "a repeat", f"of {log.name!r:.80}")
                found[log.identity] = other if other and other.events >= log.events else log
    return _join_attempts(_without_fragments(list(found.values()), context))


def _join_attempts(logs: list[ApplicationLog]) -> list[ApplicationLog]:
    """Keep the last attempt of each restarted application, and attach the earlier ones to it."""
    by_application = defaultdict(list)
    for log in logs:
        by_application[log.name if log.attempt_id else log].append(log)
    joined = []
    for attempts in by_application.values():
        if len({log.attempt_id for log in attempts}) < len(attempts):  # separate runs with one id
            joined += attempts
        else:
            *earlier, last = sorted(attempts, key=lambda log: log.begin)
            last.attach(earlier)
            joined.append(last)
    return joined


def _without_fragments(found: list[ApplicationLog], context: Context) -> list[ApplicationLog]:
    """Drop each log that names no application and only repeats attempts of another log.

    Such a fragment is a part of a rolled log that was copied or renamed.
    """
    if len(found) < 2 or all(log.identity is not log for log in found):
        return found
    owners: dict[tuple[object, ...], ApplicationLog] = {}
    repeats = set()
    for log in sorted(found, key=lambda log: (log.identity is log, -log.events)):
        attempts = [
            (run.id, attempt.index, attempt.launch, attempt.finish, attempt.executor.host)
            for run in log.runs.values()
            for attempt in run.attempts
        ]
        if log.identity is log and attempts and all(attempt in owners for attempt in attempts):
            context.skip("log", "a repeat", f"of part of {owners[attempts[0]].name!r:.80}")
            repeats.add(log)
        else:
            owners |= dict.fromkeys(attempts, log)
    return [log for log in found if log not in repeats]


def _read(files: Sequence[Source], context: Context) -> Iterator[ApplicationLog]:
    """Parse the files of one log, and yield it. A file of concatenated logs yields several."""
    name = PurePosixPath(files[0].name).name.encode("utf-8", "replace").decode("utf-8")
    log = ApplicationLog(name)
    for source in files:
        started = False
        for number, event in events(source, context):
            if started and event.event == "SparkListenerLogStart" and len(files) == 1:
                yield log.closed()
                log, started = ApplicationLog(name), False
            started |= event.event == "SparkListenerApplicationStart"
            try:
                log.add(event)
            except ValueError:
                context.skip("line", BAD_FIELD, context.place(source, number))
    if not log.events:
        raise InputError("no line of it is a Spark event")
    yield log.closed()


def _files_by_log(sources: Sequence[Source], context: Context) -> Iterator[list[Source]]:
    """The files of each log, in the order in which they were written."""
    groups: dict[object, list[_LogPart]] = defaultdict(list)
    for part in map(_part, sources):
        groups[part.log].append(part)
    for parts in groups.values():
        numbers = [part.number for part in parts if part.number is not None]
        if len(numbers) < len(parts):
            # Databricks leaves the date out of the newest part's name.
            files = [part.source for part in parts]
            yield sorted(files, key=lambda file: "-" not in PurePosixPath(file.name).name)
            continue
        # A compacted part stands for all that came before it.
        first = max((p.number or 0 for p in parts if ".compact" in p.source.name), default=0)
        later = {number for number in numbers if number >= first}
        missing = max(numbers) - first + 1 - len(later)
        context.skip("earlier part", "not given", f"of {parts[-1].source.name!r}", missing)
        yield [part.source for part in sorted(parts, key=lambda part: part.number or 0)]


def _part(source: Source) -> _LogPart:
    path = PurePosixPath(source.name)
    if rolled := _ROLLED.fullmatch(path.name):
        return _LogPart((path.parent, rolled[2]), max(0, int(rolled[1]) - 1), source)
    metadata = _METADATA.match(source.start().decode(source.encoding(), "replace"))

    def field(key: str) -> int | None:
        found = re.search(rf'"{key}"\s*:\s*"?(-?[0-9]{{1,20}})', metadata[0] if metadata else "")
        return int(found[1]) if found else None

    number = field("Rollover Number")
    if (run := field("SparkContext Id")) is not None:
        return _LogPart(run, None if number is None else max(0, number), source)
    return _LogPart(path.parent if _DATABRICKS.fullmatch(path.name) else source, None, source)
