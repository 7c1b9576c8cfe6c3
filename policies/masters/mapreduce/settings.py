"""What an application's settings, and the policy's options, ask of its master."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from simulator import ApplicationState, StageState
from workloads import InputError

DEFAULT_SLOWSTART = 0.05
_TEZ_FRACTION = "tez.shuffle-vertex-manager.{}-src-fraction"
_BLACKLISTING = (
    "yarn.app.mapreduce.am.job.node-blacklisting.enable",
    "tez.am.node-blacklisting.enabled",
)


class MasterOptions(NamedTuple):
    """The policy's options. Each that is not None overrides every application's own setting."""

    slowstart: float | None = None
    rampup: float | None = None
    speculation: bool | None = None
    max_attempts: int | None = None
    blacklist: int | None = None


class JobSettings:
    """One application's settings, with Hadoop's defaults. Times are seconds.

    The `reduce` keys apply to a stage that reads another's output, and the `map` keys to the rest.
    Speculation is off unless a setting or the option turns it on.
    """

    def __init__(self, application: ApplicationState, options: MasterOptions) -> None:
        self.application = application
        self._values: Mapping[str, str] = application.spec.settings
        self._options = options
        self.recorded = any(name.startswith(("mapreduce.", "tez.")) for name in self._values)
        """Whether it has any setting of MapReduce or Tez."""
        self.tez = any(name.startswith("tez.") for name in self._values)
        self.uber = self.flag("mapreduce.job.ubertask.enable") and self._is_small()
        """Whether its tasks run one after another."""

    @property
    def slowstart(self) -> tuple[float, float]:
        """The finished shares of a lead at which its first and its last follower may start."""
        if self.uber:
            return 1.0, 1.0
        if (share := self._options.slowstart) is None and self.tez:
            first = self.number(_TEZ_FRACTION.format("min"), 0.25, most=1.0)
            return first, max(first, self.number(_TEZ_FRACTION.format("max"), 0.75, most=1.0))
        if share is None:
            name = "mapreduce.job.reduce.slowstart.completedmaps"
            share = self.number(name, DEFAULT_SLOWSTART, most=1.0)
        return share, share

    @property
    def rampup(self) -> float:
        """The largest share of the job's resources that early reduces may take while maps wait."""
        if self._options.rampup is not None:
            return self._options.rampup
        return self.number("yarn.app.mapreduce.am.job.reduce.rampup.limit", 0.5, most=1.0)

    @property
    def failures_per_node(self) -> float:
        """The number of failures on a node after which the application avoids that node."""
        if self._options.blacklist is not None:
            return self._options.blacklist or inf
        if not (self.recorded and self.flag(_BLACKLISTING[self.tez], "true")):
            return inf
        if self.tez:
            return self.number("tez.am.maxtaskfailures.per.node", 10)
        return self.number("mapreduce.job.maxtaskfailures.per.tracker", 3)

    def speculates(self, stage: StageState) -> bool:
        if self.uber or self._options.speculation is not None:
            return bool(self._options.speculation) and not self.uber
        own = f"mapreduce.{_kind(stage)}.speculative"
        return self.flag("tez.am.speculation.enabled" if self.tez else own)

    def running_limit(self, stage: StageState) -> float:
        """The most containers that `stage` may hold."""
        own = f"mapreduce.job.running.{_kind(stage)}.limit"
        name = "tez.am.vertex.max-task-concurrency" if self.tez else own
        return 1 if self.uber else self.number(name, 0) // 1 or inf

    def max_attempts(self, stage: StageState) -> float:
        if self._options.max_attempts or self.uber:
            return self._options.max_attempts or 1
        own = f"mapreduce.{_kind(stage)}.maxattempts"
        return max(1, self.number("tez.am.task.max.failed.attempts" if self.tez else own, 4) // 1)

    def tolerated_percent(self, stage: StageState) -> float:
        """The share of the stage's tasks that may fail for good while the application goes on."""
        return self.number(f"mapreduce.{_kind(stage)}.failures.maxpercent", 0)

    def number(self, name: str, default: float, most: float = inf) -> float:
        """A setting's value. A negative one means that it is not set, as in Hadoop."""
        try:
            value = float(self._values.get(name, default))
            if value < inf:
                return min(value, most) if value >= 0 else default
        except ValueError:
            pass
        raise self._bad(name, "a number")

    def flag(self, name: str, default: str = "false") -> bool:
        if (text := self._values.get(name, default).strip().lower()) not in ("true", "false"):
            raise self._bad(name, "true or false")
        return text == "true"

    def _is_small(self) -> bool:
        tasks = {"map": 0, "reduce": 0}
        for stage in self.application.stages:
            tasks[_kind(stage)] += len(stage.tasks)
        return all(
            tasks[kind] <= self.number(f"mapreduce.job.ubertask.max{kind}s", default)
            for kind, default in (("map", 9), ("reduce", 1))
        )

    def _bad(self, name: str, wanted: str) -> InputError:
        return InputError(
            f"{self.application}: the setting {name} must be {wanted}, "
            f"not {self._values[name]!r:.40}"
        )


def _kind(stage: StageState) -> str:
    return "reduce" if stage.spec.after else "map"
