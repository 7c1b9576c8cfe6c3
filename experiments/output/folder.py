"""The folders that `run --out` and `compare --out` write."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from experiments.analysis.ranking import Failure, flat_record, label
from experiments.analysis.validation import Validation
from experiments.output.destination import FilePath, output_folder
from experiments.output.exports.batsim import write_jobs
from experiments.output.exports.perfetto import write_trace
from experiments.output.plots import style
from experiments.output.plots.comparison import plot_comparison
from experiments.output.plots.gantt import plot_gantt
from experiments.output.plots.progress import plot_progress
from experiments.output.plots.validation import plot_validation
from experiments.output.report.page import write_report
from simulator import Result
from simulator.schedule_file import write_schedule
from workloads import Trace, save
from workloads.progress import track
from workloads.spreadsheet import write_csv

Writers = dict[str, Callable[[Path], None]]

_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d")  # Windows keeps these names for devices


def write_run(
    result: Result, folder: FilePath, *, trace: Trace | None = None, force: bool = False
) -> None:
    """Write a run's workload, schedule, summary, plots, report and exports: all, or nothing.

    With the `trace` that was read, the report also shows the recorded run. Only `force` replaces
    a file that fracsched did not write.

    >>> import fracsched as fs
    >>> fs.write_run(fs.run("chain", "fifo"), "out")
    >>> fs.load("out/workload.json") == fs.load("chain")
    True
    """
    writers: Writers = {
        **_record(result),
        "gantt.png": lambda path: style.save(plot_gantt(result), path),
        "progress.png": lambda path: style.save(plot_progress(result), path),
        "report.html": partial(write_report, [result], trace=trace),
        "trace.json": partial(write_trace, result.schedule),
        "jobs.csv": partial(write_jobs, result.schedule),
        "stages.csv": partial(_write_records, result.stages),
    }
    write_all(writers, folder, force)


def write_comparison(
    comparison: Sequence[Result | Failure],
    folder: FilePath,
    *,
    trace: Trace | None = None,
    force: bool = False,
) -> None:
    """Write a comparison's table, plot and report, and a subfolder for each schedule.

    With the `trace` that was read, the report also shows the recorded run. Only `force` replaces
    a file that fracsched did not write.

    >>> import fracsched as fs
    >>> fs.write_comparison(fs.compare("chain", ["fifo", "heft"]), "out")
    >>> fs.read_schedule("out/heft/schedule.csv", fs.load("chain")).makespan
    24.0
    """
    subfolders = _subfolders(comparison)
    writers: Writers = {
        "summary.json": partial(write_json, [row.to_dict() for row in comparison]),
        "compare.csv": partial(_write_table, comparison, subfolders),
        "compare.png": lambda path: style.save(plot_comparison(comparison), path),
        "report.html": partial(write_report, comparison, trace=trace),
    }
    for row, subfolder in zip(comparison, subfolders, strict=True):
        if isinstance(row, Result):
            writers |= {f"{subfolder}/{name}": write for name, write in _record(row).items()}
    write_all(writers, folder, force)


def write_validation(validation: Validation, folder: FilePath, *, force: bool = False) -> None:
    """Write the recorded and simulated completion times, as JSON and as a plot."""
    writers: Writers = {
        "validation.json": partial(write_json, validation.to_dict()),
        "validation.png": lambda path: style.save(plot_validation(validation), path),
    }
    write_all(writers, folder, force)


def _record(result: Result) -> Writers:
    """The files that it takes to check a run again, and its results as tables."""
    return {
        "workload.json": partial(save, result.workload),
        "schedule.csv": partial(write_schedule, result.schedule),
        "summary.json": lambda path: write_json(result.to_dict(), path),
        "applications.csv": partial(_write_records, [ran._asdict() for ran in result.applications]),
        "queues.csv": partial(_write_records, result.queues),
    }


def write_all(writers: Mapping[str, Callable[[Path], None]], folder: FilePath, force: bool) -> None:
    with (
        output_folder(folder, force=force) as staging,
        track("Writing the output", len(writers)) as report,
    ):
        for done, (name, write) in enumerate(writers.items(), 1):
            (staging / name).parent.mkdir(exist_ok=True)
            write(staging / name)
            report(done)


def _subfolders(rows: Sequence[Result | Failure]) -> list[str]:
    """A distinct folder name for each result, valid on any operating system. A failure gets ""."""
    names: list[str] = []
    for row in rows:
        stem = re.sub(r"[^a-z0-9_]+", "-", label(row).lower().replace(".", "_"))[-60:].strip("-_")
        name = stem = f"policy-{stem}".strip("-") if not stem or _RESERVED.fullmatch(stem) else stem
        number = 1
        while name in names:
            number += 1
            name = f"{stem}-{number}"
        names.append(name if isinstance(row, Result) else "")
    return names


def write_json(value: Mapping[str, Any] | list[dict[str, Any]], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        json.dump(value, file, indent=2)
        file.write("\n")


def _write_records(records: Sequence[Mapping[str, Any]], path: Path) -> None:
    header = list(records[0])
    write_csv(path, header, (map(record.get, header) for record in records))


def _write_table(rows: Sequence[Result | Failure], subfolders: list[str], path: Path) -> None:
    pairs = zip(rows, subfolders, strict=True)
    records = [flat_record(row) | {"folder": name} for row, name in pairs]
    columns = dict.fromkeys(["policy", "precedence", "makespan", "lower_bound", "gap"])
    columns |= {key: None for record in records for key in record if key not in ("folder", "error")}
    header = [*columns, "folder", "error"]
    write_csv(path, header, (map(record.get, header) for record in records))
