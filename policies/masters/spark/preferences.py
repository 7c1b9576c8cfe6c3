"""Where each task prefers to run: beside its input file, its cached block or its shuffle data."""

from collections import Counter
from collections.abc import Callable

from policies.masters.spark.context import SparkRun
from policies.masters.spark.free_cores import Worker, machine_of
from policies.masters.spark.task_set import Preference
from simulator import ApplicationState, MachineState, StageState, TaskState
from workloads.readers.spark.settings import SparkSettings

# The constants of Spark's MapOutputTrackerMaster. A reduce task prefers the hosts that hold this
# share of the map output, unless either stage has too many tasks to make that worth computing.
_MIN_SHARE_OF_MAP_OUTPUT = 0.2
_MAX_TASKS_FOR_SHUFFLE_LOCALITY = 999


class Preferences:
    """Remembers where one application's cached blocks are, and turns that into preferences."""

    def __init__(
        self, run: SparkRun, application: ApplicationState, settings: SparkSettings
    ) -> None:
        self._run = run
        self._follows_shuffle = settings["shuffle.reduceLocality.enabled"]
        self._stages = {stage.name: stage for stage in application.stages}
        self._blocks: dict[str | None, dict[int, Worker]] = {
            stage.spec.cached_from: {} for stage in application.stages if stage.spec.cached_from
        }
        self.caching: set[Worker] = set()
        """The workers that hold a cached block."""

    def task_finished(self, task: TaskState, worker: Worker) -> None:
        """Record the block that the task has cached, even if it replaces a block that was lost."""
        for name in (task.stage.name, task.stage.spec.cached_from) if self._blocks else ():
            if (blocks := self._blocks.get(name)) is not None:
                holder = blocks.get(task.index)
                if holder is None or not holder.available:
                    blocks[task.index] = worker
                    self.caching.add(worker)

    def of(self, stage: StageState) -> Callable[[TaskState], Preference] | None:
        """A function that gives each task's preference, or None if no task of `stage` has one."""
        if hosts := stage.spec.hosts:
            named = self._run.machines.get
            return lambda task: Preference(None, list(filter(None, map(named, hosts[task.index]))))
        if blocks := self._blocks.get(stage.spec.cached_from):
            return lambda task: self._beside(blocks.get(task.index))
        follows = self._follows_shuffle and stage.spec.prefers_map_output
        if follows and (machines := self._holders_of_map_output(stage)):
            return lambda task: Preference(None, machines)
        return None

    def _beside(self, holder: Worker | None) -> Preference:
        if holder is None or not holder.available:
            return Preference()
        return Preference(holder, self._run.machines_of_host[machine_of(holder).spec.host_name])

    def _holders_of_map_output(self, stage: StageState) -> list[MachineState]:
        hosts: dict[str, None] = {}
        for lead in filter(None, map(self._stages.get, stage.spec.after)):
            if max(len(lead.tasks), len(stage.tasks)) <= _MAX_TASKS_FOR_SHUFFLE_LOCALITY:
                outputs = Counter(
                    task.machine.spec.host_name for task in lead.tasks if task.machine
                )
                enough = _MIN_SHARE_OF_MAP_OUTPUT * len(lead.tasks)
                hosts |= {host: None for host, count in outputs.items() if count >= enough}
        return [machine for host in hosts for machine in self._run.machines_of_host[host]]
