"""Turns a path or an object into a workload, in three steps: read, fit effects, apply what-ifs.

`read_input` does the first two steps once. `Input.trace` does the third, as often as needed.
`read_trace` and `load` do all three.
"""

import inspect
import logging
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from workloads import whatif
from workloads.effects import fit
from workloads.errors import InputError
from workloads.incident_warnings import incident_warnings
from workloads.limits import Limits, exceeded, room_to_parse
from workloads.model import Workload
from workloads.model.edits import Warn, silent
from workloads.options import READ_OPTIONS, Cluster, Options, with_option_keywords
from workloads.readers.cluster_files import GivenCluster, read_cluster
from workloads.readers.cluster_history import join
from workloads.readers.clusters import default_cluster, describe
from workloads.readers.interface import WORKLOAD_FIELDS, Context, ModelValues, Recording
from workloads.readers.objects import read_object
from workloads.readers.read_files import CLUSTER_HISTORY, on_one_clock, read_files
from workloads.readers.registry import format_named
from workloads.readers.streams.opener import Opener
from workloads.trace import ClusterOrigin, Effect, Trace

_EXAMPLES = Path(__file__).parent / "examples"

# In these formats the user states everything. In the others a reader infers some of it.
_STATED_FORMATS = ("json", "csv", "python")
_FORMATS_WITH_EFFECTS = ("spark", "jhist", "rumen", "tez", CLUSTER_HISTORY)


@with_option_keywords
def load(source: object, **options: Any) -> Workload:
    """Read a workload as `read_trace` does, and send its warnings to the "fracsched" logger.

    >>> len(load("wordcount", cluster="3x2").machines)
    3
    """
    trace = read_trace(source, **options)
    for warning in trace.warnings:
        logging.getLogger("fracsched").warning("%s", warning)
    return trace.workload


@with_option_keywords
def read_trace(source: object, **options: Any) -> Trace:
    """Read a workload, together with what its file says about the recorded run.

    `source` is a file, folder or archive in any known format, a bundled example's name, an open
    file, a `Workload`, an `Application`, a `Trace`, a pandas DataFrame with the CSV sheet's
    columns, or a NetworkX DiGraph whose nodes have `work`.

    The keywords are the command's flags. `cluster` may also be a list of `Machine`, `network` a
    `Network`, and `model` is a dictionary. An option that has no effect gives a warning.

    >>> read_trace("wordcount", resize=8).cluster.startswith("8 machines")
    True
    """
    return read_input(source, **options).trace()


def read_input(source: object, **options: Any) -> "Input":
    """Read `source` and fit its effects. The arguments are those of `read_trace`.

    >>> wordcount = read_input("wordcount")
    >>> [len(wordcount.trace(resize=size).workload.machines) for size in (2, 8)]
    [2, 8]
    """
    if isinstance(source, Input):
        return replace(source, options=source.options_with(options))
    chosen = Options(**options)
    whatif.kinds_named(chosen.without or ())  # refuse a misspelling before a long read
    format = None if chosen.format is None else chosen.format.lower()
    if format is not None and format != CLUSTER_HISTORY:
        format_named(format)
    limits, model = chosen.limits or Limits(), ModelValues(chosen.model or {})
    cluster = None if chosen.cluster is None else read_cluster(chosen.cluster, limits, model)
    with room_to_parse(limits), Opener(limits) as opener:
        context = Context(opener, chosen.max_applications)
        context.fit = partial(fit, plain=chosen.plain)
        context.sls_runner = cluster.sls_runner if cluster else None
        given = source.workload if isinstance(source, Trace) else source
        format, parts = _read(given, format, context, model)
        model.refuse_unknown_keys()
        recording = join([context.fit(part, context) for part in parts], context)
        recording.applications = on_one_clock(recording, context)
    other_runs = _read_other_runs(chosen, context.warn)
    result = Input(
        source,
        chosen,
        recording,
        format,
        _recorded_facts(recording, format, _name(source), context),
        tuple(dict.fromkeys(context.effects)),
        context.warnings(),
        (*opener.paths, *(path for other in other_runs for path in other.files)),
        other_runs,
        [(chosen.cluster, cluster)] if cluster else [],
    )
    return _with_facts_of(source, result) if isinstance(source, Trace) else result


