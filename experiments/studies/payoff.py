"""`study`: how much fractional precedence gains under switch costs, state, chunks and load."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from experiments.analysis.confidence import Curves, Row, curves, estimate, grouped
from experiments.output.destination import output_folder
from experiments.output.plots.payoff import plot_chunks, plot_load, plot_state, plot_switch_cost
from experiments.output.plots.style import save
from experiments.sweeps.execution import execute_plan, require_folder
from experiments.sweeps.plan import plan
from experiments.sweeps.results import Sweep, require_complete, write_results
from experiments.sweeps.study import MAX_RUNS, parse_study
from workloads import InputError

COMPLETION_POLICY = "pipeline:objective=completion"
BASELINES = ("fifo", "fair", "heft")
LOAD = 0.8
"""The load at which the study measures where the saving comes from."""

_FIGURES = ("switch-cost", "state", "chunks", "load")
_PLOTS = [f"{name}.{kind}" for name in _FIGURES for kind in ("png", "svg")]
_PAPER = {"generator": "paper", "p": [0.1, 0.6]}
_SWITCH_COSTS = [0.001, 0.01, 0.1, 0.3, 1, 3, 10]
_STATES_MB = [1, 10, 100, 1_000, 10_000]
_CHUNKS = [2, 4, 16, 64]
_BUFFERS = [1, 2, 4]
_MB_PER_S = 100
_MEAN_WORK = 5  # of a job from the generator `paper`
_MAPREDUCE = {"generator": "mapreduce", "applications": 40}
_LOADS = [0.2, 0.4, 0.6, 0.8, 1.0]
# At this cost of a switch `COMPLETION_POLICY` never preempts, and so never pays it.
_PROHIBITIVE_SWITCH_COST = 1e6


@dataclass(frozen=True)
class Payoff:
    """The figures of `study`, and the sweeps that they come from."""

    sweeps: list[Sweep]
    makespans: dict[float, Curves]
    """For each edge probability p, each policy's makespan / lower bound at each switch cost."""
    completion_times: Curves
    """Each policy's mean completion time at each load."""
    savings: dict[str, list[float]]
    """What `pipeline:objective=completion` saves at each step, as the function `savings` returns
    it.
    """
    by_state: dict[float, Curves] = field(default_factory=dict)
    """The makespans against the size of a task's state, as the function `by_state` returns them."""
    by_chunks: dict[float, Curves] = field(default_factory=dict)
    """The gains against the number of chunks, as the function `by_chunks` returns them."""


