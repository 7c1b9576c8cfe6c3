"""Lists the runs of a study, in the order of its rows."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from experiments.analysis.paired import Pair, pair_runs
from experiments.analysis.sweep_layout import Layout, choose_layout
from experiments.checked_run import files_of
from experiments.sweeps.inputs import File, Generated, Loaded, PolicyInput
from experiments.sweeps.runner import RunSpec, instantiate
from experiments.sweeps.study import MAX_RUNS, Study, Value
from experiments.sweeps.variants import (
    Axis,
    InstanceAxis,
    PolicyAxis,
    WorkloadAxis,
    WorkloadVariant,
    generator_hint,
    policy_axis,
    workload_axes,
)
from simulator.locality import Locality
from workloads import InputError
from workloads.errors import unknown

# A policy's option with one of these names gets the column `policy.NAME`.
_RESERVED = (
    *("workload", "policy", "precedence", "status", "error", "wall_seconds", "cpu_seconds"),
    *("makespan", "lower_bound", "gap", "utilization", "segments", "preemptions", "events"),
    *("checked", "mean_completion_time", "mean_waiting_time", "mean_slowdown"),
    *("first_arrival", "applications_without_work", *Locality._fields),
)


@dataclass(frozen=True)
class Run:
    cells: dict[str, Value | None]
    """The run's settings, by column of results.csv. An option that does not apply is None."""
    spec: RunSpec | InputError
    """What to run, or why the workload could not be read."""


@dataclass(frozen=True)
class Plan:
    """All the runs of a study."""

    study: Study
    workload_options: list[str]
    policy_options: list[str]
    """The columns of the policies' options."""
    runs: list[Run]
    inputs: dict[str, list[str]]
    """For each file, a hash of its content, or of each workload that was made from it."""
    files: list[Path]
    """The files that it reads."""
    pairs: list[Pair]
    """Each run with the baseline's run that it is compared with. Empty without a baseline."""

    def layout(self) -> Layout:
        """How its results are plotted."""
        rows = [run.cells for run in self.runs]
        return choose_layout(rows, self.workload_options, self.policy_options, self.study.x)


@dataclass(frozen=True)
class _PolicyVariant:
    """A policy with a value for each option."""

    axis: PolicyAxis | InstanceAxis
    options: dict[str, Value]
    input: Callable[[int], PolicyInput]
    """A function that takes a seed and returns the policy to run with it."""


def plan(study: Study) -> Plan:
    """Read every input, and refuse a study with a mistake before any time is spent on it."""
    workloads = [axis for entry in study.workloads for axis in workload_axes(entry, study)]
    policies = [policy_axis(entry, study) for entry in study.policies]
    _check_parameters_and_size(study, workloads, policies)
    # A mistake in a policy is reported before the workloads are read, which can take long.
    policy_variants: dict[str | None, list[_PolicyVariant]]
    policy_variants = {None: list(_policy_variants(policies, study.seeds[0], None))}
    variants = [(axis, variant) for axis in workloads for variant in axis.variants()]
    unread = [v.input for _, v in variants if isinstance(v.input, InputError)]
    if len(unread) == len(variants):
        raise unread[0]

    workload_options = [key for key in _option_names(workloads) if key != "precedence"]
    taken = {*workload_options, *_RESERVED}
    columns = {key: f"policy.{key}" if key in taken else key for key in _option_names(policies)}
    runs: dict[tuple[Any, ...], Run] = {}
    baseline, baseline_runs = _baseline_axes(study, policies), set()
    for axis, variant in variants:
        if (recorded := variant.recorded_policy) not in policy_variants:
            policy_variants[recorded] = list(_policy_variants(policies, study.seeds[0], recorded))
        for seed, policy in product(axis.seeds or study.seeds, policy_variants[recorded]):
            cells = {
                "workload": axis.name,
                **{key: variant.options.get(key) for key in workload_options},
                "policy": policy.axis.name,
                **{column: policy.options.get(key) for key, column in columns.items()},
            }
            run = _run(cells, variant, policy, seed, bool(axis.seeds))
            _require_same(runs.setdefault(tuple(run.cells.values()), run), run)
            if policy.axis in baseline:
                baseline_runs.add(tuple(run.cells.values()))

    asked = len(study.seeds) > 1 or any(axis.seeds for axis in workloads)
    if asked and all(run.cells["seed"] is None for run in runs.values()):
        logging.getLogger("fracsched").warning(
            "the seeds change nothing: no workload is generated or has an estimate_error, and no "
            "policy has an option 'seed'" + generator_hint(study.workloads)
        )
    files = [path for axis in (*workloads, *policies) for path in axis.files]
    options = workload_options, list(columns.values())
    pairs = []
    if baseline:
        settings = [run.cells for run in runs.values()]
        pairs = pair_runs(settings, [key in baseline_runs for key in runs], workload_options)
        if not pairs:
            raise InputError(
                f"no other policy can be compared with the baseline {study.baseline!r}"
            )
    return Plan(study, *options, list(runs.values()), _hashes(runs.values()), files, pairs)


