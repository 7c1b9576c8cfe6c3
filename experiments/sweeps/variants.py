"""Turns a study's entries into inputs: one variant for each combination of an entry's options."""

import glob
import inspect
import itertools
import logging
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, get_args

import workloads.options
from experiments.checked_run import inherit_files, split_precedence
from experiments.sweeps.inputs import File, Generated, Loaded, PolicyInput, digest
from experiments.sweeps.study import EMPTY_LIST, LIST_SEPARATOR, Entry, Options, Study, Value
from policies.options import options_of, parse_options
from policies.plugins import installed, load_file
from policies.registry import PolicySpec, policy_class
from simulator import Policy
from workloads import Application, Costs, InputError, Limits, Workload, read_trace
from workloads.errors import unknown
from workloads.generators import GENERATORS
from workloads.loading import example_names, example_paths
from workloads.whatif.conf import parse_conf
from workloads.whatif.effects import kinds_named

_GENERATOR_NAMES = (*GENERATORS, "stream")
_LIMITS = [limit.name for limit in fields(Limits)]
_KINDS = {option.name: option.metadata["kind"] for option in fields(workloads.options.Options)}
_FILES_ONLY = {"format": str, "calibrate": str, **dict.fromkeys(_LIMITS, int)}
_ANY_WORKLOAD = {
    name: kind for name, kind in _KINDS.items() if name not in (*_FILES_ONLY, "model", "limits")
}


class Axis:
    """A workload or policy of a study, with all the values of its options that are to be tried.

    These are its own options, and those of the study's `parameters` that it accepts.
    """

    def __init__(self, entry: Entry, study: Study, known: Iterable[str], what: str) -> None:
        self.name = entry.name
        self.known = list(known)
        for key in entry.options:
            if key not in self.known:
                raise InputError(f"{what} {self.name!r}: {unknown('option', key, self.known)}")
        shared = {key: values for key, values in study.parameters.items() if key in self.known}
        self.options: Options = {**shared, **entry.options}
        self.size = math.prod(map(len, self.options.values()))
        self.folder = study.folder
        self.files: list[Path] = []
        """The files that it has read so far."""

    def combinations(self) -> Iterator[dict[str, Value]]:
        for values in itertools.product(*self.options.values()):
            yield dict(zip(self.options, values, strict=True))


@dataclass(frozen=True)
class WorkloadVariant:
    options: dict[str, Value]
    input: Loaded | Generated | InputError
    """The workload, or the error from reading it. The other variants still run."""
    costs: dict[str, float]
    recorded_policy: str | None = None
    """As in `Trace`: the scheduler and configuration files that came with the workload."""


