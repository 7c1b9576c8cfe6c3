"""From a path or an object to a workload: reads any format, and applies the user's options."""

import inspect
import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from workloads import whatif
from workloads.effects import fit
from workloads.effects.calibration import calibrated, reads_input
from workloads.errors import InputError
from workloads.limits import Limits
from workloads.model import Application, Costs, Machine, Network, Workload
from workloads.model.edits import Warn, updated, with_stages
from workloads.readers.cluster_files import Cluster, Model, given_cluster, given_network
from workloads.readers.clusters import default_cluster, describe
from workloads.readers.interface import Context, Recorded, Recording
from workloads.readers.objects import read_object
from workloads.readers.read_files import on_one_clock, read_files, room_to_parse
from workloads.readers.registry import format_named
from workloads.readers.streams.opener import Opener
from workloads.trace import Trace
from workloads.whatif.clusters import at_peak
from workloads.whatif.effects import kinds_named, stated_effects

_EXAMPLES = Path(__file__).parent / "examples"

# In these formats the user states everything; in the others a reader works some of it out.
_STATED = ("json", "csv", "python")
_WITH_EFFECTS = ("spark", "jhist", "rumen", "tez")

# Beyond this factor in vcores, tasks' times are known to change in ways that one run cannot show.
_FAR = 2.0


def example_names() -> list[str]:
    """The bundled examples, which `load` takes in place of a path."""
    return sorted(_examples())


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in _EXAMPLES.iterdir() if path.suffix in (".json", ".gz")}


def load(
    source: object,
    *,
    format: str | None = None,
    cluster: Cluster | None = None,
    precedence: str = "recorded",
    launch_cost: float | None = None,
    switch_cost: float | None = None,
    max_applications: int | None = None,
    model: Mapping[str, float | str] | None = None,
    limits: Limits | None = None,
    resize: int | None = None,
    without: str | Iterable[str] | None = (),
    plain: bool = False,
    calibrate: object = (),
    network: Network | str | float | Mapping[str, float] | None = None,
    estimate_error: float | None = None,
    seed: int | None = None,
) -> Workload:
    """The workload that `read_trace` finds. Its warnings go to the "fracsched" logger.

    >>> len(load("wordcount", cluster="3x2").machines)
    3
    """
    trace = read_trace(**locals())
    for warning in trace.warnings:
        logging.getLogger("fracsched").warning("%s", warning)
    return trace.workload


def read_trace(
    source: object,
    *,
    format: str | None = None,
    cluster: Cluster | None = None,
    precedence: str = "recorded",
    launch_cost: float | None = None,
    switch_cost: float | None = None,
    max_applications: int | None = None,
    model: Mapping[str, float | str] | None = None,
    limits: Limits | None = None,
    resize: int | None = None,
    without: str | Iterable[str] | None = (),
    plain: bool = False,
    calibrate: object = (),
    network: Network | str | float | Mapping[str, float] | None = None,
    estimate_error: float | None = None,
    seed: int | None = None,
) -> Trace:
    """Read a workload, with what its file says about the recorded run.

    `source` is a file, folder or archive in any format that we know, a bundled example's name,
    an open file, a `Workload` or an `Application`, a pandas DataFrame with the CSV sheet's
    columns, or a NetworkX DiGraph whose nodes have `work`. An option that cannot act warns.

    Args:
        format: overrides detection by content.
        cluster: replaces the machines: "NxC", a cluster file or a list of machines.
        precedence: "recorded", or "fractional" or "strict" for every data edge.
        launch_cost: seconds of set-up for a task with no progress.
        switch_cost: seconds of set-up to resume or move a task.
        max_applications: keeps the first by arrival.
        model: sets the numbers that stand in for what the format lacks.
        limits: bounds what a file may ask for.
        resize: the recorded cluster with this many machines.
        without: the kinds of effect to take away.
        plain: takes each task's recorded time as its work, with no effects.
        calibrate: other runs of the same application, which show how its work changes with
            the cluster; one source or a list.
        network: a `Network`, or its speeds in MB/s as in "100", "100,50" or "100,50,200".
        estimate_error: σ of the log-normal error in the work that a policy sees.
        seed: decides those errors.

    >>> read_trace("wordcount", resize=8).cluster.startswith("8 machines")
    True
    """
    if max_applications is not None and (type(max_applications) is not int or max_applications < 1):
        raise InputError(f"--max-applications must be 1 or more, not {max_applications!r:.40}")
    if format is not None:
        format_named(format := format.lower())
    removed, limits, settings = kinds_named(without or ()), limits or Limits(), Model(model or {})
    with room_to_parse(limits), Opener(limits) as opener:
        context = Context(opener, max_applications)
        warn = context.warn
        context.allow_machines(resize if isinstance(resize, int) else 0)
        given = None if cluster is None else given_cluster(cluster, context, settings)
        context.cluster_given = given is not None
        format, recording = _read(source, format, context, settings)
        settings.refuse_unknown_keys()
        recording = fit(recording, context, plain=plain)
        records = on_one_clock(recording, context)

        others = _other_runs(calibrate, plain, limits, warn)
        if others:
            records = _calibrated(records, recording, others, given, resize, warn)
        workload, origin = _assembled(records, recording, given, format in _STATED, context)
        workload = _with_precedence(workload, precedence, warn)
        workload = _with_costs(workload, launch_cost, switch_cost)
        workload = _plain(workload, format, warn) if plain else workload
        workload = _with_network(workload, given_network(network), warn)
        workload = whatif.without(workload, removed, warn)
        if resize is not None:
            origin += f", resized from {whatif.recorded_size(workload):,}"
            workload = whatif.resized(workload, resize, warn)
        workload = _with_estimates(workload, estimate_error, seed, warn)
    if (given or resize) and (recording.scheduler or format in _WITH_EFFECTS):
        clusters = [recording.machines, *(other.workload.machines for other in others)]
        _say_how_far(list(filter(None, clusters)), workload, warn)
    if not workload.task_count:
        warn("it holds no finished task, so there is nothing to run")
    effects = stated_effects(workload) if format in _STATED else dict.fromkeys(context.effects)
    paths = [*opener.paths, *(path for other in others for path in other.files)]
    seconds = [record.task_seconds for record in records if record.task_seconds is not None]
    return Trace(
        workload,
        format,
        recorded_task_seconds=math.fsum(seconds) if seconds or not records else None,
        warnings=tuple(context.warnings()),
        cluster=f"{describe(workload.machines)}, {origin}",
        completion_times=_by_application(records, "completion_time"),
        slowstart=recording.slowstart,
        effects=tuple(effect for effect in effects if effect.kind not in removed),
        durations=_by_application(records, "duration"),
        stage_times=_by_application(records, "stage_times"),
        name=_name(source),
        files=tuple(dict.fromkeys(path.resolve() for path in paths)),
    )


