"""Draws estimates.png from the folder that holds traces/. Every run is checked."""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.shortest_remaining_work import ShortestRemainingWork
from experiments import run
from experiments.output.plots import style
from workloads import Workload, load

TRACES = {
    "SWIM FB-2009, first 300": ("swim/FB-2009_samples_24_times_1hr_0.tsv", 300, None),
    "Rumen trace_5m": ("rumen/trace_5m.json.gz", None, None),
    "Rumen trace_12m on 4x2": ("more/rumen/trace_12m.json.gz", None, "4x2"),
}
BASELINES = "fifo", "fair", "fair:slowstart=1", "capacity"
TEXTBOOK = "shortest remaining work"
POLICIES = (
    "pipeline:objective=completion",
    "srpt",
    TEXTBOOK,
    "pipeline",
    "heuristic",
    "heft",
    "lp-bvn:epsilon=1",
)
SIGMAS = 0, 0.5, 1, 1.5, 2
SEEDS = range(3)


def mean_times(workload: Workload, policy: str, sigma: float) -> list[float]:
    """The mean completion time for each seed. At σ = 0, all seeds are alike."""
    seeds = SEEDS if sigma else SEEDS[:1]
    worlds = (replace(workload, estimate_error=sigma, seed=seed) for seed in seeds)
    chosen = ShortestRemainingWork() if policy == TEXTBOOK else policy
    return [run(world, chosen).mean_completion_time for world in worlds]


logging.disable(logging.WARNING)
colours = {**style.policy_colours(POLICIES), TEXTBOOK: "black"}
with style.styled():
    figure = style.new_figure(10, 4.2)
    axes = figure.subplots(1, len(TRACES))
    for ax, (title, (name, first, cluster)) in zip(axes, TRACES.items(), strict=True):
        workload = load(Path(sys.argv[1], "traces", name), max_applications=first, cluster=cluster)
        best = min(run(workload, policy).mean_completion_time for policy in BASELINES)
        ax.axhline(1, color=style.MUTED, linestyle=":", label="the best YARN policy")
        for policy in POLICIES:
            gains = [best / np.array(mean_times(workload, policy, sigma)) for sigma in SIGMAS]
            low, mean, high = ([f(by_seed) for by_seed in gains] for f in (np.min, np.mean, np.max))
            ax.plot(SIGMAS, mean, "o-", color=colours[policy], markersize=4, label=policy)
            ax.fill_between(SIGMAS, low, high, color=colours[policy], alpha=0.15, linewidth=0)
            print(title, policy, np.round(mean, 2), flush=True)
        ax.set(title=title, xlabel="error of the estimates, σ", xticks=SIGMAS, ylim=(0, 1.6))
        ax.grid(axis="y")
    axes[0].set_ylabel("gain in mean completion time (factor)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
style.save(figure, Path(__file__).with_suffix(".png"))