class WorkloadAxis(Axis):
    def __init__(self, entry: Entry, study: Study, source: str | Path | Workload) -> None:
        """`source` is a file, a workload, or as a string, the name of a generator."""
        self.source = source
        properties = [k for k in (*study.parameters, *entry.options) if k.startswith("conf.")]
        self._kinds: dict[str, Any] = _ANY_WORKLOAD | dict.fromkeys(properties, object)
        if not isinstance(source, str):
            model = [key for key in (*study.parameters, *entry.options) if key.startswith("model.")]
            self._kinds |= _FILES_ONLY | dict.fromkeys(model, object)
        elif source == "stream":
            self._kinds |= {"traces": str, "applications": int, "load": float}
        else:
            for key, parameter in inspect.signature(GENERATORS[source]).parameters.items():
                self._kinds.setdefault(key, get_args(parameter.annotation) or parameter.annotation)
        super().__init__(entry, study, self._kinds, "workload")
        for key, values in self.options.items():
            for value in values:
                _require_kind(key, value, self._kinds[key])
        if source == "stream" and "traces" not in self.options:
            raise InputError('the generator "stream" needs traces = [...] to draw from')
        self._streamed: dict[tuple[str, bool], tuple[Loaded, ...]] = {}
        self.seeds = [int(seed) for seed in self.options.pop("seed", [])]
        """The entry's own seeds, which replace the study's."""
        self.size = math.prod(map(len, self.options.values()))
        clusters = self.options.get("cluster", [])
        self._clusters = {name: _by_value(self._cluster(name)) for name in clusters}
        self.files += [path for path in map(self._cluster, clusters) if isinstance(path, Path)]

    def variants(self) -> Iterator[WorkloadVariant]:
        read: dict[object, tuple[Loaded | InputError, str | None]] = {}
        for options in self.combinations():
            rest: dict[str, Any] = {k: v for k, v in options.items() if k != "precedence"}
            costs = {
                field: float(rest.pop(f"{field}_cost"))
                for field in ("launch", "switch")
                if f"{field}_cost" in rest
            }
            Costs(**costs)
            conf = _split_list(rest.pop("conf", EMPTY_LIST))
            for name in [name for name in rest if name.startswith("conf.")]:
                conf.append(f"{name.removeprefix('conf.')}={rest.pop(name)}")
            if parse_conf(conf):
                rest["conf"] = tuple(conf)
            if "without" in rest:
                rest["without"] = tuple(kinds_named(",".join(_split_list(rest["without"]))))
            if isinstance(self.source, str):
                yield WorkloadVariant(options, self._generated(self.source, rest), costs)
                continue
            if (key := tuple(rest.items())) not in read:
                read[key] = self._read(rest)
            workload, recorded_policy = read[key]
            yield WorkloadVariant(options, workload, costs, recorded_policy)

    def _generated(self, generator: str, options: dict[str, Any]) -> Generated:
        values = {k: float(v) if self._kinds[k] is float else v for k, v in options.items()}
        reading = self._clusters.get(values.pop("cluster", None), {})
        if "network" in values:
            reading = {key: value for key, value in reading.items() if key != "network"}
            values["network"] = str(values["network"])
        values = reading | values
        if generator != "stream":
            own, traces = list(inspect.signature(GENERATORS[generator]).parameters), None
        else:
            own = ["applications", "load", "cluster"]
            traces = self._stream_traces(
                str(values.pop("traces")), bool(values.pop("plain", False))
            )
        arguments = {key: values.pop(key) for key in own if key in values}
        return Generated(generator, arguments, values, traces or ())

    def _stream_traces(self, names: str, plain: bool) -> tuple[Loaded, ...]:
        """Read the traces that a stream draws from, once. A name may be a pattern."""
        if (names, plain) not in self._streamed:
            paths: list[Path] = []
            for name in names.split(LIST_SEPARATOR):
                path = self._trace(name)
                matches = [] if os.path.lexists(path) else _matches(self.folder, name)
                paths += [self.folder / match for match in matches] or [path]
            traces = [read_trace(path, plain=plain) for path in paths]
            for trace in traces:
                self.files += trace.files
                for warning in trace.warnings:
                    logging.getLogger("fracsched").warning("%r: %s", Path(trace.name).name, warning)
            self._streamed[names, plain] = tuple(Loaded.of(trace.workload) for trace in traces)
        return self._streamed[names, plain]

    def _read(self, options: dict[str, Any]) -> tuple[Loaded | InputError, str | None]:
        """The workload with these options, and its recorded policy."""
        limits = Limits(**{key: options.pop(key) for key in _LIMITS if key in options})
        model = {k[len("model.") :]: options.pop(k) for k in list(options) if "." in k}
        if "cluster" in options:
            options["cluster"] = self._cluster(options["cluster"])
        if "calibrate" in options:
            options["calibrate"] = [self._trace(name) for name in _split_list(options["calibrate"])]
        try:
            source = self.source.absolute() if isinstance(self.source, Path) else self.source
            trace = read_trace(source, limits=limits, model=model, **options)
        except InputError as error:
            logging.getLogger("fracsched").warning("%r is not run: %s", self.name, error)
            return error, None
        for warning in trace.warnings:
            logging.getLogger("fracsched").warning("%r: %s", self.name, warning)
        self.files += trace.files
        return Loaded.of(trace.workload), trace.recorded_policy

    def _trace(self, name: str) -> Path:
        return _example(self.folder, name) or _located(self.folder, name)

    def _cluster(self, value: Value) -> str | Path:
        """Resolve a `cluster` value. "4x8" stays as it is, and a path is taken from the study's
        folder.
        """
        path = _located(self.folder, str(value))
        is_grid = re.fullmatch(r"[\d\s]+[xX×][\d\s.]+", str(value))
        return str(value) if is_grid else path


def workload_axes(entry: Entry, study: Study) -> list[WorkloadAxis]:
    """An axis for a file, an example or a generator, or for each file that a pattern matches."""
    source, path = entry.source, _located(study.folder, entry.source)
    if isinstance(entry.value, Workload):
        return [WorkloadAxis(entry, study, entry.value)]
    if entry.kind == "generator":
        if source not in _GENERATOR_NAMES:
            raise InputError(unknown("generator", source, _GENERATOR_NAMES))
        return [WorkloadAxis(entry, study, source)]
    if example := _example(study.folder, source):
        return [WorkloadAxis(entry, study, example)]
    if os.path.lexists(path):
        return [WorkloadAxis(entry, study, path)]
    if matches := _matches(study.folder, source):
        prefix = f"{entry.name}/" if entry.name != source else ""
        return [
            WorkloadAxis(replace(entry, name=prefix + match), study, study.folder / match)
            for match in matches
        ]
    if set("./\\") & set(source):
        raise InputError(
            f"{source!r}: no such file or folder (looked for {str(path.absolute())!r})"
        )
    hint = generator_hint([entry])
    raise InputError(unknown("file or example", source, example_names()) + hint)


def generator_hint(entries: Iterable[Entry]) -> str:
    """A hint for an error message, if an entry that is read as a file has a generator's name."""
    bare = [entry.source for entry in entries if not entry.kind]
    names = [name for name in bare if name in _GENERATOR_NAMES]
    return f'; for the generator, write {{generator = "{names[0]}"}}' if names else ""


