"""Spark event logs: single files, rolled folders, and folders of either."""

from collections.abc import Sequence
from dataclasses import replace

from workloads.model import Application, Master
from workloads.readers.clusters import holding
from workloads.readers.interface import Context, Format, Recording
from workloads.readers.observations import Observations
from workloads.readers.parallel import read_groups
from workloads.readers.spark import executors
from workloads.readers.spark.dynamic_allocation import recorded_requests
from workloads.readers.spark.events import RecordedExecutor
from workloads.readers.spark.log_files import files_by_application, is_event_log, read_logs
from workloads.readers.spark.run import RecordedRun
from workloads.readers.spark.shared_cluster import (
    SharedApplication,
    shared_application,
    shared_cluster,
)
from workloads.readers.streams.source import Source


def _single_application(run: RecordedRun, context: Context) -> Recording:
    """One application, with a machine for each executor that it had at its peak.

    Under dynamic allocation the simulation requests and releases them. Otherwise they come and go
    at their recorded times.
    """
    chains = executors.executor_chains(run.executors, context)
    if dynamic := _allocates_dynamically(run):  # the first request goes to the first machine
        chains.sort(key=lambda chain: chain.executors[0].added)
    names = {executor: chain.name for chain in chains for executor in chain.executors}
    lost = executors.lost_executors(run.log, run.stages, chains, run.end)
    redone = {
        task.winner.executor
        for stage in run.stages
        for task in stage.tasks
        if sum(attempt.outcome == "success" for attempt in task.attempts) > 1
    }
    machines = []
    for chain in chains:
        machine = executors.machine(chain, len(run.profiles) > 1)
        if dynamic:
            machine = replace(
                machine, available=executors.periods_between_losses(chain, lost, run.start)
            )
        else:
            machine = replace(machine, available=executors.periods(chain, lost, run.busy))
        if any(end for _, end in machine.available or ()):
            machine = replace(machine, departure=executors.departure(chain, lost, redone))
        machines.append(machine)
    origin = _origin(run.executors)
    if dynamic:
        origin += " at the peak of dynamic allocation"
    elif any(machine.available for machine in machines):
        origin += ", which come and go as they did"
    recorded, observed = run.recorded(names, lost)
    application = _with_master(recorded.application, run, len(machines), dynamic)
    losses = sorted((executor.removed or run.end, executor.host) for executor in lost)
    return Recording(
        [recorded._replace(application=application)],
        machines,
        origin=origin,
        machines_are_executors=True,
        observed=Observations(
            "spark",
            [observed],
            nodes={machine.name: machine.name for machine in machines},
            lost_hosts=[(host, (time - run.start) / 1000) for time, host in losses],
        ),
    )


def _allocates_dynamically(run: RecordedRun) -> bool:
    """Whether the application used dynamic allocation. Spark ignores the setting in local mode."""
    local = str(run.log.properties.get("spark.master")).startswith("local")
    return run.log.settings["dynamicAllocation.enabled"] and not local


def _with_master(
    application: Application, run: RecordedRun, peak: int, dynamic: bool
) -> Application:
    """Add the master, and the settings that say how many executors it has at its first launch."""
    settings, master = dict(application.settings), Master("spark")
    if dynamic:
        requests = recorded_requests(
            run.stages, run.executors, run.log.settings, run.start, run.end
        )
        master = Master("spark", executor_startup=requests.delays)
        if requests.initial > run.log.settings["dynamicAllocation.initialExecutors"]:
            settings["spark.dynamicAllocation.initialExecutors"] = str(requests.initial)
    else:
        settings.pop("spark.dynamicAllocation.enabled", None)
        if run.asks_for_executors_by_number:
            settings.setdefault("spark.executor.instances", str(peak))
    return replace(application, master=master, settings=settings)


def _origin(recorded: Sequence[RecordedExecutor]) -> str:
    inferred = not all(executor.described for executor in recorded)
    return "inferred from the tasks" if inferred else "the recorded executors"


def _read(sources: Sequence[Source], context: Context) -> Recording:
    groups = files_by_application(sources)
    if len(groups) > 1:
        return shared_cluster(read_groups(_shared_applications, groups, context), context)
    runs = [RecordedRun(log, context) for log in read_logs(sources, context)]
    if len(runs) != 1 or not runs[0].stages or context.shared_cluster:
        return shared_cluster([shared_application(run, context) for run in runs], context)
    recording = _single_application(runs[0], context)
    machines = holding(recording.machines, [recording.applications[0].application])
    return replace(recording, machines=machines, wall_clock=True, scheduler="spark")


def _shared_applications(sources: Sequence[Source], context: Context) -> list[SharedApplication]:
    logs = read_logs(sources, context)
    return [shared_application(RecordedRun(log, context), context) for log in logs]


FORMAT = Format("a Spark event log", is_event_log, read=_read)
