"""A cluster together with the applications that run on it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from numbers import Integral

from workloads.errors import InputError, unknown
from workloads.model.application import OVERLAPS, Application, Stage
from workloads.model.checks import SMALLEST, amount, boolean, listed, named, require_unique, store
from workloads.model.cluster import Costs, Machine, Network
from workloads.text import plural

PRECEDENCES = ("recorded", "fractional", "strict")


@dataclass(frozen=True, repr=False)
class Workload:
    """Everything that a simulation needs but the policy.

    >>> from workloads import Application, Machine, Stage
    >>> Workload([Machine("m1")], [Application("etl", [Stage("extract", [8, 8])])])
    <Workload: 1 application, 1 stage, 2 tasks, 1 machine>
    """

    machines: Sequence[Machine]
    applications: Sequence[Application]
    costs: Costs = Costs()  # noqa: RUF009 (it is frozen)
    network: Network | None = None
    """The network between the machines. Without one, moving data takes no time."""
    scheduler: str | None = None
    """The policy that models the scheduler of the recorded run, such as "spark"."""
    estimate_error: float | None = None
    """The size σ of the estimate errors.

    If it is set, a policy does not see a task's true work, but its stage's mean work times a
    log-normal factor.
    """
    seed: int = 0
    """The seed from which the estimate errors are drawn."""
    full_nodes_offer: bool = False
    """True if the Capacity Scheduler counts a full node's heartbeat as a scheduling opportunity.

    Readers set this when they infer nodes from containers, because the real nodes had spare room.
    """
    machines_are_executors: bool = False
    """True if each machine stands for one executor of a Spark application, and not for a node."""
    machines_exclude_masters: bool = False
    """True if the machines were inferred from tasks alone, and so have no room for masters."""
    scheduler_files: Mapping[str, str] = field(default_factory=dict)
    """The text of the recorded scheduler's files, under the keys "config" and "site".

    A YARN policy uses each of them, unless it was given a file of its own for that option.
    """

    def __post_init__(self) -> None:
        store(
            self,
            machines=listed("a workload", self.machines, Machine),
            applications=listed("a workload", self.applications, Application),
        )
        if not isinstance(self.network, Network | None):
            raise InputError(f"a workload's network is a Network, not {self.network!r:.80}")
        if self.scheduler is not None:
            named("scheduler", self.scheduler)
        files = self.scheduler_files
        if not isinstance(files, Mapping) or not all(
            key in ("config", "site") and isinstance(text, str) for key, text in files.items()
        ):
            raise InputError("scheduler_files must map 'config' and 'site' to the text of a file")
        store(self, scheduler_files=dict(files))
        if self.estimate_error is not None:
            store(self, estimate_error=amount("a workload", "estimate_error", self.estimate_error))
        if isinstance(self.seed, bool) or not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"the seed must be a whole number from 0, not {self.seed!r:.40}")
        for name in "full_nodes_offer", "machines_are_executors", "machines_exclude_masters":
            boolean("a workload", name, getattr(self, name))
        if not self.machines:
            raise InputError("the cluster has no machine")
        require_unique("machine", (machine.name for machine in self.machines))
        require_unique("application", (application.name for application in self.applications))
        self.workflow_order()
        placed = set()
        for application in self.applications:
            for stage in application.stages:
                if (needs := stage.needs) not in placed and stage.work:
                    self._require_machine(application, stage)
                    placed.add(needs)

    def workflow_order(self) -> Sequence[int]:
        """The positions of the applications, each after those that it waits for."""
        if not any(application.waits_for for application in self.applications):
            return range(len(self.applications))
        position = {application.name: index for index, application in enumerate(self.applications)}
        for application in self.applications:
            for lead in application.waits_for:
                if lead not in position:
                    cause = unknown("application", lead, position)
                    raise InputError(f"application {application.name!r}, waits_for: {cause}")
        order = TopologicalSorter({app.name: app.waits_for for app in self.applications})
        try:
            return [position[name] for name in order.static_order()]
        except CycleError as error:
            cycle = " -> ".join(map(repr, error.args[1]))
            raise InputError(f"applications wait for each other in a cycle: {cycle:.500}") from None

    def _require_machine(self, application: Application, stage: Stage) -> None:
        if any(stage.speed_on(machine) for machine in self.machines):
            return
        where = f"application {application.name!r}, stage {stage.name!r}"
        smallest = replace(stage, vcores=SMALLEST, memory_mb=0.0)
        if not any(smallest.speed_on(machine) for machine in self.machines):
            raise InputError(f"{where}: no machine can run it, as its speed is 0 on all of them")
        size = f"{stage.vcores:g} vcores"
        if stage.memory_mb:
            size += f" and {stage.memory_mb:g} MB"
        raise InputError(f"{where}: no machine that can run it can hold its container of {size}")

    @property
    def stages(self) -> Iterator[Stage]:
        """The stages of all applications, in order."""
        return (stage for application in self.applications for stage in application.stages)

    @property
    def stage_count(self) -> int:
        return sum(len(application.stages) for application in self.applications)

    @property
    def task_count(self) -> int:
        """The number of tasks. A recorded task that never succeeded is not counted."""
        return sum(len(stage.tasks) - len(stage.abandoned) for stage in self.stages)

    @property
    def has_tasks(self) -> bool:
        """True if there is something to run, even if it only failed."""
        return any(stage.tasks for stage in self.stages)

    def with_precedence(self, precedence: str) -> "Workload":
        """A copy with every data edge made fractional or strict; "recorded" changes nothing."""
        if precedence == "recorded":
            return self
        if precedence not in OVERLAPS:
            raise InputError(unknown("precedence", precedence, PRECEDENCES))

        def changed(stage: Stage) -> Stage:
            after = dict.fromkeys(stage.after, OVERLAPS[precedence])
            return stage if after == stage.after else replace(stage, after=after)

        applications = [
            replace(application, stages=[changed(stage) for stage in application.stages])
            for application in self.applications
        ]
        return replace(self, applications=applications)

    def describe(self) -> str:
        """Its numbers of applications, stages, tasks and machines, as a phrase."""
        counts = {
            "application": len(self.applications),
            "stage": self.stage_count,
            "task": self.task_count,
            "machine": len(self.machines),
        }
        return ", ".join(plural(count, noun) for noun, count in counts.items())

    def __repr__(self) -> str:
        return f"<Workload: {self.describe()}>"