@dataclass(frozen=True, eq=False, repr=False)
class Input:
    """An input that has been read and fitted. No what-if has been applied to it."""

    source: object
    options: Options
    """The options that `read_input` was given. Their what-ifs are the defaults for `trace`."""
    recording: Recording
    format: str
    facts: Mapping[str, Any]
    """The fields of a `Trace` that no what-if changes."""
    effects: tuple[Effect, ...]
    warnings: Mapping[str, str | None]
    """The reader's warnings. Each maps to the condition on `--cluster` under which it applies."""
    files: tuple[Path, ...]
    other_runs: Sequence[Trace]
    """The runs that `calibrate` names."""
    _clusters: list[tuple[Cluster | None, GivenCluster]] = field(default_factory=list)

    def options_with(self, changes: Mapping[str, Any]) -> Options:
        """This input's options with some of the what-ifs changed."""
        options = replace(self.options, **changes)
        for name in options.changed().keys() & READ_OPTIONS:
            if getattr(options, name) is not getattr(self.options, name):
                raise TypeError(f"{name} cannot be changed after the input has been read")
        return options

    def trace(self, **changes: Any) -> Trace:
        """Apply the what-ifs in `options`. The keywords override them for this call."""
        options = self.options_with(changes)
        limits = options.limits or Limits()
        if isinstance(options.resize, int) and options.resize > limits.max_machines:
            raise exceeded(limits, "max_machines")
        cluster = None if options.cluster is None else self._cluster(options.cluster, limits)
        if cluster and cluster.sls_runner and options.cluster != self.options.cluster:
            # This file also sizes the containers of an SLS trace, so it is part of the input.
            return read_trace(self.source, **options.changed())

        situation = "given" if cluster else "recorded"
        warnings = incident_warnings([record.application for record in self.recording.applications])
        warnings += [text for text, only in self.warnings.items() if only in (None, situation)]
        warnings += cluster.warnings if cluster else ()
        others = [run.workload for run in self.other_runs]
        with room_to_parse(limits):
            workload, origin = self._on_cluster(cluster, options, warnings.append)
            if options.plain:
                workload = self._plain(workload, warnings.append)
            before = workload
            workload = whatif.apply(workload, options, warnings.append)
            interval, assumptions = None, tuple[str, ...]()
            if _what_ifs(options) or others:
                workload, interval, assumptions = self._predicted(
                    workload, options, limits.max_tasks, warnings.append
                )
        if options.resize or (options.conf and len(workload.machines) != len(before.machines)):
            origin = replace(origin, resized_from=whatif.recorded_size(before))
        has_recorded_times = self.recording.scheduler or self.format in _FORMATS_WITH_EFFECTS
        has_tasks_from_logs = has_recorded_times and self.format != "yarn-apps"
        if (cluster or options.resize or options.conf) and has_tasks_from_logs:
            recorded = [self.recording.machines, *(other.machines for other in others)]
            whatif.warn_if_size_is_far(recorded, workload, warnings.append)
        if not workload.has_tasks:
            warnings.append("it holds no finished task, so there is nothing to run")

        effects = self.effects
        if self.facts["format"] in _STATED_FORMATS:
            effects = tuple(whatif.stated_effects(workload))
        removed = whatif.kinds_named(options.without or ())
        files = (*(cluster.files if cluster else ()), *self.files)
        what_ifs = _what_ifs(options)
        keywords = options.changed()
        if isinstance(self.source, Trace):
            keywords = {**self.source.options, **keywords}
            what_ifs = tuple(dict.fromkeys(self.source.what_ifs + what_ifs))
            interval = whatif.intervals.combined(self.source.interval, interval)
            assumptions = tuple(dict.fromkeys(self.source.assumptions + assumptions))
        return Trace(
            workload,
            options=keywords,
            what_ifs=what_ifs,
            interval=interval
            if what_ifs and (has_recorded_times or self.facts["completion_times"])
            else None,
            assumptions=assumptions,
            unchanged=self._unchanged if what_ifs and self.facts["completion_times"] else None,
            warnings=tuple(dict.fromkeys(warnings)),
            cluster=f"{describe(workload.machines)}, {origin}",
            cluster_origin=origin,
            effects=tuple(effect for effect in effects if effect.kind not in removed),
            files=tuple(dict.fromkeys(path.resolve() for path in files)),
            **self.facts,
        )

    def unchanged_workload(self, cluster: Cluster | None = None) -> Workload:
        """The workload with no what-if, on `cluster` or else on the recorded machines."""
        if isinstance(self.source, Trace) and self.source.unchanged:
            return self.source.unchanged
        defaults = {name: getattr(Options, name) for name in _what_ifs(self.options)}
        return self.trace(**defaults | {"cluster": cluster}).workload

    @cached_property
    def _unchanged(self) -> Workload | None:
        with suppress(InputError):  # the input may need the user's cluster to be valid
            return self.unchanged_workload()
        return None

    def _cluster(self, value: Cluster, limits: Limits) -> GivenCluster:
        """The cluster for this value of the option. A file is read only the first time."""
        for known, cluster in self._clusters:
            if known is value or (isinstance(value, str | os.PathLike) and known == value):
                return cluster
        cluster = read_cluster(value, limits, ModelValues(self.options.model or {}))
        self._clusters.append((value, cluster))
        return cluster

    def _on_cluster(
        self, cluster: GivenCluster | None, options: Options, warn: Warn
    ) -> tuple[Workload, ClusterOrigin]:
        """The applications on the given cluster, or else on the recorded or the default one."""
        recording = self.recording
        values = {name: getattr(recording, name) for name in WORKLOAD_FIELDS}
        applications = [record.application for record in recording.applications]

        machines = recording.machines
        origin = ClusterOrigin("recorded", recording.origin)
        if isinstance(self.source, Trace):
            origin = self.source.cluster_origin
        if cluster:
            origin = ClusterOrigin("given", cluster.origin)
            values["network"] = cluster.network or values["network"]
            machines = cluster.machines_for(recording.machines, applications)
        elif not machines:
            origin = ClusterOrigin(
                "default", "the default for this workload (set another with --cluster)"
            )
            machines = default_cluster(applications, recording.node)
        # Speeds in a recorded trace come from its reader, so dropping them needs no warning.
        stated = self.format in _STATED_FORMATS
        applications = whatif.with_speeds_on(machines, applications, warn if stated else silent)
        if cluster and machines:
            applications, machines = whatif.on_cluster(
                applications, recording.machines, machines, warn
            )
        return Workload(machines, applications, **values), origin

    def _predicted(
        self, workload: Workload, options: Options, max_tasks: int, warn: Warn
    ) -> whatif.Prediction:
        """Predict the task times of `workload`, which has all the other what-ifs."""
        recording = self.recording
        others = [run.workload for run in self.other_runs]
        if others and not recording.machines:
            raise InputError("--calibrate needs the recorded cluster, which this workload lacks")
        try:
            recorded = Workload(
                recording.machines or workload.machines,
                [record.application for record in recording.applications],
                network=recording.network,
                machines_are_executors=recording.machines_are_executors,
            )
        except InputError:  # the input has no cluster that can run it
            recorded = workload
        prediction = whatif.predict(
            workload,
            recorded,
            options.data_scale or 1.0,
            others,
            other_changes=whatif.changes_more_than_size(_what_ifs(options), options.conf),
            max_tasks=max_tasks,
            warn=warn,
        )
        if options.plain and not (options.data_scale or options.conf or others):
            # `plain` asks for the recorded times, so another cluster must not change them.
            return prediction._replace(workload=workload, assumptions=())
        return prediction

    def _plain(self, workload: Workload, warn: Warn) -> Workload:
        changed = whatif.plain(workload)
        if changed is workload and self.format not in _FORMATS_WITH_EFFECTS:
            warn("--plain changes nothing: the workload has no effects")
        elif workload.scheduler and self.format in _STATED_FORMATS:
            warn("--plain takes the effects away, but only the original log has the recorded times")
        return changed


