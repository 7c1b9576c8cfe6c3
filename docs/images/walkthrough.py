"""Draws walkthrough.png: the schedule and progress curves of the walkthrough's three jobs."""

from pathlib import Path

import fracsched as fs
from experiments.output.plots import style

workload = fs.from_matrices([6, 4, 5], [[1, 3, 3], [3, 1, 1]], [(0, 1), (1, 2)])
result = fs.run(workload, "lp-bvn:slot=1")
with style.styled():
    figure = style.new_figure(8, 5.4)
    top, bottom = figure.subplots(2, height_ratios=(2, 3))
    fs.plot_gantt(result, top)
    fs.plot_progress(result, bottom)
style.save(figure, Path(__file__).with_suffix(".png"))
