"""Applications and their stages."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import dropwhile
from typing import TYPE_CHECKING, Any

from workloads.errors import InputError, unknown
from workloads.model.causes import OUTCOMES, checked_causes
from workloads.model.checks import (
    LARGEST,
    MAX_CHUNKS,
    SMALLEST,
    amount,
    boolean,
    factor,
    listed,
    named,
    require_unique,
    sequence,
    store,
    text_settings,
    whole_number,
)
from workloads.model.cluster import Machine
from workloads.model.master import Master
from workloads.model.profile import StageProfile
from workloads.tolerances import EARLIEST_FAILURE

if TYPE_CHECKING:
    import networkx

OVERLAPS = {"strict": 0.0, "fractional": 1.0}


@dataclass(frozen=True)
class Stage:
    """A group of tasks that depend on the same stages and have the same container size.

    A stage that it depends on is called its lead, and it is then that stage's follower.
    `tasks` holds each task's work, in seconds at speed 1. `after` maps a lead's name to the
    edge's overlap, from 0 to 1; the words "strict" (0) and "fractional" (1)
    are accepted too. `speeds` overrides the speed by machine name or type.

    >>> Stage("reduce", tasks=[4, 6], after={"map": "fractional"}).work
    10.0
    """

    name: str
    tasks: Sequence[float]
    after: Mapping[str, float] = field(default_factory=dict)
    speeds: Mapping[str, float] = field(default_factory=dict)
    vcores: float = 1.0
    memory_mb: float = 0.0
    delay: float = 0.0
    waits_for: Sequence[str] = ()
    """Stages that must finish first but pass on no data. No what-if lets it overlap them."""
    warmup: float = 0.0
    """Seconds of set-up, paid unless a task of this stage has already finished on the machine."""
    contention: float = 0.0
    """Beside n other tasks at work on its machine, a task takes 1 + contention × n as long."""
    failures: Mapping[int, Sequence[float]] = field(default_factory=dict)
    """For a task's index, the progress at which each of its first attempts fails."""
    stragglers: Mapping[int, float] = field(default_factory=dict)
    """For a task's index, how many times as long its first attempt takes."""
    local_output: bool = False
    """A finished task runs again if its machine leaves while a follower is unfinished."""
    hosts: Sequence[Sequence[str]] = ()
    """For each task, the machines that hold its input. A task with none may run anywhere."""
    input_mb: float | Sequence[float] = 0.0
    """The size of each task's input, or one size for all."""
    state_mb: float = 0.0
    """What a preempted task carries when it resumes on another machine."""
    output_mb: Mapping[str, float] = field(default_factory=dict)
    """For a follower's name, the data that it fetches from this stage, in all."""
    job: int | None = None
    """The number of the Spark job that it belongs to."""
    pool: str | None = None
    """The scheduler pool of its Spark job."""
    cached_from: str | None = None
    """An earlier stage whose task i cached the block that task i of this stage reads."""
    prefers_map_output: bool = False
    """True if Spark runs its tasks on the hosts that hold a fifth or more of a lead's output."""
    profile: StageProfile | None = field(default=None, compare=False, repr=False)
    """What its tasks read and wrote in the recorded run."""
    chunks: int | None = None
    """Each task works in this many equal chunks. A chunk runs on one machine without a pause, and
    followers see only finished chunks. With `None`, a task can pause at any moment."""
    buffer: int | None = None
    """Chunk k may begin only when each follower on a fractional edge has used chunk k − buffer."""
    label: str | None = None
    """A readable name for the stage, such as Spark's call site "collect at report.py:19"."""
    description: str | None = None
    """The description of its query or job."""
    recorded_tasks: Sequence[tuple[int, str]] = ()
    """For each task, the index that the log gives it and the host on which it really ran."""
    abandoned: Sequence[int] = ()
    """The indices of tasks that never succeeded. Their work is the time of their last attempt."""
    redone: bool = False
    """True if the same work was done twice, after a restart or a lost output. It is lost work."""
    delay_causes: Mapping[str, float] = field(default_factory=dict)
    """Seconds of `delay` by their cause. The driver is the cause of the rest."""
    not_before: float = 0.0
    """The stage starts no earlier than this many seconds after the arrival, as for a stream's
    trigger.
    """
    stream: str | None = None
    """The streaming query that it belongs to."""
    batch: int | None = None
    """The number of its micro-batch in its streaming query."""

    def __post_init__(self) -> None:
        owner = named("stage", self.name)
        if isinstance(self.tasks, str) or not isinstance(self.tasks, Iterable):
            raise InputError(f"{owner}: tasks must be a list with each task's work")
        if not (isinstance(self.after, Mapping) and isinstance(self.speeds, Mapping)):
            raise InputError(f"{owner}: after and speeds must each map names to numbers")
        tasks = tuple(
            # Shortcut: the inline test avoids a function call for each of millions of tasks.
            work
            if type(work) is float and SMALLEST <= work <= LARGEST
            else amount(owner, "work", work)
            for work in self.tasks
        )
        store(
            self,
            tasks=tasks,
            after={lead: _overlap(owner, value) for lead, value in self.after.items()},
            speeds={key: amount(owner, "speed", value) for key, value in self.speeds.items()},
            vcores=amount(owner, "vcores", self.vcores, positive=True),
            memory_mb=amount(owner, "memory_mb", self.memory_mb),
            delay=amount(owner, "delay", self.delay),
        )
        # Most stages have none of the other fields, and a trace may hold a million stages.
        for name, default in _OPTIONAL:
            if (value := getattr(self, name)) is not default and (
                type(value) is not dict or value or default != {}
            ):
                store(self, **{name: _optional(owner, name, value, len(tasks))})
        if self.waits_for and (both := next((n for n in self.waits_for if n in self.after), None)):
            raise InputError(f"{owner}: {both!r} is in both after and waits_for")
        if self.buffer and not self.chunks:
            raise InputError(f"{owner}: a buffer counts chunks, so the stage needs chunks too")

    @property
    def edges(self) -> Mapping[str, float]:
        """The overlap of the edge from each stage in `after` or `waits_for`."""
        return (
            {**self.after, **dict.fromkeys(self.waits_for, 0.0)} if self.waits_for else self.after
        )

    @property
    def wasted_tasks(self) -> Sequence[int]:
        """The indices of the tasks whose work was of no use."""
        return range(len(self.tasks)) if self.redone else self.abandoned

    def input_of(self, task: int) -> float:
        """The MB that the task with this index reads."""
        return self.input_mb if isinstance(self.input_mb, int | float) else self.input_mb[task]

    @cached_property
    def work(self) -> float:
        """The total work of its tasks, in seconds at speed 1."""
        return math.fsum(self.tasks)

    @property
    def needs(self) -> tuple[object, ...]:
        """A key that is equal for stages with the same container size and speeds."""
        return self.vcores, self.memory_mb, *self.speeds.items()

    def speed_on(self, machine: Machine) -> float:
        """The speed of this stage's tasks on `machine`; 0 if they cannot run or never fit there."""
        if self.vcores > machine.vcores:
            return 0.0
        if machine.memory_mb is not None and self.memory_mb > machine.memory_mb:
            return 0.0
        if machine.name in self.speeds:
            return self.speeds[machine.name]
        return self.speeds.get(machine.type or "", machine.speed)