def _what_ifs(options: Options) -> tuple[str, ...]:
    """The names of the what-if options that are set."""
    return tuple(
        name
        for name, value in options.changed().items()
        if name not in READ_OPTIONS and value not in ("", [], {}, None)
    )


def _recorded_facts(
    recording: Recording, format: str, name: str, context: Context
) -> dict[str, Any]:
    records = recording.applications

    def by_application(field: str) -> dict[str, Any]:
        values = {record.application.name: getattr(record, field) for record in records}
        return {name: value for name, value in values.items() if value is not None}

    seconds = by_application("task_seconds")
    return {
        "format": format,
        "name": name,
        "recorded_task_seconds": math.fsum(seconds.values()) if seconds or not records else None,
        "completion_times": by_application("completion_time"),
        "durations": by_application("duration"),
        "stage_times": by_application("stage_times"),
        "slowstart": recording.slowstart,
        "recorded_policy": context.recorded_policy,
    }


def _with_facts_of(trace: Trace, read: Input) -> Input:
    """Copy what `trace` knows about the recorded run into `read`, which was made
    from its workload.
    """
    return replace(
        read,
        facts={name: getattr(trace, name) for name in read.facts},
        effects=trace.effects,
        warnings={**dict.fromkeys(trace.warnings), **read.warnings},
        files=(*trace.files, *read.files),
    )


