"""Reads a study: the workloads, parameters, policies and seeds of a sweep."""

import logging
import math
import os
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, time
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from simulator import Policy
from workloads import InputError, Limits, Workload, load
from workloads.errors import unknown
from workloads.readers.streams.opener import Opener

VERSION = 1
"""The format version of a study, of sweep.json and of each saved run."""

MAX_RUNS = 1_000_000
_MAX_FILE_BYTES = 16 << 20
_KEYS = ("version", "workloads", "policies", "seeds", "parameters", "timeout", "baseline", "plot")

LIST_SEPARATOR, EMPTY_LIST = " + ", "none"
"""An option such as `without` takes a list. The list is stored as one string, joined by
`LIST_SEPARATOR`, or as `EMPTY_LIST`."""

Value = str | int | float | bool
Options = dict[str, list[Value]]
"""The values that each option takes in turn."""


@dataclass(frozen=True)
class Entry:
    """One of a study's workloads or policies."""

    kind: str
    """The key that holds `source`, such as "file" or "policy"; empty for a bare string."""
    source: str
    name: str
    options: Options
    value: Workload | Policy | None = field(default=None, compare=False)
    """The object itself, if the study is a dict that holds one. `source` is then its name."""


@dataclass(frozen=True)
class Study:
    """A study file, parsed."""

    workloads: list[Entry]
    policies: list[Entry]
    parameters: Options
    seeds: list[int]
    timeout: float | None
    x: str | None
    y: list[str]
    folder: Path
    """The folder that relative paths start from."""
    baseline: str | None = None
    """The name of the policy that the others are compared with."""

    def to_dict(self) -> dict[str, Any]:
        """The study with its defaults filled in, as `parse_study` takes it."""

        def options(given: Options) -> dict[str, Any]:
            if "traces" not in given:
                return given
            return given | {"traces": [str(t).split(LIST_SEPARATOR) for t in given["traces"]]}

        def written(entry: Entry) -> str | dict[str, Any]:
            if not entry.kind:
                return entry.source
            name = {"name": entry.name} if entry.name != entry.source else {}
            return {entry.kind: entry.source, **name, **options(entry.options)}

        return {
            "version": VERSION,
            "workloads": list(map(written, self.workloads)),
            "policies": list(map(written, self.policies)),
            "parameters": options(self.parameters),
            "seeds": self.seeds,
            **({"baseline": self.baseline} if self.baseline else {}),
            **({"timeout": self.timeout} if self.timeout else {}),
            "plot": {"y": self.y, **({"x": self.x} if self.x else {})},
        }


def read_study(path: str | os.PathLike[str]) -> Study:
    """The study in a TOML file."""
    file = Path(path)
    if not os.path.lexists(file):
        raise InputError("no such file")
    if file.is_dir():
        raise InputError("it is a folder, not a TOML file")
    with Opener(Limits()) as opener:
        sources = opener.open(file)
        if (
            len(sources) != 1
            or len(sources[0].binary().read(_MAX_FILE_BYTES + 1)) > _MAX_FILE_BYTES
        ):
            raise InputError("it is not a study, which is a short TOML file")
        if assumed := sources[0].allow_code_page():
            logging.getLogger("fracsched").warning("the study %s", assumed)
        text = sources[0].text()
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid TOML: {error}{_hint(text)}") from None
    return parse_study(document, file.parent)


def refuse_newer(version: object, what: str) -> None:
    """Raise `InputError` for a file from a later release, which we might misread or replace."""
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{what} has version {version} of the format, and this fracsched reads only "
            f"version {VERSION}; upgrade fracsched"
        )


def _hint(text: str) -> str:
    if text.lstrip().startswith("{"):
        return "; it looks like JSON, but a study is a TOML file that names its workloads"
    if set(text) & set("\u2018\u2019\u201c\u201d\u201e"):
        return "; use straight quotes"
    if "\u00a0" in text:
        return "; replace its no-break spaces with plain ones"
    return "; put a path with backslashes in 'single quotes'" if "\\" in text else ""


def parse_study(document: Mapping[str, Any], folder: Path) -> Study:
    """Check a study's keys and types. `plan` checks the files, policies and options."""
    version = document.get("version", VERSION)
    refuse_newer(version, "it")
    if type(version) is not int or version != VERSION:
        raise InputError(f"version must be the number {VERSION}, not {version!r:.40}")
    _refuse_unknown("key", document, _KEYS)
    for section, table in document.items():
        if isinstance(table, Mapping) and (misplaced := [key for key in table if key in _KEYS]):
            raise InputError(
                f"{misplaced[0]!r} belongs above the first [table], not in [{section}]"
            )
    plot = _table("plot", document.get("plot", {}))
    _refuse_unknown("[plot] key", plot, ("x", "y"))
    timeout = document.get("timeout")
    if timeout is not None and (type(timeout) not in (int, float) or not 0 < timeout <= 1e6):
        raise InputError(f"timeout must be above 0 and at most 1e6 seconds, not {timeout!r:.40}")
    metrics = _list("y", plot.get("y", ["makespan", "mean_completion_time"]))
    return Study(
        workloads=_entries(document, "workloads", ("file", "generator", "workload")),
        policies=_entries(document, "policies", ("policy",)),
        parameters=_options(_table("parameters", document.get("parameters", {}))),
        seeds=_seeds(document.get("seeds", 1)),
        timeout=timeout,
        x=_text("x", plot["x"]).replace("-", "_") if "x" in plot else None,
        y=list(dict.fromkeys(_text("y", metric) for metric in metrics)),
        folder=folder,
        baseline=_text("baseline", document["baseline"]) if "baseline" in document else None,
    )


