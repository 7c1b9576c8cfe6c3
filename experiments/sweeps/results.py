"""The table of a sweep's results, and the files that it is written to."""

import json
import math
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.analysis.confidence import Row, setting_columns
from experiments.sweeps.inputs import software, version_of
from experiments.sweeps.plan import Plan
from experiments.sweeps.runner import Outcome
from experiments.sweeps.study import VERSION
from simulator import ScheduleError
from simulator.data_frames import data_frame
from workloads import InputError
from workloads.spreadsheet import write_csv

if TYPE_CHECKING:
    import pandas

RECORD = "sweep.json"
PAIRED = "paired.csv"
TIMINGS = ("wall_seconds", "cpu_seconds")


@dataclass(frozen=True, repr=False)
class Sweep:
    """A row for each run, in the order of the study.

    >>> Sweep([{"policy": "heft", "status": "refused"}], Path("results"), reused=0).failures
    [{'policy': 'heft', 'status': 'refused'}]
    """

    rows: Sequence[Mapping[str, Any]]
    folder: Path
    reused: int
    """How many of the rows were read from the output folder instead of being run again."""
    paired: Sequence[Mapping[str, Any]] = ()
    """If the study has a `baseline`, the rows of paired.csv: each policy's change against it."""
    baseline: str | None = None

    @property
    def failures(self) -> list[Mapping[str, Any]]:
        """The rows with an `error` in place of figures."""
        return [row for row in self.rows if row["status"] != "ok"]

    def records(self) -> list[dict[str, Any]]:
        """The rows of results.csv."""
        return [dict(row) for row in self.rows]

    def to_pandas(self) -> "pandas.DataFrame":
        """The `records` as a DataFrame."""
        return data_frame(self.records())

    def __repr__(self) -> str:
        return (
            f"<Sweep in {str(self.folder)!r}: {len(self.rows):,} runs, {self.reused:,} kept "
            f"from before, {len(self.failures):,} without a result>"
        )


def describe_run(row: Row) -> str:
    """Name a run in a message, as in "'heft' on 'paper' (p=0.5, seed=3)"."""
    names = [name for name in setting_columns(row) if name not in ("policy", "workload")]
    rest = ", ".join(f"{name}={row[name]}" for name in names if row[name] not in (None, "recorded"))
    text = f"{row['policy']!r} on {row['workload']!r}"
    return f"{text} ({rest})" if rest else text


def require_complete(sweep: Sweep) -> None:
    """Raise the error of the first run that gave no result, if there is one."""
    for row in sweep.failures:
        kind = InputError if row["status"] == "refused" else ScheduleError
        raise kind(f"{describe_run(row)}: {row['error']}")


def tabulate(plan: Plan, outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """A row for each run. All have the same columns, with None where one does not apply."""
    names = dict.fromkeys(["makespan", "lower_bound", *(k for o in outcomes for k in o.figures)])
    figures = sorted(names, key=lambda name: name.startswith("details."))
    return [
        {
            **run.cells,
            "status": outcome.status,
            **{name: outcome.figures.get(name) for name in figures},
            **{name: getattr(outcome, name) for name in TIMINGS},
            "error": outcome.error or None,
        }
        for run, outcome in zip(plan.runs, outcomes, strict=True)
    ]


def write_results(plan: Plan, sweep: Sweep, folder: Path) -> None:
    """Write the tables, and sweep.json with the study, versions and hashes needed to repeat it."""
    write_csv(folder / "results.csv", sweep.rows[0], (row.values() for row in sweep.rows))
    if sweep.paired:
        write_csv(folder / PAIRED, sweep.paired[0], (row.values() for row in sweep.paired))
    record = {
        "version": VERSION,
        "fracsched": software(),
        "python": platform.python_version(),
        "libraries": {name: version_of(name) for name in ("numpy", "scipy", "simpy", "networkx")},
        "study": _finite(plan.study.to_dict()),
        "inputs": plan.inputs,
        "runs": Counter(row["status"] for row in sweep.rows),
    }
    (folder / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def _finite(value: object) -> object:
    """A copy of `value` in which infinities are strings, because JSON has no number for them."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value
