"""Job traces of YARN's Scheduler Load Simulator (SLS)."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from msgspec import Struct, field

from workloads.model import Application, Machine, Stage
from workloads.readers.clusters import holding
from workloads.readers.hadoop.history import rack_name
from workloads.readers.hadoop.json_records import Long, clean_name, has_key, records
from workloads.readers.hadoop.settings import MASTER_MB, MASTER_VCORES, ContainerSize
from workloads.readers.hadoop.sls.cluster import NODE_MODEL, DefaultSizes, default_sizes
from workloads.readers.hadoop.sls.requests import (
    OPPORTUNISTIC_WARNING,
    ContainerRequest,
    container_kind,
    count_requests,
    request_stages,
)
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.streams.source import Source


class _ContainerEntry(Struct):
    count: Long = 1
    duration: Long | None = field(default=None, name="container.duration.ms")
    old_duration: Long | None = field(default=None, name="duration.ms")
    start: Long | None = field(default=None, name="container.start.ms")
    end: Long | None = field(default=None, name="container.end.ms")
    type: str | None = field(default=None, name="container.type")
    host: str | None = field(default=None, name="container.host")
    memory_mb: Long | None = field(default=None, name="container.memory-mb")
    old_memory_mb: Long | None = field(default=None, name="container.memory")
    vcores: Long | None = field(default=None, name="container.vcores")
    priority: Long = field(default=20, name="container.priority")
    execution: str | None = field(default=None, name="container.execution.type")
    splits: list[str] | None = field(default=None, name="container.splitLocations")
    input_bytes: Long = field(default=0, name="container.inputBytes")
    delay: Long = field(default=0, name="container.request.delay")

    @property
    def milliseconds(self) -> int:
        span = 0 if self.start is None or self.end is None else self.end - self.start
        return next(time for time in (self.duration, self.old_duration, span) if time is not None)

    @property
    def hosts(self) -> list[str]:
        """The nodes on which the container would like to run."""
        return [name for host in self.splits or [self.host or ""] if (name := clean_name(host, ""))]

    def size(self, default: ContainerSize) -> ContainerSize:
        memories = self.memory_mb, self.old_memory_mb, default.memory_mb
        memory = next(memory for memory in memories if memory is not None)
        return ContainerSize(max(1, self.vcores or default.vcores), max(0, memory))


class _JobEntry(Struct):
    """A job, the header that describes the cluster, or both."""

    nodes: Long | None = field(default=None, name="num.nodes")
    racks: Long = field(default=1, name="num.racks")
    tasks: list[_ContainerEntry] | None = field(default=None, name="job.tasks")
    start: Long = field(default=0, name="job.start.ms")
    end: Long = field(default=0, name="job.end.ms")
    id: str | int | None = field(default=None, name="job.id")
    queue: str | None = field(default=None, name="job.queue.name")
    user: str | None = field(default=None, name="job.user")
    count: Long = field(default=1, name="job.count")
    master: str | None = field(default=None, name="am.type")
    new_master: str | None = field(default=None, name="yarn.sls.am.type")
    master_mb: Long = field(default=0, name="am.memory-mb")
    old_master_mb: Long = field(default=0, name="am.memory")
    master_vcores: Long = field(default=0, name="am.vcores")
    node_label: str | None = field(default=None, name="job.label.expression")


class _SlsJob(NamedTuple):
    name: str
    record: _JobEntry
    mapreduce: bool
    tasks: list[tuple[ContainerRequest, _ContainerEntry]]


def _sls_job(
    record: _JobEntry, number: int, default: ContainerSize, context: Context
) -> _SlsJob | None:
    name = clean_name(None if record.id is None else str(record.id), f"job_{number}")
    if record.start < 0:
        context.skip("job", "negative start", f"{name!r:.80}")
        return None
    master = clean_name(record.new_master or record.master, "mapreduce").lower()
    mapreduce = master not in ("dag", "stream")
    tasks = []
    for task in record.tasks or ():
        if task.milliseconds <= 0:
            context.skip("container", "no positive duration", f"in {name!r:.80}")
            continue
        delay = max(0, task.delay) / 1000 if master == "dag" else 0.0
        kind = container_kind(task.type)
        if mapreduce and kind not in ("map", "reduce"):
            context.warn("containers of a type other than map or reduce run with no edges")
        if clean_name(task.execution).upper() == "OPPORTUNISTIC":
            context.warn(OPPORTUNISTIC_WARNING)
        # A MapReduce master gives its containers priorities of its own.
        priority = 0 if mapreduce else task.priority
        tasks.append((ContainerRequest(kind, task.size(default), delay, priority), task))
    if clean_name(record.node_label, ""):
        context.warn("job.label.expression is not simulated: every job may use every node")
    return _SlsJob(name, record, mapreduce, tasks)


def _map_span(application: _SlsJob) -> tuple[int, int] | None:
    """The first start and last end of the maps, if the containers' times are of a real run."""
    starts, ends = [], []
    for request, task in application.tasks:
        if task.start is None or task.end is None or task.start < application.record.start:
            return None
        if request.kind == "map":
            starts.append(task.start)
            ends.append(task.end)
    return (min(starts), max(ends)) if starts and application.mapreduce else None


