"""Spark applications that shared a cluster. Each arrives at its submission and asks for executors.

A log shows when executors registered, but that includes the time that they waited in a queue. The
simulation makes its own waits, so this module separates the start-up times from the waits.
"""

import math
import re
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from statistics import fmean, median_low
from typing import NamedTuple

from workloads.model import Master, Stage
from workloads.model.edits import updated
from workloads.readers.containers import HeldContainers, YarnApplication, rounded_up
from workloads.readers.interface import Context, Recorded, Recording
from workloads.readers.intervals import peak
from workloads.readers.observations import Observations
from workloads.readers.spark.events import RecordedExecutor
from workloads.readers.spark.run import RecordedRun
from workloads.readers.spark.settings import SparkSettings, executor_size, master_size
from workloads.text import plural
from workloads.trace import EFFECTS, Effect

# Without the ResourceManager's list, a start-up counts as a wait in a queue once it has taken
# this many times the usual start-up and at least this many seconds.
_MAX_STARTUP_RATIO = 3
_MIN_STARTUP_LIMIT = 10.0
# A first job that comes this soon after an executor was waiting for that executor.
_MAX_REACTION_SECONDS = 3.0
# The minimum allocations that clusters commonly use, in MB. YARN rounds memory up to a multiple.
_MB_STEPS = (1024, 512, 256, 128, 32, 1)


class _Timeline(NamedTuple):
    """The instants in an application's life, in epoch seconds."""

    submitted: float
    launched: float
    """When its master got a container, or the submission if that is not known."""
    started: float
    """When its driver began to ask for executors."""
    ended: float


class SharedApplication(NamedTuple):
    """One application, as far as it can be worked out from its own log."""

    record: Recorded
    effects: list[Effect]
    containers: list[HeldContainers]
    master_startup_is_known: bool
    executor_startup_is_known: bool
    """False while the start-up times may still include waits in a queue."""


def shared_application(run: RecordedRun, context: Context) -> SharedApplication:
    """The application of `run`, arriving at its submission."""
    listed = context.yarn_applications.get(run.log.name)
    application = _Application(run, listed)
    if application.is_on_yarn and len(context.files) > 1 and not context.yarn_applications:
        context.warn(
            "submission times, queues and start-up times are estimated from the logs; for the "
            "real ones, save the ResourceManager's /ws/v1/cluster/apps in the same folder"
        )
    if len({executor.profile for executor in application.executors}) > 1:
        context.warn(
            "on a shared cluster, all executors of an application have one size, "
            "so Spark's resource profiles are not simulated"
        )
    if any(attempt.outcome == "executor lost" for attempt in run.attempts):
        context.warn(
            "on a shared cluster, the recorded losses of executors are not replayed; "
            "executors are lost only if the simulated scheduler preempts them"
        )
    if any(attempt.input_mb and attempt.locality != "PROCESS_LOCAL" for attempt in run.attempts):
        context.warn("data locality is simulated only when a Spark log is read alone")
    # The simulation preempts by itself, so the work that preemption cost is not replayed too.
    preempted = {executor for executor in run.executors if "preempted" in executor.reason.lower()}
    record, observed = run.recorded({}, preempted)
    if not run.output_outlives_executors:
        redone = {stage.name for stage in record.application.stages if stage.redone}
        for stage in record.application.stages:
            for lead in stage.after.keys() - redone:
                observed[lead].local_output = True
    times, limit = application.times, application.executor_limit_from_usage()
    master = Master("spark", round(times.started - times.launched, 3), application.executor_delays)
    master = _limited(master, math.inf, limit or math.inf)
    record = application.from_submission(record, master)
    # Fit now, so that the attempts of a whole day of logs never have to be in memory together.
    recording = Recording([record], observed=Observations("spark", [observed]))
    own_context = copy(context)
    own_context.effects = []
    return SharedApplication(
        context.fit(recording, own_context).applications[0],
        own_context.effects,
        application.containers(),
        master_startup_is_known=times.launched > times.submitted,
        executor_startup_is_known=limit is not None,
    )


