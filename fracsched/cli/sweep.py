"""The commands that do many runs: `sweep`, `figure1` and `study`."""

import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

import click

from experiments.output import tables
from fracsched.cli.console import note, show
from fracsched.cli.options import FORCE, Command
from workloads import InputError

if TYPE_CHECKING:
    from experiments.analysis.confidence import Curves
    from experiments.sweeps.results import Sweep

_MAX_FAILURES = 5


def _sweep_options(command: Command) -> Command:
    jobs = click.option(
        "--jobs", type=int, metavar="N", help="Runs at a time. By default, one for each core."
    )
    scheduler = click.option(
        "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, as in tcp://HOST:8786."
    )
    force = click.option("--force", is_flag=True, help=FORCE)
    return jobs(scheduler(force(command)))


@click.command()
@click.argument("study", metavar="STUDY.toml")
@click.option("--out", metavar="DIR", required=True, help="Write results and plots to this folder.")
@_sweep_options
def sweep(study: str, out: str, **workers: Any) -> None:
    """Run every combination of workloads, parameters, policies and seeds.

    Runs that DIR already holds are not repeated. A small STUDY.toml:

    \b
      workloads = ["wordcount", {generator = "paper", p = [0.1, 0.5, 0.9]}]
      policies = ["pipeline", "heft", "heuristic:d=5"]
      baseline = "heft"
      seeds = 10
      [parameters]
      switch_cost = [0, 0.1]
    """
    from experiments.output.sweep_text import paired_table, summary_table
    from experiments.sweeps import execution
    from experiments.sweeps.results import describe_run

    with redirect_stdout(sys.stderr):  # whatever a user's policy prints is no part of the result
        done = execution.sweep(study, out, **workers)
    show(summary_table(done.rows))
    if done.baseline:
        show(f"\n{paired_table(done.paired, done.baseline)}")
    _note_runs([done], out)
    failures = sorted(done.failures, key=lambda row: row["status"])
    if len(failures) == len(done.rows) and failures[0]["status"] == "refused":
        raise InputError(
            f"no run gave a result; {describe_run(failures[0])}: {failures[0]['error']}"
        )
    for row in failures[:_MAX_FAILURES]:
        note(f"{row['status']}: {describe_run(row)}: {row['error']}")
    if len(failures) > _MAX_FAILURES:
        note(f"... and {len(failures) - _MAX_FAILURES:,} more; see the column error in results.csv")
    if any(row["status"] == "failed" for row in failures):
        raise click.exceptions.Exit(1)


@click.command(context_settings={"show_default": True})
@click.option("--out", metavar="DIR", default="figure1", help="Write the figure and its data here.")
@click.option("--seed", metavar="N", default=0, help="The first seed.")
@click.option("--seeds", metavar="N", default=1, help="How many seeds; several draw a band.")
@click.option("--slot", metavar="SECONDS", default=0.25, help="The slot length of lp-bvn.")
@click.option(
    "--speeds",
    type=click.Choice(["unrelated", "related"], case_sensitive=False),
    default="unrelated",
    help="A speed for each machine and job, or for each machine.",
)
@_sweep_options
def figure1(out: str, **options: Any) -> None:
    """Regenerate the paper's Figure 1, and test its claims."""
    from experiments.studies import figure1

    found = figure1.figure1(out, **options)
    show(f"makespan (s)\n{_means('p', found.makespans)}\n")
    for number, claim in enumerate(found.claims, 1):
        show(f"Claim {number}: {claim.statement}: {claim.verdict.upper()}")
        show(f"  test:  {claim.criterion}\n  found: {claim.evidence}")
    gap = max(row["gap"] for row in found.sweep.rows if row["policy"] == "pipeline")
    show(f"\npipeline (ours, not in the paper) is at most {gap:.2%} above the lower bound.")
    _note_runs([found.sweep], out)


@click.command(context_settings={"show_default": True})
@click.option("--out", metavar="DIR", required=True, help="Write the plots and their data here.")
@click.option("--seeds", metavar="N", default=8, help="Workloads for each point of a curve.")
@click.option("--workloads", metavar="N", default=50, help="Workloads for the saving.")
@_sweep_options
def study(out: str, **options: Any) -> None:
    """Measure when fractional precedence pays: by switch cost, state, chunks and load."""
    from experiments.analysis.confidence import estimate
    from experiments.studies import payoff

    found = payoff.study(out, **options)
    for p, curves in found.makespans.items():
        show(f"makespan / lower bound at edge probability {p:g}\n{_means('switch cost', curves)}\n")
    for cost, curves in found.by_state.items():
        title = f"makespan / lower bound where a switch costs {cost:g} s"
        show(f"{title}\n{_means('state / work', curves)}\n")
    for p, curves in found.by_chunks.items():
        title = f"1 - makespan / strict lower bound at edge probability {p:g}"
        show(f"{title}\n{_means('chunks', curves)}\n")
    show(f"mean completion time (s)\n{_means('load', found.completion_times)}\n")
    show(f"weighted flow time that {payoff.COMPLETION_POLICY} saves")
    show("over the best of fifo, fair and heft")
    rows = []
    for step, shares in found.savings.items():
        mean, margin, size = estimate(shares)
        wins = sum(share > 0 for share in shares)
        rows.append([step, f"{mean:.1%} ± {margin:.1%}", f"{wins} of {size}"])
    show(tables.table([f"at load {payoff.LOAD:g}", "saving", "wins"], rows))
    _note_runs(found.sweeps, out)


def _means(x: str, curves: "Curves") -> str:
    """A line for each curve, and a column for each x."""
    xs = sorted(next(iter(curves.values())))
    rows = [[name, *(tables.number(curve[at].mean) for at in xs)] for name, curve in curves.items()]
    return tables.table([x, *(f"{at:g}" for at in xs)], rows)


def _note_runs(sweeps: list["Sweep"], out: str) -> None:
    runs, kept = sum(len(done.rows) for done in sweeps), sum(done.reused for done in sweeps)
    note(f"wrote {out.rstrip('/')}/ (runs: {runs - kept:,} new, {kept:,} kept from before)")
