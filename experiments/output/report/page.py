"""Puts the report together from its templates, the packed data of its charts, and its scripts."""

import base64
import os
import re
import shlex
import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import msgspec
import numpy as np
from jinja2 import Environment, FunctionLoader, StrictUndefined

from experiments.analysis.progress import Progress
from experiments.analysis.ranking import Failure, baseline_of, best_of, label, rank
from experiments.analysis.run_analysis import RunAnalysis
from experiments.output import run_sections
from experiments.output.accuracy import replay_note
from experiments.output.plots import captions, gantt_layout
from experiments.output.plots.colours import KIND_COLOURS, KIND_NAMES, SHADES, colouring
from experiments.output.plots.style import INK, policy_colours
from experiments.output.report import charts, tables
from experiments.output.report.paths import PathShortener
from experiments.output.sections import Section, as_html
from experiments.output.text import number, option_arguments, shown
from policies.registry import PolicySpec
from simulator import Result
from simulator.schedule import KINDS
from workloads import Trace, Workload
from workloads.files import staged_file
from workloads.text import plural
from workloads.whatif import recorded_size

_MAX_PAGE_BYTES = 9_700_000
_MAX_SEGMENTS = 600_000  # of one run: more would rarely fit, and would slow the browser
_MAX_ROWS, _MAX_QUEUES = 2000, 30
_RUNS_AT_FULL_DETAIL = 8  # with more runs, each gets fewer points and rows


def write_report(
    rows: Sequence[Result | Failure],
    path: str | os.PathLike[str],
    trace: Trace | None = None,
    findings: Sequence[Section] = (),
    sizes: Sequence[Sequence[charts.Data]] = (),
    command: Sequence[str] = (),
) -> None:
    """Write the page for one run, or for several runs of one workload.

    `trace` gives the input's name and options, and the recorded times. `findings` open the page, in
    place of a run's own analysis. `sizes` are charts of lines against the number of machines.
    `command` is the command's name and its own flags, if it is not `run` or `compare`.
    """
    results = [row for row in rows if isinstance(row, Result)]
    arguments = _arguments(rows, trace, command) if trace and trace.name else []
    inputs = map(str, trace.files if trace else ())
    shorten = PathShortener([*arguments, *inputs, *_configuration_files(rows)])
    environment = _environment(shorten)
    runs = _Runs(results, trace, environment) if results else None
    if runs and not findings:
        findings = list(_findings(rows, runs))
    what_ifs = {k: v for k, v in trace.options.items() if k in trace.what_ifs} if trace else {}
    template = environment.get_template("page.html")
    context: dict[str, Any] = {
        "title": _title(results, trace),
        "command": shlex.join(["fracsched", *map(shorten, arguments)]) if arguments else "",
        "what_ifs": shlex.join(map(shorten, option_arguments(what_ifs))),
        "rows": rows,
        "results": results,
        "cluster": _cluster(results[0]) if results else "",
        "warnings": _warnings(results, trace),
        "runs": runs,
        "trace": trace,
        "findings": as_html(map(shorten.section, findings)),
        "sizes": sizes,
        "style": _asset("page.css"),
        "scripts": [_asset(name) for name in ("chart.js", "gantt.js", "page.js")],
    }
    if runs:
        context["data"] = _pack(runs.overview(shorten) | {"sizes": sizes})
        room = _MAX_PAGE_BYTES - len(template.render(context, gantts=[]).encode())
        context["gantts"] = runs.gantts(room - 1000 * len(results))
    with staged_file(path) as staging:
        staging.write_text(template.render(context), encoding="utf-8", newline="")


