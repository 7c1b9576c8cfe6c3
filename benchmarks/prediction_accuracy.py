"""Predicts real runs on other executors, data and partitions, each from a log of another run.

python -m benchmarks.prediction_accuracy [--data FOLDER] [--each] [--hold-out]

Beside each error it prints the noise between repeats, and the errors of two naive rules.
"""

import json
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import permutations, product
from pathlib import Path
from statistics import fmean, median, quantiles
from typing import Any, NamedTuple, TypeVar
from unittest.mock import patch

import click

from policies import make_policy
from simulator import simulate
from workloads.effects import task_time
from workloads.loading import Input, read_input
from workloads.model.profile import PARALLELISM, REDUCES, SHUFFLE_PARTITIONS

_Item = TypeVar("_Item")

_NEAR, _FAR_DATA = 2.1, 4.2
"""Ratios of "up to 2×" and "up to 4×", with room for sizes that are not exact multiples."""


class Run(NamedTuple):
    """One setting of an application, with one of its logs."""

    log: Path
    family: str
    series: str
    """Equal for runs of one application."""
    repeats: Sequence[float]
    """The real seconds of every run with this setting."""
    logged: float
    """The real seconds of the run in `log`."""
    executors: int = 0
    data: float = 1.0
    conf: tuple[tuple[str, int], ...] = ()


class Case(NamedTuple):
    """A prediction of `target` from `source`, perhaps with a `second` log for --calibrate."""

    question: str
    source: Run
    target: Run
    second: Run | None = None


class Outcome(NamedTuple):
    case: Case
    error: float
    interval: tuple[float, float]
    """In seconds."""


def _facts(folder: Path) -> Any:
    return json.loads((folder / "facts.json").read_text(encoding="utf-8"))


