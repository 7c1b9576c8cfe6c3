"""`compare`: several policies, or several clusters, side by side on one workload."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, overload

from experiments.analysis.ranking import Failure, best_of, label
from experiments.checked_run import (
    Source,
    as_policy,
    as_workload,
    assuming,
    collected_warnings,
    describe_error,
    require_jobs,
    run_bounded,
    split_precedence,
    warn_of_unused_estimates,
)
from experiments.output.comparison import comparison_table, verdict
from experiments.policy_choice import default_policies
from experiments.processes import call_all, worker_count
from policies.bounds.makespan import Bounds, bounds
from policies.registry import built_in_name
from simulator import Policy, Result, ScheduleError
from simulator.data_frames import data_frame
from workloads import InputError, Machine, Trace, Workload
from workloads.loading import read_input
from workloads.progress import track
from workloads.text import plural

if TYPE_CHECKING:
    import pandas

__all__ = ["Comparison", "Failure", "compare", "compare_on", "label", "traces_by_cluster"]

Row = Result | Failure


@dataclass(frozen=True, repr=False)
class Comparison(Sequence[Row]):
    """A row per cluster and policy, in the order asked for.

    >>> rows = compare("chain", ["fifo", "heuristic:d=2"])
    >>> [row.makespan for row in rows], rows.best.policy
    ([24.0, 17.0], 'heuristic:d=2')
    """

    rows: Sequence[Row]

    @property
    def results(self) -> list[Result]:
        """The rows of the policies that ran."""
        return [row for row in self.rows if isinstance(row, Result)]

    @property
    def best(self) -> Result | None:
        """The row with the least mean completion time; for one application, the least makespan."""
        return best_of(self.results) if self.results else None

    @property
    def verdict(self) -> str:
        """What the comparison found, in one sentence."""
        return verdict(self.rows)

    def records(self) -> list[dict[str, Any]]:
        """One flat record per row."""
        return [row.figures() for row in self.rows]

    def to_pandas(self) -> "pandas.DataFrame":
        """The `records` as a DataFrame."""
        return data_frame(self.records())

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | Sequence[Row]:
        return self.rows[index]

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return comparison_table(self)


def compare(
    workload: Source,
    policies: Iterable[str | Policy] | Policy | None = None,
    *,
    precedence: str = "recorded",
    check: bool = True,
    jobs: int | None = None,
    **options: Any,
) -> Comparison:
    """Run each policy, by default every one that suits. One that cannot run is a `Failure`.

    A SPEC may end in `@fractional`, `@strict` or `@recorded` to assume a precedence of its own,
    and then stands beside the bound for that precedence. `options` are those of `load`, and
    `cluster` and `resize` may be lists. On Linux, `jobs` built-in policies run at once: by
    default one for each core, unless this process has other threads.

    >>> [(row.cluster, row.makespan) for row in compare("chain", "fifo", cluster=["1x1", "2x4"])]
    [('1x1', 24.0), ('2x4', 24.0)]
    """
    return compare_on(traces_by_cluster(workload, options), policies, precedence, check, jobs)


def traces_by_cluster(source: Source, options: Mapping[str, Any]) -> dict[str | None, Trace]:
    """Read the source once, and put it on each `cluster` at each `resize`.

    The keys name the clusters. If there is only one, its key is None.
    """
    clusters, sizes = _as_list(options.get("cluster")), _as_list(options.get("resize"))
    read = read_input(source, **{**options, "cluster": clusters[0], "resize": sizes[0]})
    traces: dict[str | None, Trace] = {}
    for (number, cluster), size in product(enumerate(clusters, 1), sizes):
        parts = []
        if len(clusters) > 1:
            is_named = isinstance(cluster, str | os.PathLike)
            parts.append(str(cluster) if is_named else f"cluster {number}")
        if len(sizes) > 1:
            parts.append(plural(size, "machine"))
        traces[", ".join(parts) or None] = trace = read.trace(cluster=cluster, resize=size)
        as_workload(trace)
        for warning in trace.warnings:
            logging.getLogger("fracsched").warning("%s", warning)
    return traces


def _as_list(value: Any) -> list[Any]:
    """One value or several, as a list. A list of machines counts as one cluster."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value]
    values = list(value)
    return [values] if values and isinstance(values[0], Machine) else values or [None]


