"""A comparison as text: its tables, and the closing sentences that say what it found."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from experiments.analysis.ranking import (
    TIE_MARGIN,
    Failure,
    baseline_of,
    best_of,
    excess,
    label,
    leading_figure,
    rank,
)
from experiments.output import accuracy
from experiments.output.names import application_name
from experiments.output.tables import (
    MIN_EFFECTS_GAP_SHOWN,
    TIMES,
    USAGE_HEADER,
    busiest,
    longest_applications,
    number,
    percent,
    table,
    usage_cells,
)
from experiments.output.text import printable

if TYPE_CHECKING:
    from simulator import Result

_SPREAD = {title: key for title, key in TIMES.items() if title != "mean"}
_MAX_POLICY_COLUMNS = 6


def comparison_table(rows: Sequence["Result | Failure"]) -> str:
    """Everything that `compare` prints about its rows."""
    results = [row for row in rows if not isinstance(row, Failure)]
    parts = ["\n".join([_main_table(rows, results), *_footnotes(results)])]
    if results and leading_figure(results[0])[0] == "mean completion time":
        parts += [_completion_times(results), _queues(results)]
        parts += [_durations(results), _usage(results)]
    parts += [_localities(results), printable(verdict(rows))]
    return "\n\n".join(filter(None, parts))


def progress_line(row: "Result") -> str:
    """One row in a few words, to show while the others still run."""
    return f"{label(row)}: {leading_figure(row)[0]} {_leading(row)} s"


def verdict(rows: Sequence["Result | Failure"]) -> str:
    """Which row is best, how much it saves, and how far that can be trusted."""
    results = [row for row in rows if not isinstance(row, Failure)]
    if not results:
        return "No policy gave a result."
    note = accuracy.replay_note(results[0].replay_error, len(results[0].applications))
    return " ".join(filter(None, [*_verdict_sentences(results), note]))


def _verdict_sentences(results: Sequence["Result"]) -> list[str]:
    best, ties, baseline = rank(results)
    figure = f"{leading_figure(best)[0]} of {_leading(best, 'about ')} s"
    if len(results) == 1:
        return [f"{label(best)} has a {figure}."]
    if baseline is None:
        if any(excess(result, best) for result in results):
            return [f"The rows tie: every one that ran is within {TIE_MARGIN:.1%} of a {figure}."]
        return [f"The choice makes no difference here: every row that ran has a {figure}."]
    who = f"{label(best)} and {len(ties)} more are" if ties else f"{label(best)} is"
    condition = ""
    if best.precedence not in ("recorded", baseline.precedence):
        condition = f", if every data edge were {best.precedence}"
    sentences = [
        f"{who} best, with a {figure}, {_share(-excess(best, baseline))} less than "
        f"the {_leading(baseline)} s of {label(baseline)}{condition}."
    ]
    if (gain := _gain_over_strict(best)) >= TIE_MARGIN:
        sentences.append(
            f"That is at least {_share(gain)} less than any schedule with strict edges."
        )
    if best.idealised:
        sentences.append(f"{label(best)} is an idealisation, so a real cluster would gain less.")
        if real := [result for result in results if not result.idealised]:
            fastest = best_of(real)
            time = _leading(fastest, "about ")
            sentences.append(f"Of the realistic rows, {label(fastest)} is best, with {time} s.")
    return sentences


def _gain_over_strict(result: "Result") -> float:
    """How much shorter the makespan is than the lower bound for strict edges, as a share of that
    bound.
    """
    bound = (result.strict_lower_bound or 0) - result.first_arrival
    if bound <= 0 or leading_figure(result)[0] == "mean completion time":
        return 0.0
    return 1 - (result.makespan - result.first_arrival) / bound


def _leading(result: "Result", prefix: str = "") -> str:
    """Format the result's `leading_figure`. A prediction is rounded and gets `prefix` in front."""
    name, value = leading_figure(result)
    interval = result.interval_of(value)
    bound = result.lower_bound if name == "makespan" else None
    return prefix + accuracy.rounded(value, interval, bound) if interval else number(value)


