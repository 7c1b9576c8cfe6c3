"""Settings for the synthetic generator of YARN's Scheduler Load Simulator (SLS)."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from random import Random
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
from msgspec import Meta, Struct

from workloads.errors import InputError
from workloads.limits import exceeded
from workloads.model import Application, Machine, Stage
from workloads.readers.clusters import copies, holding
from workloads.readers.hadoop.json_records import Long, clean_name, has_key
from workloads.readers.hadoop.settings import ContainerSize
from workloads.readers.hadoop.sls.cluster import NODE_MODEL, default_sizes
from workloads.readers.hadoop.sls.requests import (
    OPPORTUNISTIC_WARNING,
    ContainerRequest,
    container_kind,
    count_requests,
    request_stages,
)
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.json_text import parse_json
from workloads.readers.merge import read_each
from workloads.readers.streams.source import Source
from workloads.tolerances import ROUNDING

T = TypeVar("T")
_Amount = Annotated[float, Meta(ge=0, le=1e18)]
_Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]


def _weighted_choice(
    what: str, items: Sequence[T], weights: Sequence[float]
) -> Callable[[Random], T]:
    if len(items) != len(weights) or not any(weights):
        raise InputError(f"{what} needs a weight for each choice, and at least one above 0")
    totals = list(accumulate(weights))
    return lambda random: random.choices(items, cum_weights=totals)[0]


class _Sampler(Struct, dict=True):
    """A constant, a mean with its deviation, or a choice among values."""

    val: _Amount | None = None
    std: _Amount | None = None
    dist: str = "LOGNORM"
    discrete: list[_Amount] | None = None
    weights: list[_Amount] | None = None

    def __post_init__(self) -> None:
        if self.dist.upper() not in ("LOGNORM", "NORM"):
            raise InputError("dist must be LOGNORM or NORM")
        if self.discrete is not None:
            weights = self.weights or [1.0] * len(self.discrete)
            self._choose = _weighted_choice("discrete", self.discrete, weights)
        elif self.val is None:
            raise InputError("a sampler needs val or discrete")

    def draw(self, random: Random) -> int:
        """Draw a whole number. `val` and `std` describe the value itself, not its logarithm."""
        if self.discrete is not None:
            return round(self._choose(random))
        mean = self.val or 0.0
        if self.std is None or mean < ROUNDING:
            return round(mean)
        std = self.std or mean / 6
        if self.dist.upper() == "NORM":
            return max(0, round(random.gauss(mean, std)))
        variance = math.log1p((std / mean) ** 2)
        return round(random.lognormvariate(math.log(mean) - variance / 2, math.sqrt(variance)))


class _TaskGroup(Struct):
    count: _Sampler
    time: _Sampler
    type: str = "map"
    max_memory: _Sampler | None = None
    max_vcores: _Sampler | None = None
    execution_type: str | None = None

    def request(self, random: Random) -> ContainerRequest:
        least = ContainerSize()
        vcores = self.max_vcores.draw(random) if self.max_vcores else 0
        memory = self.max_memory.draw(random) if self.max_memory else 0
        size = ContainerSize(max(vcores, least.vcores), max(memory, least.memory_mb))
        return ContainerRequest(container_kind(self.type), size)


class _JobClass(Struct):
    tasks: list[_TaskGroup]
    class_weight: _Amount = 1.0
    user_name: str | None = None
    type: str = "mapreduce"


class _ArrivalBucket(Struct):
    time: _Count
    weight: _Amount = 0.0


class _JobMix(Struct, dict=True):
    job_classes: list[dict[str, Any]]
    time_distribution: list[_ArrivalBucket]
    workload_weight: _Amount = 1.0
    queue_name: str | None = None

    def __post_init__(self) -> None:
        classes = [
            msgspec.convert(_with_task_list(entry), _JobClass, strict=False)
            for entry in self.job_classes
        ]
        self.fewest_stages = min(
            (max(1, len(job.tasks)) for job in classes if job.class_weight), default=1
        )
        self.job_class = _weighted_choice(
            "job_classes", classes, [job.class_weight for job in classes]
        )
        buckets = sorted(self.time_distribution, key=lambda bucket: bucket.time)
        times = [bucket.time for bucket in buckets]
        spans = [
            range(a, max(b, a + 1)) for a, b in zip(times, times[1:] + times[-1:], strict=True)
        ]
        self.span = _weighted_choice(
            "time_distribution", spans, [bucket.weight for bucket in buckets]
        )


class _GeneratorSettings(Struct):
    num_jobs: _Count
    workloads: list[_JobMix]
    num_nodes: _Count = 0
    nodes_per_rack: _Count = 0
    rand_seed: Long = 0


def _with_task_list(job_class: dict[str, Any]) -> dict[str, Any]:
    """A job class with a `tasks` list; older files have flat keys such as `mtime_avg`."""
    if "tasks" in job_class or not job_class.keys() & {"mtasks_avg", "rtasks_avg"}:
        return job_class

    def sampler(key: str) -> dict[str, Any]:
        return {"val": job_class.get(f"{key}_avg", 0), "std": job_class.get(f"{key}_stddev", 0)}

    tasks = [
        {
            "type": kind,
            "execution_type": job_class.get(f"{kind}_execution_type"),
            "count": sampler(f"{kind[0]}tasks"),
            "time": sampler(f"{kind[0]}time"),
            "max_memory": sampler(f"{kind}_max_memory"),
            "max_vcores": sampler(f"{kind}_max_vcores"),
        }
        for kind in ("map", "reduce")
    ]
    return {**job_class, "tasks": tasks}


def _settings(source: Source, context: Context) -> _GeneratorSettings:
    document = parse_json(source.text(), context.limits)
    try:
        return msgspec.convert(document, _GeneratorSettings, strict=False)
    except (msgspec.ValidationError, ValueError) as error:
        raise InputError(f"bad generator settings: {error!s:.200}") from None


def _nodes(settings: _GeneratorSettings, node: Machine, context: Context) -> list[Machine]:
    """Build the nodes, and assign them to the racks in turn."""
    context.allow_machines(settings.num_nodes)
    racks = settings.num_nodes // (settings.nodes_per_rack or math.inf)
    machines = copies(node, settings.num_nodes)
    if racks < 2:
        return machines
    return [replace(machine, rack=f"rack{i % int(racks)}") for i, machine in enumerate(machines)]


class _DrawnJob(NamedTuple):
    """A job whose number of tasks has been drawn. The times of the tasks are drawn later."""

    arrival: int
    workload: _JobMix
    job_class: _JobClass
    groups: list[tuple[_TaskGroup, ContainerRequest, int]]


def _draw_sizes(settings: _GeneratorSettings, random: Random, context: Context) -> list[_DrawnJob]:
    """Every application in the order of arrival, counted against the limits."""
    weights = [mix.workload_weight for mix in settings.workloads]
    choose_workload = _weighted_choice("workloads", settings.workloads, weights)
    fewest_stages = min(mix.fewest_stages for mix in settings.workloads if mix.workload_weight)
    if settings.num_jobs * fewest_stages > context.limits.max_stages:
        raise exceeded(context.limits, "max_stages")
    drawn = []
    for _ in range(settings.num_jobs):
        workload = choose_workload(random)
        job_class, span = workload.job_class(random), workload.span(random)
        groups = [
            (group, group.request(random), group.count.draw(random)) for group in job_class.tasks
        ]
        requests: Counter[ContainerRequest] = Counter()
        for tasks, request, count in groups:
            requests[request] += count
            if clean_name(tasks.execution_type).upper() == "OPPORTUNISTIC":
                context.warn(OPPORTUNISTIC_WARNING)
        count_requests(requests, 1, context)
        context.count(stages=len(groups) - len(requests))
        drawn.append(
            _DrawnJob(random.randrange(span.start, span.stop), workload, job_class, groups)
        )
    return sorted(drawn, key=lambda job: job.arrival)


def _draw_stages(drawn: _DrawnJob, random: Random) -> list[Stage]:
    work: dict[ContainerRequest, list[float]] = defaultdict(list)
    for tasks, request, count in drawn.groups:
        if count:
            work[request] += (tasks.time.draw(random) / 1000 for _ in range(count))
    return request_stages(work, mapreduce=drawn.job_class.type.lower() == "mapreduce")


def _read_file(source: Source, context: Context) -> Recording:
    settings, defaults = _settings(source, context), default_sizes(source, context)
    machines = _nodes(settings, defaults.node, context)
    random = Random(settings.rand_seed)
    drawn = _draw_sizes(settings, random, context)
    applications = [
        Application(
            f"job_{number}",
            _draw_stages(job, random),
            job.arrival - drawn[0].arrival,
            queue=clean_name(job.workload.queue_name),
            user=clean_name(job.job_class.user_name),
            settings=defaults.master,
        )
        for number, job in enumerate(drawn[: context.max_applications])
    ]
    return Recording(
        [Recorded(application) for application in applications],
        holding(machines, applications),
        origin=f"as many as num_nodes, {defaults.origin}",
        node=defaults.node,
    )


FORMAT = Format(
    "an SLS generator's settings",
    lambda source: has_key(source, "job_classes|num_jobs") and has_key(source, "workloads"),
    read=read_each(_read_file),
    machines=lambda source, context: _nodes(
        _settings(source, context), default_sizes(source, context).node, context
    ),
    model=NODE_MODEL,
)
