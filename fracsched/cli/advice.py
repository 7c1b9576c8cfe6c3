"""The commands that answer an operator's questions: `explain` and `size`."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from fracsched.cli import options
from fracsched.cli.console import show, show_json

if TYPE_CHECKING:
    from experiments import Explanation, Sizing

_policy = click.option(
    "--policy",
    metavar="SPEC",
    multiple=True,
    callback=options.one_policy,
    help="The scheduler, as for run. By default, the recorded one.",
)


@click.command()
@click.argument("workload")
@click.option("--application", metavar="NAME", help="Explain this one, not the mean of all.")
@_policy
@options.out_folder("report.html and explanation.json")
@options.as_json
@options.no_check
@options.reads_workload
def explain(
    workload: str,
    application: str | None,
    policy: str | None,
    out: str | None,
    as_json: bool,
    no_check: bool,
    **reading: Any,
) -> None:
    """Say where the time went, and which changes would save some.

    Every change is simulated, and comes with the command that shows it.
    """
    from experiments.advice.explain import explain

    ask = partial(explain, workload, policy, application=application, check=not no_check)
    _answer(partial(ask, **options.keywords(reading)), workload, out, as_json)


@click.command()
@click.argument("workload")
@click.option(
    "--deadline", type=float, required=True, metavar="SECONDS", help="The longest makespan."
)
@click.option(
    "--percentile",
    type=float,
    metavar="P",
    help="Set the deadline on this percentile of the applications' completion times instead.",
)
@_policy
@options.out_folder("report.html, size.json and size.png")
@options.as_json
@options.no_check
@options.reads_workload
def size(
    workload: str,
    deadline: float,
    percentile: float | None,
    policy: str | None,
    out: str | None,
    as_json: bool,
    no_check: bool,
    **reading: Any,
) -> None:
    """Find the fewest machines that meet a deadline.

    They are like the recorded ones, as with run --resize.
    """
    from experiments.advice.size import size

    ask = partial(size, workload, deadline, policy, percentile=percentile, check=not no_check)
    _answer(partial(ask, **options.keywords(reading)), workload, out, as_json)


def _answer(
    ask: Callable[[], "Explanation | Sizing"], source: str, out: str | None, as_json: bool
) -> None:
    # Whatever a user's policy prints is no part of the answer.
    with options.staged(out, source, ["report.html"]) as folder, redirect_stdout(sys.stderr):
        answer = ask()
        options.inputs().extend(answer.trace.files)
        if folder:
            answer.write(folder)
    if as_json:
        show_json(answer.to_dict())
    else:
        show(repr(answer))
