"""Spark event logs: single files, rolled folders, and folders of either."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from math import inf

from workloads.model import Application, Machine, Stage
from workloads.readers.clusters import holding
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.intervals import IntervalSet, peak
from workloads.readers.observations import Observations, ObservedStage
from workloads.readers.spark import executors
from workloads.readers.spark.attempts import observed_stages
from workloads.readers.spark.dependencies import StageDependencies, stage_dependencies
from workloads.readers.spark.events import ApplicationLog, RecordedExecutor
from workloads.readers.spark.log_files import is_event_log, read_logs
from workloads.readers.spark.profiles import stage_profiles
from workloads.readers.spark.stages import SparkStage, recorded_stages
from workloads.readers.streams.source import Source


class _RecordedRun:
    """One application's recorded run. Its clock starts with the first launch."""

    def __init__(self, log: ApplicationLog, context: Context) -> None:
        self.log, self.context = log, context
        self.stages = recorded_stages(log, context)
        self.attempts = [attempt for run in log.runs.values() for attempt in run.attempts]
        self.busy = IntervalSet((attempt.launch, attempt.finish) for attempt in self.attempts)
        self.start = min((attempt.launch for attempt in self.attempts), default=log.started)
        self.end = max((w.finish for s in self.stages for w in s.winners), default=self.start)
        self.executors = (
            executors.used_executors(log, self.attempts, context) if self.stages else []
        )
        self.profiles = {executors.profile_type(executor) for executor in self.executors}

    def _model_stages(
        self, observed: Mapping[str, ObservedStage], order: Mapping[SparkStage, StageDependencies]
    ) -> list[Stage]:
        """The stages with the recorded times as their work."""
        profiles = stage_profiles(self.stages, observed, self.log)
        return [
            Stage(
                stage.name,
                [task.kept.seconds for task in observed[stage.name].tasks],
                after={lead.name: 0.0 for lead in order[stage].after},
                speeds=self._forbidden_profiles(stage),
                vcores=executors.task_vcores(self.log, stage),
                delay=order[stage].delay,
                waits_for=[lead.name for lead in order[stage].waits_for],
                job=stage.job and max(0, stage.job.id),
                pool=stage.job and stage.job.pool,
                profile=profiles[stage.name],
            )
            for stage in self.stages
        ]

    def _forbidden_profiles(self, stage: SparkStage) -> dict[str, float]:
        """A stage runs only on executors of its own resource profile."""
        if len(self.profiles) < 2:
            return {}
        used = {executors.profile_type(attempt.executor) for attempt in stage.attempts}
        return dict.fromkeys(sorted(self.profiles - used), 0.0)

    def recorded(
        self, machines: Mapping[RecordedExecutor, str], lost: Set[RecordedExecutor]
    ) -> tuple[Recorded, dict[str, ObservedStage]]:
        """The application, and its attempts. `machines` names each executor's machine, if known.

        It arrives with its first job, and its time runs from first launch to last end.
        """
        log = self.log
        order = stage_dependencies(self.stages, log, self.busy, self.context)
        leads = {lead for stage in self.stages for lead in order[stage].after}
        loses_output = bool(lost) and not log.settings["shuffle.service.enabled"]
        observed = observed_stages(self.stages, machines, lost, leads if loses_output else set())
        stages = self._model_stages(observed, order)
        self._warn()
        settings = dict(log.settings.text)
        # The machines' comings and goings already hold what dynamic allocation did.
        settings.pop("spark.dynamicAllocation.enabled", None)
        queue = str(log.properties.get("spark.yarn.queue") or "default")
        arrival = max(0, min(log.first_job or self.start, self.start)) / 1000
        recorded = Recorded(
            Application(
                log.name,
                stages,
                arrival,
                queue=queue,
                user=log.user,
                settings=settings,
                recorded_dynamic_allocation=log.settings["dynamicAllocation.enabled"],
            ),
            sum(w.finish - w.launch for stage in self.stages for w in stage.winners) / 1000,
            (self.end - self.start) / 1000 or None,
            (log.ended - log.started) / 1000 if log.ended and log.ended > log.started > 0 else None,
            {stage.name: self._times(stage) for stage in self.stages},
        )
        return recorded, observed

    def _times(self, stage: SparkStage) -> tuple[float, float]:
        end = max(winner.finish for winner in stage.winners)
        return (stage.attempts[0].launch - self.start) / 1000, (end - self.start) / 1000

    def _warn(self) -> None:
        log, context, where = self.log, self.context, f"in {self.log.name!r:.80}"
        # What is still running in a stage that has finished is a spare copy.
        done = {run.id for run in log.runs.values() if run.completed and not run.failed}
        unended = sum(count for stage, count in (+log.running).items() if stage not in done)
        context.skip("task attempt", "never ended", where, unended)
        context.skip("task attempt", "a repeat", where, log.repeats)
        if log.ended is None:
            context.warn(
                "a log stops before its application's end; the tasks that finished are read"
            )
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