def _entries(document: Mapping[str, Any], key: str, kinds: tuple[str, ...]) -> list[Entry]:
    if key not in document:
        raise InputError(f"it names no {key}; add {key} = [...] above the first [table]")
    entries = [_entry(key, item, kinds) for item in _list(key, document[key])]
    uses: Counter[str] = Counter()
    for position, entry in enumerate(entries):
        if entry.value is not None and entry.name == entry.source:
            uses[entry.name] += 1
            name = entry.name if uses[entry.name] == 1 else f"{entry.name} #{uses[entry.name]}"
            entries[position] = replace(entry, source=name, name=name)
    return entries


def _source(key: str, what: str, item: object) -> tuple[str, Workload | Policy | None]:
    """Return a label for a study's entry, and the entry's Python object if it is
    one, or else None.
    """
    if key == "policies" and isinstance(item, Policy):
        return type(item).__name__, item
    is_plain = isinstance(item, str | os.PathLike | Real | list | date | time | None)
    if key == "workloads" and not is_plain:
        return "workload", item if isinstance(item, Workload) else load(item)
    return _text(what, item), None


def _entry(key: str, item: object, kinds: tuple[str, ...]) -> Entry:
    if not isinstance(item, Mapping):
        source, value = _source(key, f"each of the {key}", item)
        return Entry("", source, source, {}, value)
    if misplaced := [name for name in item if name in _KEYS]:
        raise InputError(f"{misplaced[0]!r} belongs above the first [table], not among the {key}")
    given = [kind for kind in kinds if kind in item]
    if len(given) != 1:
        raise InputError(f"each table of {key} needs one key {' or '.join(map(repr, kinds))}")
    [kind] = given
    source, value = _source(key, kind, item[kind])
    name = _text("name", item.get("name", source))
    options = {key: values for key, values in item.items() if key not in (kind, "name")}
    return Entry(kind, source, name, _options(options), value)


def _options(table: Mapping[str, Any]) -> Options:
    options: Options = {}
    for key, values in _flattened(table):
        if key in options:
            raise InputError(f"{key!r} is given twice")
        if key == "seed":
            values = _seeds(_list(key, values))
        elif key == "traces" and not any(map(_is_list, _list(key, values))):
            values = [values]  # a stream draws from all its traces at once
        options[key] = list(dict.fromkeys(_value(key, value) for value in _list(key, values)))
    return options


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    """Yield each key with underscores for dashes.

    The keys in the tables `model` and `conf` become `model.KEY` and `conf.KEY`.
    """
    for key, value in table.items():
        if key in ("model", "conf") and isinstance(value, Mapping):
            yield from _dotted(key, value)
        elif str(key).startswith("conf."):  # a property's name may contain dashes
            yield key, value
        else:
            yield str(key).replace("-", "_"), value


def _dotted(prefix: str, table: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    """TOML reads an unquoted `spark.executor.cores` as nested tables. Join their keys again."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(f"{prefix}.{key}", value)
        else:
            yield f"{prefix}.{key}", value


def _seeds(seeds: object) -> list[int]:
    if type(seeds) is int and 1 <= seeds <= MAX_RUNS:
        return list(range(seeds))
    if _is_list(seeds):
        listed = _list("seeds", seeds)
        # Python's generator draws the same numbers for −n as for n.
        if all(type(seed := _value("seeds", item)) is int and seed >= 0 for item in listed):
            return list(dict.fromkeys(map(int, listed)))
    raise InputError(
        f"seeds must be a count from 1 to {MAX_RUNS:,}, or a list of whole numbers from 0 up, "
        f"not {seeds!r:.60}"
    )


def _value(key: str, value: Any) -> Value:
    if key in ("without", "calibrate", "conf", "traces") and _is_list(value):  # several at once
        return LIST_SEPARATOR.join(_text(key, item) for item in value) or EMPTY_LIST
    if isinstance(value, bool):
        return value
    if isinstance(value, Integral) and abs(int(value)) < 2**63:
        return int(value)
    if isinstance(value, Real) and not isinstance(value, Integral) and not math.isnan(value):
        return float(value)
    if isinstance(value, str | os.PathLike):
        return _text(key, value)
    raise InputError(f"{key!r} takes numbers, text, true or false, not {value!r:.60}")


def _is_list(value: object) -> bool:
    """Whether the value is a list, a tuple, a range or a one-dimensional array."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _list(key: str, value: Any) -> list[Any]:
    """Return the value as a list. A single value becomes a list of one."""
    if not _is_list(value):
        return [value]
    if not 0 < len(value) <= MAX_RUNS:
        raise InputError(f"{key!r} needs from 1 to {MAX_RUNS:,} values, not {len(value):,}")
    return list(value)


def _text(what: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{what} must be text, not {value!r:.60}")
    return str(os.fspath(value)).strip()


def _table(key: str, value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table, as in [{key}], not {value!r:.60}")
    return value


def _refuse_unknown(what: str, table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            raise InputError(unknown(what, str(key), known))
