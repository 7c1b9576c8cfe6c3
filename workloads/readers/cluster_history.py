"""Joins the logs of applications that shared a YARN cluster into one recording.

The logs may be in several formats. The ResourceManager's list of applications, if there is one,
gives the real queues and adds the applications that have no log.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from workloads.model import Application, Costs, Machine
from workloads.model.edits import with_stages
from workloads.readers.clusters import holding
from workloads.readers.containers import HeldContainers, YarnApplication, infer_nodes, rounded_up
from workloads.readers.hadoop.json_records import clean_name
from workloads.readers.hadoop.settings import MASTER_MB, MASTER_VCORES, priority
from workloads.readers.hadoop.yarn_apps import placeholders
from workloads.readers.incidents import one_line
from workloads.readers.interface import Context, Recorded, Recording
from workloads.text import plural

# MapReduce jobs and Tez DAGs are numbered after the YARN application that runs them.
_YARN_ID = re.compile(r"(?:application|job|dag)_([0-9]{1,20})_([0-9]{1,20})")
_DEFAULT_MASTER_MB = 1536  # MapReduce's
_OUTCOMES = {"SUCCEEDED": "succeeded", "FAILED": "failed", "KILLED": "killed"}


def join(parts: Sequence[Recording], context: Context) -> Recording:
    """Join the Spark, Tez and MapReduce recordings of one cluster into a single recording.

    Each of the `parts` holds the logs of one format, with its effects already fitted.
    """
    if len(parts) == 1 and parts[0].containers is None:
        return parts[0]
    listed = context.yarn_applications
    records = [record for part in parts for record in _with_launch_in_work(part)]
    ids = [_yarn_id(record.application) for record in records]
    uses = Counter(ids)
    records = [
        _with_listing(record, listed[id], whole=uses[id] == 1) if id in listed else record
        for record, id in zip(records, ids, strict=True)
    ]
    if listed and (missing := [id for id in ids if id not in listed]):
        context.warn(
            f"the ResourceManager's list lacks {plural(len(missing), 'logged application')}, such "
            f"as {missing[0]!r:.80}, so its queue and submission time come from its log"
        )
    cut_off = [
        id
        for record, id in zip(records, ids, strict=True)
        if record.application.outcome == "unfinished"
        and id in listed
        and listed[id].final_status == "SUCCEEDED"
    ]
    if cut_off:
        context.warn(
            f"the log is cut off for {plural(len(cut_off), 'application')} that YARN lists as "
            f"succeeded, such as {cut_off[0]!r:.80}, so the others wait too little; fetch such a "
            "log again, or remove it to replay the application from its average memory"
        )
    unlogged = placeholders([entry for id, entry in listed.items() if id not in uses], context)
    for record in unlogged.applications:
        records.append(_with_listing(record, listed[record.application.name], whole=True))
    records.sort(key=lambda record: record.application.arrival)

    if context.has_real_nodes:
        machines, origin = parts[0].machines, parts[0].origin
    else:
        containers = [held for part in (*parts, unlogged) for held in _held_containers(part)]
        machines = _with_recorded_traits(infer_nodes(containers), parts)
        context.allow_machines(len(machines))
        if machines:
            machines = holding(machines, (record.application for record in records))
        origin = "inferred from what the applications held (give the real nodes with --cluster)"
    scheduler = "spark" if [part.scheduler for part in parts] == ["spark"] else "capacity"
    return Recording(
        records,
        machines,
        origin=origin,
        wall_clock=True,
        slowstart=next((part.slowstart for part in parts if part.slowstart), None),
        network=next((part.network for part in parts if part.network), None),
        full_nodes_offer=any(part.full_nodes_offer for part in parts),
        scheduler=context.scheduler or scheduler,
        scheduler_files=context.scheduler_files,
    )


def _yarn_id(application: Application) -> str:
    match = _YARN_ID.match(application.name)
    return f"application_{match[1]}_{match[2]}" if match else application.name


def _with_launch_in_work(part: Recording) -> Sequence[Recorded]:
    """Add a format's launch cost to its tasks, so that other formats' tasks do not pay it."""
    if part.costs == Costs():
        return part.applications
    launch = part.costs.launch
    return [
        record._replace(
            application=with_stages(
                record.application,
                lambda stage: {"tasks": tuple(work + launch for work in stage.tasks)},
            )
        )
        for record in part.applications
    ]


def _with_listing(record: Recorded, listed: YarnApplication, *, whole: bool) -> Recorded:
    """Add what the ResourceManager knows. `whole` is false for one of a Tez session's DAGs."""
    application = record.application
    application = replace(
        application,
        queue=clean_name(listed.queue, application.queue),
        user=clean_name(listed.user, application.user),
        settings={**application.settings, **priority(str(listed.priority))},
        label=application.label or one_line(listed.name) or None,
    )
    if whole and (outcome := _OUTCOMES.get(listed.final_status or "")):
        application = replace(application, outcome=application.outcome or outcome)
    elif whole and listed.finished_time <= 0:
        application = replace(application, outcome=application.outcome or "unfinished")
    record = record._replace(application=application)
    is_hadoop_history = application.name != listed.id
    return _from_submission(record, listed) if whole and is_hadoop_history else record