_OPTIONAL = [
    (declared.name, {} if declared.default is MISSING else declared.default)
    for declared in dropwhile(lambda declared: declared.name != "waits_for", fields(Stage))
]


def _optional(owner: str, name: str, value: Any, count: int) -> object:
    """The checked value of one of the `_OPTIONAL` fields of a stage of `count` tasks."""
    match name:
        case "waits_for":
            return _names(owner, name, value)
        case "failures":
            found = _by_task(owner, name, value, count)
            return {task: at for task in found if (at := _failures(owner, found[task]))}
        case "stragglers":
            found = _by_task(owner, name, value, count)
            return {task: factor(owner, "a straggler's factor", found[task]) for task in found}
        case "hosts":
            if not (entries := sequence(owner, name, value)):
                return ()
            each_task = _for_each_task(owner, name, entries, count)
            return tuple(_names(owner, "a task's hosts", hosts) for hosts in each_task)
        case "input_mb" if isinstance(value, Iterable) and not isinstance(value, str):
            sizes = _for_each_task(owner, name, sequence(owner, name, value), count)
            return tuple(amount(owner, name, size) for size in sizes)
        case "output_mb":
            if not isinstance(value, Mapping):
                raise InputError(f"{owner}: output_mb must map followers' names to sizes")
            return {follower: amount(owner, name, size) for follower, size in value.items()}
        case "local_output" | "prefers_map_output":
            return boolean(owner, name, value)
        case "job" | "batch":
            if (number := amount(owner, name, value)) % 1:
                raise InputError(f"{owner}: {name} must be a whole number, not {number:g}")
            return int(number)
        case "profile":
            if not isinstance(value, StageProfile):
                raise InputError(f"{owner}: profile must be a StageProfile, not {value!r:.80}")
            if value.task_mb:
                _for_each_task(owner, "the profile's task_mb", tuple(value.task_mb), count)
            return value
        case "pool" | "cached_from" | "label" | "description" | "stream":
            named(name, value)
            return value
        case "recorded_tasks":
            entries = sequence(owner, name, value)
            return entries and _recorded_tasks(owner, _for_each_task(owner, name, entries, count))
        case "abandoned":
            indices = dict.fromkeys(map(str, sequence(owner, name, value)))
            return tuple(sorted(_by_task(owner, name, indices, count)))
        case "redone":
            return boolean(owner, name, value)
        case "delay_causes":
            return checked_causes(owner, name, value)
        case "chunks" | "buffer":
            return whole_number(owner, name, value, MAX_CHUNKS)
    return amount(owner, name, value)


