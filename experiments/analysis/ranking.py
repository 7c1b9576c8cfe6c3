"""The rows of a comparison: their names, and which is best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from workloads.tolerances import ROUNDING

if TYPE_CHECKING:
    from simulator import Result

TIE_MARGIN = 0.001
"""A row that is behind the best by less than this share ties with it."""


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
    """True if it refused the workload. False if it broke a rule, got stuck or crashed."""
    cluster: str | None = None
    """Which cluster it was meant for, in a comparison of several."""
    warnings: Sequence[str] = ()
    """Every warning of the comparison."""
    replay_error: float | None = None
    """The comparison's replay error, as in `Result.replay_error`."""

    def figures(self) -> dict[str, Any]:
        """A row for a table, with the reason in place of the figures."""
        where = {"cluster": self.cluster} if self.cluster else {}
        return {"policy": self.policy, "precedence": self.precedence, **where, "error": self.error}

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        missing = ("makespan", "lower_bound", "strict_lower_bound", "interval", "peak_backlog")
        return {
            **self.figures(),
            **dict.fromkeys(missing),
            "checked": False,
            "replay_error": self.replay_error,
            "warnings": list(self.warnings),
        }


def flat_record(row: "Result | Failure") -> dict[str, Any]:
    """A row's figures, and its accuracy where that is known, for a DataFrame or a CSV file."""
    record = row.figures()
    if row.replay_error is not None:
        record["replay_error"] = row.replay_error
    if not isinstance(row, Failure):
        if row.interval:
            record["interval_low"], record["interval_high"] = row.interval
        if row.idealised:
            record["idealised"] = True
    return record


def label(row: "Result | Failure") -> str:
    """A row's policy, with its precedence and its cluster where those set it apart."""
    name = row.policy if row.precedence == "recorded" else f"{row.policy}@{row.precedence}"
    return f"{name} on {row.cluster}" if row.cluster else name


def leading_figure(result: "Result") -> tuple[str, float]:
    """The name and value of the figure that matters for this result's workload.

    The makespan says little if there are several applications, because the last arrival mostly
    decides it. The same holds for one application that arrives late, as at a Unix time.
    """
    if len(result.applications) - result.applications_without_work > 1:
        return "mean completion time", result.mean_completion_time
    if result.first_arrival:
        return "completion time", result.mean_completion_time
    return "makespan", result.makespan


def excess(result: "Result", over: "Result") -> float:
    """How much slower `result` is than `over` in mean completion time. 0.1 means 10% slower."""
    share = (result.mean_completion_time or 1) / (over.mean_completion_time or 1) - 1
    return 0.0 if -ROUNDING < share < ROUNDING else share


def best_of(results: Sequence["Result"]) -> "Result":
    """The first of the results with the least mean completion time."""
    least = min(results, key=lambda result: result.mean_completion_time)
    return next(result for result in results if not excess(result, least))


class Ranking(NamedTuple):
    """The best row of a comparison, and the row to measure it against."""

    best: "Result"
    ties: list["Result"]
    baseline: "Result | None"
    """The row to compare with: the recorded scheduler if that is slower, or else the runner-up.

    It is None if all rows tie.
    """


def rank(results: Sequence["Result"]) -> Ranking:
    """Rank the rows. The baseline is on the same cluster as the best row, if possible."""
    least = best_of(results)
    best, *ties = (result for result in results if excess(result, least) < TIE_MARGIN)
    slower = [result for result in results if excess(result, least) >= TIE_MARGIN]
    rivals = [result for result in slower if result.cluster == best.cluster] or slower
    recorded = [result for result in rivals if _is_recorded_scheduler(result)]
    return Ranking(best, ties, best_of(recorded or rivals) if rivals else None)


def baseline_of(results: Sequence["Result"]) -> "Result":
    """The row for the user's current set-up: the recorded scheduler, else `fifo`,
    else the first.
    """
    recorded = [result for result in results if _is_recorded_scheduler(result)]
    fifo = [r for r in results if r.policy == "fifo" and not r.workload.scheduler]
    return [*recorded, *fifo, *results][0]


def _is_recorded_scheduler(result: "Result") -> bool:
    is_replay = result.replay_error is not None and result.interval is None
    is_named = result.policy == result.workload.scheduler and result.precedence == "recorded"
    return is_named or (is_replay and result.workload.scheduler is not None)
