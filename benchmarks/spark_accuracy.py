"""Predicts each recorded Spark run from its twin, and replays the public logs.

python -m benchmarks.spark_accuracy [--data FOLDER] [--twins FOLDER] [--each] [SET...]
"""

import json
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

import click

from policies import make_policy
from simulator import simulate
from workloads import read_trace

Case = tuple[str, str, dict[str, str]]  # the log, the run to predict, and the options
Errors = dict[str, float]
Groups = Iterator[tuple[str, Errors]]


@cache
def _facts(folder: Path) -> Any:
    return json.loads((folder / "facts.json").read_text(encoding="utf-8"))


def _stage_ends(log: Path, policy: str = "spark", **options: Any) -> dict[str, float]:
    """When each stage ends, in seconds from the first launch."""
    rows = list(simulate(read_trace(log, **options).workload, make_policy(policy)).schedule)
    zero = min(row.start for row in rows)
    work = sorted((row for row in rows if row.kind == "work"), key=lambda row: row.end)
    return {row.stage: row.end - zero for row in work}


def _seconds(log: Path, **options: Any) -> float:
    return max(_stage_ends(log, **options).values())


def _twin_errors(folder: Path, cases: list[Case]) -> Errors:
    """For each prediction, the largest error in the end of any job."""
    errors = {}
    for source, target, options in cases:
        ends = _stage_ends(folder / f"{source}.gz", **options)
        real = _facts(folder)[f"{target}.gz"]["job_seconds_by_last_stage"]
        own = [ends[f"stage {stage}"] / seconds - 1 for stage, seconds in real.items()]
        errors[f"{source} -> {target}"] = max(own, key=abs)
    return errors


def twins(data: Path, folder: Path) -> Groups:
    fair = {"policy": f"spark:config={folder / 'pools.xml'}"}
    replayed = "pools-fifo straggler-slow straggler-speculation failures-tasks failures-executor"
    replays: list[Case] = [(name, name, {}) for name in [*replayed.split(), "elastic-dynamic"]]
    yield "replays", _twin_errors(folder, [*replays, ("pools-fair", "pools-fair", fair)])
    what_ifs = [
        ("pools-fifo", "pools-fair", fair),
        ("pools-fair", "pools-fifo", {"policy": "spark:mode=fifo"}),
        ("straggler-slow", "straggler-speculation", {"policy": "spark:speculation=true"}),
        ("straggler-slow", "straggler-healthy", {"without": "slow-machines"}),
        ("failures-tasks", "failures-clean", {"without": "failures"}),
        ("failures-executor", "failures-clean", {"without": "failures"}),
        ("elastic-dynamic", "elastic-static", {"cluster": "3x2"}),
    ]
    yield "what-ifs", _twin_errors(folder, what_ifs)
    waits = [
        (f"locality-wait-{a}s", f"locality-wait-{b}s", {"policy": f"spark:locality_wait={b}"})
        for a in (0, 1)
        for b in (0, 1, 30)
    ]
    yield "locality waits", _twin_errors(folder, waits)


def resized(data: Path, twins: Path) -> Groups:
    folder = data / "traces/spark-resized"
    errors = {
        f"{source} -> {target}": _seconds(folder / source, cluster=f"1x{facts['cores']}")
        / facts["first_launch_to_last_finish_seconds"]
        - 1
        for source in _facts(folder)
        for target, facts in _facts(folder).items()
        if source != target
    }
    yield "2, 4 and 8 cores", errors


def replays(data: Path, twins: Path) -> Groups:
    for family in "spark", "more/spark", "harder-spark":
        errors = {}
        for log in sorted((data / "traces" / family).iterdir()):
            if log.name not in ("SOURCES.md", "facts.json"):
                for seconds in read_trace(log).completion_times.values():
                    errors[log.name] = _seconds(log) / seconds - 1
        yield f"traces/{family}", errors


SETS: dict[str, Callable[[Path, Path], Groups]] = {
    measure.__name__: measure for measure in (twins, resized, replays)
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(SETS)))
@click.option("--data", default="../shared", help="A folder with twins/ and traces/.")
@click.option("--twins", "recordings", help="Another folder of Spark twins.")
@click.option("--each", is_flag=True, help="Print every error.")
def main(names: tuple[str, ...], data: str, recordings: str | None, each: bool) -> None:
    """Print the median and the worst error of the named sets, or of all."""
    for name in names or SETS:
        for group, errors in SETS[name](Path(data), Path(recordings or f"{data}/twins/spark")):
            for case, error in errors.items() if each else ():
                click.echo(f"  {error:+7.1%}  {case}")
            middle, worst = median(map(abs, errors.values())), max(errors.values(), key=abs)
            click.echo(f"{name}: {group} ({len(errors)}): median {middle:.1%}, worst {worst:+.1%}")


if __name__ == "__main__":
    main()
