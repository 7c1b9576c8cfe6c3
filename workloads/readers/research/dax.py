"""Reads Pegasus DAX workflows, versions 2 and 3: each `job` element is a stage of one task."""

import math
import re
from dataclasses import dataclass, field
from xml.parsers import expat

from workloads.errors import InputError
from workloads.model import LARGEST, SMALLEST, Application
from workloads.readers.graphs import Files, GraphNode, strict_stages
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.merge import application_name, read_each
from workloads.readers.streams.source import Source

_NODES = ("job", "dax", "dag")  # the last two are sub-workflows


@dataclass
class _Task:
    values: dict[str, str]
    """Its attributes, and the keys of its profiles."""
    files: Files = field(default_factory=lambda: Files({}, {}))


def _amount(text: str | None) -> float | None:
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if value == 0 or SMALLEST <= value <= LARGEST else None


class _Document:
    """The tasks and edges of a file, gathered as the parser meets them."""

    def __init__(self, source: Source, context: Context) -> None:
        self.root: dict[str, str] = {}
        self.tasks: dict[str, _Task] = {}
        self.leads: dict[str, list[str]] = {}
        self._context, self._source = context, source
        self._task: _Task | None = None
        self._child = self._profile = ""
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, self._refuse_entity
        try:
            parser.Parse(context.typed(source).text().lstrip(" \t"), True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(f"not valid XML at line {error.lineno}: {cause}") from None

    def _refuse_entity(self, *declaration: object) -> None:
        raise InputError("it declares XML entities, which a DAX file has no use for")

    def _start(self, tag: str, values: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "adag":
            self.root = values
        elif tag in _NODES:
            self._context.count(tasks=1, stages=1)
            self._task, key = _Task(values), values.get("id")
            if not key or self.tasks.setdefault(key, self._task) is not self._task:
                where = self._context.place(self._source, self._parser.CurrentLineNumber)
                self._context.skip("task", "it has no id of its own", where)
        elif tag == "uses" and self._task and (name := values.get("file") or values.get("name")):
            link, size = values.get("link", "").lower(), _amount(values.get("size"))
            if link in ("input", "inout"):
                self._task.files.read[name] = size
            if link in ("output", "inout"):
                self._task.files.written[name] = size
        elif tag == "profile" and self._task and values.get("key") not in self._task.values:
            self._profile = values.get("key", "")
        elif tag == "child":
            self._child = values.get("ref", "")
        elif tag == "parent":
            self.leads.setdefault(self._child, []).append(values.get("ref", ""))

    def _text(self, text: str) -> None:
        if self._task and self._profile in ("runtime", "cores"):
            self._task.values[self._profile] = self._task.values.get(self._profile, "") + text

    def _end(self, tag: str) -> None:
        self._profile = ""
        if tag.rpartition(":")[2] in _NODES:
            self._task = None


def _read_file(source: Source, context: Context) -> Recording:
    document = _Document(source, context)
    if not document.root and not document.tasks:
        raise InputError("it has no 'adag' element, which every DAX file needs")
    if not any("runtime" in task.values for task in document.tasks.values()):
        raise InputError("no job in it has a runtime, as an attribute or as a profile")
    name = application_name(source, context, document.root.get("name") or "workflow")
    where = f"workflow {name!r:.80}"
    nodes = {}
    for key, task in document.tasks.items():
        if (seconds := _amount(task.values.get("runtime"))) is None:
            context.skip("task", "it has no valid run time", f"{key!r:.80}")
        cores = _amount(task.values.get("cores") or task.values.get("num_procs")) or 1.0
        leads = document.leads.pop(key, [])
        nodes[key] = GraphNode(
            leads, int(seconds is not None), seconds or 0.0, cores, files=task.files
        )
    context.skip("edge", "its child is missing", where, sum(map(len, document.leads.values())))
    announced = _amount(document.root.get("jobCount")) or 0
    context.skip("task", "announced but not listed", where, max(int(announced) - len(nodes), 0))
    stages = strict_stages(nodes, context, where)
    return Recording([Recorded(Application(name, stages), math.fsum(s.work for s in stages))])


FORMAT = Format(
    "a Pegasus DAX workflow",
    lambda source: bool(re.search(r"<(\w+:)?adag[\s>]", source.head)),
    read_each(_read_file, single=True),
)
