"""Turns the histories of applications that shared a cluster into a workload."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import mode

from workloads.model import Application, Costs, Machine, Master
from workloads.readers.hadoop.causes import history_timeline, incidents
from workloads.readers.hadoop.history import History
from workloads.readers.hadoop.hosts import recorded_machines
from workloads.readers.hadoop.lost_hosts import with_absences
from workloads.readers.hadoop.overheads import MAX_LAUNCH_MS, overheads
from workloads.readers.hadoop.settings import DEFAULT_SLOWSTART, SLOWSTART, ContainerSize
from workloads.readers.hadoop.stages import StageBuilder
from workloads.readers.hadoop.workflows import workflow_leads
from workloads.readers.interface import Context, Recorded, Recording
from workloads.readers.observations import Observations, ObservedStage
from workloads.readers.timeline import Timeline

YARN_NODE = Machine("node", vcores=8, memory_mb=8192)


def count_history(history: History, context: Context) -> None:
    """Count an application's size against the limits."""
    edges = sum(len(stage.leads) + len(stage.waits_for) for stage in history.stages)
    context.count(tasks=history.task_count, stages=len(history.stages), edges=edges)


def mapreduce_recording(histories: Sequence[History], context: Context) -> Recording:
    """The workload of MapReduce jobs, none of which repeats another."""
    working = [history for history in histories if history.task_count]
    slotted = 2 * sum(history.slotted for history in working) > len(working) and all(
        any(history.stages[kind].tasks for history in working) for kind in (0, 1)
    )
    if slotted:
        context.warn(
            "the recorded hosts keep map slots and reduce slots apart, and --cluster drops that "
            "split, so this is not like for like; --resize N keeps it",
            cluster="given",
        )
    slowstarts = [
        _slowstart(history) for history in working if all(s.tasks for s in history.stages)
    ]
    _infer_slowstarts([history for history in working if not history.slotted], context)
    for history in working:
        _infer_speculation(history)
    usual = mode(slowstarts or [DEFAULT_SLOWSTART])
    found = recording(histories, context, slotted=slotted)
    return replace(found, slowstart=None if usual == DEFAULT_SLOWSTART else usual)


def distinct_runs(histories: Sequence[History], noun: str, context: Context) -> list[History]:
    """Keep one history for each run, and warn about duplicates and missing tasks.

    Two histories with the same id and submit time are the same run. We keep the more complete one.
    """
    runs: dict[tuple[str, int], History] = {}
    for history in histories:
        if (
            known := runs.setdefault(key := (history.name, history.submit), history)
        ) is not history:
            context.skip(noun, "a second record of the same run", f"{history.name!r:.80}")
            runs[key] = max(known, history, key=_completeness)
    for history in runs.values():
        if history.outcome is None and history.incomplete:
            history.outcome = "unfinished"
        # If the run stopped early, its other tasks never ran, so they are not missing.
        for stage in () if history.incomplete else history.stages:
            where = f"in {history.name!r:.80}"
            context.skip("task", "no attempt with a start and an end", where, stage.untimed)
            context.skip("task", "declared, but not recorded to an end", where, stage.missing)
    return list(runs.values())


def _completeness(history: History) -> tuple[int, int, int]:
    sized = sum(stage.size != ContainerSize() for stage in history.stages)
    return history.finish, history.task_count, len(history.settings) + sized


def recording(
    histories: Sequence[History], context: Context, *, slotted: bool = False
) -> Recording:
    """The applications, their cluster and its costs. `slotted` keeps Hadoop 1's slots apart."""
    hosts = recorded_machines(histories, slotted=slotted)
    context.allow_machines(len(hosts))
    slotted = slotted and bool(hosts)
    launch, lost = overheads(histories)
    earliest = min(filter(None, (history.arrival for history in histories)), default=0)

    leads = workflow_leads(histories)
    applications, observed = [], []
    for history, overhead in zip(histories, lost, strict=True):
        record, attempts = _recorded(
            history, overhead, leads.get(history.name, []), earliest, slotted
        )
        applications.append(record)
        observed.append(attempts)
    machines, lost_hosts = with_absences(hosts, histories, earliest)
    places = "the recorded hosts' map and reduce slots" if slotted else "the recorded hosts"
    return Recording(
        applications,
        machines,
        origin=f"{places} at their busiest",
        node=YARN_NODE,
        costs=Costs(launch=launch / 1000),
        wall_clock=True,
        machines_exclude_masters=bool(machines),
        observed=Observations(
            "hadoop", observed, {machine.name: host for host, machine in hosts}, lost_hosts
        ),
    )


