"""`compare`: several policies, or several clusters, side by side on one workload."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from experiments.analysis.effects_gap import with_gap_from_effects
from experiments.analysis.ranking import Failure, best_of, flat_record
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
    warn,
    warn_of_unused_estimates,
)
from experiments.output.comparison import comparison_table, verdict
from experiments.policy_choice import default_policies
from experiments.replay import Assessment, Run, assess
from policies.bounds.makespan import Bounds, bounds
from policies.registry import built_in_name
from simulator import Policy, Result, ScheduleError
from simulator.data_frames import data_frame
from workloads import InputError, Machine, Trace, Workload
from workloads.chunks import has_buffers
from workloads.loading import Input, read_input
from workloads.options import Cluster
from workloads.processes import call_all, worker_count
from workloads.progress import track
from workloads.text import plural

if TYPE_CHECKING:
    import pandas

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
        """What the comparison found, in a sentence or two."""
        return verdict(self.rows)

    def records(self) -> list[dict[str, Any]]:
        """One flat record per row."""
        return [flat_record(row) for row in self.rows]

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
    return compare_and_traces(workload, policies, precedence, check, jobs, options)[0]


def compare_and_traces(
    workload: Source,
    policies: Iterable[str | Policy] | Policy | None,
    precedence: str,
    check: bool,
    jobs: int | None,
    options: Mapping[str, Any],
    on_finished: Callable[[Row], None] = lambda row: None,
) -> tuple[Comparison, dict[str | None, Trace]]:
    """`compare`, which also returns the trace for each cluster.

    `on_finished` is called with each row as soon as it has run, except with the last one.
    """
    require_jobs(jobs)
    with collected_warnings(show=True) as warnings:
        clusters, sizes = _as_list(options.get("cluster")), _as_list(options.get("resize"))
        source = read_input(workload, **{**options, "cluster": clusters[0], "resize": sizes[0]})
        places = list(_places(source, clusters, sizes))
        pending = _plan(places, policies, precedence)
        rows = _run_rows(pending, check, worker_count(jobs), on_finished)
        runs = {
            index: Run(entry.place.trace, entry.place.cluster, entry.policy, row)
            for index, (entry, row) in enumerate(zip(pending, rows, strict=True))
            if isinstance(row, Result)
        }
        assessment = assess(source, list(runs.values()), check) if runs else Assessment()
    for index, row in enumerate(rows):
        annotated = assessment.annotate(runs[index]) if index in runs else row
        rows[index] = replace(annotated, warnings=tuple(warnings), replay_error=assessment.error)
    return Comparison(rows), {place.name: place.trace for place in places}


class _Place(NamedTuple):
    """The workload on one of the clusters that are compared."""

    name: str | None
    """The cluster's name in the comparison, or None if there is only one cluster."""
    cluster: Cluster | None
    trace: Trace


def _places(source: Input, clusters: Sequence[Any], sizes: Sequence[Any]) -> Iterator[_Place]:
    """The workload on each of the `clusters` at each of the `sizes`."""
    names = set()
    for (number, cluster), size in product(enumerate(clusters, 1), sizes):
        parts = []
        if len(clusters) > 1:
            is_named = isinstance(cluster, str | os.PathLike)
            parts.append(str(cluster) if is_named else f"cluster {number}")
        if len(sizes) > 1:
            parts.append(plural(size, "machine"))
        if (name := ", ".join(parts) or None) not in names:
            names.add(name)
            trace = source.trace(cluster=cluster, resize=size)
            as_workload(trace)
            warn(*trace.warnings)
            yield _Place(name, cluster, trace)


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
    place: _Place
    workload: Workload
    bounds: Bounds
    reason_to_skip: str | None

    def run(self, check: bool) -> Row:
        try:
            with track(self.name):
                result = run_bounded(
                    self.workload,
                    self.policy,
                    self.precedence,
                    check,
                    self.bounds,
                    self.place.trace,
                )
        except (InputError, ScheduleError) as error:
            return self.failure(describe_error(error), isinstance(error, InputError))
        return replace(with_gap_from_effects(result), policy=self.name, cluster=self.place.name)

    def failure(self, error: str, refused: bool) -> Failure:
        return Failure(self.name, self.precedence, error, refused, self.place.name)

    def run_quietly(self, check: bool) -> tuple[Row, list[str]]:
        """The row and its warnings, in a form that is small enough to send from a worker."""
        with collected_warnings() as warnings:
            row = self.run(check)
        if isinstance(row, Result):  # the copy has no cached values, which would be sent too
            row = replace(row, schedule=replace(row.schedule))
        return row, warnings