def _name(source: object) -> str:
    if isinstance(source, str | bytes | os.PathLike):
        return os.fsdecode(source)
    name = getattr(source, "name", "") if _is_open_file(source) else ""
    return name if isinstance(name, str) else ""


def _is_open_file(source: object) -> bool:
    return inspect.isroutine(getattr(source, "read", None))  # a DataFrame may have such a column


def _read(source: Any, format: str | None, context: Context, model: Model) -> tuple[str, Recording]:
    name = _name(source)
    path = _locate(name) if isinstance(source, str | bytes | os.PathLike) else None
    if not path and not _is_open_file(source):
        found, recording = read_object(source, context)
        if format not in (None, found):
            context.warn(f"--format {format} changes nothing: the workload is not a file")
        return found, recording
    what = repr(name) if name else "the open file"
    try:
        opener = context.opener
        context.files = opener.open(path) if path else opener.open_stream(source, name)
        return read_files(format, context, model)
    except InputError as error:
        raise type(error)(f"{what}: {error}") from None
    except OSError as error:
        raise InputError(f"{what}: cannot read it: {error}") from None


def _locate(name: str) -> Path:
    examples = example_names()
    if name in examples and (not os.path.lexists(name) or _is_output(Path(name))):
        return _examples()[name]
    if os.path.lexists(name):
        return Path(name)
    message = f"{name!r}: no such file, folder or example"
    if nearest := get_close_matches(name[:80], examples, n=1):
        raise InputError(f"{message}; did you mean the example {nearest[0]!r}?")
    bare = examples and not {".", "/"} & set(name)
    raise InputError(f"{message}; the examples are {', '.join(examples)}" if bare else message)


def _is_output(path: Path) -> bool:
    """Whether it is a folder that `--out` has made or filled, and so hides no example."""
    names = {each.name for each in path.glob("[!.]*")}
    return path.is_dir() and (not names or "summary.json" in names)


def _by_application(records: Sequence[Recorded], field: str) -> dict[str, Any]:
    values = {record.application.name: getattr(record, field) for record in records}
    return {name: value for name, value in values.items() if value is not None}


def _other_runs(sources: object, plain: bool, limits: Limits, warn: Warn) -> list[Trace]:
    """The runs that `--calibrate` names, each once."""
    if not isinstance(sources, list | tuple):
        sources = [] if sources is None else [sources]
    found: list[Trace] = []
    for source in sources:
        try:
            trace = read_trace(source, plain=plain, limits=limits)
        except InputError as error:
            raise type(error)(f"--calibrate {error}") from None
        if trace not in found:
            found.append(trace)
            for warning in trace.warnings:
                warn(f"--calibrate {trace.name!r}: {warning}")
    return found