def _single_application(run: _RecordedRun, context: Context) -> Recording:
    """One application on its own executors, which come and go as they did."""
    chains = executors.executor_chains(run.executors, context)
    names = {executor: chain.name for chain in chains for executor in chain.executors}
    lost = executors.lost_executors(run.log, chains, run.end)
    machines = [
        replace(
            executors.machine(chain, len(run.profiles) > 1),
            available=executors.periods(chain, lost, run.busy),
        )
        for chain in chains
    ]
    if not lost:
        machines = [
            replace(machine, departure="released")
            if any(end for _, end in machine.available or ())
            else machine
            for machine in machines
        ]
    elastic = any(machine.available for machine in machines)
    recorded, observed = run.recorded(names, lost)
    losses = sorted((executor.removed or run.end, executor.host) for executor in lost)
    return Recording(
        [recorded],
        machines,
        origin=_origin(run.executors) + ", which come and go as they did" * elastic,
        observed=Observations(
            "spark",
            [observed],
            nodes={machine.name: machine.name for machine in machines},
            lost_hosts=[(host, (time - run.start) / 1000) for time, host in losses],
        ),
    )


def _several_applications(runs: Sequence[_RecordedRun], context: Context) -> Recording:
    """Applications that share the executors that there were when there were most."""
    lifetimes = {
        executor: (
            max(executor.added, run.start),
            min(executor.removed or inf, run.busy.ends[-1] + 1),
        )
        for run in runs
        for executor in run.executors
    }
    _, when = peak(
        (start, end, executor.cores) for executor, (start, end) in lifetimes.items() if start < end
    )
    present = [executor for executor, (start, end) in lifetimes.items() if start <= when < end]
    typed = any(len(run.profiles) > 1 for run in runs)
    for profile in {executor.profile for executor in lifetimes} - {
        executor.profile for executor in present
    }:
        present += [next(executor for executor in lifetimes if executor.profile == profile)] * typed
    steady = [replace(executor, added=0, removed=None) for executor in present]
    machines: list[Machine] = [
        executors.machine(executor, typed)
        for executor in executors.executor_chains(steady, context)
    ]
    applications = [run.recorded({}, set()) for run in runs]
    return Recording(
        [recorded for recorded, _ in applications],
        machines,
        origin=_origin(present) + " at their most",
        observed=Observations("spark", [observed for _, observed in applications]),
    )


def _origin(recorded: Sequence[RecordedExecutor]) -> str:
    inferred = not all(executor.described for executor in recorded)
    return "inferred from the tasks" if inferred else "the recorded executors"


def _read(sources: Sequence[Source], context: Context) -> Recording:
    runs = [_RecordedRun(log, context) for log in read_logs(sources, context)]
    if len(runs) == 1 and runs[0].stages:
        recording = _single_application(runs[0], context)
    else:
        recording = _several_applications(runs, context)
    machines = holding(
        recording.machines, (record.application for record in recording.applications)
    )
    return replace(recording, machines=machines, wall_clock=True, scheduler="spark")


FORMAT = Format("a Spark event log", is_event_log, read=_read)
