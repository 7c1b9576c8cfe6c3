"""Builds one `Application` from the log of a Spark application."""

import re
from collections.abc import Mapping, Sequence, Set
from statistics import mode

from workloads.model import Application, Stage
from workloads.readers.interface import Context, Recorded
from workloads.readers.intervals import IntervalSet
from workloads.readers.observations import ObservedStage
from workloads.readers.spark import executors
from workloads.readers.spark.attempts import observed_stages
from workloads.readers.spark.causes import ExecutorPresence, spark_timeline
from workloads.readers.spark.dependencies import StageDependencies, stage_dependencies
from workloads.readers.spark.events import ApplicationLog, RecordedExecutor
from workloads.readers.spark.outcome import outcome
from workloads.readers.spark.pauses import pause_before
from workloads.readers.spark.profiles import stage_profiles
from workloads.readers.spark.stages import SparkStage, recorded_stages
from workloads.readers.spark.streams import Streams
from workloads.readers.timeline import pause_causes

# Plug-ins that keep shuffle output on servers of their own, where it outlives its executor.
_REMOTE_SHUFFLE = re.compile("celeborn|uniffle|rss|chopper|s3shuffle", re.I)


class RecordedRun:
    """One application's recorded run. Times are epoch milliseconds.

    The simulation covers the time from `start`, the first launch, to `end`, the end of the last
    task. The time before and after becomes the application's `startup` and `shutdown`.
    """

    def __init__(self, log: ApplicationLog, context: Context) -> None:
        self.log, self.context = log, context
        self.stages = recorded_stages(log, context)
        self.attempts = [attempt for stage in self.stages for attempt in stage.attempts]
        self.busy = IntervalSet((attempt.launch, attempt.finish) for attempt in self.attempts)
        self.begin = log.application_attempts[0].begin
        self.start = min((attempt.launch for attempt in self.attempts), default=self.begin)
        self.end = max((w.finish for s in self.stages for w in s.winners), default=self.start)
        self.executors = (
            executors.used_executors(log, self.attempts, context) if self.stages else []
        )
        self.profiles = {executors.profile_type(executor) for executor in self.executors}
        self._streams = Streams(log, self.stages)
        self._presence = ExecutorPresence(log)
        self.timeline = spark_timeline(log, self.stages, self._streams, self._presence)

    @property
    def output_outlives_executors(self) -> bool:
        """True if a shuffle service or remote storage holds the shuffle output."""
        keys = "spark.shuffle.manager", "spark.shuffle.sort.io.plugin.class"
        remote = any(_REMOTE_SHUFFLE.search(str(self.log.properties.get(key))) for key in keys)
        return remote or bool(self.log.settings["shuffle.service.enabled"])

    @property
    def asks_for_executors_by_number(self) -> bool:
        """True on YARN and Kubernetes. A standalone cluster gives an application all that fit."""
        return str(self.log.properties.get("spark.master")).startswith(("yarn", "k8s"))

    def properties(self, used: Sequence[RecordedExecutor]) -> dict[str, str]:
        """The settings that the simulation reads, with the cores of the executors in `used`."""
        properties = dict(self.log.settings.text)
        if used:
            cores = mode(executor.cores for executor in used)
            if len({executor.profile for executor in used}) > 1:
                cores = max(executor.cores for executor in used)
            properties["spark.executor.cores"] = f"{cores:g}"
        if self.output_outlives_executors:
            properties["spark.shuffle.service.enabled"] = "true"
        if str(master := self.log.properties.get("spark.master")).startswith("local"):
            properties["spark.master"] = str(master)
        return properties

    def recorded(
        self, machines: Mapping[RecordedExecutor, str], lost: Set[RecordedExecutor]
    ) -> tuple[Recorded, dict[str, ObservedStage]]:
        """The application and its attempts. `machines` names each executor's machine, if known."""
        log = self.log
        edges = stage_dependencies(self.stages, self.context)
        losing_output = set()
        if lost and not self.output_outlives_executors:
            losing_output = {
                lead for s in self.stages for lead in edges[s].after if not lead.redone
            }
        observed = observed_stages(self.stages, machines, lost, losing_output)
        self._warn()
        first_job = log.application_attempts[0].first_job
        result, incidents = outcome(log, self.stages)
        finish = max(log.ended or log.last_time, self.end)
        application = Application(
            log.name,
            self._model_stages(observed, edges),
            max(0, min(first_job or self.start, self.start)) / 1000,
            queue=str(log.properties.get("spark.yarn.queue") or "default"),
            user=log.user,
            settings=self.properties(self.executors),
            startup=max(0, self.start - self.begin) / 1000,
            shutdown=(finish - self.end) / 1000,
            label=log.label or None,
            outcome=result,
            incidents=incidents,
            startup_causes=pause_causes(self.timeline.causes((self.begin, self.start)), "startup"),
            shutdown_causes=self._shutdown_causes(finish),
            trigger_intervals=self._streams.intervals,
            recorded_causes=self.timeline.causes((self.begin, finish)),
        )
        winners = (task.winner for stage in self.stages for task in stage.tasks if task.succeeded)
        recorded = Recorded(
            application,
            sum(winner.finish - winner.launch for winner in winners) / 1000,
            (self.end - self.start) / 1000 or None,
            (finish - self.begin) / 1000 if log.ended and log.started > 0 else None,
            {stage.name: self._times(stage) for stage in self.stages},
        )
        return recorded, observed

    def _shutdown_causes(self, finish: int) -> dict[str, float]:
        return pause_causes(self.timeline.causes((self.end, finish)), usual="shutdown")

    def _model_stages(
        self, observed: Mapping[str, ObservedStage], edges: Mapping[SparkStage, StageDependencies]
    ) -> list[Stage]:
        """The stages, with the recorded times as their work."""
        profiles = stage_profiles(self.stages, observed, self.log)
        stages = []
        for stage in self.stages:
            after, waits_for = edges[stage]
            attempts, batch = observed[stage.name], self._streams.batches.get(stage)
            leads = [*after, *waits_for]
            pause = pause_before(stage, leads, batch, self.busy, self._presence, self.timeline)
            # Each attempt of an application numbers its jobs from 0 again.
            job = stage.job if stage.log is self.log else None
            stages.append(
                Stage(
                    stage.name,
                    [task.kept.seconds for task in attempts.tasks],
                    after={lead.name: 0.0 for lead in after},
                    speeds=self._forbidden_profiles(stage),
                    vcores=executors.task_vcores(self.log, stage),
                    waits_for=[lead.name for lead in waits_for],
                    job=max(0, job.id) if job else None,
                    pool=job.pool if job else None,
                    cached_from=stage.cached_from.name if stage.cached_from else None,
                    prefers_map_output=bool(after) and _had_preferences(stage),
                    profile=profiles[stage.name],
                    label=stage.info.call_site or None,
                    description=(stage.job and stage.job.description) or None,
                    recorded_tasks=attempts.recorded_tasks,
                    abandoned=attempts.abandoned,
                    redone=stage.redone,
                    stream=batch.stream if batch else None,
                    batch=batch.number if batch else None,
                    **pause._asdict(),
                )
            )
        return stages

    def _forbidden_profiles(self, stage: SparkStage) -> dict[str, float]:
        """Speeds of 0 for the other resource profiles, so that a stage runs only on its own
        executors.
        """
        if len(self.profiles) < 2:
            return {}
        used = {executors.profile_type(attempt.executor) for attempt in stage.attempts}
        return dict.fromkeys(sorted(self.profiles - used), 0.0)

    def _times(self, stage: SparkStage) -> tuple[float, float]:
        end = max(winner.finish for winner in stage.winners)
        return (stage.attempts[0].launch - self.start) / 1000, (end - self.start) / 1000

    def _warn(self) -> None:
        log, context = self.log, self.context
        context.skip("task attempt", "a repeat", f"in {log.name!r:.80}", log.repeats)
        if log.exclusions:
            context.warn(
                "Spark excluded hosts or executors; only exclusion from one stage is simulated"
            )
        for fault in log.settings.faults:
            context.warn(fault)
        barriers = [s for s in self.stages if any(rdd.barrier for rdd in s.info.rdd_info)]
        if widest := max(barriers, key=lambda stage: len(stage.tasks), default=None):
            context.warn(
                f"{widest.name} is a barrier stage: Spark starts its {len(widest.tasks):,} tasks "
                "together and cannot run it on fewer slots, which the simulation does not enforce"
            )


def _had_preferences(stage: SparkStage) -> bool:
    """Whether most tasks of a stage preferred some host.

    Spark logs no preference as PROCESS_LOCAL.
    """
    others = sum(winner.locality in ("NODE_LOCAL", "RACK_LOCAL", "ANY") for winner in stage.winners)
    return 2 * others > len(stage.winners)