def shared_cluster(applications: Sequence[SharedApplication], context: Context) -> Recording:
    """The recording of these applications. The nodes are inferred later from their containers."""
    masters = [app.record.application.master or Master("spark") for app in applications]
    master_limit = _startup_limit([master.startup for master in masters])
    first_startups = [
        master.startup_of_executor(0) for master in masters if master.executor_startup
    ]
    executor_limit = _startup_limit(first_startups)
    quick_startup = sorted(first_startups)[len(first_startups) // 10] if first_startups else 0.0
    records = []
    for application, master in zip(applications, masters, strict=True):
        limited = _limited(
            master,
            math.inf if application.master_startup_is_known else master_limit,
            math.inf if application.executor_startup_is_known else executor_limit,
        )
        if (
            not application.executor_startup_is_known
            and limited.executor_startup
            and master.startup_of_executor(0) > executor_limit
        ):
            # Even its first executor waited in a queue, so its log says nothing about start-up.
            limited = replace(limited, executor_startup=median_low(first_startups))
        limited = _by_marginal_cost(limited, quick_startup)
        record = application.record
        records.append(record._replace(application=updated(record.application, master=limited)))
    _list_effects(applications, context)
    return Recording(
        records,
        wall_clock=True,
        scheduler="spark",
        containers=[held for application in applications for held in application.containers],
    )


def _list_effects(applications: Sequence[SharedApplication], context: Context) -> None:
    """For each kind of effect, say how many applications show it, and give one as an example."""
    for kind in EFFECTS:
        found = [
            (application.record.application, texts[0])
            for application in applications
            if (texts := [effect.text for effect in application.effects if effect.kind == kind])
        ]
        if found:
            example, text = found[0]
            share = f"{len(found):,} of {plural(len(applications), 'application')}"
            name = example.label or example.name
            context.effect(kind, f"in {share}, such as {name!r:.80}: {text}")


def _limited(master: Master, master_limit: float, executor_limit: float) -> Master:
    """Cut start-up times off at the limits. What lies beyond them was a wait in a queue."""
    times = master.executor_startup if isinstance(master.executor_startup, Sequence) else ()
    return replace(
        master,
        startup=min(master.startup, master_limit),
        executor_startup=[round(min(seconds, executor_limit), 3) for seconds in times],
    )


def _by_marginal_cost(master: Master, quick_startup: float) -> Master:
    """Redistribute the executors' start-up times, so that each has only the delay that it adds.

    Executors that start together slow each other down. If a what-if grants fewer of them, those
    should start faster. So the times keep their sum, but rise evenly from `quick_startup`, the time
    of a quick executor on this cluster. If the recorded times hardly differ, the executors did not
    slow each other, and the rise is limited by the spread of those times.
    """
    times = master.executor_startup
    if not isinstance(times, Sequence) or len(times) < 2:
        return master
    first = min(min(times), max(quick_startup, 2 * min(times) - max(times)))
    step = 2 * (fmean(times) - first) / (len(times) - 1)
    return replace(master, executor_startup=[round(first + step * n, 3) for n in range(len(times))])


def _startup_limit(times: Sequence[float]) -> float:
    return max(_MAX_STARTUP_RATIO * median_low(times or [0.0]), _MIN_STARTUP_LIMIT)


class _Application:
    """One application's log, joined with its entry in the ResourceManager's list."""

    def __init__(self, run: RecordedRun, listed: YarnApplication | None) -> None:
        self.run, self.listed = run, listed
        self.is_on_yarn = bool(listed) or str(run.log.properties.get("spark.master")).startswith(
            "yarn"
        )
        self.times = self._timeline()
        usable = (executor for executor in run.log.executors if executor.cores)
        self.executors = sorted(usable, key=lambda executor: executor.added)
        self.properties = self._properties()
        self.settings = SparkSettings(self.properties)
        self.executor_delays = self._executor_delays()

    def _timeline(self) -> _Timeline:
        run, log, listed = self.run, self.run.log, self.listed
        first = log.application_attempts[0]
        signs = [first.driver_started or run.begin, first.first_job]
        signs += [executor.added for executor in log.executors]
        if run.stages:
            signs.append(run.start)
        started = max(0, min(filter(None, signs), default=0))
        ended = max(log.ended or log.last_time, run.end, started)
        if listed and listed.started_time <= started:
            launched = listed.launch if listed.launch <= started else listed.started_time
            instants = listed.started_time, launched, started, max(ended, listed.finished_time)
        else:
            stated = str(first.properties.get("spark.app.submitTime", ""))
            known = [run.begin, int(stated) if re.fullmatch("[0-9]{1,15}", stated) else 0]
            submitted = min([started, *(time for time in known if time > 0)])
            instants = submitted, submitted, started, ended
        return _Timeline(*(instant / 1000 for instant in instants))

    def _lifetime(self, executor: RecordedExecutor) -> tuple[float, float]:
        removed = executor.removed / 1000 if executor.removed else self.times.ended
        return executor.added / 1000, min(removed, self.times.ended)

    def _properties(self) -> dict[str, str]:
        """Its settings, with the number and size of its executors stated."""
        properties = self.run.properties(self.executors)
        asks_by_number = self.is_on_yarn or self.run.asks_for_executors_by_number
        if not self.run.log.settings["dynamicAllocation.enabled"]:
            most, _ = peak((*self._lifetime(executor), 1) for executor in self.executors)
            stated = self.run.log.settings["executor.instances"] if asks_by_number else 0
            properties["spark.executor.instances"] = str(max(1, round(stated or most)))
        if not asks_by_number:  # other cluster managers do not wait for executors
            properties.setdefault("spark.scheduler.minRegisteredResourcesRatio", "0")
        return properties

    def _initial_executors(self) -> int:
        names = ["executor.instances"]
        if self.settings["dynamicAllocation.enabled"]:
            names += ["dynamicAllocation.initialExecutors", "dynamicAllocation.minExecutors"]
        return int(max(self.settings[name] for name in names))

    def _executor_delays(self) -> list[float]:
        """For each executor, the seconds from its request until it registered."""
        initial = self._initial_executors()
        removals = sorted(executor.removed for executor in self.executors if executor.removed)
        delays = []
        for number, executor in enumerate(self.executors):
            requested = self.times.started
            if executor.requested:
                requested = executor.requested / 1000
            elif not self.settings["dynamicAllocation.enabled"] and 0 <= number - initial < len(
                removals
            ):
                requested = removals[number - initial] / 1000  # it replaces one that was lost
            delays.append(max(0.0, executor.added / 1000 - requested))
        return delays

    def executor_limit_from_usage(self) -> float | None:
        """The longest start-up that agrees with the memory that the ResourceManager counted.

        YARN counts a container from its grant. So whatever it counted beyond the master and the
        registered executors was held by executors that were starting.
        """
        if not (self.listed and self.listed.finished_time > 0 and self.executors):
            return None
        lifetimes = map(self._lifetime, self.executors)
        registered = sum(max(0.0, end - start) for start, end in lifetimes)
        for step in _MB_STEPS:
            master_mb = rounded_up(master_size(self.settings)[1], step)
            executor_mb = rounded_up(executor_size(self.settings)[1], step)
            by_executors = self.listed.memory_seconds - master_mb * self.listed.seconds_running
            starting = by_executors / executor_mb - registered
            if starting > 0:
                # Far more than the delays means that the real sizes are not the ones assumed.
                slack = _MIN_STARTUP_LIMIT * len(self.executors)
                if starting > 2 * sum(self.executor_delays) + slack:
                    return None
                return _limit_for_total(self.executor_delays, starting)
        return None

    def _scheduling_start(self) -> float:
        """When the driver stopped waiting for enough executors, and could submit its first job."""
        ratio = min(1.0, self.settings["scheduler.minRegisteredResourcesRatio"])
        needed = math.ceil(ratio * self._initial_executors())
        if not needed:
            return self.times.started
        timeout: float = (
            self.times.started + self.settings["scheduler.maxRegisteredResourcesWaitingTime"]
        )
        if needed > len(self.executors):
            return timeout
        registered = self.executors[needed - 1].added / 1000
        first_job = (self.run.log.application_attempts[0].first_job or 0) / 1000
        if 0 <= first_job - registered <= _MAX_REACTION_SECONDS:
            timeout = math.inf  # it evidently waited, whatever the settings say
        return max(self.times.started, min(timeout, registered))

    def from_submission(self, record: Recorded, master: Master) -> Recorded:
        """Move `record`, whose clock starts at its first launch, to start at its submission."""
        run, times = self.run, self.times
        shift = run.start / 1000 - times.submitted
        submissions = {stage.name: stage.submitted / 1000 for stage in run.stages}
        begin = self._scheduling_start()
        before_first_stage = max(0.0, round(min(submissions.values(), default=begin) - begin, 3))

        def moved(stage: Stage) -> Stage:
            changes: dict[str, object] = {"speeds": {}}
            if stage.not_before:
                changes["not_before"] = max(0.0, round(stage.not_before + shift, 3))
            elif not stage.edges and stage.name in submissions:
                changes["delay"] = max(0.0, round(submissions[stage.name] - begin, 3))
                changes["delay_causes"] = {**stage.delay_causes, "startup": before_first_stage}
            return updated(stage, **changes)

        last_task_end = run.end / 1000 if run.stages else min(begin, times.ended)
        causes = dict(record.application.recorded_causes)
        for cause, seconds in (
            ("startup", run.begin / 1000 - times.submitted),
            ("shutdown", times.ended - max(run.log.ended or run.log.last_time, run.end) / 1000),
        ):
            causes[cause] = max(0.0, round(causes.get(cause, 0.0) + seconds, 3))
        application = replace(
            record.application,
            recorded_causes={cause: seconds for cause, seconds in causes.items() if seconds},
            stages=[moved(stage) for stage in record.application.stages],
            arrival=times.submitted,
            settings=self.properties,
            master=master,
            startup=0.0,
            startup_causes={},
            shutdown=max(0.0, round(times.ended - last_task_end, 3)),
        )
        return record._replace(
            application=application,
            completion_time=round(last_task_end - times.submitted, 3) if run.stages else None,
            duration=round(times.ended - times.submitted, 3) if run.log.ended else None,
            stage_times={
                name: (start + shift, end + shift)
                for name, (start, end) in (record.stage_times or {}).items()
            },
        )

    def containers(self) -> list[HeldContainers]:
        """Its master's container and its executors. An executor counts from its registration."""
        times = self.times
        memory_mb = rounded_up(executor_size(self.settings)[1])
        held = [
            HeldContainers(executor.host, *self._lifetime(executor), executor.cores, memory_mb)
            for executor in self.executors
        ]
        vcores, master_mb = master_size(self.settings)
        host = self.listed.master_host if self.listed else None
        launched = times.launched
        if launched == times.submitted:  # it may have waited, so count only a short start-up
            launched = max(launched, times.started - _MIN_STARTUP_LIMIT)
        size = vcores, rounded_up(master_mb)
        return [*held, HeldContainers(host, launched, times.ended, *size, is_master=True)]


def _limit_for_total(values: Sequence[float], total: float) -> float:
    """The limit at which the values, each cut off at that limit, add up to `total`.

    >>> _limit_for_total([2, 3, 90], 12)
    7.0
    """
    for position, value in enumerate(sorted(values)):
        limit = total / (len(values) - position)
        if limit <= value:
            return limit
        total -= value
    return math.inf