@dataclass(frozen=True)
class _PendingRow:
    """A row that is still to be run."""

    name: str
    policy: str | Policy
    precedence: str
    cluster: str | None
    workload: Workload
    bounds: Bounds

    def run(self, check: bool) -> Row:
        try:
            with track(self.name):
                result = run_bounded(
                    self.workload, self.policy, self.precedence, check, self.bounds
                )
        except (InputError, ScheduleError) as error:
            return self.failure(describe_error(error), isinstance(error, InputError))
        return replace(result, policy=self.name, cluster=self.cluster)

    def failure(self, error: str, refused: bool) -> Failure:
        return Failure(self.name, self.precedence, error, refused, self.cluster)

    def run_in_worker(self, check: bool) -> tuple[Row, list[str]]:
        """The row and its warnings, in a form that is small enough to send back."""
        with collected_warnings() as warnings:
            row = self.run(check)
        if isinstance(row, Result):  # the copy has no cached values, which would be sent too
            row = replace(row, schedule=replace(row.schedule))
        return row, warnings


def compare_on(
    traces: Mapping[str | None, Trace],
    policies: Iterable[str | Policy] | Policy | None,
    precedence: str,
    check: bool,
    jobs: int | None,
    on_finished: Callable[[Row], None] = lambda row: None,
) -> Comparison:
    """`compare` for the result of `traces_by_cluster`.

    `on_finished` is called with each row as soon as it has run, except with the last one.
    """
    require_jobs(jobs)
    named = [policies] if isinstance(policies, str | Policy | type) else list(policies or ())
    pending: list[_PendingRow] = []
    rows: dict[int, Row] = {}
    for cluster, trace in traces.items():
        defaults = {} if named else default_policies(trace.workload.with_precedence(precedence))
        for entry in _pending_rows(trace.workload, cluster, named or list(defaults), precedence):
            if reason := defaults.get(entry.name):
                rows[len(pending)] = entry.failure(reason, refused=True)
            pending.append(entry)
    if pending:
        warn_of_unused_estimates(pending[0].workload, [entry.policy for entry in pending])
    to_run = {index: entry for index, entry in enumerate(pending) if index not in rows}
    workers = worker_count(jobs)
    with track("Comparing", len(to_run)) as report:
        for done, (index, row) in enumerate(_run_rows(to_run, check, workers), 1):
            rows[index] = row
            report(done)
            if done < len(to_run):
                on_finished(row)
    return Comparison([rows[index] for index in range(len(pending))])


def _pending_rows(
    workload: Workload, cluster: str | None, policies: Sequence[str | Policy], precedence: str
) -> Iterator[_PendingRow]:
    """A row for each policy. Rows with the same precedence share one workload and its bounds."""
    chosen = [split_precedence(policy, precedence) for policy in policies]
    instances = [as_policy(policy) for policy, _ in chosen]  # refuse a misspelling before any run
    variants: dict[str, tuple[Workload, Bounds]] = {}
    uses: Counter[str] = Counter()
    for (policy, precedence), instance in zip(chosen, instances, strict=True):
        if precedence not in variants:
            variant = assuming(workload, precedence)
            variants[precedence] = variant, bounds(variant)
        if isinstance(policy, str):
            name = policy
        else:
            uses[name := type(instance).__name__] += 1
            if uses[name] > 1:
                name += f" #{uses[name]}"
        yield _PendingRow(name, policy, precedence, cluster, *variants[precedence])


def _run_rows(
    pending: Mapping[int, _PendingRow], check: bool, workers: int
) -> Iterator[tuple[int, Row]]:
    """Yield each row with its index as it finishes. A user's own policy runs in this process."""
    built_in = [index for index, entry in pending.items() if built_in_name(entry.policy)]
    calls = [partial(pending[index].run_in_worker, check) for index in built_in]
    workloads = [entry.workload for entry in pending.values()]
    for position, value in call_all(calls, workers, workloads):
        index = built_in[position]
        died = pending[index].failure("its process died, perhaps because memory ran out", False)
        row, warnings = value or (died, [])
        for warning in warnings:
            logging.getLogger("fracsched").warning("%s", warning)
        yield index, row
    for index, entry in pending.items():
        if index not in built_in:
            yield index, entry.run(check)
