"""Which colour each stage has. Every picture of a workload uses the same ones."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from experiments.analysis.containers import Indices
from experiments.output.plots.style import PALETTE
from simulator.schedule import KINDS, WORK, Schedule


def mix(colour: str, other: str, share: float) -> str:
    """`colour`, moved this share of the way to `other`."""
    red, green, blue = np.array(to_rgb(colour)) * (1 - share) + np.array(to_rgb(other)) * share
    return to_hex((red, green, blue))


WORK_SHADES = (*PALETTE, *(mix(colour, "black", 0.45) for colour in PALETTE))
KIND_NAMES = {"wait": "waiting", "setup": "set-up", "lost": "lost work"}
KIND_COLOURS = {"wait": "#d9d2bd", "setup": "#a7b1bc", "lost": "#d62728"}
SHADES = (*WORK_SHADES, *(KIND_COLOURS[kind] for kind in KINDS[1:]))
"""Every colour of a Gantt chart: those of work, then one for each other kind of segment."""


class Colouring(NamedTuple):
    """The stages' colours, and the words that explain them."""

    of_stage: Indices
    """Each stage's position in `SHADES`."""
    legend: dict[str, str]
    """The colour of each name; empty if there are so many that colours repeat."""
    caption: str

    def of_segments(self, schedule: Schedule) -> Indices:
        other = len(WORK_SHADES) - 1 + schedule.kind.astype(np.int64)
        return np.where(schedule.kind == WORK, self.of_stage[schedule.stage], other)

    def of_curves(self, stages: list[int]) -> list[str]:
        """Colours for the curves of these stages: their own, or distinct ones if those repeat."""
        colours = [SHADES[self.of_stage[stage]] for stage in stages]
        alike = len(set(colours)) < len(stages)
        return list(PALETTE[: len(stages)]) if alike and len(stages) <= len(PALETTE) else colours


def colouring(schedule: Schedule) -> Colouring:
    """Colour by application if there are a few, and otherwise by the name of the stage."""
    working = [(app, stage) for app, stage in schedule.stages if stage.work]
    applications = _numbered([app.name for app, _ in working])
    names = _numbered([stage.name for _, stage in working])
    many = len(applications) > len(PALETTE)
    if len(applications) <= 1 or (many and 1 < len(names) <= len(PALETTE)):
        if len(names) > len(PALETTE):
            return _by_largest_stages(schedule)
        numbers, available, caption = names, len(PALETTE), "Colour: stage"
        shades = [names.get(stage.name, 0) % available for _, stage in schedule.stages]
    else:
        numbers, available, caption = applications, len(PALETTE), "Colour: application"
        shades = [
            applications.get(app.name, 0) % available + (available if stage.edges else 0)
            for app, stage in schedule.stages
        ]
        if any(stage.edges for _, stage in working):
            caption += ", darker for a follower"
        labels = {app.name: app.label or app.name for app, _ in working}
        if len(set(labels.values())) == len(labels):
            numbers = {labels[name]: position for name, position in applications.items()}
    of_stage = np.array(shades, dtype=np.int64)
    if not numbers:
        return Colouring(of_stage, {}, "")
    if len(numbers) > available:
        return Colouring(of_stage, {}, f"{caption} (colours repeat).")
    return Colouring(of_stage, {name: SHADES[at] for name, at in numbers.items()}, f"{caption}.")


def _by_largest_stages(schedule: Schedule) -> Colouring:
    """The stages with most work get a colour of their own, and the others share the dark ones."""
    stages = [stage for _, stage in schedule.stages]
    largest = sorted(sorted(range(len(stages)), key=lambda at: -stages[at].work)[: len(PALETTE)])
    of_stage = len(PALETTE) + np.arange(len(stages)) % len(PALETTE)
    of_stage[largest] = np.arange(len(largest))
    legend = {stages[at].name: SHADES[of_stage[at]] for at in largest}
    return Colouring(of_stage, legend, "Colour: stage, with dark colours shared by the small ones.")


def _numbered(names: list[str]) -> dict[str, int]:
    return {name: position for position, name in enumerate(dict.fromkeys(names))}