def _overhead_causes(history: History, overhead: float, timeline: Timeline) -> dict[str, float]:
    """Split an application's `overhead` in milliseconds into seconds by cause,
    including restarts.
    """
    clean_up = min(overhead, max(0, history.finish - history.last_attempt_end))
    unknown = timeline.causes((history.finish - clean_up, history.finish)).get("unknown", 0.0)
    restart = timeline.causes((history.arrival, history.last_attempt_end)).get("restart", 0.0)
    # A restart before the job was initialised is part of its start-up already.
    early = timeline.causes((history.arrival, history.launch)).get("restart", 0.0)
    return {
        "startup": max(0.0, (overhead - clean_up) / 1000 - early),
        "shutdown": clean_up / 1000 - unknown,
        "unknown": unknown,
        "restart": restart,
    }


def _recorded(
    history: History, overhead: float, leads: Sequence[History], earliest: int, slotted: bool
) -> tuple[Recorded, dict[str, ObservedStage]]:
    """One application and its attempts. It waits for the applications in `leads`."""
    builders = [
        StageBuilder(history, stage, slotted=slotted)
        for stage in history.stages
        if stage.tasks or stage.kept_if_empty
    ]
    timeline = history_timeline(history, (p for stage in builders for p in stage.working_periods()))
    what_happened = incidents(history)
    history.stages = [builder.stage for builder in builders]
    causes = _overhead_causes(history, overhead, timeline)
    arrival = history.arrival or earliest
    submitted = min(history.accepted or arrival, arrival)
    kept = [task.kept for stage in history.stages for task in stage.tasks if task.succeeded]
    application = Application(
        history.name,
        [builder.plain(causes) for builder in builders],
        arrival / 1000,
        queue=history.queue,
        user=history.user,
        settings=history.settings,
        master=Master("tez") if history.reuses_containers else None,
        startup=(arrival - submitted) / 1000,
        label=history.label or None,
        outcome=history.outcome,
        incidents=what_happened,
        recorded_causes=timeline.causes((submitted, history.finish or history.last_attempt_end)),
        waits_for=[lead.name for lead in leads],
        delay=(submitted - max((lead.finish for lead in leads), default=submitted)) / 1000,
    )
    ended = 0 < history.submit < history.finish
    record = Recorded(
        application,
        sum(attempt.duration - attempt.launching for attempt in kept) / 1000,
        (history.finish - history.submit) / 1000 if ended else None,
        (history.finish - submitted) / 1000 if ended and submitted < arrival else None,
        stage_times={
            stage.name: (
                (min(attempt.start for attempt in stage.attempts()) - arrival) / 1000,
                (stage.finish - arrival) / 1000,
            )
            for stage in history.stages
            if stage.tasks
        },
    )
    return record, {builder.stage.name: builder.observed() for builder in builders}


def _slowstart(history: History) -> float:
    return min(1.0, float(history.settings.get(SLOWSTART, DEFAULT_SLOWSTART)))


def _infer_slowstarts(histories: Sequence[History], context: Context) -> None:
    """Infer the slow start of jobs that do not record it, if their reduces clearly started late.

    A reduce started late if half of the maps had finished more than one launch time before it. This
    works only on YARN, because on Hadoop 1 the reduces may have waited for a reduce slot.
    """
    inferred = []
    for history in histories:
        maps, reduces = history.stages
        if SLOWSTART not in history.settings and len(maps.tasks) > 1 and reduces.tasks:
            first = min(attempt.start for attempt in reduces.attempts())
            ends = sorted(task.kept.finish for task in maps.tasks)
            half = ends[(len(ends) - 1) // 2]
            if half + MAX_LAUNCH_MS < min(first, ends[-1]):
                share = sum(end <= first for end in ends) * 20 // len(ends) / 20
                history.settings[SLOWSTART] = f"{share:g}"
                inferred.append(history)
    if inferred:
        others = f" and {len(inferred) - 1:,} more" if len(inferred) > 1 else ""
        context.warn(
            f"no reduce slow start is recorded for {inferred[0].name!r:.80}{others}, so it is "
            f"inferred from the start of the first reduce ({inferred[0].settings[SLOWSTART]})"
        )


def _infer_speculation(history: History) -> None:
    """Turn speculation on for the stages in which the history shows a speculative copy.

    Hadoop 1 made far fewer copies than YARN's rule does, so we ignore its setting otherwise.
    """
    for stage in history.stages:
        name = f"mapreduce.{stage.name}.speculative"
        if any(task.has_copy for task in stage.tasks):
            history.settings.setdefault(name, "true")
        elif history.slotted:
            history.settings.pop(name, None)
