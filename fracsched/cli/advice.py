"""The commands that answer an operator's questions: `explain` and `size`."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import click

from fracsched.cli import options
from fracsched.cli.console import show, show_json

if TYPE_CHECKING:
    from experiments import Explanation, Sizing

Answer = TypeVar("Answer", "Explanation", "Sizing")

_DEADLINE_MISSED = 3

_policy = click.option(
    "--policy",
    metavar="SPEC",
    multiple=True,
    callback=options.one_policy,
    help="The scheduler, as for run. By default, the recorded one.",
)


@click.command()
@click.argument("workload")
@click.option(
    "--application",
    metavar="NAME",
    help="Explain the application with this name or id, and not the mean of all.",
)
@click.option("--all-changes", is_flag=True, help="Try every change, even on a large workload.")
@_policy
@options.out_folder("report.html and explanation.json")
@options.as_json
@options.no_check
@options.reads_workload
def explain(
    workload: str,
    application: str | None,
    all_changes: bool,
    policy: str | None,
    out: str | None,
    as_json: bool,
    no_check: bool,
    **reading: Any,
) -> None:
    """Show where the time went, and which settings or other changes would save time.

    Every change is simulated, and comes with the command that reproduces its result.
    """
    from experiments.advice.explain import explain

    ask = partial(
        explain,
        workload,
        policy,
        application=application,
        all_changes=all_changes,
        check=not no_check,
    )
    _answer(partial(ask, **options.keywords(reading)), workload, out, as_json)


@click.command()
@click.argument("workload")
@click.option(
    "--deadline",
    metavar="TIME",
    help="The longest duration allowed, with start-up and shut-down, such as 90, 10m or 1.5h.",
)
@click.option(
    "--percentile",
    type=float,
    metavar="P",
    help="Set the deadline on this percentile of the applications' durations instead.",
)
@click.option(
    "--trigger",
    metavar="TIME",
    help="The trigger interval that a stream must keep up with. By default the log shows it.",
)
@click.option(
    "--exit-code", is_flag=True, help="Exit with status 3 unless some cluster meets the deadline."
)
@_policy
@options.out_folder("report.html, size.json and size.png")
@options.as_json
@options.no_check
@options.reads_workload
def size(
    workload: str,
    deadline: str | None,
    exit_code: bool,
    percentile: float | None,
    trigger: str | None,
    policy: str | None,
    out: str | None,
    as_json: bool,
    no_check: bool,
    **reading: Any,
) -> None:
    """Find the fewest machines that meet a deadline.

    The machines are like the recorded ones, as with run --resize. For a stream, leave out the
    deadline to find the fewest machines that keep up with its trigger.
    """
    from experiments.advice.size import size

    ask = partial(
        size, workload, deadline, policy, percentile=percentile, trigger=trigger, check=not no_check
    )
    answer = _answer(partial(ask, **options.keywords(reading)), workload, out, as_json)
    if exit_code and answer.machines is None:
        raise click.exceptions.Exit(_DEADLINE_MISSED)


def _answer(ask: Callable[[], Answer], source: str, out: str | None, as_json: bool) -> Answer:
    """Ask the question, write its files and print its answer."""
    from experiments.checked_run import collected_warnings, warn

    text = ""
    # Whatever a user's policy prints must not get into the answer.
    with options.staged(out, source, ["report.html"]) as folder, redirect_stdout(sys.stderr):
        try:
            with collected_warnings() as warnings:
                answer = ask()
            text = "" if as_json else repr(answer)
        finally:
            # A warning that the answer itself states, such as how the run ended, is printed once.
            unwrapped = " ".join(text.split())
            warn(*(warning for warning in warnings if " ".join(warning.split()) not in unwrapped))
        options.inputs().extend(answer.trace.files)
        if folder:
            answer.write(folder)
    if as_json:
        show_json(answer.to_dict())
    else:
        show(text)
    return answer
