"""The answer of `size`, as sections of text and as the lines of its charts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.analysis.floor import WorkloadFloor
from experiments.analysis.sizing import Point, SizingData
from experiments.output import accuracy, run_sections
from experiments.output.names import application_name, machine_noun, stage_name
from experiments.output.sections import Item, Section
from experiments.output.text import as_sentence, number, run_command, seconds, shown
from workloads import whatif
from workloads.incident_warnings import incident_warnings
from workloads.text import plural

_TABLE_ROWS = 6
_NO_VERDICT = (
    "There is no verdict on the deadline. The recorded run did not finish its work, so the log "
    "does not show how long all of it takes. Use the log of a run that succeeded."
)
_FAULTS = ("slow-machines", "failures")


def sizing_sections(answer: SizingData) -> list[Section]:
    """The verdict, the floor, and a table of sizes."""
    incidents = run_sections.incidents(answer.result.workload.applications)
    if not answer.verdict:
        return [
            *incidents[: len(incident_warnings(answer.result.workload.applications))],
            Section("", _NO_VERDICT),
        ]
    best, result = answer.best, answer.result
    time = accuracy.predicted(best.time, best.interval)
    run = f"{_measure(answer)} under {shown(result.policy, 60)}"
    item = Item(time, run, command=run_command(answer.trace, answer.arguments))
    sections = [*incidents, Section("", " ".join(_verdict(answer)), [item])]
    if not answer.keep_up:
        floor = f"no number of {_noun(answer)}s gets below {seconds(answer.floor)}."
        sections.append(Section("The floor", f"{floor} {answer.floor_cause}"))
    sections.append(Section("Time and cost", table=_table(answer)))
    if result.assumptions:
        sections.append(Section("Assumed", " ".join(map(as_sentence, result.assumptions))))
    return sections


def _noun(answer: SizingData) -> str:
    return machine_noun(answer.result.workload)


def _verdict(answer: SizingData) -> Iterator[str]:
    best, noun, result = answer.best, _noun(answer), answer.result
    size = plural(best.machines, noun)
    verb, goal = "meet", f"the deadline of {number(answer.deadline)} s"
    if answer.keep_up:
        verb, goal = "keep", f"up with the trigger interval of {number(answer.deadline)} s"
    if answer.machines is None:
        limit = f" of up to {plural(answer.curve[-1].machines, noun)}"
        cluster = f"cluster{limit}" if answer.floor <= answer.deadline else "cluster"
        yield f"No {cluster} {verb}s {goal}. The fastest that was tried has {size}."
    elif best.machines == 1:
        yield f"{size} {verb}s {goal}."
    else:
        yield f"{size} {verb} {goal}, and {best.machines - 1:,} would not."
    note = accuracy.replay_note(result.replay_error, len(result.applications))
    if note:
        yield note
    if answer.machines is not None and best.interval:
        yield _safety(answer, trusted=not note)
    yield f"The workload has {answer.recorded_machines:,}."
    workload = result.workload
    if faults := [kind for kind in _FAULTS if whatif.without(workload, kind) is not workload]:
        yield f"To size a healthy cluster, add --without {','.join(faults)}."
    if result.idealised:
        yield f"This is an idealisation: the policy {accuracy.IDEALISED}."


def _safety(answer: SizingData, trusted: bool) -> str:
    """How many machines make the deadline safe. `trusted` is false after a poor replay."""
    if answer.safe_machines is None:
        return "No size that was tried makes this safe."
    safe = plural(answer.safe_machines, _noun(answer))
    if not trusted:
        return f"To allow for that error too, use {safe}."
    if answer.safe_machines == answer.machines:
        return "That is also safe: nine of ten real runs should be in time."
    return f"That is likely. To be safe, use {safe}: then nine of ten real runs should be in time."


def _table(answer: SizingData) -> list[list[str]]:
    """The table of sizes.

    It has evenly spread sizes, the likely and the safe size, the size just below the likely one,
    and the recorded size.
    """
    best, noun = answer.best, _noun(answer)
    spread = np.linspace(0, len(answer.curve) - 1, _TABLE_ROWS).round()
    wanted = best.machines, best.machines - 1, answer.safe_machines, answer.recorded_machines
    trusted = not accuracy.replay_note(answer.result.replay_error)
    with_intervals = any(point.interval for point in answer.curve)
    rows = [[f"{noun}s", _measure(answer), "80% interval", f"{noun}-seconds", "in time"]]
    for index, point in enumerate(answer.curve):
        if index in spread or point.machines in wanted:
            rows.append(_row(point, answer.deadline, trusted))
    return rows if with_intervals else [row[:2] + row[3:] for row in rows]


def _row(point: Point, deadline: float, trusted: bool) -> list[str]:
    in_time = "yes" if point.time <= deadline else "no"
    if point.interval is None:
        return [
            f"{point.machines:,}",
            seconds(point.time),
            "-",
            number(point.machine_seconds),
            in_time,
        ]
    if point.time <= deadline:
        in_time = "likely" if trusted else "perhaps"
    if point.safe_time <= deadline:
        in_time = "safely"
    time = f"{accuracy.rounded(point.time, point.interval)} s"
    cost = accuracy.two_digits(point.machine_seconds)
    return [f"{point.machines:,}", time, accuracy.interval_text(point.interval), cost, in_time]


def _measure(answer: SizingData) -> str:
    """The name of the time that is compared with the deadline."""
    applications = answer.result.workload.applications
    if answer.keep_up:
        return "mean batch time"
    if answer.percentile is not None:
        return f"p{answer.percentile:g} duration"
    if not (answer.origin or any(app.startup or app.shutdown for app in applications)):
        return "makespan"
    return "duration" if len(applications) == 1 else "time from the first submission"


def floor_cause(floor: WorkloadFloor) -> str:
    """A few sentences that say why no cluster is faster than the floor."""
    if floor.application is None:
        return "No task has any work."
    chain, name = floor.chain, application_name(floor.application)
    if floor.application.waits_for:
        text = f"{name} waits for other applications until {seconds(floor.arrival)}."
        text += " Its longest chain of tasks"
    elif floor.arrival:
        text = f"{name} arrives at {seconds(floor.arrival)}. Its longest chain of tasks"
    elif floor.applications > 1:
        text = f"The longest chain of tasks of {name}"
    else:
        text = "The longest chain of tasks"
    text += f" takes {seconds(chain.seconds - chain.driver)}"
    if chain.driver:
        text += f", and pauses and waits add {seconds(chain.driver)}"
    stage = next(stage for stage in floor.application.stages if stage.name == chain.stage)
    text += f". One task of {stage_name(stage)} takes {seconds(chain.longest_task)}."
    if outside := floor.application.startup + floor.application.shutdown:
        text += f" Start-up and shut-down take {seconds(outside)}."
    if seconds(floor.arrival + chain.seconds + outside) != seconds(floor.seconds):
        text += " The percentile lies between this application and the next."
    if floor.arrival > chain.seconds and not floor.application.waits_for:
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

    line = {"colour": "#4477aa", "xs": sizes, "dots": True, "unit": f"{_noun(answer)}s"}
    time_chart = [line | {"name": f"{_measure(answer)} (s)", "ys": times}]
    if any(point.interval for point in answer.curve):
        safe = [point.safe_time for point in answer.curve]
        upper = {"name": "upper end of the 80% interval", "colour": "#88aacc", "dash": True}
        time_chart.append(upper | {"xs": sizes, "ys": safe})
    if answer.deadline < 2 * max(times):
        time_chart.append(level("deadline", answer.deadline, "#b44d12"))
    if not answer.keep_up:
        time_chart.append(level("floor", answer.floor, "#616e7c"))
    return [time_chart, [line | {"name": f"{_noun(answer)}-seconds", "ys": costs}]]