def _share(share: float) -> str:
    """A share in percent, which is never rounded to 0% or to 100%."""
    if 0.995 <= share < 1:
        return f"{min(share, 0.999):.1%}"
    return f"{share:,.0%}" if share >= 0.1 else f"{max(share, TIE_MARGIN):.1%}"


def _change(share: float) -> str:
    if -0.1 < share < 0.1:
        return f"{share:+z,.1%}"
    return f"-{_share(-share)}" if share < 0 else f"+{_share(share)}"


def _main_table(rows: Sequence["Result | Failure"], results: Sequence["Result"]) -> str:
    names = ["policy"]
    if any(row.precedence != "recorded" for row in rows):
        names.append("precedence")
    if any(row.cluster for row in rows):
        names.append("cluster")
    header = list(_figures(results[0], results)) if results else ["makespan"]
    cells = []
    for row in rows:
        line = [getattr(row, name) for name in names]
        if not isinstance(row, Failure):
            line += _figures(row, results).values()
            if row.idealised:
                line[0] += " *"
        cells.append(line)
    lines = table([*names, *header], cells, len(names)).split("\n")
    width = lines[0].index(header[0]) - 2
    for index, row in enumerate(rows, 2):
        if isinstance(row, Failure):
            outcome = "not run" if row.refused else "FAILED"
            lines[index] = f"{lines[index]:{width}}  {outcome}: {printable(row.error)}"
    return "\n".join(lines)


def _figures(result: "Result", results: Sequence["Result"]) -> dict[str, str]:
    """The cells of one row of the main table, by heading."""
    name, value = leading_figure(result)
    cells = {name.removesuffix(" time"): _leading(result)}
    if any(other.interval for other in results):
        interval = result.interval_of(value)
        cells["80% interval"] = accuracy.interval_text(interval) if interval else "-"
    behind = excess(result, best_of(results))
    cells["vs best"] = _change(behind) if behind >= TIE_MARGIN else "best"
    if name != "makespan":
        cells["makespan"] = number(result.makespan)
        if result.interval:
            cells["makespan"] = accuracy.rounded(
                result.makespan, result.interval, result.lower_bound
            )
    if result.strict_gap is None:
        cells |= {"bound": number(result.lower_bound), "gap": percent(result.gap)}
    else:
        cells |= {
            "bound": f"†{number(result.strict_lower_bound)}",
            "gap": percent(result.strict_gap),
        }
    return cells | {
        "utilization": f"{result.utilization:.0%}",
        "segments": f"{len(result.schedule):,}",
        "checked": "yes" if result.checked else "NO",
    }


def _footnotes(results: Sequence["Result"]) -> list[str]:
    lines = []
    if any(result.idealised for result in results):
        lines.append(f"* An idealisation: this policy {accuracy.IDEALISED}.")
    parts = [result.gap_from_effects or 0.0 for result in results]
    if parts and max(parts) >= MIN_EFFECTS_GAP_SHOWN:
        span = " to ".join(dict.fromkeys([f"{min(parts):.0%}", f"{max(parts):.0%}"]))
        lines.append(f"The bound leaves effects out. They alone cause gaps of about {span}.")
    if any(result.strict_gap is not None for result in results):
        lines.append("† The bound for strict edges, because no follower ran beside its lead.")
    if len({result.precedence for result in results}) > 1:
        lines.append("The rows assume different precedence, so their conditions are not equal.")
    real = [result for result in results if not result.idealised]
    with_masters = [label(result) for result in real if result.details.get("masters") is True]
    if 0 < len(with_masters) < len(real):
        names = printable(", ".join(with_masters))
        lines.append(f"Application masters take room only under {names}, which favours the others.")
    if results and results[0].first_arrival:
        start = number(results[0].first_arrival)
        lines.append(f"Gap and utilization count from the first arrival, at {start} s.")
    return lines


