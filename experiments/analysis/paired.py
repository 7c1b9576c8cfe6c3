"""Compares each policy of a sweep with a baseline policy, seed by seed.

Two runs with the same seed have the same workload. Their relative difference varies much less
between seeds than either result does, so its confidence interval is much narrower.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from experiments.analysis.confidence import Row, estimate, grouped, has_number, setting_columns
from workloads import InputError

Pair = tuple[int, int]
"""The positions of a run and of the baseline's run that it is compared with."""


def pair_runs(
    settings: Sequence[Row], is_baseline: Sequence[bool], workload_columns: Sequence[str]
) -> list[Pair]:
    """Match each run with the baseline's run on the same workload and seed.

    If the baseline itself runs with several values of an option, the two runs must agree on that
    option too. A run that has no seed is matched with every seed of the other side.
    """
    numbered = [{**cells, "": position} for position, cells in enumerate(settings)]
    pairs = []
    for runs in grouped(numbered, ["workload", *workload_columns]).values():
        baselines = [run for run in runs if is_baseline[run[""]]]
        varied = [name for name in settings[0] if len({run[name] for run in baselines}) > 1]
        options = [name for name in varied if name != "seed"]
        by_options = grouped(baselines, options)
        by_seed = grouped(baselines, [*options, "seed"])
        for run in runs:
            if is_baseline[run[""]]:
                continue
            if unset := [name for name in options if run[name] is None]:
                raise InputError(
                    f"the baseline runs with several values of {unset[0]!r}, which policy "
                    f"{run['policy']!r} does not have; make the baseline a policy with one value"
                )
            key = tuple(run[name] for name in options)
            if run["seed"] is not None and "seed" in varied:
                matches = by_seed.get((*key, run["seed"]), [])
            else:
                matches = by_options.get(key, [])
            pairs += [(run[""], baseline[""]) for baseline in matches]
    return pairs


def changes(rows: Sequence[Row], pairs: Sequence[Pair], metrics: Sequence[str]) -> list[Row]:
    """A row for each pair: the run's settings, and each metric's change relative to the baseline.

    A change is None if either run gave no result, or if the baseline's value is 0.
    """
    found: list[Row] = []
    for row, baseline in ((rows[own], rows[other]) for own, other in pairs):
        change = {name: row[name] for name in setting_columns(row)}
        if change["seed"] is None:
            change["seed"] = baseline["seed"]
        change["status"] = baseline["status"] if row["status"] == "ok" else row["status"]
        for metric in metrics:
            usable = has_number(row, metric) and has_number(baseline, metric) and baseline[metric]
            change[metric] = row[metric] / baseline[metric] - 1 if usable else None
        found.append(change)
    return found


def mean_changes(changes: Sequence[Row], metrics: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Average the `changes` over the seeds. Yield a record for each setting and metric.

    `low` and `high` are the ends of the 95% confidence interval, or None for a single pair.
    """
    names = [name for name in setting_columns(changes[0]) if name != "seed"] if changes else []
    for cells, group in grouped(changes, names).items():
        for metric in metrics:
            values = [row[metric] for row in group if row[metric] is not None]
            mean = estimate(values) if values else None
            yield {
                **dict(zip(names, cells, strict=True)),
                "metric": metric,
                "pairs": len(values),
                "change": mean.mean if mean else None,
                "low": mean.mean - mean.margin if mean and mean.size > 1 else None,
                "high": mean.mean + mean.margin if mean and mean.size > 1 else None,
                "lower_in": sum(value < 0 for value in values),
            }