class PolicyAxis(Axis):
    def __init__(self, entry: Entry, study: Study) -> None:
        spec, self.precedence = split_precedence(entry.source, "")
        parsed = PolicySpec.parse(str(spec))
        path, name, self._text = parsed.path, parsed.name, parsed.option_text
        self._file = File.read(path, _located(study.folder, path)) if path else None
        self._class = load_file(self._file.path, name) if self._file else policy_class(name)
        self._name = name or self._class.__name__
        self._is_built_in = bool(parsed.built_in)
        self._code = "" if self._file or parsed.built_in else _installed_code(name)
        fixed = re.findall(r"(?:^|,)\s*([\w-]+)\s*=", self._text.replace("-", "_"))
        if twice := [key for key in entry.options if key in fixed]:
            raise InputError(f"policy {entry.source!r}: option {twice[0]!r} is given twice")
        if "seed" in entry.options:
            raise InputError("a policy's seeds are the study's; put seeds = [...] at its top")
        free = [key for key in options_of(self._class) if key not in fixed]
        self.seeded = "seed" in free
        free = [key for key in free if key != "seed"]
        entry = replace(entry, name=str(spec)) if entry.name == entry.source else entry
        super().__init__(entry, study, free, "policy")
        self._files: dict[Path, File] = {}
        self.files += [Path(self._file.path)] if self._file else []

    def input(self, options: dict[str, Value], seed: int, recorded: str | None) -> PolicyInput:
        """The policy with these options. It takes missing files from the `recorded` policy."""
        chosen = {**options, "seed": seed} if self.seeded else options
        parts = [self._text.strip(", "), *(f"{key}={value}" for key, value in chosen.items())]
        text = ",".join(filter(None, parts))
        if recorded and self._is_built_in:
            text = inherit_files(f"{self._name}:{text}", recorded).option_text
        values = parse_options(self._name, self._class, text)
        values = {k: self._packed(v) if isinstance(v, Path) else v for k, v in values.items()}
        return PolicyInput(self._name, values, self._file, self._code)

    def _packed(self, given: Path) -> File:
        if given not in self._files:
            self._files[given] = File.read(str(given), self.folder / given)
            self.files.append(self.folder / given)
        return self._files[given]


class InstanceAxis(Axis):
    """A `Policy` that was given from Python, whose options cannot be varied."""

    precedence, seeded = "", False

    def __init__(self, entry: Entry, study: Study, policy: Policy) -> None:
        super().__init__(entry, study, (), "policy")
        self._input = PolicyInput.of(policy)

    def input(self, options: dict[str, Value], seed: int, recorded: str | None) -> PolicyInput:
        return self._input


def policy_axis(entry: Entry, study: Study) -> PolicyAxis | InstanceAxis:
    if isinstance(entry.value, Policy):
        return InstanceAxis(entry, study, entry.value)
    return PolicyAxis(entry, study)


def _split_list(value: str) -> list[str]:
    return [] if value == EMPTY_LIST else value.split(LIST_SEPARATOR)


def _example(folder: Path, name: str) -> Path | None:
    """The bundled example of this name, unless a file hides it.

    A folder does not hide it, because that is most likely the output of an earlier run.
    """
    hidden = os.path.isfile(folder / name)  # noqa: PTH113 (never raises)
    return None if hidden else example_paths().get(name)


def _matches(folder: Path, pattern: str) -> list[str]:
    return sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207


def _located(folder: Path, name: str) -> Path:
    return folder / os.path.expanduser(name)  # noqa: PTH111 (never raises)


def _by_value(cluster: str | Path) -> dict[str, Any]:
    """Read a cluster into options of `load`, so that a worker does not need its file."""
    try:
        empty = read_trace(Application("none", []), cluster=cluster).workload
    except InputError as error:
        raise InputError(str(error).removeprefix("--")) from None
    return {"cluster": empty.machines} | ({"network": empty.network} if empty.network else {})


def _installed_code(name: str) -> str:
    """A hash of the version and the code of the package that installed a policy."""
    entry = installed()[name]
    package = entry.module.partition(".")[0]
    module = Path(sys.modules[package].__file__ or "")
    folders = getattr(sys.modules[package], "__path__", [])
    files = sorted(file for folder in folders for file in Path(folder).rglob("*.py")) or [module]
    sources = [file.read_bytes() for file in files if file.is_file()]
    return digest([entry.value, entry.dist and entry.dist.version, sources])


def _require_kind(key: str, value: Value, kind: Any) -> None:
    """Refuse a value that is not of `kind`, which is a type or a tuple of allowed words."""
    if isinstance(kind, tuple):
        if value not in kind:
            raise InputError(unknown(key, str(value), kind))
    elif kind is not object and type(value) not in {float: (int, float)}.get(kind, (kind,)):
        wanted = {int: "a whole number", float: "a number", str: "text in quotes"}.get(
            kind, "true or false"
        )
        raise InputError(f"{key} must be {wanted}, not {value!r:.60}")
    elif key == "max_applications" and int(value) < 1:
        raise InputError(f"max_applications must be 1 or more, not {value}")
