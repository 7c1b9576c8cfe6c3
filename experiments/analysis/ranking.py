"""The rows of a comparison: their names, and which is best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from workloads.tolerances import ROUNDING

if TYPE_CHECKING:
    from simulator import Result


@dataclass(frozen=True)
class Failure:
    """A policy that gave no result.

    >>> import fracsched as fs
    >>> [row] = fs.compare("paper", "lp-bvn:slot=1e-5")
    >>> isinstance(row, Failure), row.refused
    (True, True)
    """

    policy: str
    precedence: str
    error: str
    refused: bool
    """True if it declined the workload; False if it broke a rule, got stuck or crashed."""
    cluster: str | None = None
    """Which cluster it was meant for, in a comparison of several."""

    def figures(self) -> dict[str, Any]:
        """A row for a table, with the reason in place of the figures."""
        where = {"cluster": self.cluster} if self.cluster else {}
        return {"policy": self.policy, "precedence": self.precedence, **where, "error": self.error}

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {**self.figures(), "makespan": None, "lower_bound": None, "checked": False}


def label(row: "Result | Failure") -> str:
    """A row's policy, with its precedence and its cluster where those set it apart."""
    name = row.policy if row.precedence == "recorded" else f"{row.policy}@{row.precedence}"
    return f"{name} on {row.cluster}" if row.cluster else name


def leading_figure(result: "Result") -> tuple[str, float]:
    """The name and value of the figure that matters for this result's workload.

    With several applications, the last arrival all but decides the makespan. So does a late
    arrival, such as a Unix time.
    """
    if len(result.applications) - result.applications_without_work > 1:
        return "mean completion time", result.mean_completion_time
    if result.first_arrival:
        return "completion time", result.mean_completion_time
    return "makespan", result.makespan


def excess(result: "Result", over: "Result") -> float:
    """By what share of `over`'s time a result is slower; 0 within rounding."""
    share = (result.mean_completion_time or 1) / (over.mean_completion_time or 1) - 1
    return 0.0 if -ROUNDING < share < ROUNDING else share


def best_of(results: Sequence["Result"]) -> "Result":
    """The first of the results that lead. Every leading figure is the mean completion time."""
    least = min(results, key=lambda result: result.mean_completion_time)
    return next(result for result in results if not excess(result, least))
