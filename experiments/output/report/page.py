"""Puts the report together: findings and tables as HTML, chart data packed, and the scripts."""

import base64
import os
import zlib
from collections.abc import Sequence
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import msgspec
import numpy as np
from jinja2 import Environment, StrictUndefined

from experiments.analysis.ranking import Failure, best_of, label
from experiments.analysis.run_analysis import RunAnalysis
from experiments.analysis.usage import time_range
from experiments.output import run_sections
from experiments.output.plots import captions, gantt_layout
from experiments.output.plots.colours import KIND_COLOURS, KIND_NAMES, SHADES, colouring
from experiments.output.plots.style import INK, policy_colours
from experiments.output.report import charts, tables
from experiments.output.sections import Section, as_html
from experiments.output.text import count, number, shown
from simulator import Result
from simulator.schedule import KINDS
from workloads import Trace
from workloads.files import staged_file
from workloads.whatif import recorded_size

_MOST_BYTES = 9_700_000
_MOST_SEGMENTS = 600_000  # of one run: more would rarely fit, and would slow the browser
_MOST_QUEUES = 30
_AT_FULL_FINENESS = 8  # runs; more share what these would have


def write_report(
    rows: Sequence[Result | Failure],
    path: str | os.PathLike[str],
    trace: Trace | None = None,
    findings: Sequence[Section] = (),
    sizes: Sequence[Sequence[charts.Data]] = (),
) -> None:
    """Write the page for one run, or for several runs of one workload.

    `trace` gives the input's name, the reader's warnings and the recorded times. `findings` open
    the page, in place of a run's own analysis. `sizes` are charts of lines against machines.
    """
    results = [row for row in rows if isinstance(row, Result)]
    runs = _Runs(results, trace) if results else None
    if runs and not findings and len(rows) == 1:
        analysis = runs.analyses[0]
        findings = [
            run_sections.outcome(analysis, trace),
            *run_sections.where(analysis),
            *run_sections.critical_path(analysis),
        ]
    elif verdict := getattr(rows, "verdict", ""):
        findings = [Section("", verdict)]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"number": _figure, "count": count, "shown": shown}
    template = environment.from_string(_asset("page.html"))
    context: dict[str, Any] = {
        "title": _title(results, trace),
        "rows": rows,
        "results": results,
        "best": best_of(results) if results else None,
        "machines": recorded_size(results[0].workload) if results else 0,
        "warnings": _warnings(results, trace),
        "details": [(label(result), text) for result in results if (text := _details(result))],
        "runs": runs,
        "trace": trace,
        "findings": as_html(findings),
        "sizes": sizes,
        "captions": captions,
        "label": label,
        "most_queues": _MOST_QUEUES,
        "style": _asset("page.css"),
        "scripts": [_asset(name) for name in ("chart.js", "gantt.js", "page.js")],
    }
    if runs:
        context["data"] = _pack(runs.overview() | {"sizes": sizes})
        room = _MOST_BYTES - len(template.render(context, gantts=[]).encode())
        context["gantts"] = runs.gantts(room - 1000 * len(results))
    with staged_file(path) as staging:
        staging.write_text(template.render(context), encoding="utf-8", newline="")


