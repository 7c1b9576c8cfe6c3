"""Spark event logs: single files, rolled folders, and folders of either."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from workloads.model import Machine
from workloads.readers.clusters import holding
from workloads.readers.interface import Context, Format, Recording
from workloads.readers.intervals import peak
from workloads.readers.observations import Observations
from workloads.readers.spark import executors
from workloads.readers.spark.events import RecordedExecutor
from workloads.readers.spark.log_files import is_event_log, read_logs
from workloads.readers.spark.run import RecordedRun
from workloads.readers.streams.source import Source


def _single_application(run: RecordedRun, context: Context) -> Recording:
    """One application on its own executors, which come and go as they did."""
    chains = executors.executor_chains(run.executors, context)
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
        machine = replace(machine, available=executors.periods(chain, lost, run.busy))
        if any(end for _, end in machine.available or ()):
            machine = replace(machine, departure=executors.departure(chain, lost, redone))
        machines.append(machine)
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


def _several_applications(runs: Sequence[RecordedRun], context: Context) -> Recording:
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
    runs = [RecordedRun(log, context) for log in read_logs(sources, context)]
    if len(runs) == 1 and runs[0].stages:
        recording = _single_application(runs[0], context)
    else:
        recording = _several_applications(runs, context)
    machines = holding(
        recording.machines, (record.application for record in recording.applications)
    )
    return replace(recording, machines=machines, wall_clock=True, scheduler="spark")


FORMAT = Format("a Spark event log", is_event_log, read=_read)