def _read_other_runs(options: Options, warn: Warn) -> list[Trace]:
    """The runs that `calibrate` names, without repeats."""
    sources = options.calibrate
    if not isinstance(sources, list | tuple):
        sources = [] if sources is None else [sources]
    runs: list[Trace] = []
    for source in sources:
        try:
            trace = read_trace(source, plain=options.plain, limits=options.limits)
        except InputError as error:
            raise type(error)(f"--calibrate {error}") from None
        if trace not in runs:
            runs.append(trace)
            for warning in trace.warnings:
                warn(f"--calibrate {trace.name!r}: {warning}")
    return runs


def _read(
    source: Any, format: str | None, context: Context, model: ModelValues
) -> tuple[str, list[Recording]]:
    name = _name(source)
    path = _locate(name) if isinstance(source, str | bytes | os.PathLike) else None
    if not path and not _is_open_file(source):
        found, recording = read_object(source, context)
        if format not in (None, found):
            context.warn(f"--format {format} changes nothing: the workload is not a file")
        return found, [recording]
    what = repr(name) if name else "the open file"
    try:
        opener = context.opener
        context.files = opener.open(path) if path else opener.open_stream(source, name)
        return read_files(format, context, model)
    except InputError as error:
        raise type(error)(f"{what}: {error}") from None
    except OSError as error:
        raise InputError(f"{what}: cannot read it: {error}") from None


def _name(source: object) -> str:
    if isinstance(source, str | bytes | os.PathLike):
        return os.fsdecode(source)
    name = getattr(source, "name", "") if _is_open_file(source) else ""
    return name if isinstance(name, str) else ""


def _is_open_file(source: object) -> bool:
    return inspect.isroutine(getattr(source, "read", None))  # a DataFrame may have such a column


def example_paths() -> dict[str, Path]:
    """The path of each bundled example. `load` takes their names in place of a path."""
    paths = sorted(_EXAMPLES.iterdir(), key=lambda path: path.stem)
    return {path.stem: path for path in paths if path.suffix in (".json", ".gz") or path.is_dir()}


def example_names() -> list[str]:
    """The names of the bundled examples."""
    return list(example_paths())


def _locate(name: str) -> Path:
    examples = example_paths()
    if name in examples and (not os.path.lexists(name) or _is_output_folder(Path(name))):
        return examples[name]
    if os.path.lexists(name):
        return Path(name)
    message = f"{name!r}: no such file, folder or example"
    if nearest := get_close_matches(name[:80], examples, n=1):
        message += f"; did you mean the example {nearest[0]!r}?"
    elif examples and not {".", "/"} & set(name):
        message += f"; the examples are {', '.join(examples)}"
    raise InputError(message)


def _is_output_folder(path: Path) -> bool:
    """True for a folder that `--out` has made. It must not hide the example of the same name."""
    names = {file.name for file in path.glob("[!.]*")}
    return path.is_dir() and (not names or "summary.json" in names)
