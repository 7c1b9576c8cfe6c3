"""The tables that `fracsched sweep` prints."""

from collections.abc import Sequence
from itertools import takewhile

from experiments.analysis.confidence import Row, curve, grouped, setting_columns
from experiments.output import tables
from experiments.output.text import shown

_MAX_LINES = 40
_STRICT_FOOTNOTE = "† The bound for strict edges, because no follower ran beside its lead."


def summary_table(rows: Sequence[Row]) -> str:
    """A line for each setting and policy: means over the seeds, ± the 95% confidence interval."""
    names = _columns_to_show(rows, setting_columns(rows[0]))
    lines, footnote = [], ""
    for cells, group in grouped(rows, names).items():
        good = [row for row in group if row["status"] == "ok"]
        runs = f"{len(good)}" if len(good) == len(group) else f"{len(good)} of {len(group)}"
        bound = _mean(group, "lower_bound")
        if good and all(row.get("strict_gap") is not None for row in good):
            bound, footnote = f"†{_mean(group, 'strict_lower_bound')}", f"\n{_STRICT_FOOTNOTE}"
        makespan, completion = _mean(group, "makespan"), _mean(group, "mean_completion_time")
        lines.append([*map(_cell, cells), runs, makespan, bound, completion])
    header = [*names, "runs", "makespan", "bound", "mean completion"]
    return _table(header, lines, len(names), "results.csv") + footnote


def paired_table(records: Sequence[Row], baseline: str) -> str:
    """A line for each setting and policy, with the change of each metric against the baseline."""
    names = _columns_to_show(records, list(takewhile(lambda name: name != "metric", records[0])))
    metrics = [str(metric).replace("_", " ") for (metric,) in grouped(records, ["metric"])]
    lines = [
        [*map(_cell, cells), str(max(record["pairs"] for record in group)), *map(_change, group)]
        for cells, group in grouped(records, names).items()
    ]
    title = f"Change against {shown(baseline, 60)}, with the 95% interval, paired by seed"
    return f"{title}\n{_table([*names, 'pairs', *metrics], lines, len(names), 'paired.csv')}"


def _change(record: Row) -> str:
    if record["change"] is None:
        return "-"
    if record["low"] is None:
        return f"{record['change']:+.1%}"
    return f"{record['change']:+.1%} ({record['low']:+.1%} to {record['high']:+.1%})"


def _columns_to_show(rows: Sequence[Row], settings: list[str]) -> list[str]:
    """The workload, the policy, and every other setting but the seed that has several values."""
    return [
        name
        for name in settings
        if name in ("workload", "policy")
        or (name != "seed" and len({row[name] for row in rows} - {None}) > 1)
    ]


def _table(header: list[str], lines: list[list[str]], text_columns: int, file: str) -> str:
    text = tables.table(header, lines[:_MAX_LINES], text_columns)
    if len(lines) > _MAX_LINES:
        text += f"\n... and {len(lines) - _MAX_LINES:,} more lines; {file} has them all"
    return text


def _cell(value: object) -> str:
    return "" if value is None else str(value)


def _mean(rows: list[Row], column: str) -> str:
    if not (point := curve(rows, "status", column).get("ok")):
        return "-"
    if point.size == 1:
        return tables.number(point.mean)
    return f"{tables.number(point.mean)} ± {tables.number(point.margin)}"