def study(
    out: str | os.PathLike[str] = "study",
    *,
    seeds: int = 8,
    workloads: int = 50,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Payoff:
    """Measure when fractional precedence pays, as the command `fracsched study` does.

    It writes the plots switch-cost, state, chunks and load to `out`, with the results of each
    sweep. Each point of a curve is the mean over `seeds` workloads, and each saving is the mean
    over `workloads` workloads. The other arguments are as in `sweep`.

    With the default sizes, this takes several minutes:

    >>> study("study").savings["+ preemption"]  # doctest: +SKIP
    """
    if not (1 <= seeds <= MAX_RUNS and 1 <= workloads <= MAX_RUNS):
        raise InputError(f"--seeds and --workloads must be from 1 to {MAX_RUNS:,}")
    studies = _studies(seeds, workloads)
    with output_folder(out, force=force, expected=_PLOTS):
        for name in studies:
            require_folder(Path(out) / name, force)
    plans = {name: plan(parse_study(table, Path())) for name, table in studies.items()}
    done = {}
    for name, planned in plans.items():
        done[name] = execute_plan(planned, Path(out) / name, jobs, scheduler)
        require_complete(done[name])

    # A makespan varies far less from seed to seed when it is divided by its workload's bound.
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
    gains = by_chunks(done["chunks"].rows)
    figures = {
        "switch-cost": plot_switch_cost(makespans),
        "state": plot_state(states),
        "chunks": plot_chunks(gains),
        "load": plot_load(times, means, LOAD),
    }
    with output_folder(out, force=force) as staging:
        for name in plans:
            (staging / name).mkdir()
            write_results(plans[name], done[name], staging / name)
        for name, figure in figures.items():
            save(figure, staging / f"{name}.png")
            save(figure, staging / f"{name}.svg")
    return Payoff(list(done.values()), makespans, times, saved, states, gains)


def by_state(rows: Sequence[Row]) -> dict[float, Curves]:
    """For each switch cost, makespan / lower bound against (time to move a state) / mean work."""
    ratios = [
        {**row, "ratio": 1 + row["gap"], "move": row["state_mb"] / _MB_PER_S / _MEAN_WORK}
        for row in rows
    ]
    by_cost = grouped(ratios, ["switch_cost"])
    return {cost: curves(runs, "move", "ratio") for (cost,), runs in by_cost.items()}


def by_chunks(rows: Sequence[Row]) -> dict[float, Curves]:
    """For each edge probability and buffer, the gain of `pipeline` against the number of chunks.

    The gain is 1 − makespan / strict lower bound, so it holds against every strict schedule. A
    buffer that has room for all chunks is the same as no limit, so those runs count for both.
    """
    points = []
    for row in rows:
        gain = 1 - row["makespan"] / row["strict_lower_bound"]
        buffers = [row["buffer"]]
        if not row["buffer"]:
            buffers = [*(buffer for buffer in _BUFFERS if buffer >= row["chunks"]), None]
        for buffer in buffers:
            points.append({**row, "gain": gain, "policy": f"buffer {buffer or 'unlimited'}"})
    points.sort(key=lambda point: point["policy"])
    return {p: curves(runs, "chunks", "gain") for (p,), runs in grouped(points, ["p"]).items()}


def savings(rows: Sequence[Row], unpreempted: Sequence[Row]) -> dict[str, list[float]]:
    """The share of the weighted flow time that `COMPLETION_POLICY` saves, step by step.

    Each step allows the policy one more thing. A step has one saving for each seed, against the
    baseline that did best on that seed with the recorded edges.
    """
    baselines = grouped((row for row in rows if row["policy"] in BASELINES), ["seed"])
    best = {s: min(row["weighted_flow_time"] for row in runs) for (s,), runs in baselines.items()}
    ours = grouped((row for row in rows if row["policy"] == COMPLETION_POLICY), ["precedence"])

    def saved(runs: Sequence[Row], column: str = "weighted_flow_time") -> list[float]:
        return [1 - row[column] / best[row["seed"]] for row in runs]

    return {
        "order alone": saved(unpreempted),
        "+ preemption": saved(ours["strict",]),
        "+ recorded overlap": saved(ours["recorded",]),
        "+ full overlap (what-if)": saved(ours["fractional",]),
        "limit on recorded edges": saved(ours["recorded",], "weighted_flow_lower_bound"),
    }


def _studies(seeds: int, workloads: int) -> dict[str, dict[str, object]]:
    # On unrelated machines `fifo` and `fair`, which ignore speeds, would be far above the rest.
    # `lp-bvn` has long slots because with its default it would take most of the time.
    planners = ["pipeline", "lp-bvn:slot=1", "heft", "heuristic", "heuristic:d=5"]
    strict, fractional = f"{COMPLETION_POLICY}@strict", f"{COMPLETION_POLICY}@fractional"
    online = [*BASELINES, strict, COMPLETION_POLICY, fractional]
    state = {"p": 0.3, "switch_cost": [0, 1], "state_mb": _STATES_MB, "network": str(_MB_PER_S)}
    chunked: list[dict[str, object]] = [{**_PAPER, "chunks": _CHUNKS}]
    for buffer in _BUFFERS:
        if counts := [chunks for chunks in _CHUNKS if chunks > buffer]:
            chunked.append({**_PAPER, "chunks": counts, "buffer": buffer})
    parts: dict[str, tuple[object, list[str], int]] = {
        "switch-cost": ({**_PAPER, "switch_cost": _SWITCH_COSTS}, planners, seeds),
        "state": ({**_PAPER, **state}, planners, seeds),
        "chunks": (chunked, ["pipeline"], seeds),
        "load": ({**_MAPREDUCE, "load": _LOADS}, online, seeds),
        "saving": ({**_MAPREDUCE, "load": LOAD}, online, workloads),
        "no-preemption": (
            {**_MAPREDUCE, "load": LOAD, "switch_cost": _PROHIBITIVE_SWITCH_COST},
            [strict],
            workloads,
        ),
    }
    keys = ("workloads", "policies", "seeds")
    return {name: dict(zip(keys, part, strict=True)) for name, part in parts.items()}