def _recorded_tasks(owner: str, entries: tuple[Any, ...]) -> tuple[tuple[int, str], ...]:
    for entry in entries:
        match entry:
            case [int(), str()]:
                continue
        raise InputError(f"{owner}: a recorded task is an index and a host, not {entry!r:.80}")
    return tuple(map(tuple, entries))


def _names(owner: str, what: str, value: object) -> tuple[str, ...]:
    names = sequence(owner, what, value)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{owner}: {what} must be a list of names, not {value!r:.80}")
    return tuple(dict.fromkeys(names))


def _for_each_task(owner: str, what: str, entries: tuple[Any, ...], count: int) -> tuple[Any, ...]:
    if len(entries) != count:
        raise InputError(f"{owner}: {what} has {len(entries):,} entries for {count:,} tasks")
    return entries


def _by_task(owner: str, what: str, value: object, count: int) -> dict[int, Any]:
    """A mapping whose keys are tasks' indices, which JSON writes as text."""
    if not isinstance(value, Mapping):
        raise InputError(f"{owner}: {what} must map tasks' indices to values, not {value!r:.80}")
    found = {}
    for key, entry in value.items():
        if not re.fullmatch("[0-9]{1,18}", str(key)) or int(key) >= count:
            raise InputError(
                f"{owner}: {what} names task {key!r:.40}, but it has {count:,}, numbered from 0"
            )
        found[int(key)] = entry
    return found


def _failures(owner: str, value: object) -> tuple[float, ...]:
    what = "the progress of a failure"
    found = tuple(amount(owner, what, at) for at in sequence(owner, "a task's failures", value))
    if wrong := [at for at in found if at > 1]:
        raise InputError(f"{owner}: {what} must lie between 0 and 1, not {wrong[0]:g}")
    return tuple(max(at, EARLIEST_FAILURE) for at in found)


def _overlap(owner: str, value: object) -> float:
    if isinstance(value, str):
        if value not in OVERLAPS:
            raise InputError(f"{owner}: {unknown('precedence', value, OVERLAPS)}")
        return OVERLAPS[value]
    overlap = amount(owner, "an overlap", value)
    if overlap > 1:
        raise InputError(f"{owner}: an overlap must lie between 0 and 1, not {overlap:g}")
    return overlap