def _plan(
    places: Sequence[_Place], policies: Iterable[str | Policy] | Policy | None, precedence: str
) -> list[_PendingRow]:
    """A row for each cluster and policy."""
    named = [policies] if isinstance(policies, str | Policy | type) else list(policies or ())
    pending = [entry for place in places for entry in _rows_on(place, named, precedence)]
    warn_of_unused_estimates(pending[0].workload, [entry.policy for entry in pending])
    return pending


def _rows_on(
    place: _Place, named: Sequence[str | Policy], precedence: str
) -> Iterator[_PendingRow]:
    """The rows of one cluster. Those with the same precedence share a workload and its bounds."""
    workload = place.trace.workload
    defaults = {} if named else default_policies(workload.with_precedence(precedence))
    chosen = [split_precedence(policy, precedence) for policy in named or defaults]
    instances = [as_policy(policy) for policy, _ in chosen]  # refuse a misspelling before any run
    variants: dict[str, tuple[Workload, Bounds]] = {}
    uses: Counter[str] = Counter()
    for (policy, precedence), instance in zip(chosen, instances, strict=True):
        if not instance.handles_buffers and has_buffers(workload.with_precedence(precedence)):
            precedence = "strict"  # strict edges have no buffers, so it can still be a baseline
        if precedence not in variants:
            variant = assuming(workload, precedence)
            variants[precedence] = variant, bounds(variant)
        if isinstance(policy, str):
            name = policy
        else:
            uses[name := type(instance).__name__] += 1
            if uses[name] > 1:
                name += f" #{uses[name]}"
        yield _PendingRow(
            name, policy, precedence, place, *variants[precedence], defaults.get(name)
        )


def _run_rows(
    pending: Sequence[_PendingRow], check: bool, workers: int, on_finished: Callable[[Row], None]
) -> list[Row]:
    """Run the rows, and return them in the order of `pending`."""
    rows: dict[int, Row] = {}
    for index, entry in enumerate(pending):
        if entry.reason_to_skip:
            rows[index] = entry.failure(entry.reason_to_skip, refused=True)
    to_run = {index: entry for index, entry in enumerate(pending) if index not in rows}
    warnings: dict[int, list[str]] = {}
    with track("Comparing", len(to_run)) as report:
        for index, outcome in _as_they_finish(to_run, check, workers):
            died = pending[index].failure("its process died, perhaps because memory ran out", False)
            rows[index], warnings[index] = outcome or (died, [])
            report(len(warnings))
            if len(warnings) < len(to_run):
                on_finished(rows[index])
    for index in to_run:  # in a fixed order, whichever row finished first
        warn(*warnings[index])
    return [rows[index] for index in range(len(pending))]


def _as_they_finish(
    pending: Mapping[int, _PendingRow], check: bool, workers: int
) -> Iterator[tuple[int, tuple[Row, list[str]] | None]]:
    """Yield each row and its warnings. A user's own policy runs in this process."""
    built_in = [index for index, entry in pending.items() if built_in_name(entry.policy)]
    calls = [partial(pending[index].run_quietly, check) for index in built_in]
    workloads = [entry.workload for entry in pending.values()]
    for position, outcome in call_all(calls, workers, workloads):
        yield built_in[position], outcome
    for index, entry in pending.items():
        if index not in built_in:
            yield index, entry.run_quietly(check)
