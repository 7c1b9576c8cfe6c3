"""Several policies on one workload."""

import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, overload

from experiments.analysis.ranking import Failure, best_of, label
from experiments.output.comparison import comparison_table, verdict
from experiments.policy_choice import default_policies
from experiments.processes import Call, Stopped, can_fork, in_forks, usable_cores
from experiments.single_run import (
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
from policies.bounds.makespan import Bounds, bounds
from policies.registry import BUILT_IN, split_spec
from simulator import Policy, Result, ScheduleError
from simulator.data_frames import data_frame
from workloads import InputError, Machine, Workload, load
from workloads.progress import track

if TYPE_CHECKING:
    import pandas

__all__ = ["Comparison", "Failure", "cluster_options", "compare", "compare_on", "label"]

Row = Result | Failure

# Policies that nobody named share this many times the CPU time of a whole `fifo` command on each
# core, and none gets less than once that time. Start-up counts as a fixed time.
_PATIENCE, _START_UP_SECONDS = 7, 0.4
_FEW_TASKS = 50  # on so few, every policy is quick, though some are many times as slow as `fifo`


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
    started, each = time.process_time(), cluster_options(options)
    if len(each) > 1 and not isinstance(workload, str | os.PathLike | Workload):
        # An open file can be read only once.
        reading = {key: options.pop(key) for key in ("format", "model", "limits") if key in options}
        workload, each = load(workload, **reading), cluster_options(options)
    workloads = {name: as_workload(workload, **each[name]) for name in each}
    return compare_on(workloads, policies, precedence, check, jobs, started)


def cluster_options(options: Mapping[str, Any]) -> dict[str | None, dict[str, Any]]:
    """The options of `load` for each `cluster` and `resize`, by a name if there are several."""
    clusters, sizes = _several(options.get("cluster")), _several(options.get("resize"))
    found: dict[str | None, dict[str, Any]] = {}
    for (number, cluster), size in product(enumerate(clusters, 1), sizes):
        name = str(cluster) if isinstance(cluster, str | os.PathLike) else f"cluster {number}"
        parts = [name] * (len(clusters) > 1) + [f"{size} machine{'s' * (size != 1)}"] * (
            len(sizes) > 1
        )
        chosen = {**options, "cluster": cluster, "resize": size}
        found[", ".join(parts) or None] = {k: v for k, v in chosen.items() if v is not None}
    return found


def _several(value: Any) -> list[Any]:
    """A list of machines is one cluster."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value]
    values = list(value)
    return [values] if values and isinstance(values[0], Machine) else values or [None]


@dataclass(frozen=True)
class _Entry:
    """A row that is still to be run."""

    name: str
    policy: str | Policy
    precedence: str
    cluster: str | None
    workload: Workload
    bounds: Bounds
    may_stop: bool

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

    def too_slow(self) -> Failure:
        return self.failure(f"slow on this workload; ask for it with --policy {self.name}", True)


def compare_on(
    workloads: Mapping[str | None, Workload],
    policies: Iterable[str | Policy] | Policy | None,
    precedence: str,
    check: bool,
    jobs: int | None,
    started: float,
    finished: Callable[[Row], None] = lambda row: None,
) -> Comparison:
    """`compare` on a workload for each cluster, whose reading `started` at that CPU time.

    `finished` gets each row that runs as soon as it is there, but for the last.
    """
    require_jobs(jobs)
    named = [policies] if isinstance(policies, str | Policy | type) else list(policies or ())
    entries: list[_Entry] = []
    rows: dict[int, Row] = {}
    for cluster, workload in workloads.items():
        quick = {} if named else default_policies(workload.with_precedence(precedence))
        for entry in _entries(workload, cluster, named or list(quick), precedence, not named):
            if not quick.get(entry.name, True):
                rows[len(entries)] = entry.too_slow()
            entries.append(entry)
    if entries:
        warn_of_unused_estimates(entries[0].workload, [entry.policy for entry in entries])
    wanted = {position: entry for position, entry in enumerate(entries) if position not in rows}
    with track("Comparing", len(wanted)) as report:
        for done, (position, row) in enumerate(_run(wanted, check, jobs, started), 1):
            rows[position] = row
            report(done)
            if done < len(wanted):
                finished(row)
    return Comparison([rows[position] for position in range(len(entries))])


def _entries(
    workload: Workload,
    cluster: str | None,
    policies: Sequence[str | Policy],
    precedence: str,
    by_default: bool,
) -> Iterator[_Entry]:
    """Rows with the same precedence share one workload, and so meet the same effects."""
    chosen = [split_precedence(policy, precedence) for policy in policies]
    instances = [as_policy(policy) for policy, _ in chosen]  # a misspelling is refused at once
    variants: dict[str, tuple[Workload, Bounds]] = {}
    uses: Counter[str] = Counter()
    for (policy, precedence), instance in zip(chosen, instances, strict=True):
        if precedence not in variants:
            variant = assuming(workload, precedence)
            variants[precedence] = variant, bounds(variant)
        if isinstance(policy, str):
            name = policy
        else:  # instances of one class need names of their own
            uses[name := type(instance).__name__] += 1
            name += f" #{uses[name]}" * (uses[name] > 1)
        may_stop = (
            by_default
            and workload.task_count > _FEW_TASKS
            and name not in ("fifo", workload.scheduler)
        )
        yield _Entry(name, policy, precedence, cluster, *variants[precedence], may_stop)


def _run(
    entries: Mapping[int, _Entry], check: bool, jobs: int | None, started: float
) -> Iterator[tuple[int, Row]]:
    """Each row by its position, as it finishes. A user's own policy runs in this process."""
    forks = len(entries) > 1 and can_fork(despite_threads=jobs is not None)
    timed = any(entry.may_stop for entry in entries.values())
    apart = {}
    for position, entry in entries.items():
        is_yardstick = timed and entry.name == "fifo"
        if forks and _is_built_in(entry.policy) and not is_yardstick and (timed or jobs != 1):
            apart[position] = entry
        elif is_yardstick:
            yield position, entry.run(check)
    if apart:
        seconds = _allowance(
            time.process_time() - started, len({e.cluster for e in apart.values()})
        )
        yield from _run_apart(apart, check, jobs or usable_cores(), seconds)
    for position, entry in entries.items():
        if position not in apart and not (timed and entry.name == "fifo"):
            yield position, entry.run(check)


def _allowance(spent: float, clusters: int) -> tuple[float, float]:
    """The CPU seconds for `in_forks`, from what it took to read the workload and run `fifo`."""
    commands = _START_UP_SECONDS * clusters + spent
    return _PATIENCE * commands, commands / clusters


def _is_built_in(policy: str | Policy) -> bool:
    path, name, _ = split_spec(policy) if isinstance(policy, str) else (None, "", "")
    return not path and name.lower() in BUILT_IN


def _run_apart(
    entries: Mapping[int, _Entry], check: bool, jobs: int, seconds: tuple[float, float]
) -> Iterator[tuple[int, Row]]:
    def answer(entry: _Entry) -> tuple[Row, list[str]]:
        with collected_warnings() as warnings:
            row = entry.run(check)
        # A copy has none of the caches, which hold parts of the workload.
        return replace(row, schedule=replace(row.schedule)) if isinstance(
            row, Result
        ) else row, warnings

    order = sorted(entries, key=lambda at: entries[at].may_stop and _slowness(entries[at].name))
    calls = [Call(partial(answer, entries[at]), entries[at].may_stop) for at in order]
    for done, value in in_forks(calls, jobs, seconds, [e.workload for e in entries.values()]):
        entry = entries[order[done]]
        if isinstance(value, Stopped):
            died = entry.failure("its process died, perhaps for want of memory", False)
            value = entry.too_slow() if value.out_of_time else died, []
        for warning in value[1]:
            logging.getLogger("fracsched").warning("%s", warning)
        yield order[done], value[0]


def _slowness(spec: str) -> int:
    """The planners go last, so that they cannot use up the time of the others."""
    return {"heuristic": 1, "pipeline": 2, "lp-bvn": 3}.get(spec.partition(":")[0], 0)