@dataclass(frozen=True)
class Application:
    """A DAG of stages that arrives at one time.

    >>> stages = [Stage("reduce", [3], after={"map": 0}), Stage("map", [2, 2])]
    >>> Application("wordcount", stages, arrival=10).topological_order()
    [1, 0]
    """

    name: str
    stages: Sequence[Stage]
    arrival: float = 0.0
    weight: float = 1.0
    queue: str = "default"
    user: str = "default"
    settings: Mapping[str, str] = field(default_factory=dict)
    """The scheduling settings that it ran with, under their Hadoop or Spark names."""
    recorded_dynamic_allocation: bool = False
    """True if the machines' `available` periods replay what Spark's dynamic allocation did."""
    master: Master | None = None
    """Its master, if it runs tasks in executors. Without one, each task gets its own container."""
    startup: float = 0.0
    """Seconds from its submission to `arrival`.

    They count in its duration, but use no resources.
    """
    shutdown: float = 0.0
    """Seconds from the end of its last task to its own end. A `master` keeps its containers."""
    label: str | None = None
    """A readable name for the application, if `name` is an id."""
    outcome: str | None = None
    """How its recorded run ended: "succeeded", "failed", "killed" or "unfinished"."""
    incidents: Sequence[str] = ()
    """A sentence for each thing that went wrong in that run. How it ended comes first."""
    startup_causes: Mapping[str, float] = field(default_factory=dict)
    """Seconds of `startup` that have a more specific cause, such as the wait for the first
    executor.
    """
    shutdown_causes: Mapping[str, float] = field(default_factory=dict)
    """Seconds of `shutdown` that have a more specific cause, by the name of that cause."""
    trigger_intervals: Mapping[str, float] = field(default_factory=dict)
    """For each stream that runs on a clock, the seconds from one trigger to the next."""
    waits_for: Sequence[str] = ()
    """Applications that must end first. It arrives `delay` seconds later, or else at `arrival`."""
    delay: float = 0.0
    recorded_causes: Mapping[str, float] = field(default_factory=dict)
    """Where the time of its recorded run went. No simulation or what-if uses this."""

    def __post_init__(self) -> None:
        owner = named("application", self.name)
        named("queue", self.queue)
        named("user", self.user)
        store(
            self,
            stages=listed(owner, self.stages, Stage),
            arrival=amount(owner, "arrival", self.arrival),
            weight=amount(owner, "weight", self.weight),
            settings=text_settings(owner, self.settings),
            startup=amount(owner, "startup", self.startup),
            shutdown=amount(owner, "shutdown", self.shutdown),
        )
        if not isinstance(self.master, Master | None):
            raise InputError(f"{owner}: master must be a Master, not {self.master!r:.80}")
        boolean(owner, "recorded_dynamic_allocation", self.recorded_dynamic_allocation)
        self._check_recorded_run(owner)
        require_unique("stage", (stage.name for stage in self.stages), f"{owner}: ")
        self.topological_order()

    def _check_recorded_run(self, owner: str) -> None:
        if self.label is not None:
            named("label", self.label)
        if self.outcome is not None and self.outcome not in OUTCOMES:
            raise InputError(f"{owner}: {unknown('outcome', str(self.outcome), OUTCOMES)}")
        if not isinstance(intervals := self.trigger_intervals, Mapping):
            raise InputError(f"{owner}: trigger_intervals must map streams' names to seconds")
        store(
            self,
            incidents=_names(owner, "incidents", self.incidents),
            startup_causes=checked_causes(owner, "startup_causes", self.startup_causes),
            shutdown_causes=checked_causes(owner, "shutdown_causes", self.shutdown_causes),
            recorded_causes=checked_causes(owner, "recorded_causes", self.recorded_causes),
            trigger_intervals={
                stream: amount(owner, "a trigger interval", seconds, positive=True)
                for stream, seconds in intervals.items()
            },
            waits_for=_names(owner, "waits_for", self.waits_for),
            delay=amount(owner, "delay", self.delay),
        )
        if self.delay and not self.waits_for:
            raise InputError(f"{owner}: delay counts from the end of waits_for, which is empty")

    @property
    def incomplete(self) -> bool:
        """True if its recorded run stopped before its work was done."""
        return self.outcome not in (None, "succeeded")

    def topological_order(self) -> list[int]:
        """The positions of the stages, ordered so that every lead comes before its followers."""
        position = {stage.name: index for index, stage in enumerate(self.stages)}
        in_order = True
        for index, stage in enumerate(self.stages):
            for lead in stage.edges:
                if lead not in position:
                    cause = unknown("lead", str(lead), position)
                    raise InputError(f"application {self.name!r}, stage {stage.name!r}: {cause}")
                in_order &= position[lead] < index
        if in_order:
            return list(range(len(self.stages)))
        try:
            order = TopologicalSorter({stage.name: stage.edges for stage in self.stages})
            return [position[name] for name in order.static_order()]
        except CycleError as error:
            names = [repr(name) for name in error.args[1]]
            cycle = " -> ".join(names if len(names) <= 20 else [*names[:18], "...", names[-1]])
            raise InputError(f"application {self.name!r} has a cycle: {cycle}") from None

    def to_networkx(self) -> "networkx.DiGraph":
        """The DAG, which `load` takes back.

        A node has `tasks`, their number, and `work`: one number if they are equal, or else a
        list. An edge has `overlap`, and `waits_for=True` if it carries no data. The other fields
        that are set become attributes of the nodes and of the graph.

        >>> stages = [Stage("map", [2, 2]), Stage("reduce", [3, 4], after={"map": 0.5})]
        >>> graph = Application("wordcount", stages).to_networkx()
        >>> graph.nodes["map"], graph.edges["map", "reduce"]
        ({'work': 2.0, 'tasks': 2}, {'overlap': 0.5})
        """
        import networkx

        graph = networkx.DiGraph(**_set_fields(self, but={"stages"}))
        for stage in self.stages:
            work = stage.tasks[0] if len(set(stage.tasks)) == 1 else list(stage.tasks)
            others = _set_fields(stage, but={"name", "tasks", "after", "waits_for"})
            graph.add_node(stage.name, work=work, tasks=len(stage.tasks), **others)
        for stage in self.stages:
            for lead, overlap in stage.after.items():
                graph.add_edge(lead, stage.name, overlap=overlap)
            for lead in stage.waits_for:
                graph.add_edge(lead, stage.name, overlap=0.0, waits_for=True)
        return graph


def _set_fields(part: Stage | Application, but: set[str]) -> dict[str, Any]:
    """Copies of the fields that differ from their defaults."""
    values = (
        (declared, getattr(part, declared.name))
        for declared in fields(part)
        if declared.name not in but
    )
    return {
        declared.name: copy(value)
        for declared, value in values
        if value not in (declared.default, {})
    }
