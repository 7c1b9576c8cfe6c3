"""Decides which columns of a sweep become a plot's x axis, its panels and its lines."""

from collections.abc import Sequence
from dataclasses import dataclass

from experiments.analysis.confidence import Row, grouped
from workloads import InputError
from workloads.errors import unknown


@dataclass(frozen=True)
class Layout:
    """The role of each column in a plot. Only the seeds are averaged over."""

    x: str
    panels: list[str]
    """There is one panel for each value of these columns: the workload and its options."""
    lines: list[str]
    """There is one line for each value of these: the policy, its precedence and its options."""

    def spec(self, row: Row) -> str:
        """The row's policy, followed by the options that differ between the lines."""
        keys = [key for key in self.lines if key not in ("policy", "precedence")]
        options = [f"{k.removeprefix('policy.')}={row[k]}" for k in keys if row[k] is not None]
        if not options:
            return str(row["policy"])
        return f"{row['policy']}{',' if '=' in row['policy'] else ':'}{','.join(options)}"


def choose_layout(
    rows: Sequence[Row], workload_options: list[str], policy_options: list[str], x: str | None
) -> Layout:
    """Lay out a sweep's plots. By default, `x` is the first option that has several values."""

    def varying(owner: str, keys: list[str]) -> list[str]:
        """The options that take several values for one workload, or for one policy."""
        owners = len(grouped(rows, [owner]))
        return [key for key in keys if len(grouped(rows, [owner, key])) > owners]

    panels = varying("workload", workload_options)
    lines = varying("policy", policy_options)
    several = len(grouped(rows, ["workload"])) > 1
    x = x or [*panels, *lines, "workload" if several else "policy"][0]
    choices = [*workload_options, *policy_options, "workload", "policy", "precedence"]
    if x not in choices:
        raise InputError(f"[plot]: {unknown('x', x, choices)}")
    return Layout(
        x,
        [key for key in ("workload", *panels) if key != x],
        ["policy", *(key for key in ("precedence", *lines) if key != x)],
    )
