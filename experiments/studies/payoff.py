"""When fractional precedence pays: against the cost of a switch, a task's state, and load."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from experiments.analysis.confidence import Curves, Row, curves, estimate, grouped
from experiments.output.destination import output_folder
from experiments.output.plots.payoff import plot_load, plot_state, plot_switch_cost
from experiments.output.plots.style import save
from experiments.sweeps.execution import execute_plan, require_folder
from experiments.sweeps.plan import plan
from experiments.sweeps.results import Sweep, require_complete, write_results
from experiments.sweeps.study import MAX_RUNS, parse_study
from workloads import InputError

OURS = "pipeline:objective=completion"
BASELINES = ("fifo", "fair", "heft")
LOAD = 0.8
"""The load at which the saving is taken apart."""

_PLOTS = [f"{name}.{kind}" for name in ("switch-cost", "state", "load") for kind in ("png", "svg")]
_PAPER = {"generator": "paper", "p": [0.1, 0.6]}
_SWITCH_COSTS = [0.001, 0.01, 0.1, 0.3, 1, 3, 10]
_STATES_MB = [1, 10, 100, 1_000, 10_000]
_MB_PER_S, _MEAN_WORK = 100, 5  # the second is that of the generator `paper`
_MAPREDUCE = {"generator": "mapreduce", "applications": 40}
_LOADS = [0.2, 0.4, 0.6, 0.8, 1.0]
# At this cost of a switch `OURS` never preempts, and so never pays it.
_PROHIBITIVE = 1e6


@dataclass(frozen=True)
class Payoff:
    sweeps: list[Sweep]
    makespans: dict[float, Curves]
    """For each edge probability p, each policy's makespan / lower bound at each switch cost."""
    completion_times: Curves
    """Each policy's mean completion time at each load."""
    savings: dict[str, list[float]]
    """See `savings`."""
    by_state: dict[float, Curves] = field(default_factory=dict)
    """See `by_state`."""


def payoff(
    out: str | os.PathLike[str],
    *,
    seeds: int = 8,
    workloads: int = 50,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Payoff:
    """Write the plots switch-cost, state and load to `out`, and the results of each sweep.

    A point of a curve is the mean of `seeds` workloads, and a saving that of `workloads`.
    """
    if not (1 <= seeds <= MAX_RUNS and 1 <= workloads <= MAX_RUNS):
        raise InputError(f"--seeds and --workloads must be from 1 to {MAX_RUNS:,}")
    studies = _studies(seeds, workloads)
    with output_folder(out, force=force, expected=_PLOTS):
        for name in studies:
            require_folder(Path(out) / name, force)
    plans = {name: plan(parse_study(study, Path())) for name, study in studies.items()}
    done = {}
    for name, each in plans.items():
        done[name] = execute_plan(each, Path(out) / name, jobs, scheduler)
        require_complete(done[name])

    # Over its own workload's bound, a makespan varies far less from seed to seed.
    ratios = [{**row, "ratio": 1 + row["gap"]} for row in done["switch-cost"].rows]
    makespans = {
        p: curves(rows, "switch_cost", "ratio") for (p,), rows in grouped(ratios, ["p"]).items()
    }
    labelled = [
        {**row, "policy": f"{row['policy']}@{row['precedence']}".removesuffix("@recorded")}
        for row in done["load"].rows
    ]
    times = curves(labelled, "load", "mean_completion_time")
    saved = savings(done["saving"].rows, done["no-preemption"].rows)
    means = {step: estimate(shares) for step, shares in saved.items()}
    states = by_state(done["state"].rows)
    figures = {
        "switch-cost": plot_switch_cost(makespans),
        "state": plot_state(states),
        "load": plot_load(times, means, LOAD),
    }
    with output_folder(out, force=force) as staging:
        for name in plans:
            (staging / name).mkdir()
            write_results(plans[name], done[name], staging / name)
        for name, figure in figures.items():
            save(figure, staging / f"{name}.png")
            save(figure, staging / f"{name}.svg")
    return Payoff(list(done.values()), makespans, times, saved, states)


def by_state(rows: Sequence[Row]) -> dict[float, Curves]:
    """For each switch cost, makespan / lower bound against (time to move a state) / mean work."""
    ratios = [
        {**row, "ratio": 1 + row["gap"], "move": row["state_mb"] / _MB_PER_S / _MEAN_WORK}
        for row in rows
    ]
    by_cost = grouped(ratios, ["switch_cost"])
    return {cost: curves(each, "move", "ratio") for (cost,), each in by_cost.items()}


def savings(rows: Sequence[Row], unpreempted: Sequence[Row]) -> dict[str, list[float]]:
    """The share of Σ weight × (finish − arrival) that `OURS` saves as it is allowed more and more.

    There is one for each seed, against the baseline that did best on it with the recorded edges.
    """
    baselines = grouped((row for row in rows if row["policy"] in BASELINES), ["seed"])
    best = {s: min(row["weighted_flow_time"] for row in each) for (s,), each in baselines.items()}
    ours = grouped((row for row in rows if row["policy"] == OURS), ["precedence"])

    def saved(runs: Sequence[Row], column: str = "weighted_flow_time") -> list[float]:
        return [1 - row[column] / best[row["seed"]] for row in runs]

    return {
        "order alone": saved(unpreempted),
        "+ preemption": saved(ours["strict",]),
        "+ recorded overlap": saved(ours["recorded",]),
        "+ full overlap (what-if)": saved(ours["fractional",]),
        "limit on recorded edges": saved(ours["recorded",], "details.weighted_flow_lower_bound"),
    }


def _studies(seeds: int, workloads: int) -> dict[str, dict[str, object]]:
    # On unrelated machines `fifo` and `fair`, which ignore speeds, would be far above the rest.
    # `lp-bvn` has long slots because with its default it would take most of the time.
    planners = ["pipeline", "lp-bvn:slot=1", "heft", "heuristic", "heuristic:d=5"]
    strict, fractional = f"{OURS}@strict", f"{OURS}@fractional"
    state = {"p": 0.3, "switch_cost": [0, 1], "state_mb": _STATES_MB, "network": str(_MB_PER_S)}
    parts: dict[str, tuple[object, list[str], int]] = {
        "switch-cost": ({**_PAPER, "switch_cost": _SWITCH_COSTS}, planners, seeds),
        "state": ({**_PAPER, **state}, planners, seeds),
        "load": ({**_MAPREDUCE, "load": _LOADS}, [*BASELINES, strict, OURS, fractional], seeds),
        "saving": ({**_MAPREDUCE, "load": LOAD}, [*BASELINES, strict, OURS, fractional], workloads),
        "no-preemption": (
            {**_MAPREDUCE, "load": LOAD, "switch_cost": _PROHIBITIVE},
            [strict],
            workloads,
        ),
    }
    keys = ("workloads", "policies", "seeds")
    return {name: dict(zip(keys, part, strict=True)) for name, part in parts.items()}
