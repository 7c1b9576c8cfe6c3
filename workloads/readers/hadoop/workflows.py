"""Finds the jobs that wait for each other because Hive, Pig, Oozie or a Tez session ran them."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from workloads.readers.hadoop.configuration import Configuration
from workloads.readers.hadoop.history import History, WorkflowStep

_ADJACENCY_PREFIX = "mapreduce.workflow.adjacency."
_QUOTED_PAIR = re.compile(r'"((?:[^"\\]|\\.)*+)"="((?:[^"\\]|\\.)*+)"')


def workflow_step(
    conf: Configuration, id: str = "", node: str = "", adjacencies: str = ""
) -> WorkflowStep | None:
    """A job's place in a workflow, from its configuration and the fields of its submit event."""
    id = id or conf.text("mapreduce.workflow.id", "pig.script.id", "hive.query.id", "oozie.job.id")
    if not id:
        return None
    pairs = [
        [text.replace("\\", "") for text in pair] for pair in _QUOTED_PAIR.findall(adjacencies)
    ]
    pairs += [
        [name.removeprefix(_ADJACENCY_PREFIX), conf.text(name)]
        for name in conf.names()
        if name.startswith(_ADJACENCY_PREFIX)
    ]
    return WorkflowStep(
        id,
        node or conf.text("mapreduce.workflow.node.name"),
        {name: _items(following) for name, following in pairs},
        _items(conf.text("pig.parent.jobid")),
    )


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def workflow_leads(histories: Sequence[History]) -> dict[str, list[History]]:
    """For each job's name, the jobs of its workflow that had to end before it was submitted.

    If the histories state the workflow's graph, that decides. If they only name the workflow, a
    job follows the one that ended last before it was submitted.
    """
    workflows = defaultdict(list)
    for history in histories:
        if history.step and history.submit:
            workflows[history.step.workflow].append((history, history.step))
    found = {}
    for members in workflows.values():
        by_name = {history.name: history for history, _ in members}
        by_node = defaultdict(list)
        predecessors: dict[str, dict[str, None]] = defaultdict(dict)
        for history, step in members:
            by_node[step.node].append(history)
            for node, successors in step.successors.items():
                for successor in successors:
                    predecessors[successor][node] = None
        stated = any(step.parents or (step.node and step.successors) for _, step in members)
        by_end = sorted((history for history, _ in members if history.finish), key=_finish)
        for history, step in members:
            submitted = history.accepted or history.submit
            if stated:
                leads = [by_name[name] for name in step.parents if name in by_name]
                leads += _nearest_jobs_before(step.node, predecessors, by_node)
            else:
                leads = by_end[: bisect_right(by_end, submitted, key=_finish)][-1:]
            ended = {
                lead.name: lead
                for lead in leads
                if lead.submit < history.submit and 0 < lead.finish <= submitted
            }
            found[history.name] = list(ended.values())
    return found


def _nearest_jobs_before(
    node: str, predecessors: Mapping[str, Mapping[str, None]], jobs: Mapping[str, list[History]]
) -> Iterator[History]:
    """Yield the jobs directly before `node`.

    Skip nodes that ran no job, such as Hive's file moves.
    """
    seen, pending = {node}, [node]
    while pending:
        for earlier in predecessors.get(pending.pop(), ()):
            if earlier not in seen:
                seen.add(earlier)
                if earlier in jobs:
                    yield from jobs[earlier]
                else:
                    pending.append(earlier)


def _finish(history: History) -> int:
    return history.finish
