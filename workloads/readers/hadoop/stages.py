"""Turns one stage of a history into a `Stage`, and describes its attempts."""

from collections.abc import Iterator, Mapping, Sequence

from workloads.model import Stage
from workloads.model.profile import REDUCES, StageProfile
from workloads.readers.hadoop.counters import Counters
from workloads.readers.hadoop.history import HadoopAttempt, History, StageHistory, TaskHistory
from workloads.readers.hadoop.hosts import machine_name, slot_type
from workloads.readers.hadoop.overheads import leads_end
from workloads.readers.hadoop.shuffle import Shuffle
from workloads.readers.observations import ObservedAttempt, ObservedStage, ObservedTask


class StageBuilder:
    """Builds one `Stage`. Its tasks are in the order in which they started."""

    def __init__(self, history: History, stage: StageHistory, *, slotted: bool) -> None:
        self.history = history
        self.stage = stage
        self.slots = slot_type(stage.name) if slotted else None
        self.tasks = sorted(stage.tasks, key=lambda task: min([task.kept, *task.others]).start)
        self.shuffle = Shuffle(history.inputs(stage), [task.kept for task in self.tasks])

    def busy(self, attempt: HadoopAttempt) -> int:
        """The milliseconds for which an attempt worked."""
        begin, early_copy = self.shuffle.busy(attempt)
        return early_copy + attempt.finish - begin

    def _recorded_seconds(self, attempt: HadoopAttempt) -> float:
        """How long it worked, leaving out the start of its container."""
        waited = self.shuffle.busy(attempt).begin - attempt.start
        return (self.busy(attempt) - max(0, attempt.launching - waited)) / 1000

    def working_periods(self) -> Iterator[tuple[int, int]]:
        """When the successful attempts ran, leaving out their waits for input."""
        for task in self.tasks:
            if task.succeeded:
                yield self.shuffle.busy(task.kept).begin, task.kept.finish

    def observed(self) -> ObservedStage:
        """The stage's attempts, in the form that effects are fitted to."""
        tasks: list[ObservedTask] = []
        attempts: list[ObservedAttempt] = []
        for task in self.tasks:
            kept = self._observed(task.kept, "success" if task.succeeded else task.kept.outcome)
            kept.remote = bool(task.hosts) and task.kept.host not in task.hosts
            others = [self._observed(attempt, attempt.outcome) for attempt in task.others]
            tasks.append(self._observed_task(task, kept, others))
            attempts += kept, *others
        has_followers = any(self.stage.name in stage.leads for stage in self.history.stages)
        starts_early = any(self.stage.leads.values()) and self.shuffle.overlap() > 0
        return ObservedStage(tasks, attempts, has_followers, starts_early)

    def _observed(self, attempt: HadoopAttempt, outcome: str) -> ObservedAttempt:
        return ObservedAttempt(
            node=attempt.host,
            executor=self.machine(attempt.host),
            launch=attempt.start,
            begin=self.shuffle.busy(attempt).begin,
            end=attempt.finish,
            seconds=self.busy(attempt) / 1000,
            outcome=outcome,
            read_bytes=attempt.input_mb * 2**20,
            input_mb=attempt.input_mb,
            cpu_seconds=attempt.cpu / 1000,
            host=attempt.host,
            container=attempt.container,
            container_launch_seconds=attempt.launching / 1000,
        )

    def _observed_task(
        self, task: TaskHistory, kept: ObservedAttempt, others: Sequence[ObservedAttempt]
    ) -> ObservedTask:
        """Classify the attempts that started before the kept one.

        An attempt that had ended by then had failed or was killed. An attempt that was still
        running was overtaken by a speculative copy. An attempt that was lost with its host is left
        out, because the simulation loses that host again.
        """
        failed, killed, overtaken = [], [], []
        for attempt, observed in zip(task.others, others, strict=True):
            if attempt.start >= task.kept.start or attempt.host_lost:
                continue
            if attempt.finish > task.kept.start:
                until_copy_ended = attempt._replace(finish=min(attempt.finish, task.kept.finish))
                observed.seconds = self.busy(until_copy_ended) / 1000
                overtaken.append(observed)
            elif attempt.outcome != "killed":
                failed.append(observed)
            elif observed.seconds:  # or it was only waiting, and made way for maps
                killed.append(observed)
        hosts = [self.machine(host) for host in task.hosts]
        return ObservedTask(kept, failed, killed, overtaken, hosts, task.number)

    def machine(self, host: str) -> str:
        """The machine on which this stage's tasks run at `host`."""
        return machine_name(host, self.slots)

    def plain(self, overhead: Mapping[str, float]) -> Stage:
        """Build the stage without effects, so that each task's work is its recorded time.

        `overhead` has the seconds that the application spent outside its tasks, by cause. All of
        them become the delay of the first stage, because a simulated job ends with its last task.
        """
        history, stage = self.history, self.stage
        present = {stage.name for stage in history.stages}
        after = {
            lead: self.shuffle.overlap() if shuffles else 0.0
            for lead, shuffles in stage.leads.items()
            if lead in present
        }
        causes: dict[str, float] = {}
        if not self.tasks:
            delay = 0.0
        elif since := leads_end(history, stage):
            delay = max(0, stage.ready - since) / 1000
        else:
            causes = dict(overhead)
            if history.launch:  # Tez initialises the vertex
                causes["startup"] += max(0, stage.ready - history.launch) / 1000
            delay = round(sum(causes.values()), 3)
        other_slots = slot_type("reduce" if stage.name == "map" else "map")
        return Stage(
            stage.name,
            [self._recorded_seconds(task.kept) for task in self.tasks],
            after=after,
            speeds={other_slots: 0.0} if self.slots else {},
            vcores=stage.size.vcores,
            memory_mb=stage.size.memory_mb,
            delay=delay,
            delay_causes={cause: round(time, 3) for cause, time in causes.items() if time},
            recorded_tasks=[(task.number, task.kept.host) for task in self.tasks],
            abandoned=[index for index, task in enumerate(self.tasks) if not task.succeeded],
            waits_for=stage.waits_for,
            profile=self._profile() if self.tasks else None,
        )

    def _profile(self) -> StageProfile:
        kept = [task.kept for task in self.tasks]
        total = Counters(*map(sum, zip(*(attempt.counters for attempt in kept), strict=True)))
        sizes = [round(attempt.input_mb, 6) for attempt in kept]
        read_mb = round(sum(sizes), 6)
        shuffles = any(self.stage.leads.values())
        partitioning, partitions = "fixed" if shuffles else "splits", 0
        if self.stage.name == "reduce":
            partitioning, partitions = REDUCES, len(kept)
        return StageProfile(
            partitioning,
            partitions,
            task_mb=sizes if read_mb else (),
            input_mb=0.0 if shuffles else read_mb,
            input_records=0.0 if shuffles else total.input_records,
            shuffle_read_mb=read_mb if shuffles else 0.0,
            shuffle_read_records=total.input_records if shuffles else 0.0,
            shuffle_write_mb=round(total.shuffle_write_bytes / 2**20, 6),
            output_mb=round(total.output_bytes / 2**20, 6),
            output_records=total.output_records,
            run_seconds=sum(attempt.duration for attempt in kept) / 1000,
            gc_seconds=total.gc_ms / 1000,
            spill_disk_mb=round(total.spilled_bytes / 2**20, 6),
        )
