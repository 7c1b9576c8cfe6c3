"""The answer of `size`, as sections of text and as the lines of its charts."""

from typing import Any

import numpy as np

from experiments.analysis.floor import WorkloadFloor
from experiments.analysis.sizing import Point, SizingData, best_point
from experiments.output.sections import Item, Section
from experiments.output.text import number, run_command, seconds, shown
from workloads import whatif
from workloads.text import plural

_TABLE_ROWS = 6
_FAULTS = ("slow-machines", "failures")


def sizing_sections(answer: SizingData) -> list[Section]:
    """The verdict, the floor, and a table of sizes."""
    best = best_point(answer.curve, answer.deadline)
    run = f"{_measure(answer)} under {shown(answer.result.policy, 60)}"
    item = Item(seconds(best.time), run, command=run_command(answer.trace, answer.arguments))
    floor = f"no number of machines gets below {seconds(answer.floor)}. {answer.floor_cause}"
    return [
        Section("", _verdict(answer, best), [item]),
        Section("The floor", floor),
        Section("Time and cost", table=_table(answer, best)),
    ]


def _verdict(answer: SizingData, best: Point) -> str:
    size, deadline = (
        plural(best.machines, "machine"),
        f"the deadline of {number(answer.deadline)} s",
    )
    if answer.machines is None:
        limit = f" of up to {answer.curve[-1].machines:,} machines"
        cluster = f"cluster{limit}" if answer.floor <= answer.deadline else "cluster"
        text = f"No {cluster} meets {deadline}. The fastest that was tried has {size}."
    elif best.machines == 1:
        text = f"{size} meets {deadline}."
    else:
        text = f"{size} meet {deadline}, and {best.machines - 1:,} would not."
    text += f" The workload has {answer.recorded_machines:,}."
    workload = answer.result.workload
    if faults := [kind for kind in _FAULTS if whatif.without(workload, kind) is not workload]:
        text += f" To size a healthy cluster, add --without {','.join(faults)}."
    return text


def _table(answer: SizingData, best: Point) -> list[list[str]]:
    """Evenly spread sizes, and also the answer, the size below it and the recorded size."""
    spread = np.linspace(0, len(answer.curve) - 1, _TABLE_ROWS).round()
    wanted = best.machines, best.machines - 1, answer.recorded_machines
    rows = [["machines", _measure(answer), "machine-seconds", "in time"]]
    for index, point in enumerate(answer.curve):
        if index in spread or point.machines in wanted:
            in_time = "yes" if point.time <= answer.deadline else "no"
            cost = number(point.machine_seconds)
            rows.append([f"{point.machines:,}", seconds(point.time), cost, in_time])
    return rows


def _measure(answer: SizingData) -> str:
    """The name of the time that is compared with the deadline."""
    if answer.percentile is not None:
        return f"p{answer.percentile:g} completion time"
    return "time from the first arrival" if answer.origin else "makespan"


def floor_cause(floor: WorkloadFloor) -> str:
    """A few sentences that say why no cluster is faster than the floor."""
    if floor.application is None:
        return "No task has any work."
    chain, name = floor.chain, shown(floor.application.name, 60)
    if floor.arrival:
        text = f"{name} arrives at {seconds(floor.arrival)}. Its longest chain of tasks"
    elif floor.applications > 1:
        text = f"The longest chain of tasks of {name}"
    else:
        text = "The longest chain of tasks"
    text += f" takes {seconds(chain.seconds - chain.driver)}"
    if chain.driver:
        text += f", and the driver's pauses add {seconds(chain.driver)}"
    text += f". One task of {shown(chain.stage, 40)} takes {seconds(chain.longest_task)}."
    if seconds(floor.arrival + chain.seconds) != seconds(floor.seconds):
        text += " The percentile lies between this application and the next."
    if floor.arrival > chain.seconds:
        text += " For a deadline that counts from each arrival, add --percentile 95."
    return text


def sizing_charts(answer: SizingData) -> list[list[dict[str, Any]]]:
    """The lines of two charts: time against machines, and cost against machines."""
    sizes = [point.machines for point in answer.curve]
    times = [point.time for point in answer.curve]
    costs = [point.machine_seconds for point in answer.curve]

    def level(name: str, time: float, colour: str) -> dict[str, Any]:
        ends = {"xs": [0, sizes[-1]], "ys": [time, time]}
        return {"name": name, "colour": colour, "dash": True, **ends}

    line = {"colour": "#4477aa", "xs": sizes, "dots": True}
    time_chart = [line | {"name": f"{_measure(answer)} (s)", "ys": times}]
    if answer.deadline < 2 * max(times):
        time_chart.append(level("deadline", answer.deadline, "#b44d12"))
    time_chart.append(level("floor", answer.floor, "#616e7c"))
    return [time_chart, [line | {"name": "machine-seconds", "ys": costs}]]