class _Runs:
    """What the page shows of the schedules. Runs with the same schedule share their charts."""

    def __init__(self, results: Sequence[Result], trace: Trace | None) -> None:
        self.trace = trace
        self.groups = gantt_layout.alike(results)
        self.results = [group[0] for group in self.groups]
        self.labels = [shown(", ".join(map(label, group))) for group in self.groups]
        self.analyses = [RunAnalysis(result) for result in self.results]
        self.colours = colouring(results[0].schedule)
        self.axis = charts.Axis(*time_range(result.schedule for result in results))
        self.fineness = max(0.05, min(1.0, _AT_FULL_FINENESS / len(self.results)))
        others = dict(zip(self.labels[1:_AT_FULL_FINENESS], self.results[1:], strict=False))
        self.applications = tables.applications(self.analyses[0], others, trace)
        self.stages = tables.stages(self.analyses[0], trace)

    @property
    def kinds(self) -> dict[str, str]:
        """The name of each kind of segment, other than work, that occurs."""
        return {
            kind: name
            for kind, name in KIND_NAMES.items()
            if any((result.schedule.kind == KINDS.index(kind)).any() for result in self.results)
        }

    def overview(self) -> charts.Data:
        """The names of the stages, and every chart but the Gantt charts."""
        stages, axis, fineness = self.results[0].schedule.stages, self.axis, self.fineness
        others = ({"name": KIND_NAMES[kind], "colour": KIND_COLOURS[kind]} for kind in KINDS[1:])
        return {
            "span": axis.times(axis),
            "timeLabel": captions.time_label(axis.origin),
            "shades": SHADES,
            "levels": charts.LEVELS,
            "kinds": [{"name": "work", "colour": "#6f9bcb"}, *others],
            "applications": [shown(application.name) for application, _ in stages],
            "stages": [shown(stage.name) for _, stage in stages],
            "vcores": [stage.vcores for _, stage in stages],
            "shadeOf": self.colours.of_stage.tolist(),
            "spreads": self._spreads(round(500 * fineness)),
            "runs": [
                {
                    "usage": charts.use_of_cluster(result.schedule, axis, round(1500 * fineness)),
                    **charts.progress(result.schedule, self.colours, axis, round(160 * fineness)),
                }
                for result in self.results
            ],
        }

    def _spreads(self, points: int) -> list[charts.Data]:
        colours = policy_colours(map(label, self.results))
        lines = [
            {"name": name, "colour": colours[label(result)]}
            | charts.spread(charts.completion_times(result), points)
            for name, result in zip(self.labels, self.results, strict=True)
        ]
        recorded = list(self.trace.completion_times.values()) if self.trace else []
        if len(recorded) == len(self.results[0].applications) > 1:
            record = charts.spread(np.array(recorded), points)
            lines.append({"name": "recorded", "colour": INK, "dash": True, **record})
        return lines

    def gantts(self, room: int) -> list[dict[str, Any]]:
        """Each chart: with every segment while there is room, smallest first, or else cells."""
        gantts: dict[int, dict[str, Any]] = {}
        order = sorted(range(len(self.results)), key=lambda at: len(self.results[at].schedule))
        for left, index in zip(range(len(order), 0, -1), order, strict=True):
            # A summary takes at most a byte for each cell.
            gantts[index] = self._gantt(index, room - round(50_000 * self.fineness) * (left - 1))
            room -= len(gantts[index]["data"])
        return [gantts[index] for index in sorted(gantts)]

    def _gantt(self, index: int, room: int) -> dict[str, Any]:
        result, analysis = self.results[index], self.analyses[index]
        schedule, layout = result.schedule, gantt_layout.rows(result.schedule)
        frame = charts.frame(result, layout, analysis.paths[analysis.featured], self.axis)
        if len(schedule) <= _MOST_SEGMENTS:
            data = _pack(frame | {"segments": charts.segments(schedule, layout, self.axis)})
            if len(data) <= room or not len(schedule):
                return {"whole": True, "notes": layout.notes, "data": data}
        cells = charts.cells(schedule, layout, self.colours, self.axis, self.fineness)
        return {"whole": False, "notes": layout.notes, "data": _pack(frame | {"cells": cells})}


def _title(results: Sequence[Result], trace: Trace | None) -> str:
    """The input's name, without the folders that only its owner cares about."""
    if trace and (name := PurePath(trace.name).name):
        return name
    applications = results[0].workload.applications if results else ()
    if len(applications) == 1:
        return applications[0].name
    return count(len(applications), "application") if applications else "No policy ran"


def _warnings(results: Sequence[Result], trace: Trace | None) -> list[str]:
    """The reader's, then the policies'."""
    found = list(trace.warnings) if trace else []
    for result in results:
        own = result.details.get("warnings") or []
        found += map(str, own if isinstance(own, list) else [own])
    return list(dict.fromkeys(found))


def _details(result: Result) -> str:
    """A policy's own figures, but for those that are zero."""
    figures = [(key, value) for key, value in result.details.items() if value and key != "warnings"]
    return ", ".join(f"{shown(key).replace('_', ' ')} {_figure(v)}" for key, v in figures[:30])


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _figure(value: Any) -> str:
    if isinstance(value, float):
        return number(value)
    return "–" if value is None else f"{value:,}" if type(value) is int else shown(value, 300)


def _pack(data: charts.Data) -> str:
    """Deflated JSON in Base64, in which no name can be taken for markup. NaN becomes null."""
    return base64.b64encode(zlib.compress(msgspec.json.encode(data), 4)).decode()