def _environment(shorten: PathShortener) -> Environment:
    environment = Environment(
        loader=FunctionLoader(_asset), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {
        "number": _figure,
        "plural": plural,
        "shown": lambda value, limit=100: shown(shorten(str(value)), limit),
        "parts": lambda name: re.split(r"(?<=[:,=/ ])", name),
    }
    environment.globals |= {"captions": captions, "label": label}
    return environment


class _Runs:
    """The tables and charts of every run. Runs with the same schedule share one timeline."""

    def __init__(self, results: list[Result], trace: Trace | None, templates: Environment) -> None:
        self.results, self.trace = results, trace
        self.best = best_of(results)
        self.baseline = _baseline(results) if len(results) > 1 else None
        self.groups = gantt_layout.alike(results)
        self.analyses = {result: RunAnalysis(result) for result in results}
        self.colours = colouring(results[0].schedule)
        self.axis = charts.Axis.of(results)
        self.detail = max(0.05, min(1.0, _RUNS_AT_FULL_DETAIL / len(results)))
        """Scales the number of points in a chart and of rows in a table.

        It is lower if there are many runs.
        """
        self._template = templates.get_template("run.html")
        self._stage_tables = {
            result: tables.stages(analysis, trace, round(_MAX_ROWS * self.detail))
            for result, analysis in self.analyses.items()
        }

    @property
    def kinds(self) -> dict[str, str]:
        """The name of each kind of segment, other than work, that occurs."""
        return {
            kind: name
            for kind, name in KIND_NAMES.items()
            if any((result.schedule.kind == KINDS.index(kind)).any() for result in self.results)
        }

    def tables(self, result: Result) -> str:
        """The HTML of one run's tables."""
        baseline = None if result is self.baseline else self.baseline
        max_rows = round(_MAX_ROWS * self.detail)
        return self._template.render(
            result=result,
            baseline=baseline,
            several=len(self.results) > 1,
            applications=tables.applications(self.analyses[result], baseline, self.trace, max_rows),
            stages=self._stage_tables[result],
            queues=tables.queues(result, baseline, _MAX_QUEUES),
            details=_details(result),
        )

    def overview(self, shorten: PathShortener) -> charts.Data:
        """The data of everything but the timelines."""
        stages, axis = self.results[0].schedule.stages, self.axis
        others = ({"name": KIND_NAMES[kind], "colour": KIND_COLOURS[kind]} for kind in KINDS[1:])
        timeline = {result: index for index, group in enumerate(self.groups) for result in group}
        # Every run shows the same edges, so the reader can follow one from run to run.
        edges = charts.edges_to_show(Progress(self.best.schedule))
        return {
            "span": axis.times(axis),
            "timeLabel": captions.time_label(axis.origin),
            "shades": SHADES,
            "levels": charts.LEVELS,
            "kinds": [{"name": "work", "colour": "#6f9bcb"}, *others],
            "applications": [shown(app.label or app.name) for app, _ in stages],
            "stages": [shown(stage.name) for _, stage in stages],
            "stageLabels": [shown(captions.stage_origin(stage), 160) for _, stage in stages],
            "vcores": [stage.vcores for _, stage in stages],
            "shadeOf": self.colours.of_stage.tolist(),
            "spreads": self._spreads(shorten),
            "baselineTimeline": timeline[self.baseline] if self.baseline else None,
            "runs": [
                {
                    "timeline": timeline[result],
                    "tables": self.tables(result) if len(self.results) > 1 else None,
                    "usage": charts.use_of_cluster(result.schedule, axis, self._scaled(1500)),
                    "holdings": charts.shared_cluster(result.schedule, axis, self._scaled(400)),
                    **charts.progress(result, edges, self.colours, axis, self._scaled(160)),
                }
                for result in self.results
            ],
        }

    def _scaled(self, points: int) -> int:
        return round(points * self.detail)

    def _spreads(self, shorten: PathShortener) -> list[charts.Data]:
        colours, points = policy_colours(map(label, self.results)), self._scaled(500)
        lines = [
            {
                "name": shown(shorten(", ".join(map(label, group)))),
                "colour": colours[label(group[0])],
                **charts.spread(charts.completion_times(group[0]), points),
            }
            for group in self.groups
        ]
        recorded = list(self.trace.completion_times.values()) if self.trace else []
        if len(recorded) == len(self.results[0].applications) > 1:
            record = charts.spread(np.array(recorded), points)
            lines.append({"name": "recorded", "colour": INK, "dash": True, **record})
        return lines

    def gantts(self, room: int) -> list[dict[str, Any]]:
        """Pack the timelines into `room` bytes.

        The smallest schedules keep every segment. Those that no longer fit are summarised as cells.
        """
        gantts: dict[Result, dict[str, Any]] = {}
        order = sorted((group[0] for group in self.groups), key=lambda run: len(run.schedule))
        for position, result in enumerate(order, 1):
            # Leave room for the summaries of the others, which take at most a byte for each cell.
            reserved = self._scaled(50_000) * (len(order) - position)
            gantts[result] = self._gantt(result, room - reserved)
            room -= len(gantts[result]["data"])
        return [gantts[group[0]] for group in self.groups]

    def _gantt(self, result: Result, room: int) -> dict[str, Any]:
        schedule, analysis = result.schedule, self.analyses[result]
        layout, path = gantt_layout.rows(schedule), analysis.paths[analysis.featured]
        listed = [row.stage for row in self._stage_tables[result].rows if row.stage is not None]
        frame = charts.frame(result, layout, path, self.axis)
        frame["slowest"] = charts.slowest(schedule, [*listed, *(n.stage for n in path)], self.axis)
        if len(schedule) <= _MAX_SEGMENTS:
            data = _pack(frame | {"segments": charts.segments(schedule, layout, self.axis)})
            if len(data) <= room or not len(schedule):
                return {"whole": True, "notes": layout.notes, "data": data}
        cells = charts.cells(schedule, layout, self.colours, self.axis, self.detail)
        return {"whole": False, "notes": layout.notes, "data": _pack(frame | {"cells": cells})}


def _baseline(results: Sequence[Result]) -> Result:
    """The run that the others are compared with, chosen as in the tables of `compare`."""
    strongest_rival = rank(results).baseline if len(results[0].applications) == 1 else None
    return strongest_rival or baseline_of(results)


def _findings(rows: Sequence[Result | Failure], runs: _Runs) -> Iterator[Section]:
    """Yield the sections at the top of the report of `run` or `compare`."""
    analysis = runs.analyses[runs.best]
    yield from run_sections.incidents(analysis.applications)
    if len(rows) == 1:
        yield run_sections.outcome(analysis, runs.trace)
    elif verdict := getattr(rows, "verdict", ""):
        yield Section("", verdict)
    errors = (result.replay_error or 0.0 for result in runs.results)
    if note := replay_note(max(errors, key=abs), len(runs.best.applications)):
        yield Section("", note)
    if len(rows) == 1:
        yield from run_sections.where(analysis)
        yield from run_sections.critical_path(analysis)


def _arguments(rows: Sequence[Result | Failure], trace: Trace, command: Sequence[str]) -> list[str]:
    """The arguments of the `fracsched` command that writes this page."""
    verb, *flags = command or ["run" if len(rows) == 1 else "compare"]
    options = dict(trace.options)
    if clusters := dict.fromkeys(row.cluster for row in rows if row.cluster):
        options.pop("cluster", None)
        flags += [word for cluster in clusters for word in ("--cluster", cluster)]
    usual = "recorded", options.get("precedence")
    specs = (r.policy if r.precedence in usual else f"{r.policy}@{r.precedence}" for r in rows)
    policies = [word for spec in dict.fromkeys(specs) for word in ("--policy", spec)]
    return [verb, trace.name, *option_arguments(options), *policies, *flags]


def _configuration_files(rows: Sequence[Result | Failure]) -> Iterator[str]:
    """Every part of the policies' specs that may be a path."""
    for row in rows:
        spec = PolicySpec.parse(row.policy)
        yield spec.path or ""
        yield from (option.partition("=")[2] for option in spec.option_text.split(","))


def _cluster(result: Result) -> str:
    """The end of the sentence "A simulation of ...", which says what it ran on."""
    if result.cluster:
        return "on several clusters."
    workload: Workload = result.workload
    size, rows = recorded_size(workload), len(workload.machines)
    hosts = len({machine.host_name for machine in workload.machines})
    if rows == size:
        return f"on {plural(size, 'machine')}."
    if hosts == size:
        return (
            f"on {plural(hosts, 'host')}. They are simulated as {plural(rows, 'machine')}, because "
            "the map slots and the reduce slots of a host count as separate machines."
        )
    return f"on {rows:,} machines that come and go. At most {size:,} are present at once."


def _title(results: Sequence[Result], trace: Trace | None) -> str:
    """The application's name from its log, or else the input's name without its folders."""
    applications = results[0].workload.applications if results else ()
    name = PurePath(trace.name).name if trace else ""
    if len(applications) == 1 and (own := applications[0].label):
        return f"{own} ({name})" if name else own
    if name or len(applications) == 1:
        return name or applications[0].name
    return plural(len(applications), "application") if applications else "No policy ran"


def _warnings(results: Sequence[Result], trace: Trace | None) -> list[str]:
    """The warnings about the input, followed by those about the runs."""
    found = list(trace.warnings) if trace else []
    return list(dict.fromkeys([*found, *(text for result in results for text in result.warnings)]))


def _details(result: Result) -> str:
    """The policy's own figures that are not zero, as one line."""
    figures = [(key, value) for key, value in result.details.items() if value and key != "warnings"]
    return ", ".join(f"{shown(key).replace('_', ' ')} {_figure(v)}" for key, v in figures[:30])


@cache
def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _figure(value: Any) -> str:
    if isinstance(value, float):
        return number(value)
    return "–" if value is None else f"{value:,}" if type(value) is int else shown(value, 300)


def _pack(data: charts.Data) -> str:
    """Encode as compressed JSON in Base64, so that no name in it can be read as HTML."""
    return base64.b64encode(zlib.compress(msgspec.json.encode(data), 4)).decode()