def _grouped(items: Iterable[_Item], key: Callable[[_Item], Any]) -> dict[Any, list[_Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _ratio(a: float, b: float) -> float:
    return max(a / b, b / a)


def _scaling_cases(folder: Path) -> Iterator[Case]:
    """Runs whose cached data did not fit are left out: those get a warning, not a prediction."""
    runs = [
        Run(
            folder / name,
            "TPC-DS" if fact["series"].startswith("q") else fact["series"],
            fact["series"],
            fact["repeats"],
            fact["this_run"],
            fact["executors"],
            fact["data"],
            ((PARALLELISM, fact["parallelism"]),) if "parallelism" in fact else (),
        )
        for name, fact in _facts(folder).items()
        if not fact.get("cache_overflows")
    ]
    runs.sort(key=lambda run: run.executors)
    for ladder in _grouped(runs, lambda run: (run.series, run.data)).values():
        for source, target in permutations(ladder, 2):
            near = _ratio(source.executors, target.executors) <= _NEAR
            yield Case("executors, up to 2x" if near else "executors, beyond 2x", source, target)
        for small, middle, large in zip(ladder, ladder[1:], ladder[2:], strict=False):
            for first, second in (small, large), (large, small):
                yield Case("executors, between two logs", first, middle, second)
                yield Case("executors, outside two logs", middle, first, second)
    for ladder in _grouped(runs, lambda run: (run.series, run.executors)).values():
        for source, target in permutations(ladder, 2):
            if (ratio := _ratio(source.data, target.data)) <= _FAR_DATA:
                yield Case("data, up to 2x" if ratio <= _NEAR else "data, up to 4x", source, target)


def _sql_cases(folder: Path) -> Iterator[Case]:
    facts = {name: fact for name, fact in _facts(folder).items() if not fact["spilled_mb"]}
    settings = [
        [
            Run(
                folder / name,
                "SQL",
                "SQL",
                [facts[repeat]["seconds"] for repeat in names],
                facts[name]["seconds"],
                data=facts[name]["data"],
                conf=((SHUFFLE_PARTITIONS, facts[name]["partitions"]),),
            )
            for name in names
        ]
        for names in _grouped(facts, lambda name: name.rpartition("-")[0]).values()
    ]
    for sources, (target, *_) in permutations(settings, 2):
        for source in sources:
            if source.conf == target.conf:
                yield Case("SQL, data up to 4x", source, target)
            elif source.data == target.data:
                yield Case("SQL, partitions", source, target)


def _reduce_cases(folder: Path) -> Iterator[Case]:
    runs = [
        Run(
            folder / name,
            "MapReduce",
            "MapReduce",
            [fact["seconds"]],
            fact["seconds"],
            conf=((REDUCES, fact["reduces"]),),
        )
        for name, fact in _facts(folder).items()
    ]
    return (Case("MapReduce, reduces", *pair) for pair in permutations(runs, 2))


def _tpch_cases(folder: Path) -> Iterator[Case]:
    facts = _facts(folder)
    for query in range(1, 23):
        names = {size: f"q{query}-{size}.gz" for size in (10, 20, 40)}
        small, middle, large = (
            Run(
                folder / name, "TPC-H", name, [facts[name]["seconds"]], facts[name]["seconds"], size
            )
            for size, name in names.items()
        )
        yield from (Case("TPC-H, one log", middle, target) for target in (small, large))
        yield Case("TPC-H, two logs", small, middle, large)
        yield Case("TPC-H, two logs", middle, large, small)


def all_cases(twins: Path) -> list[Case]:
    """Every prediction that the recordings in the folder allow."""
    return [
        *_scaling_cases(twins / "scaling"),
        *_sql_cases(twins / "sql"),
        *_reduce_cases(twins / "reduces"),
        *_tpch_cases(twins / "tpch"),
    ]


@cache
def _read(log: Path, second: Path | None = None) -> Input:
    return read_input(log, calibrate=[_read(second).trace()] if second else ())


def predict(case: Case) -> Outcome:
    """A Spark run is timed from its first launch, and a MapReduce job from its submission."""
    source, target = case.source, case.target
    trace = _read(source.log, case.second and case.second.log).trace(
        resize=target.executors if target.executors != source.executors else None,
        data_scale=target.data / source.data if target.data != source.data else None,
        conf=dict(target.conf) if target.conf != source.conf else (),
    )
    scheduler = trace.workload.scheduler
    [result] = simulate(trace.workload, make_policy(scheduler or "capacity")).applications
    seconds = result.finish - (result.start if scheduler == "spark" else 0.0)
    low, high = trace.interval or (1.0, 1.0)
    return Outcome(case, seconds / median(target.repeats) - 1, (low * seconds, high * seconds))


def _median_error(errors: Iterable[float]) -> str:
    sizes = [abs(error) for error in errors]
    return f"{median(sizes):.1%}" if sizes else "-"


def _row(title: str, outcomes: Sequence[Outcome]) -> str:
    pairs = [(outcome.case.source, outcome.case.target) for outcome in outcomes]
    noise = [
        seconds / median(target.repeats) - 1
        for _, target in pairs
        if len(target.repeats) > 1
        for seconds in target.repeats
    ]
    unchanged = [source.logged / median(target.repeats) for source, target in pairs]
    work_per_core = [
        target.data / source.data * (source.executors or 1) / (target.executors or 1)
        for source, target in pairs
    ]
    held = fmean(
        fmean(low <= seconds <= high for seconds in case.target.repeats)
        for case, _, (low, high) in outcomes
    )
    errors = [abs(outcome.error) for outcome in outcomes]
    cells = [
        title,
        str(len(outcomes)),
        _median_error(errors),
        f"{quantiles(errors, n=10, method='inclusive')[-1]:.0%}",
        _median_error(noise),
        _median_error(ratio - 1 for ratio in unchanged),
        _median_error(a * b - 1 for a, b in zip(unchanged, work_per_core, strict=True)),
        f"{held:.0%}",
        f"{median(high / low for *_, (low, high) in outcomes):.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def _hold_out(cases: Sequence[Case], choices: Mapping[str, Sequence[float]]) -> Iterator[str]:
    """For each family: choose the constants on the other families, and test them on this one."""
    errors: dict[tuple[float, ...], dict[str, float]] = {}
    for values in product(*choices.values()):
        with patch.multiple(task_time, **dict(zip(choices, values, strict=True))):  # type: ignore[call-overload]
            by_family = _grouped(map(predict, cases), lambda outcome: outcome.case.source.family)
        errors[values] = {
            family: median(abs(outcome.error) for outcome in outcomes)
            for family, outcomes in by_family.items()
        }
    shipped = errors[tuple(getattr(task_time, name) for name in choices)]
    for family in shipped:
        others = {values: sum(found.values()) - found[family] for values, found in errors.items()}
        best = min(others, key=others.__getitem__)
        yield (
            f"{', '.join(choices)} without {family}: {best} gives {errors[best][family]:.1%} "
            f"there; the shipped value gives {shipped[family]:.1%}"
        )


@click.command()
@click.option("--data", default="../shared", help="A folder with twins/.")
@click.option("--each", is_flag=True, help="Print every error.")
@click.option("--hold-out", is_flag=True, help="Fit each constant without one family of runs.")
def main(data: str, each: bool, hold_out: bool) -> None:
    """Print a row of errors for each question."""
    logging.disable(logging.WARNING)
    cases = all_cases(Path(data) / "twins")
    if hold_out:
        resizes = [c for c in cases if c.question in ("executors, up to 2x", "TPC-H, one log")]
        reshapes = [c for c in cases if c.question.startswith(("data", "SQL"))]
        powers = {"SCAN_CROWDING_POWER": (0, 0.1, 0.2), "SHUFFLE_CROWDING_POWER": (0.1, 0.3, 0.5)}
        for line in (
            *_hold_out(resizes, powers),
            *_hold_out(reshapes, {"WARMUP_PER_DESERIALIZE_SECOND": (0, 1, 2, 3)}),
            *_hold_out(reshapes, {"SPARK_TASK_SECONDS": (0, 0.02, 0.04, 0.08)}),
        ):
            click.echo(line)
        return
    click.echo(
        "| Question | Predictions | Median | 90th percentile | Noise | No change | Work / cores "
        "| In interval | High / low |"
    )
    for question, asked in _grouped(cases, lambda case: case.question).items():
        outcomes = list(map(predict, asked))
        click.echo(_row(question, outcomes))
        for case, error, _ in outcomes if each else ():
            click.echo(f"  {error:+7.1%}  {case.source.log.name} -> {case.target.log.name}")


if __name__ == "__main__":
    main()
