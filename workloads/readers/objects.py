"""Reads Python objects: model objects, NetworkX graphs and pandas tables.

Neither library is imported here. If the user has such an object, it is imported already.
"""

import csv
import io
import math
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import fields
from datetime import timedelta
from numbers import Integral
from typing import Any

from workloads.errors import InputError
from workloads.model import Application, Stage, Workload
from workloads.readers.interface import WORKLOAD_FIELDS, Context, Recorded, Recording
from workloads.readers.registry import format_named

_OF_NODE = {field.name for field in fields(Stage)} - {"name", "tasks", "after", "waits_for"}
_OF_GRAPH = {field.name for field in fields(Application)} - {"name", "stages"}


def _is(source: object, module: str, name: str) -> bool:
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def read_object(source: Any, context: Context) -> tuple[str, Recording]:
    """The name of the format that `source` stands for, and its content."""
    if _is(source, "pandas", "DataFrame"):
        return "csv", _from_frame(source, context)
    if _is(source, "networkx", "Graph"):
        source = _from_graph(source, context)
    if isinstance(source, Application):
        return "python", Recording([_recorded(source)])
    if isinstance(source, Workload):
        return "python", Recording(
            list(map(_recorded, source.applications)),
            source.machines,
            "as given",
            **{name: getattr(source, name) for name in WORKLOAD_FIELDS},
        )
    raise InputError(
        "a workload is a path, an example's name, an open file, a Workload, an Application, "
        f"a pandas DataFrame or a NetworkX DiGraph, not {type(source).__name__}"
    )


def _recorded(application: Application) -> Recorded:
    return Recorded(application, math.fsum(stage.work for stage in application.stages))


def _from_frame(frame: Any, context: Context) -> Recording:
    """The table, read as the CSV sheet that it would be saved as."""
    if any(frame.index.names):
        frame = frame.reset_index(drop=not set(frame.index.names).isdisjoint(frame.columns))
    text = io.StringIO()
    rows = frame.astype(object).where(frame.notna(), "").itertuples(index=False)
    csv.writer(text).writerows(map(_cell, row) for row in (frame.columns, *rows))
    text.seek(0)
    context.files = context.opener.open_stream(text)
    read = format_named("csv").read
    assert read
    try:
        return read(context.files, context)
    except InputError as error:
        # The header is line 1, and pandas counts rows from 0.
        cause = re.sub(r"^line (\d+)", lambda line: f"row {int(line[1]) - 2}", str(error))
        raise type(error)(f"the DataFrame: {cause}") from None


def _cell(value: Any) -> str:
    if isinstance(value, timedelta):  # such as one column of times less another
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))  # pandas makes floats of a column of whole numbers with a gap
    if isinstance(value, Iterable) and not isinstance(value, str):
        return "|".join(map(_cell, value))
    return str(value)


def _from_graph(graph: Any, context: Context) -> Application:
    """The inverse of `Application.to_networkx`."""
    if not graph.is_directed() or graph.is_multigraph():
        raise InputError(f"a graph must be a DiGraph, not a {type(graph).__name__}")
    context.count(stages=len(graph))
    stages = []
    for node, values in graph.nodes(data=True):
        leads = {str(lead): edge for lead, edge in graph.pred[node].items()}
        stages.append(
            Stage(
                str(node),
                _tasks(node, values, context),
                after={
                    n: e.get("overlap", 0.0) for n, e in leads.items() if not e.get("waits_for")
                },
                waits_for=tuple(name for name, edge in leads.items() if edge.get("waits_for")),
                **{key: value for key, value in values.items() if key in _OF_NODE},
            )
        )
    settings = {key: value for key, value in graph.graph.items() if key in _OF_GRAPH}
    return Application(str(graph.name or "graph"), stages, **settings)


def _tasks(node: object, values: Mapping[str, Any], context: Context) -> list[Any]:
    if "work" not in values:
        raise InputError(
            f"the graph's node {node!r:.80} has no 'work'; give each node its seconds, "
            "as in graph.add_node('a', work=5)"
        )
    work, count = values["work"], values.get("tasks", 1)
    if not isinstance(count, Integral) or count < 0:
        raise InputError(f"node {node!r:.80}: 'tasks' must be a whole number, not {count!r:.40}")
    if isinstance(work, str) or not isinstance(work, Iterable):
        context.count(tasks=int(count))
        return [work] * int(count)
    tasks = list(work)
    if "tasks" in values and count != len(tasks):
        raise InputError(f"node {node!r:.80}: 'tasks' is {count}, but 'work' lists {len(tasks)}")
    context.count(tasks=len(tasks))
    return tasks
