"""What the tasks of a recorded stage read and wrote, and where their time went."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

from workloads.errors import InputError, unknown
from workloads.model.checks import amount, boolean, sequence, store

SHUFFLE_PARTITIONS = "spark.sql.shuffle.partitions"
PARALLELISM = "spark.default.parallelism"
REDUCES = "mapreduce.job.reduces"
PARTITION_PROPERTIES = (SHUFFLE_PARTITIONS, PARALLELISM, REDUCES)
_PARTITIONINGS = ("fixed", "splits", *PARTITION_PROPERTIES)


@dataclass(frozen=True)
class StageProfile:
    """The metrics of a stage, summed over its successful attempts. 0 also means "not recorded".

    The engine does not read a profile. What-ifs use it to predict task times for more data or
    other partitions, and `explain` uses it to report memory problems.

    >>> StageProfile(partitioning="splits", task_mb=[128, 64], input_mb=192).task_mb
    (128.0, 64.0)
    """

    partitioning: str = "fixed"
    """What sets the number of tasks: the input's "splits", a property, or nothing ("fixed")."""
    partitions: float = 0.0
    """The recorded value of the property that `partitioning` names, or 0 if it was not set."""
    adaptive: bool = False
    """True if adaptive execution merges small partitions."""
    aggregates: bool = False
    """True if its tasks merge rows with equal keys, as for GROUP BY."""
    task_mb: Sequence[float] = ()
    """For each task, the MB that it read from files, the cache and the shuffle."""
    input_mb: float = 0.0
    input_records: float = 0.0
    shuffle_read_mb: float = 0.0
    shuffle_read_records: float = 0.0
    shuffle_write_mb: float = 0.0
    output_mb: float = 0.0
    output_records: float = 0.0
    """The records written to the shuffle and to files."""
    run_seconds: float = 0.0
    """The tasks' recorded time, which includes the three parts below."""
    deserialize_seconds: float = 0.0
    gc_seconds: float = 0.0
    fetch_wait_seconds: float = 0.0
    spill_disk_mb: float = 0.0
    spill_memory_mb: float = 0.0
    cached_mb: float = 0.0
    """The whole size of the cached RDDs that the stage reads or writes."""
    storage_mb: float = 0.0
    """The memory that one executor had for cached data."""
    cold_starts: Mapping[int, float] = field(default_factory=dict)
    """For a task's index, the part of its work that was an unusually long executor warm-up."""

    def __post_init__(self) -> None:
        owner = "a stage's profile"
        if self.partitioning not in _PARTITIONINGS:
            cause = unknown("partitioning", str(self.partitioning), _PARTITIONINGS)
            raise InputError(f"{owner}: {cause}")
        boolean(owner, "adaptive", self.adaptive)
        boolean(owner, "aggregates", self.aggregates)
        sizes = sequence(owner, "task_mb", self.task_mb)
        store(self, task_mb=tuple(amount(owner, "task_mb", size) for size in sizes))
        if self.cold_starts != {}:
            starts = self.cold_starts
            if not isinstance(starts, Mapping) or not all(str(i).isdecimal() for i in starts):
                raise InputError(f"{owner}: cold_starts must map tasks' indices to seconds")
            checked = {int(str(i)[:18]): amount(owner, "a cold start", starts[i]) for i in starts}
            store(self, cold_starts=checked)
        for name in _AMOUNTS:
            if (value := getattr(self, name)) != 0 or type(value) is not float:
                store(self, **{name: amount(owner, name, value)})


_AMOUNTS = [metric.name for metric in fields(StageProfile) if metric.type is float]