def _calibrated(
    records: Sequence[Recorded],
    recording: Recording,
    others: Sequence[Trace],
    given: tuple[list[Machine], str] | None,
    resize: int | None,
    warn: Warn,
) -> list[Recorded]:
    """The records with the work that their tasks have on the cluster that will be used.

    The recording gains the network of another run, if it has none.
    """
    if not recording.machines:
        raise InputError("--calibrate needs the recorded cluster, which this workload lacks")
    applications = [record.application for record in records]
    recorded = Workload(recording.machines, applications, recording.costs, recording.network)
    target = Workload(given[0], []) if given and given[0] else recorded
    target = target if resize is None else whatif.resized(target, resize)
    changed = calibrated(recorded, [other.workload for other in others], target.machines, warn)
    recording.network = changed.network
    pairs = zip(records, changed.applications, strict=True)
    return [record._replace(application=application) for record, application in pairs]


def _assembled(
    records: Sequence[Recorded],
    recording: Recording,
    given: tuple[list[Machine], str] | None,
    stated: bool,
    context: Context,
) -> tuple[Workload, str]:
    """The workload on its cluster, and a phrase for where that comes from."""
    applications = [record.application for record in records]
    machines, origin = given or (recording.machines, recording.origin)
    if not given and not machines:
        machines = default_cluster(applications, recording.node)
        origin = "the default for this workload (set another with --cluster)"
    if node := context.cluster_node:
        machines = recording.machines or default_cluster(applications, node)
        machines = [replace(m, vcores=node.vcores, memory_mb=node.memory_mb) for m in machines]
    known = {key for machine in machines for key in (machine.name, machine.type)}
    if stale := {key for a in applications for stage in a.stages for key in stage.speeds} - known:
        applications = [_with_speeds_on(known, each) for each in applications]
        # Speeds in a trace are the reader's own doing, such as Hadoop 1's map and reduce slots.
        if stated:
            some = ", ".join(f"{key!r:.80}" for key in sorted(stale)[:3])
            some += ", ..." * (len(stale) > 3)
            context.warn(f"dropped the speeds for {some}: the cluster has no such machine or type")
    if given and machines:
        applications, machines = whatif.on_cluster(
            applications, recording.machines, machines, context.warn
        )
    network = context.cluster_network or recording.network
    rest = recording.scheduler, recording.estimate_error, recording.seed
    return Workload(machines, applications, recording.costs, network, *rest), origin


def _with_speeds_on(known: set[str | None], application: Application) -> Application:
    return with_stages(
        application, lambda stage: {"speeds": {k: v for k, v in stage.speeds.items() if k in known}}
    )


def _with_precedence(workload: Workload, precedence: str, warn: Warn) -> Workload:
    changed = workload.with_precedence(precedence)
    stages = (stage for each in workload.applications for stage in each.stages)
    if precedence != "recorded" and not any(stage.after for stage in stages):
        warn(
            f"--precedence {precedence} changes nothing: the workload has no edge that carries data"
        )
    return changed


def _with_costs(workload: Workload, launch: float | None, switch: float | None) -> Workload:
    costs = Costs(
        workload.costs.launch if launch is None else launch,
        workload.costs.switch if switch is None else switch,
    )
    return updated(workload, costs=costs)


def _plain(workload: Workload, format: str, warn: Warn) -> Workload:
    changed = whatif.plain(workload)
    if changed is workload and format not in _WITH_EFFECTS:
        warn("--plain changes nothing: the workload has no effects")
    elif workload.scheduler and format in _STATED:
        warn("--plain takes the effects away, but only the original log has the recorded times")
    return changed


def _with_network(workload: Workload, network: Network | None, warn: Warn) -> Workload:
    if network is None:
        return workload
    stages = (stage for each in workload.applications for stage in each.stages)
    if not any(s.state_mb or s.output_mb or reads_input(s) for s in stages):
        warn("--network changes nothing: no stage has state_mb, output_mb, or hosts and input_mb")
    return replace(workload, network=network)


def _with_estimates(
    workload: Workload, sigma: float | None, seed: int | None, warn: Warn
) -> Workload:
    sigma = workload.estimate_error if sigma is None else sigma
    if seed is not None and not sigma:
        warn("--seed changes nothing without an --estimate-error above 0")
    if sigma is workload.estimate_error and seed is None:
        return workload
    return replace(workload, estimate_error=sigma, seed=workload.seed if seed is None else seed)


def _say_how_far(recorded: Sequence[Sequence[Machine]], workload: Workload, warn: Warn) -> None:
    """Warn of a cluster far outside the range of those that were recorded."""
    wanted = sum(machine.vcores for machine in workload.machines)
    sizes = [sum(machine.vcores for machine in at_peak(each)) for each in recorded] or [wanted]
    ratio = wanted / min(max(wanted, min(sizes)), max(sizes))
    if not 1 / _FAR <= ratio <= _FAR:
        warn(
            f"this cluster has {ratio:.3g} times the recorded vcores, and tasks' times change with "
            f"the cluster, so take the result as rough; {'another' if sizes[1:] else 'a second'} "
            "log from a cluster nearer this size would help (--calibrate)"
        )
