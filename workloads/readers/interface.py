"""The interface of a reader: it is given a `Context`, and returns a `Recording`."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, Literal, NamedTuple, TypeVar

from workloads.errors import InputError, unknown
from workloads.limits import LimitError, exceeded
from workloads.model import Application, Costs, Machine, Network, Workload
from workloads.readers.containers import HeldContainers, YarnApplication
from workloads.readers.observations import Observations
from workloads.readers.streams.opener import Opener
from workloads.readers.streams.source import Source
from workloads.text import plural
from workloads.trace import EFFECTS, Effect

T = TypeVar("T")

WORKLOAD_FIELDS = [field.name for field in fields(Workload)][2:]
"""The fields of `Workload` after its machines and applications. `Recording` has each of them."""


class Recorded(NamedTuple):
    """An application, and what the file says about its run."""

    application: Application
    task_seconds: float | None = None
    """The durations of its tasks before any wait was taken out."""
    completion_time: float | None = None
    """Seconds from its arrival to its end."""
    duration: float | None = None
    """Its whole recorded duration, where that is more than the part that is simulated."""
    stage_times: Mapping[str, tuple[float, float]] | None = None
    """Each stage's first launch and last end, in recorded seconds from the arrival."""


@dataclass
class Recording:
    """What a reader found. The loader makes the applications' names unique."""

    applications: Sequence[Recorded]
    machines: Sequence[Machine] = ()
    """The cluster that the file shows. With none, a default is made of copies of `node`."""
    origin: str = "recorded in the trace"
    """A phrase that says where `machines` come from, such as "recorded in the trace"."""
    node: Machine = field(default_factory=lambda: Machine("node"))
    costs: Costs = field(default_factory=Costs)
    wall_clock: bool = False
    """True if arrivals are wall-clock times. The loader then moves the first one to 0."""
    slowstart: float | None = None
    """The reduce slow start that most jobs ran with, if it is not Hadoop's default."""
    network: Network | None = None
    scheduler: str | None = None
    """The policy that models the scheduler of the recorded run, such as "spark"."""
    estimate_error: float | None = None
    seed: int = 0
    full_nodes_offer: bool = False
    machines_are_executors: bool = False
    machines_exclude_masters: bool = False
    scheduler_files: Mapping[str, str] = field(default_factory=dict)
    containers: Sequence[HeldContainers] | None = None
    """Set for applications that shared a YARN cluster. Its nodes are inferred from these."""
    observed: Observations | None = None
    """The attempts, if the format records them. `workloads.effects.fit` reads them."""


@dataclass
class Findings:
    """What readers have counted and warned of so far."""

    counts: Counter[str] = field(default_factory=Counter)
    """The totals that the limits apply to, by the limit's name."""
    warnings: dict[str, str | None] = field(default_factory=dict)
    skipped: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How many things were left out, by their kind and the reason."""
    first_skipped: dict[tuple[str, str], str] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)
    """The error for each file that could not be read, by the file's name."""
    companions: set[str] = field(default_factory=set)
    """The names of the files that were read along with a trace, such as a job's configuration."""


