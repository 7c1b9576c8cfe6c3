"""Draws staircase.png: the same round, repeated more and more often. Every run is checked."""

from pathlib import Path

from experiments import run
from experiments.output.plots import style
from policies.pipeline.staircase import Staircase
from policies.planning.phase import Phase
from policies.planning.policy import Planner
from policies.planning.rounds import Piece
from workloads import Application, Machine, Stage, Workload

WORKS = {"A": 9, "B": 6, "C": 7, "D": 8}
EDGES = {"B": {"A": 1}, "C": {"B": 1}, "D": {"C": 1}}


class Stairs(Planner):
    def __init__(self, parts: int) -> None:
        self.parts = parts

    def plan(self, phase: Phase) -> list[Piece]:
        return Staircase(phase, phase.assignment.shares).plan(self.parts)


stages = [Stage(name, [work], EDGES.get(name, {})) for name, work in WORKS.items()]
workload = Workload([Machine(f"m{k}") for k in (1, 2, 3)], [Application("chain", stages)])
colours = dict(zip(WORKS, style.PALETTE, strict=False))
with style.styled():
    figure = style.new_figure(8, 4.4)
    for ax, parts in zip(figure.subplots(3, sharex=True), (1, 4, 16), strict=True):
        result = run(workload, Stairs(parts))
        for segment in result.schedule:
            look = {"color": colours[segment.stage], "edgecolor": "white", "linewidth": 0.5}
            bar = ax.barh(segment.machine, segment.end - segment.start, left=segment.start, **look)
            if segment.end - segment.start > 0.7:
                ax.bar_label(bar, [segment.stage], label_type="center", color="white")
        ax.axvline(result.lower_bound, color="black", linestyle="--", linewidth=1)
        ax.set_title(f"K = {parts}: makespan {result.makespan:.1f} s")
        ax.grid(False)
    ax.set_xlabel("time (s); the dashed line is the lower bound C")
style.save(figure, Path(__file__).with_suffix(".png"))
