"""Spark event logs: single files, rolled folders, and folders of either."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from math import inf

from workloads.model import Application, Machine, Stage
from workloads.readers.clusters import holding
from workloads.readers.concurrency import peak
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.observations import Observations, ObservedStage
from workloads.readers.spark import executors
from workloads.readers.spark.attempts import observed_stages
from workloads.readers.spark.events import Executor, Log
from workloads.readers.spark.order import Order, Spans, orders
from workloads.readers.spark.parts import is_log, logs
from workloads.readers.spark.stages import RecordedStage, recorded_stages
from workloads.readers.streams.source import Source


class _Run:
    """One application's recorded run. Its clock starts with the first launch."""

    def __init__(self, log: Log, context: Context) -> None:
        self.log, self.context = log, context
        self.stages = recorded_stages(log, context)
        self.attempts = [each for run in log.runs.values() for each in run.attempts]
        self.busy = Spans((each.launch, each.finish) for each in self.attempts)
        self.start = min((each.launch for each in self.attempts), default=log.started)
        self.end = max((w.finish for s in self.stages for w in s.winners), default=self.start)
        self.executors = (
            executors.used_executors(log, self.attempts, context) if self.stages else []
        )
        self.profiles = {executors.profile_type(each) for each in self.executors}

    def _model_stages(
        self, observed: Mapping[str, ObservedStage], order: Mapping[RecordedStage, Order]
    ) -> list[Stage]:
        """The stages with the recorded times as their work."""
        return [
            Stage(
                stage.name,
                [task.kept.seconds for task in observed[stage.name].tasks],
                after={lead.name: 0.0 for lead in order[stage].after},
                speeds=self._barred(stage),
                vcores=executors.task_vcores(self.log, stage),
                delay=order[stage].delay,
                waits_for=[lead.name for lead in order[stage].waits_for],
                job=stage.job and max(0, stage.job.id),
                pool=stage.job and stage.job.pool,
            )
            for stage in self.stages
        ]

    def _barred(self, stage: RecordedStage) -> dict[str, float]:
        """A stage runs only on executors of its own resource profile."""
        if len(self.profiles) < 2:
            return {}
        used = {executors.profile_type(each.executor) for each in stage.attempts}
        return dict.fromkeys(sorted(self.profiles - used), 0.0)

    def recorded(
        self, machines: Mapping[Executor, str], lost: Set[Executor]
    ) -> tuple[Recorded, dict[str, ObservedStage]]:
        """The application, and its attempts. `machines` names each executor's machine, if known.

        It arrives with its first job, and its time runs from first launch to last end.
        """
        log = self.log
        order = orders(self.stages, log, self.busy, self.context)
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

    def _times(self, stage: RecordedStage) -> tuple[float, float]:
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


def _alone(run: _Run, context: Context) -> Recording:
    """One application on its own executors, which come and go as they did."""
    positions = executors.positions(run.executors, context)
    names = {executor: each.name for each in positions for executor in each.executors}
    lost = executors.lost_executors(run.log, positions, run.end)
    machines = [
        replace(
            executors.machine(each, len(run.profiles) > 1),
            available=executors.periods(each, lost, run.busy),
        )
        for each in positions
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
    losses = sorted((each.removed or run.end, each.host) for each in lost)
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


def _together(runs: Sequence[_Run], context: Context) -> Recording:
    """Applications that share the executors that there were when there were most."""
    lives = {
        each: (max(each.added, run.start), min(each.removed or inf, run.busy.ends[-1] + 1))
        for run in runs
        for each in run.executors
    }
    _, when = peak((start, end, each.cores) for each, (start, end) in lives.items() if start < end)
    present = [each for each, (start, end) in lives.items() if start <= when < end]
    typed = any(len(run.profiles) > 1 for run in runs)
    for profile in {each.profile for each in lives} - {each.profile for each in present}:
        present += [next(each for each in lives if each.profile == profile)] * typed
    steady = [replace(each, added=0, removed=None) for each in present]
    machines: list[Machine] = [
        executors.machine(each, typed) for each in executors.positions(steady, context)
    ]
    applications = [run.recorded({}, set()) for run in runs]
    return Recording(
        [recorded for recorded, _ in applications],
        machines,
        origin=_origin(present) + " at their most",
        observed=Observations("spark", [observed for _, observed in applications]),
    )


def _origin(recorded: Sequence[Executor]) -> str:
    inferred = not all(each.described for each in recorded)
    return "inferred from the tasks" if inferred else "the recorded executors"


def _read(sources: Sequence[Source], context: Context) -> Recording:
    runs = [_Run(log, context) for log in logs(sources, context)]
    if len(runs) == 1 and runs[0].stages:
        recording = _alone(runs[0], context)
    else:
        recording = _together(runs, context)
    machines = holding(recording.machines, (each.application for each in recording.applications))
    return replace(recording, machines=machines, wall_clock=True, scheduler="spark")


FORMAT = Format("a Spark event log", is_log, read=_read)