def _job_stages(application: _SlsJob) -> list[Stage]:
    maps = _map_span(application)
    work: dict[ContainerRequest, list[float]] = defaultdict(list)
    hosts: dict[ContainerRequest, list[list[str]]] = defaultdict(list)
    inputs: dict[ContainerRequest, list[float]] = defaultdict(list)
    for request, task in application.tasks:
        time, count = task.milliseconds, max(1, task.count)
        if maps and request.kind == "reduce" and task.start is not None:
            wait = maps[1] - task.start
            if task.start > maps[0] and 0 < wait < time:
                time -= wait
        work[request] += [time / 1000] * count
        hosts[request] += [task.hosts] * count
        inputs[request] += [max(0, task.input_bytes) / 2**20] * count
    placed = {
        request: {"hosts": hosts[request], "input_mb": sizes if any(sizes) else 0.0}
        for request, sizes in inputs.items()
        if any(hosts[request])
    }
    return request_stages(work, mapreduce=application.mapreduce, extra_fields=placed)


def _copies(application: _SlsJob, defaults: DefaultSizes) -> list[Recorded]:
    """One application for each copy of the job that `job.count` asks for."""
    record = application.record
    master = {
        MASTER_MB: record.master_mb or record.old_master_mb,
        MASTER_VCORES: record.master_vcores,
    }
    found = Application(
        application.name,
        _job_stages(application),
        record.start / 1000,
        queue=clean_name(record.queue),
        user=clean_name(record.user),
        settings=defaults.master | {name: str(size) for name, size in master.items() if size > 0},
    )
    recorded = sum(task.milliseconds * max(1, task.count) for _, task in application.tasks)
    completion = (record.end - record.start) / 1000 if record.end > record.start else None
    return [Recorded(found, recorded / 1000, completion)] * max(1, record.count)


def _machines(
    header: _JobEntry, applications: Sequence[_SlsJob], node: Machine, context: Context
) -> list[Machine]:
    """The header's nodes and every host that a container names, as in SLS."""
    count = max(0, header.nodes or 0)
    context.allow_machines(count)
    racks = max(1, min(header.racks, count))
    names = dict.fromkeys(f"/rack{index % racks}/node{index}" for index in range(count))
    names.update({clean_name(task.host, ""): None for job in applications for _, task in job.tasks})
    names.pop("", None)
    context.allow_machines(len(names))
    return [replace(node, name=name, rack=rack_name(name) or None) for name in names]


def _distinct_records(sources: Sequence[Source], context: Context) -> Iterator[_JobEntry]:
    """Yield every record that does not repeat an earlier one.

    SLS lets ids repeat, and runs each of several equal records as a job. So a record is a repeat
    only if it equals an earlier one with its id, and that id is a Hadoop id or was in another file.
    """
    seen: dict[tuple[str, int, int], Source] = {}
    for source in sources:
        with context.reading(source):
            for record in records(source, context, _JobEntry, _KEYS):
                if record.id is not None:
                    known = (key := (str(record.id), record.start, hash(repr(record)))) in seen
                    first = seen.setdefault(key, source)
                    if known and (first is not source or _HADOOP_ID.fullmatch(str(record.id))):
                        context.skip("job", "a second record of the same run", f"{record.id!r:.80}")
                        continue
                yield record


def _read(sources: Sequence[Source], context: Context) -> Recording:
    defaults = default_sizes(sources[0], context)
    header = _JobEntry()
    found: list[_SlsJob] = []
    for record in _distinct_records(sources, context):
        if record.nodes is not None:
            header = record
        if record.nodes is None or record.tasks is not None:
            found += filter(None, [_sls_job(record, len(found), defaults.container, context)])

    kept = context.earliest(found, lambda job: job.record.start)
    for _, record, _, tasks in kept:
        record.count = min(record.count, context.max_applications or record.count)
        requests: Counter[ContainerRequest] = Counter()
        for request, task in tasks:
            requests[request] += max(1, task.count)
        count_requests(requests, max(1, record.count), context, kept=True)
    machines = _machines(header, found, defaults.node, context)
    applications = [copy for job in kept for copy in _copies(job, defaults)]
    return Recording(
        applications,
        holding(machines, (record.application for record in applications)),
        origin=f"the nodes that the trace names, {defaults.origin}",
        node=defaults.node,
        wall_clock=True,
    )


_KEYS = {"job.tasks", "job.start.ms", "job.id", "num.nodes"}
_HADOOP_ID = re.compile(r"(job|application)_[0-9]{12,}_[0-9]+")

FORMAT = Format(
    "an SLS job trace",
    lambda source: has_key(source, r"job\.tasks|job\.start\.ms|num\.nodes"),
    read=_read,
    model=NODE_MODEL,
)
