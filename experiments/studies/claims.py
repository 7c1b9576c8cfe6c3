"""The paper's four claims about Figure 1, judged on mean makespans.

The paper puts no number to "significantly" or "a large increase", so the thresholds are ours.
"""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

from experiments.analysis.confidence import Curves

HEURISTICS = ("heuristic", "heuristic:d=2", "heuristic:d=5", "heuristic:d=10")
SLIGHT_RISE, STEEP_RISE = 0.25, 1.0

Verdict = Literal["holds", "holds in part", "does not hold"]


class Claim(NamedTuple):
    """One claim of the paper, our test of it, and the result."""

    statement: str
    criterion: str
    verdict: Verdict
    evidence: str


def judge(curves: Curves) -> list[Claim]:
    """Test each of the paper's claims. `curves` holds each policy's makespan at each p."""
    means = {name: {p: at.mean for p, at in sorted(line.items())} for name, line in curves.items()}
    ps = list(means["lp-bvn"])
    ratios = {p: means["lp-bvn"][p] / min(means[name][p] for name in HEURISTICS) for p in ps}
    wins = [p for p in ps if ratios[p] < 1]
    ordered = [p for p in ps if all(means[a][p] > means[b][p] for a, b in pairwise(HEURISTICS))]

    def rise(name: str) -> tuple[float, str]:
        first, last = means[name][ps[0]], means[name][ps[-1]]
        return last / first - 1, f"{first:.1f} s to {last:.1f} s ({last / first - 1:+.0%})"

    (slight, lp_rise), (steep, heuristic_rise) = rise("lp-bvn"), rise("heuristic")
    span = f"from p = {ps[0]:g} to {ps[-1]:g}"
    return [
        Claim(
            "Algorithm 2 beats the heuristics",
            "lp-bvn ends before the best heuristic at every p",
            _share(wins, ps),
            f"it does {_where(wins, ps)}, in {min(ratios.values()):.0%} to "
            f"{max(ratios.values()):.0%} of that heuristic's time",
        ),
        Claim(
            "Algorithm 2 barely rises with p",
            f"lp-bvn rises by at most {SLIGHT_RISE:.0%} {span}",
            "holds" if slight <= SLIGHT_RISE else "does not hold",
            lp_rise,
        ),
        Claim(
            "The whole-job heuristic rises steeply with p",
            f"heuristic rises by at least {STEEP_RISE:.0%} {span}",
            "holds" if steep >= STEEP_RISE else "does not hold",
            heuristic_rise,
        ),
        Claim(
            "A larger d narrows the gap",
            "the makespan falls with each step of d = 1, 2, 5, 10 at every p",
            _share(ordered, ps),
            f"it does {_where(ordered, ps)}",
        ),
    ]


def _share(met: Sequence[float], ps: Sequence[float]) -> Verdict:
    return "holds" if len(met) == len(ps) else "holds in part" if met else "does not hold"


def _where(met: Sequence[float], ps: Sequence[float]) -> str:
    if len(met) in (0, len(ps)):
        return "at every p" if met else "at no p"
    spans = [list(span) for inside, span in groupby(ps, met.__contains__) if inside]
    words = [f"{s[0]:g} to {s[-1]:g}" if len(s) > 1 else f"{s[0]:g}" for s in spans]
    return f"only at p = {', '.join(words)}"