def _baseline_axes(study: Study, policies: Sequence[Axis]) -> list[Axis]:
    """The policies that the study's `baseline` names."""
    names = [entry.name for entry in study.policies]
    if study.baseline is not None and study.baseline not in names:
        cause = unknown("baseline", study.baseline, names)
        raise InputError(f"the baseline must be one of the study's policies: {cause}")
    return [axis for axis, name in zip(policies, names, strict=True) if name == study.baseline]


def _run(
    cells: dict[str, Value | None],
    variant: WorkloadVariant,
    policy: _PolicyVariant,
    seed: int,
    own_seeds: bool,
) -> Run:
    """Make one run. Its `seed` cell is None if nothing in the run is random.

    A workload file has a seed of its own for its estimates. It is replaced only if the study sets
    `estimate_error` or `seed` for that workload.
    """
    given = variant.input
    precedence = str(policy.axis.precedence or variant.options.get("precedence", "recorded"))
    has_estimates = isinstance(given, Loaded) and given.has_estimates
    estimates = bool(variant.options.get("estimate_error")) or (has_estimates and own_seeds)
    seeded = policy.axis.seeded or isinstance(given, Generated) or estimates
    cells = {**cells, "precedence": precedence, "seed": seed if seeded else None}
    if isinstance(given, InputError):
        return Run(cells, given)
    workload = given.with_seed(seed) if isinstance(given, Generated) else given
    chosen = policy.input(seed if policy.axis.seeded else 0)
    return Run(
        cells, RunSpec(workload, variant.costs, precedence, chosen, seed if estimates else None)
    )


def _hashes(runs: Iterable[Run]) -> dict[str, list[str]]:
    found = defaultdict(set)
    for run in runs:
        if isinstance(run.spec, RunSpec):
            for file in run.spec.policy.files:
                found[file.name].add(file.digest)
            if isinstance(run.spec.workload, Loaded):
                found[str(run.cells["workload"])].add(run.spec.workload.identity)
            else:
                for trace in run.spec.workload.traces:
                    found[str(run.cells["traces"])].add(trace.identity)
    return {name: sorted(hashes) for name, hashes in found.items()}


def _option_names(axes: Sequence[Axis]) -> list[str]:
    return list(dict.fromkeys(key for axis in axes for key in axis.options))


def _check_parameters_and_size(
    study: Study, workloads: list[WorkloadAxis], policies: Sequence[Axis]
) -> None:
    known = [key for axis in (*workloads, *policies) for key in axis.known]
    for key in study.parameters:
        if key not in known:
            cause = unknown("parameter", key, known) + generator_hint(study.workloads)
            raise InputError(
                f"no workload or policy takes this parameter without setting it itself: {cause}"
            )
    size = sum(axis.size * len(axis.seeds or study.seeds) for axis in workloads)
    if (runs := size * sum(axis.size for axis in policies)) > MAX_RUNS:
        raise InputError(f"it asks for {runs:,} runs, and {MAX_RUNS:,} is the most; split it")


def _policy_variants(
    policies: list[PolicyAxis | InstanceAxis], seed: int, recorded: str | None
) -> Iterator[_PolicyVariant]:
    with TemporaryDirectory(prefix="fracsched-") as scratch:
        for axis in policies:
            for options in axis.combinations():
                policy = instantiate(axis.input(options, seed, recorded), Path(scratch))
                axis.files += files_of(policy)
                read = tuple(File.read(path.name, path) for path in files_of(policy))
                given = partial(axis.input, options, recorded=recorded)
                yield _PolicyVariant(axis, options, cache(partial(_with_included, given, read)))


def _with_included(
    for_seed: Callable[[int], PolicyInput], read: tuple[File, ...], seed: int
) -> PolicyInput:
    """Return the policy for `seed`, with `included` set to the files in `read` that no option
    names.
    """
    given = for_seed(seed)
    named = {Path(file.path).resolve() for file in given.files}
    return replace(given, included=tuple(f for f in read if Path(f.path).resolve() not in named))


def _require_same(first: Run, second: Run) -> None:
    """Refuse two different runs whose rows would be identical, because they share a name."""
    if (
        isinstance(first.spec, RunSpec)
        and isinstance(second.spec, RunSpec)
        and first.spec != second.spec
    ):
        names = f"{first.cells['workload']!r} or policies are called {first.cells['policy']!r}"
        raise InputError(f"two workloads are called {names}; give one another name")
