"""Predicts each recorded MapReduce run from its twins, and replays the public Hadoop traces.

python -m benchmarks.hadoop_accuracy [--data FOLDER] [--each]
"""

import json
import logging
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path
from statistics import median

import click

from experiments import run, validate
from workloads import read_trace

Errors = dict[str, float]


def twins(folder: Path) -> Errors:
    """One job at each slow start, predicted from its run at each other."""
    facts = json.loads((folder / "facts.json").read_text(encoding="utf-8"))
    workloads = {name: read_trace(folder / name).workload for name in facts}
    errors = {}
    for source, target in permutations(facts, 2):
        result = run(workloads[source], f"capacity:slowstart={facts[target]['slowstart']}")
        errors[f"{source} -> {target}"] = result.makespan / facts[target]["seconds"] - 1
    return errors


def replays(folder: Path) -> Errors:
    """The median error of `validate` for each trace with a finished task, but for re-encodings."""
    facts = json.loads((folder / "facts.json").read_text(encoding="utf-8"))
    names = [name for name in facts if facts[name]["tasks"] and not name.startswith("derived-")]
    return {name: validate(folder / name).median_error for name in names}


def groups(data: Path) -> Iterator[tuple[str, Errors]]:
    yield "twins/mapreduce", twins(data / "twins/mapreduce")
    for family in "rumen", "jhist":
        first, more = (replays(data / folder / family) for folder in ("traces", "traces/more"))
        yield f"{family}, both sets", first | more
        yield f"{family}, second set", more
    yield "tez", replays(data / "traces/tez")


@click.command()
@click.option("--data", default="../shared", help="A folder with twins/ and traces/.")
@click.option("--each", is_flag=True, help="Print every error.")
def main(data: str, each: bool) -> None:
    """Print the median and the worst error of each set."""
    logging.getLogger("fracsched").setLevel(logging.ERROR)
    for group, errors in groups(Path(data)):
        for case, error in errors.items() if each else ():
            click.echo(f"  {error:7.1%}  {case}")
        middle, worst = median(map(abs, errors.values())), max(errors.values(), key=abs)
        click.echo(f"{group} ({len(errors)}): median {middle:.1%}, worst {worst:.1%}")


if __name__ == "__main__":
    main()
