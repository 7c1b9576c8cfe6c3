"""The paper's Figure 1: makespan against the probability p of an edge."""

import os
from dataclasses import dataclass
from pathlib import Path

from experiments.analysis.confidence import Curves, Row, curves, grouped
from experiments.output.destination import output_folder
from experiments.output.plots.figure1 import plot_figure1
from experiments.output.plots.style import save
from experiments.studies.claims import HEURISTICS, Claim, judge
from experiments.sweeps.execution import execute_plan, require_folder
from experiments.sweeps.plan import Run, plan
from experiments.sweeps.results import Sweep, require_complete, write_results
from experiments.sweeps.study import MAX_RUNS, parse_study
from policies import make_policy
from workloads import InputError
from workloads.generators import paper
from workloads.spreadsheet import write_csv

PROBABILITIES = [step / 10 for step in range(11)]
_COLUMNS = ("seed", "p", "policy", "makespan")
_BOUNDS = {"lower-bound": "lower_bound", "strict-lower-bound": "strict_lower_bound"}


@dataclass(frozen=True)
class Figure1:
    """The runs of Figure 1, their mean makespans by policy and p, and the paper's claims."""

    sweep: Sweep
    makespans: Curves
    claims: list[Claim]


def figure1(
    out: str | os.PathLike[str] = "figure1",
    *,
    seed: int = 0,
    seeds: int = 1,
    slot: float = 0.25,
    speeds: str = "unrelated",
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Figure1:
    """Write figure1.png, figure1.svg and figure1.csv to `out`, for `seeds` seeds from `seed` up.

    `slot` is the slot length of `lp-bvn`. `speeds` is "unrelated" for a speed per machine and
    job, or "related" for one per machine. The other arguments are as in `sweep`.

    This takes about half a minute:

    >>> [claim.verdict for claim in figure1("figure1").claims]  # doctest: +SKIP
    """
    if seed < 0 or not 1 <= seeds <= MAX_RUNS:
        raise InputError(f"--seed must be 0 or more, and --seeds from 1 to {MAX_RUNS:,}")
    study = {
        "workloads": {"generator": "paper", "speeds": speeds, "p": PROBABILITIES},
        "policies": [{"policy": "lp-bvn", "slot": slot}, *HEURISTICS, "pipeline"],
        "seeds": range(seed, seed + seeds),
    }
    planned = plan(parse_study(study, Path()))
    # The deepest graph makes the largest LP: a slot too short for it is refused before any run.
    deepest = paper(p=1, speeds="related" if speeds == "related" else "unrelated", seed=seed)
    make_policy(f"lp-bvn:slot={slot}").accept(deepest)
    require_folder(out, force, more=["figure1.csv", "figure1.png", "figure1.svg"])
    done = execute_plan(planned, out, jobs, scheduler, _effort)
    require_complete(done)

    rows: list[Row] = []
    for group in grouped(done.rows, ["seed", "p"]).values():
        rows += group
        for name, column in _BOUNDS.items():
            bound = max(row[column] for row in group)
            rows.append({**group[0], "policy": name, "makespan": bound})
    rows.sort(key=lambda row: row["seed"])
    makespans = curves(rows, "p", "makespan")
    figure = plot_figure1(makespans, curves(done.rows, "p", "gap"), slot, speeds, seed)
    with output_folder(out, force=force) as staging:
        write_results(planned, done, staging)
        write_csv(staging / "figure1.csv", _COLUMNS, ([row[c] for c in _COLUMNS] for row in rows))
        save(figure, staging / "figure1.png")
        save(figure, staging / "figure1.svg")
    return Figure1(done, makespans, judge(makespans))


def _effort(run: Run) -> float:
    """A run's relative cost. `lp-bvn` takes nearly all the time, and more on deeper graphs."""
    return 1 + float(run.cells["p"] or 0) if run.cells["policy"] == "lp-bvn" else 0