class Context:
    """A reader's options, and its warnings and counts so far."""

    def __init__(self, opener: Opener, max_applications: int | None = None) -> None:
        self.opener = opener
        self.limits = opener.limits
        self.max_applications = max_applications
        self.cluster_network: Network | None = None
        """The network in the user's cluster file."""
        self.sls_runner: Source | None = None
        """The `sls-runner.xml` that was given as the cluster. It also sizes containers."""
        self.shared_cluster = False
        """True if other files describe the cluster that the logs' applications ran on."""
        self.has_real_nodes = False
        """True if a list of the cluster's nodes was among the files."""
        self.yarn_applications: dict[str, YarnApplication] = {}
        """The ResourceManager's list of applications, by id."""
        self.scheduler: str | None = None
        """The YARN scheduler whose configuration was among the files."""
        self.scheduler_files: dict[str, str] = {}
        """The text of the YARN scheduler's configuration files. See `Workload.scheduler_files`."""
        self.recorded_policy: str | None = None
        """The SPEC that names those files, if a policy can read them from the disk."""
        self.effects: list[Effect] = []
        self.model: dict[str, Any] = {}
        """The format's model: its defaults, with the user's values in their place."""
        self.files: list[Source] = []
        """Every file at the path, whatever its format."""
        self.fit: Callable[[Recording, Context], Recording] = lambda recording, context: recording
        """The function that fits effects.

        A reader may call it on each application to save memory.
        """
        self.workers = 1
        """How many processes a reader may use."""
        self.findings = Findings()

    def without_findings(self) -> "Context":
        """A copy that starts with no warnings and no counts."""
        other = copy(self)
        other.findings = Findings()
        other._by_name = self._by_name  # build this index once, and not once for each copy
        return other

    def add_warnings(self, findings: Findings) -> None:
        """Take over the findings of a copy that `without_findings` made, except the counts."""
        self.findings.warnings |= findings.warnings
        self.findings.companions |= findings.companions
        self.findings.unreadable |= findings.unreadable
        for (noun, why), count in findings.skipped.items():
            self.skip(noun, why, findings.first_skipped[noun, why], count)

    def count(self, *, tasks: int = 0, stages: int = 0, edges: int = 0, kept: bool = False) -> None:
        """Add to the totals, and raise an error if one is over its limit.

        Call this before building the objects. Set `kept` if only the applications that
        `--max-applications` keeps are counted, so that the error can suggest that option.
        """
        for name, more in (("max_tasks", tasks), ("max_stages", stages), ("max_edges", edges)):
            if more > 0:
                self.findings.counts[name] += more
                if self.findings.counts[name] > getattr(self.limits, name):
                    raise exceeded(self.limits, name, part_helps=kept)

    def allow_machines(self, count: int) -> None:
        """Refuse a cluster of `count` machines if that passes the limit."""
        if count > self.limits.max_machines:
            raise exceeded(self.limits, "max_machines")

    def earliest(self, items: Sequence[T], arrival: Callable[[T], float]) -> Sequence[T]:
        """The items that `--max-applications` keeps, in their old order."""
        if self.max_applications is None or len(items) <= self.max_applications:
            return items
        order = sorted(range(len(items)), key=lambda index: arrival(items[index]))
        return [items[index] for index in sorted(order[: self.max_applications])]

    def warn(self, message: str, cluster: Literal["given", "recorded"] | None = None) -> None:
        """Note an assumption that the user should know of. Repeats are dropped.

        Set `cluster` if the warning matters only with `--cluster` ("given") or only without it.
        """
        self.findings.warnings[message] = cluster

    def effect(self, kind: str, text: str) -> None:
        """List an effect that the workload holds. `text` gives its size and the evidence."""
        if kind not in EFFECTS:
            raise ValueError(f"{kind!r} is none of {EFFECTS}")
        self.effects.append(Effect(kind, text))

    def skip(self, noun: str, why: str, where: str = "", count: int = 1) -> None:
        """Count something left out, as in `skip("line", "not JSON", "line 7")`.

        All of these make one warning. `why` is a fixed phrase; only the first `where` is shown.
        """
        if count:
            self.findings.skipped[noun, why] += count
            self.findings.first_skipped.setdefault((noun, why), where)

    def place(self, source: Source, number: int, unit: str = "line") -> str:
        """Describe a line for `skip`. Include the file's name if there are several files."""
        return f"{unit} {number} of {source.name!r}" if len(self.files) > 1 else f"{unit} {number}"

    @contextmanager
    def reading(self, source: Source) -> Iterator[None]:
        """If the block cannot read this file and there are other files, note that and go on."""
        try:
            yield
        except InputError as error:
            if isinstance(error, LimitError) or len(self.files) == 1:
                raise
            self.findings.unreadable.setdefault(source.name, str(error))

    def typed(self, source: Source) -> Source:
        """Prepare a file that a person may have typed. If it is not UTF-8, assume cp1252."""
        if assumed := source.allow_code_page():
            what = repr(source.name) if len(self.files) > 1 else "the file"
            self.warn(f"{what} {assumed}")
        return source

    def beside(self, source: Source, name: str) -> Source | None:
        """The file called `name` in the folder of `source`, if there is one."""
        if "/" in name or "\\" in name:
            return None
        found = self._by_name.get(PurePosixPath(source.name).parent / name)
        if not found and source.path:
            try:
                if (path := source.path.parent / name).is_file():
                    found = next(iter(self.opener.open(path)), None)
            except OSError:
                return None
        if found:
            self.findings.companions.add(found.name)
        return found

    @cached_property
    def _by_name(self) -> dict[PurePosixPath, Source]:
        return {PurePosixPath(file.name): file for file in self.files}

    def warnings(self) -> dict[str, str | None]:
        """One warning for all that was skipped, then the others, each with its `cluster`."""
        parts = []
        for (noun, why), count in self.findings.skipped.items():
            if where := self.findings.first_skipped[noun, why]:
                why += f"; first: {where}" if count > 1 else f"; {where}"
            parts.append(f"{plural(count, noun)} ({why})")
        return (
            {"skipped " + ", ".join(parts): None, **self.findings.warnings}
            if parts
            else dict(self.findings.warnings)
        )


@dataclass(frozen=True)
class Format:
    """A file format. It holds applications (`read`), a cluster (`machines`), or both."""

    title: str
    """For messages, as in "an SLS node file"."""
    recognises: Callable[[Source], bool]
    """Tells from `source.head` whether a file is in this format. Never raises."""
    read: Callable[[Sequence[Source], Context], Recording] | None = None
    """Reads all files of this format at the path as one workload."""
    machines: Callable[[Source, Context], Sequence[Machine]] | None = None
    model: Mapping[str, float | str] = field(default_factory=dict)
    """Default values for numbers that the format does not record. `--model` sets them."""


class ModelValues:
    """The values of `--model`, which stand in for numbers that a format does not record."""

    def __init__(self, values: Mapping[str, float | str]) -> None:
        self._values = values
        self._known: set[str] = set()

    def of(self, format: Format) -> dict[str, float | str]:
        """The format's defaults, with the user's values in their place."""
        self._known.update(format.model)
        return {
            key: self._checked(key, default) if key in self._values else default
            for key, default in format.model.items()
        }

    def refuse_unknown_keys(self) -> None:
        """Raise an error for a key that none of the formats that were read has."""
        for key in self._values:
            if key not in self._known:
                cause = unknown("--model key", str(key), sorted(self._known))
                raise InputError(cause if self._known else f"{cause}: this format has no model")

    def _checked(self, key: str, default: float | str) -> float | str:
        value = self._values[key]
        if isinstance(default, str):
            return str(value)
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not 0 <= number <= 1e30:
            raise InputError(f"--model {key} must be a number from 0 to 1e30, not {value!r:.40}")
        if isinstance(default, float):
            return number
        if number % 1:
            raise InputError(f"--model {key} must be a whole number, not {value!r:.40}")
        return int(number)