def _from_submission(record: Recorded, listed: YarnApplication) -> Recorded:
    """Extend a MapReduce job or a Tez DAG to the submission and end times that YARN recorded.

    Its wait for a master is taken out of its start-up, because that wait is simulated.
    """
    application = record.application
    if not record.completion_time or listed.end < 1000 * application.arrival:
        return record
    earlier = application.arrival - listed.started_time / 1000
    more_startup = round(application.arrival - listed.launch / 1000, 3)
    later = 0.0
    if listed.finished_time > 0:
        later = max(0.0, listed.end / 1000 - application.arrival - record.completion_time)
    if master := application.master:
        master = replace(master, startup=max(0.0, master.startup + more_startup))
    else:
        application = with_stages(
            application,
            lambda stage: {} if stage.edges else {"delay": max(0.0, stage.delay + more_startup)},
        )
    causes = dict(application.recorded_causes)
    for cause, seconds in ("startup", earlier - application.startup), ("shutdown", later):
        causes[cause] = max(0.0, round(causes.get(cause, 0.0) + seconds, 3))
    return record._replace(
        application=replace(
            application,
            arrival=listed.started_time / 1000,
            master=master,
            startup=0.0,
            startup_causes={},
            shutdown=round(application.shutdown + later, 3),
            recorded_causes={cause: seconds for cause, seconds in causes.items() if seconds},
        ),
        completion_time=round(max(0.0, record.completion_time + earlier), 3),
        duration=listed.duration,
        stage_times={
            name: (start + earlier, end + earlier)
            for name, (start, end) in (record.stage_times or {}).items()
        },
    )


def _held_containers(part: Recording) -> Iterator[HeldContainers]:
    """The containers that the reader listed, or else one for each attempt and each master."""
    if part.containers is not None:
        yield from part.containers
        return
    if not part.observed:
        return
    for record, observed in zip(part.applications, part.observed.applications, strict=True):
        application = record.application
        end = application.arrival
        for stage in application.stages:
            for attempt in observed[stage.name].attempts:
                start, finish = attempt.launch / 1000, attempt.end / 1000
                memory_mb = rounded_up(stage.memory_mb)
                yield HeldContainers(attempt.node or None, start, finish, stage.vcores, memory_mb)
                end = max(end, finish)
        vcores = float(application.settings.get(MASTER_VCORES, 1)) or 1
        memory_mb = rounded_up(float(application.settings.get(MASTER_MB, _DEFAULT_MASTER_MB)))
        yield HeldContainers(None, application.arrival, end, vcores, memory_mb, is_master=True)


def _with_recorded_traits(nodes: Sequence[Machine], parts: Sequence[Recording]) -> list[Machine]:
    """Give the nodes the racks and slowdowns that Hadoop's histories show."""
    known = {machine.name: machine for part in parts for machine in part.machines}
    return [
        replace(node, rack=known[node.name].rack, slowdown=known[node.name].slowdown)
        if node.name in known
        else node
        for node in nodes
    ]