def _completion_times(results: Sequence["Result"]) -> str:
    keys = [*_SPREAD.values(), "weighted_flow_time"]
    cells = [[label(result), *map(number, map(result.figures().get, keys))] for result in results]
    lines = [table(["completion time", *_SPREAD, "weighted sum"], cells)]
    has_what_if = any(result.precedence != "recorded" for result in results)
    bounds: dict[str, float] = {}
    for result in results:
        where = f" on {result.precedence} edges" if has_what_if else ""
        if result.cluster:
            where += printable(f" on {result.cluster}")
        # The least is valid for every row, also where a policy ignores vcores.
        own = result.weighted_flow_lower_bound
        if own:
            bounds[where] = min(bounds.get(where, own), own)
    for where, bound in bounds.items():
        lines.append(f"No schedule{where} has a weighted sum below {number(bound)}.")
    return "\n".join(lines)


def _durations(results: Sequence["Result"]) -> str:
    """A table of each application's duration, for the results whose policies run executors."""
    real = [result for result in results if result.schedule.executors][:_MAX_POLICY_COLUMNS]
    if not real or real[0].workload.machines_are_executors:
        return ""
    first = baseline_of(real)
    indices, more = longest_applications(first)
    cells = []
    for result in real:
        line = [label(result)]
        for index in indices[:_MAX_POLICY_COLUMNS]:
            before, after = (run.applications[index].duration for run in (first, result))
            change = f" ({_change(after / before - 1)})" if before and result is not first else ""
            line.append(f"{after:,.0f}{change}")
        cells.append(line)
    applications = [first.workload.applications[index] for index in indices[:_MAX_POLICY_COLUMNS]]
    names = [application_name(application, with_id=False) for application in applications]
    text = table(["duration", *names], cells)
    if more or len(indices) > len(names):
        text += f"\nThese are the {len(names)} longest applications; --json has all."
    return text


def _usage(results: Sequence["Result"]) -> str:
    real = [result for result in results if result.schedule.executors]
    if not real or real[0].workload.machines_are_executors:
        return ""
    cells = [[label(result), *usage_cells(result.figures())] for result in real]
    return table(["memory", *USAGE_HEADER], cells)


def _localities(results: Sequence["Result"]) -> str:
    if not any(any(result.locality) for result in results):
        return ""
    cells = [
        [label(result), *map(percent, result.locality[:3]), number(result.locality.moved_mb)]
        for result in results
    ]
    return table(["locality", "node-local", "rack-local", "remote", "MB moved"], cells)


def _queues(results: Sequence["Result"]) -> str:
    """A table of each queue's completion times, with the change from the baseline policy."""
    first = baseline_of(results)
    moved = any(result.details.get("placement") for result in results)
    if len(first.queues) < 2 and not moved:
        return ""
    shown, more = busiest(first.queues, len(results))
    places = [_places(result) for result in results]
    cells = []
    for index in shown:
        name, before = first.queues[index]["name"], first.queues[index]["mean_completion_time"]
        for result, ran_in in zip(results, places, strict=True):
            mean, *rest = (result.queues[index][key] for key in TIMES.values())
            change = "base" if result is first else _change(mean / before - 1 if before else 0)
            names = [name, label(result), ran_in[name]] if moved else [name, label(result)]
            cells.append([*names, number(mean), change, *map(number, rest)])
    header = ["queue", "policy", "ran in"] if moved else ["queue", "policy"]
    return table([*header, "mean", "change", *_SPREAD], cells, len(header)) + more


def _places(result: "Result") -> dict[str, str]:
    """For each queue that applications ask for, the queue where the policy's rules put them."""
    placement = result.details.get("placement")
    moved = placement if isinstance(placement, dict) else {}
    found: dict[str, set[str]] = {}
    for application in result.workload.applications:
        queue = str(moved.get(application.name, application.queue))
        found.setdefault(application.queue, set()).add(queue)
    return {
        name: min(queues) if len(queues) == 1 else f"{len(queues)} queues"
        for name, queues in found.items()
    }
