"""The paper's Figure 1, with our `pipeline` and the lower bounds added."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from experiments.analysis.confidence import Curves, Estimate
from experiments.output.plots.curves import (
    caption,
    draw_bound,
    draw_curve,
    sample_note,
    shared_legend,
)
from experiments.output.plots.style import BOUND, new_figure, policy_colour, styled

# The heuristics are one family, so they share a hue; markers tell them apart in grey print.
_HEURISTICS = {
    "heuristic": ("whole jobs", "#00503a", "s"),
    "heuristic:d=2": ("$d$ = 2", "#00835f", "^"),
    "heuristic:d=5": ("$d$ = 5", "#3cae85", "v"),
    "heuristic:d=10": ("$d$ = 10", "#86c9a4", "D"),
}


@styled()
def plot_figure1(curves: Curves, gaps: Curves, slot: float, speeds: str, seed: int) -> Figure:
    """Draw all policies on the left.

    On the right, draw the best ones relative to the lower bound.
    """
    figure = new_figure(9, 4.6)
    whole, close = figure.subplots(1, 2, width_ratios=(5, 3))
    bound = curves["lower-bound"]
    for name, (label, colour, marker) in _HEURISTICS.items():
        draw_curve(whole, curves[name], label=f"Algorithm 3, {label}", color=colour, marker=marker)
    labels = {
        "lp-bvn": f"Algorithm 2 (lp-bvn), slot {slot:g} s",
        "pipeline": "pipeline (ours, not in the paper)",
    }
    for (name, label), marker in zip(labels.items(), "oP", strict=True):
        style = {"label": label, "color": policy_colour(name), "marker": marker, "linewidth": 2}
        draw_curve(whole, curves[name], **style)
        draw_curve(close, gaps[name], **style)
    draw_bound(whole, bound)
    strict = {"label": "lower bound with strict edges", "color": BOUND, "linestyle": ":"}
    draw_curve(whole, curves["strict-lower-bound"], **strict)
    draw_bound(close, dict.fromkeys(bound, Estimate(0, 0, 1)))

    whole.set(title="(a) Makespan", ylabel="makespan (s)", ylim=(0, None))
    close.set(title="(b) Gap to the lower bound", ylabel="makespan / lower bound − 1")
    close.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{round(100 * gap, 6):zg}%"))
    close.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    for ax in (whole, close):
        ax.set(xlabel="edge probability $p$", xlim=(-0.02, 1.02))
        ax.grid(axis="y")
    seeds = next(iter(bound.values())).size
    sample = sample_note(seeds) if seeds > 1 else f"seed {seed}"
    note = f"30 jobs on 8 {speeds} machines; {sample}; every schedule checked"
    caption(figure, note)
    shared_legend(figure, 4)
    return figure
