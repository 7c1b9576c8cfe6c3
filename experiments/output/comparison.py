"""A comparison as text: its tables, and the sentence that says what it found."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from experiments.analysis.ranking import Failure, best_of, excess, label, leading_figure
from experiments.output.tables import TIMES, busiest, number, percent, table
from experiments.output.text import printable

if TYPE_CHECKING:
    from simulator import Result

_SPREAD = {title: key for title, key in TIMES.items() if title != "mean"}
_TIE_MARGIN = 0.001  # a row that is behind by less than this share ties with the best


def comparison_table(rows: Sequence["Result | Failure"]) -> str:
    results = [row for row in rows if not isinstance(row, Failure)]
    parts = ["\n".join([_headlines(rows, results), *_caveats(results)])]
    if results and leading_figure(results[0])[0] == "mean completion time":
        parts += [_completion_times(results), _queues(results)]
    parts.append(_localities(results))
    return "\n\n".join(filter(None, [*parts, printable(verdict(rows))]))


def progress_line(row: "Result") -> str:
    name, value = leading_figure(row)
    return f"{label(row)}: {name} {number(value)} s"


def verdict(rows: Sequence["Result | Failure"]) -> str:
    """Which row is best, and how much it saves on the row that stands for today."""
    results = [row for row in rows if not isinstance(row, Failure)]
    if not results:
        return "No policy gave a result."
    best = best_of(results)
    name, value = leading_figure(best)
    figure = f"{name} of {number(value)} s"
    if len(results) == 1:
        return f"{label(best)} has a {figure}."
    slower = [result for result in results if excess(result, best) >= _TIE_MARGIN]
    if not slower:
        if any(excess(result, best) for result in results):
            return f"The rows tie: every one that ran is within {_TIE_MARGIN:.1%} of a {figure}."
        return f"The choice makes no difference here: every row that ran has a {figure}."
    best, *ties = (result for result in results if excess(result, best) < _TIE_MARGIN)
    figure = f"{name} of {number(leading_figure(best)[1])} s"
    other = _baseline([result for result in slower if result.cluster == best.cluster] or slower)
    who = label(best) + (f" and {len(ties)} more are" if ties else " is")
    what_if = best.precedence not in ("recorded", other.precedence)
    edges = f", if every data edge were {best.precedence}" * what_if
    return (
        f"{who} best, with a {figure}, {_share(-excess(best, other))} less than "
        f"the {number(leading_figure(other)[1])} s of {label(other)}{edges}."
    )


def _baseline(results: Sequence["Result"]) -> "Result":
    """The row that stands for today: the recorded scheduler or `fifo`, or else the first."""
    return next((r for r in results if r.policy == (r.workload.scheduler or "fifo")), results[0])


def _share(share: float) -> str:
    """Rounded, but never to all or to nothing."""
    if 0.995 <= share < 1:
        return f"{min(share, 0.999):.1%}"
    return f"{share:,.0%}" if share >= 0.1 else f"{max(share, _TIE_MARGIN):.1%}"


def _change(share: float) -> str:
    return f"{share:+z,.1%}" if -0.1 < share < 0.1 else "+-"[share < 0] + _share(abs(share))


def _headlines(rows: Sequence["Result | Failure"], results: Sequence["Result"]) -> str:
    names = ["policy"]
    names += ["precedence"] * any(row.precedence != "recorded" for row in rows)
    names += ["cluster"] * any(row.cluster for row in rows)
    first = leading_figure(results[0])[0].removesuffix(" time") if results else "makespan"
    leading = [first, "vs best", *["makespan"] * (first != "makespan")]
    best = best_of(results) if results else None

    def figures(row: "Result | Failure") -> list[str]:
        if isinstance(row, Failure) or best is None:
            return []
        behind = _change(share) if (share := excess(row, best)) >= _TIE_MARGIN else "best"
        return [
            *(number(leading_figure(row)[1]), behind, *[number(row.makespan)] * len(leading[2:])),
            *(number(row.lower_bound), percent(row.gap), f"{row.utilization:.0%}"),
            *(f"{len(row.schedule):,}", "yes" if row.checked else "NO"),
        ]

    header = [*names, *leading, "bound", "gap", "utilization", "segments", "checked"]
    cells = [[*(getattr(row, name) for name in names), *figures(row)] for row in rows]
    lines = table(header, cells, len(names)).split("\n")
    width = lines[0].index(leading[0]) - 2
    for index, row in enumerate(rows, 2):
        if isinstance(row, Failure):
            outcome = "not run" if row.refused else "FAILED"
            lines[index] = f"{lines[index]:{width}}  {outcome}: {printable(row.error)}"
    return "\n".join(lines)


def _caveats(results: Sequence["Result"]) -> list[str]:
    lines = []
    if len({result.precedence for result in results}) > 1:
        lines.append("Rows that assume different precedence are what-ifs, not like for like.")
    with_masters = [label(result) for result in results if result.details.get("masters") is True]
    if 0 < len(with_masters) < len(results):
        names = printable(", ".join(with_masters))
        lines.append(f"Application masters take room only under {names}: not like for like.")
    if results and results[0].first_arrival:
        start = number(results[0].first_arrival)
        lines.append(f"Gap and utilization count from the first arrival, at {start} s.")
    return lines


def _completion_times(results: Sequence["Result"]) -> str:
    keys = [*_SPREAD.values(), "weighted_flow_time"]
    cells = [[label(result), *map(number, map(result.figures().get, keys))] for result in results]
    lines = [table(["completion time", *_SPREAD, "weighted sum"], cells)]
    what_if = any(result.precedence != "recorded" for result in results)
    for result in results:
        if isinstance(bound := result.details.get("weighted_flow_lower_bound"), float):
            where = f" on {result.precedence} edges" * what_if
            where += printable(f" on {result.cluster}") * bool(result.cluster)
            lines.append(f"No schedule{where} has a weighted sum below {number(bound)}.")
    return "\n".join(dict.fromkeys(lines))


def _localities(results: Sequence["Result"]) -> str:
    if not any(any(result.locality) for result in results):
        return ""
    cells = [
        [label(result), *map(percent, result.locality[:3]), number(result.locality.moved_mb)]
        for result in results
    ]
    return table(["locality", "node-local", "rack-local", "remote", "MB moved"], cells)


def _queues(results: Sequence["Result"]) -> str:
    """How each queue's applications fare, and how their mean differs from the baseline's."""
    first = _baseline(results)
    placed = any(result.details.get("placement") for result in results)
    if len(first.queues) < 2 and not placed:
        return ""
    shown, more = busiest(first.queues, len(results))
    places = [_places(result) for result in results]
    cells = []
    for index in shown:
        name, before = first.queues[index]["name"], first.queues[index]["mean_completion_time"]
        for result, ran_in in zip(results, places, strict=True):
            mean, *rest = (result.queues[index][key] for key in TIMES.values())
            change = "base" if result is first else _change(mean / before - 1 if before else 0)
            names = [name, label(result), *[ran_in[name]] * placed]
            cells.append([*names, number(mean), change, *map(number, rest)])
    header = ["queue", "policy", *["ran in"] * placed]
    return table([*header, "mean", "change", *_SPREAD], cells, len(header)) + more


def _places(result: "Result") -> dict[str, str]:
    """For each queue that applications ask for, where the policy's rules put them."""
    placement = result.details.get("placement")
    moved = placement if isinstance(placement, dict) else {}
    found: dict[str, set[str]] = {}
    for each in result.workload.applications:
        found.setdefault(each.queue, set()).add(str(moved.get(each.name, each.queue)))
    return {
        name: min(got) if len(got) == 1 else f"{len(got)} queues" for name, got in found.items()
    }
