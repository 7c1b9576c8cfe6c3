"""Runs the benchmarks and prints each line as it is measured."""

import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click

from benchmarks import (
    advice,
    cluster_day,
    compare,
    engine,
    executors,
    log_folder,
    online,
    planners,
    readers,
    sls,
    yarn,
)
from benchmarks.measurement import Line, Setting, fastest, fracsched


def commands(setting: Setting) -> Iterator[Line]:
    [usage] = fastest(partial(fracsched, "--help"), repeats=5)
    yield Line("fracsched --help", f"{usage.seconds:.2f} s", "about 0.3 s", usage.seconds <= 0.33)
    usage = fracsched("figure1", "--out", setting.scratch / "figure1")
    yield Line("fracsched figure1", f"{usage.seconds:.0f} s", "about 90 s", usage.seconds <= 99)


BENCHMARKS = {
    "throughput": engine.throughput,
    "last-release": engine.last_release,
    "queues": engine.queues,
    "scaling": engine.scaling,
    "scaling-with-effects": engine.scaling_with_effects,
    "bound": engine.bound,
    "locality": engine.locality,
    "alibaba": engine.alibaba,
    "heft": planners.heft,
    "lp-bvn": planners.lp_bvn,
    "pipeline": planners.pipeline,
    "pipeline-quality": planners.pipeline_quality,
    "pipeline-on-traces": planners.pipeline_on_traces,
    "planner-scaling": planners.scaling,
    "srpt": online.srpt,
    "srpt-held-out": online.srpt_held_out,
    "completion": online.completion,
    "online-scaling": online.scaling,
    "readers": readers.readers,
    "logs": log_folder.log_folder,
    "compare": compare.compare,
    "executors": executors.scaling,
    "masters-accuracy": executors.accuracy,
    "heartbeats": yarn.heartbeats,
    "backlog": yarn.backlog,
    "cluster-day": cluster_day.cluster_day,
    "cluster-day-scaling": cluster_day.cluster_day_scaling,
    "sls": sls.sls,
    "advice": advice.advice,
    "commands": commands,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--data", default="../shared", help="A folder with oracles/ and traces/.")
@click.option("--peers", multiple=True, help="A Python that has SimGrid or SAGA.")
def main(names: tuple[str, ...], data: str, peers: tuple[str, ...]) -> None:
    """Measure the named benchmarks, or all. Exits with 1 if a goal is missed."""
    click.echo(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        setting = Setting(Path(scratch), Path(data), [*peers, sys.executable, "/usr/bin/python3"])
        for name in names or BENCHMARKS:
            for line in BENCHMARKS[name](setting):
                verdict = {True: "holds", False: "MISSED", None: ""}[line.holds]
                click.echo(f"{verdict:7}{line.work:57} {line.goal:13} {line.measured}")
                missed |= line.holds is False
    sys.exit(missed)


if __name__ == "__main__":
    main()
