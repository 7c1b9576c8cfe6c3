"""The commands that simulate or check: `run`, `compare`, `validate`, `check` and `policies`."""

import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from experiments.output import tables
from experiments.output.text import printable
from fracsched.cli import options
from fracsched.cli.console import interim_lines, note, show, show_json
from workloads import InputError, Trace

if TYPE_CHECKING:
    from simulator import Result

_SPEC = "The policy: NAME, NAME:KEY=VALUE,... or FILE.py:CLASS. See `fracsched policies`."
_RUN_FILES = (
    *("summary.json", "report.html", "workload.json", "schedule.csv"),
    *("executors.csv", "gantt.png", "progress.png", "trace.json", "jobs.csv"),
    *("applications.csv", "queues.csv", "stages.csv"),
)
_COMPARE_FILES = ("summary.json", "report.html", "compare.csv", "compare.png")
_policy = partial(
    click.option, "--policy", metavar="SPEC", multiple=True, callback=options.one_policy
)


@click.command()
@click.argument("workload")
@_policy(help=f"{_SPEC} By default, one that suits the workload.")
@options.out_folder("the schedule, plots, report and exports")
@options.as_json
@options.no_check
@options.reads_workload
def run(
    workload: str,
    policy: str | None,
    out: str | None,
    as_json: bool,
    no_check: bool,
    **reading: Any,
) -> None:
    """Simulate a workload under one policy.

    WORKLOAD is a file or folder in any format that fracsched reads, or a bundled example.
    """
    from experiments.policy_choice import default_policy
    from experiments.single_run import run_and_trace

    # Whatever a user's policy prints must not get into the result.
    with options.staged(out, workload, _RUN_FILES) as folder, redirect_stdout(sys.stderr):
        keywords = options.keywords(reading)
        precedence = keywords.pop("precedence")
        result, trace = run_and_trace(workload, policy, precedence, not no_check, keywords)
        assert trace is not None  # a name is always read
        options.inputs().extend(trace.files)
        if folder:
            from experiments.output.folder import write_run

            write_run(result, folder, trace=trace)
    if policy is None:
        note(f"chose --policy {result.policy}: {default_policy(result.workload)[1]}")
    _present({None: trace}, result.to_dict() if as_json else tables.result_table(result))


@click.command()
@click.argument("workload")
@click.option(
    "--policy",
    "policies",
    metavar="SPEC",
    multiple=True,
    help=f"{_SPEC} Repeat it for more rows. SPEC@fractional or SPEC@strict assumes that "
    "precedence for one row. By default, every policy that suits the workload.",
)
@options.out_folder("the table, plot, report and schedules")
@options.as_json
@options.no_check
@click.option(
    "--jobs",
    type=int,
    metavar="N",
    help="How many rows to run at once. By default, one for each core.",
)
@partial(options.reads_workload, several_clusters=True)
def compare(
    workload: str,
    policies: tuple[str, ...],
    out: str | None,
    as_json: bool,
    no_check: bool,
    jobs: int | None,
    precedence: str,
    **reading: Any,
) -> None:
    """Compare several policies, or several clusters, on one workload."""
    from experiments.analysis.ranking import Failure, label
    from experiments.comparison import compare_and_traces
    from experiments.output.comparison import comparison_table, progress_line

    with options.staged(out, workload, _COMPARE_FILES) as folder, redirect_stdout(sys.stderr):
        with interim_lines() as say:

            def finished(row: "Result | Failure") -> None:
                if not isinstance(row, Failure) and not as_json:
                    say(progress_line(row))

            rows, traces = compare_and_traces(
                workload,
                policies,
                precedence,
                not no_check,
                jobs,
                options.keywords(reading),
                finished,
            )
        options.inputs().extend(file for trace in traces.values() for file in trace.files)
        failures = [row for row in rows if isinstance(row, Failure)]
        broken = [row for row in failures if not row.refused]
        if not rows.results and not broken:
            raise InputError(failures[0].error)
        if folder and rows.results:
            from experiments.output.folder import write_comparison

            write_comparison(rows, folder, trace=next(iter(traces.values())))
    _present(traces, [row.to_dict() for row in rows] if as_json else comparison_table(rows))
    for row in broken:
        note(f"error: {label(row)}: {row.error}")
    if broken:
        raise click.exceptions.Exit(1)


@click.command()
@click.argument("trace")
@_policy(help=f"{_SPEC} By default, the recorded scheduler, or else fifo.")
@options.out_folder("validation.json and validation.png")
@options.as_json
@options.no_check
@options.reads_workload
def validate(
    trace: str, policy: str | None, out: str | None, as_json: bool, no_check: bool, **reading: Any
) -> None:
    """Compare simulated completion times with those that a trace recorded."""
    from experiments import validation

    with options.staged(out, trace) as folder, redirect_stdout(sys.stderr):
        read = options.read(trace, reading)
        outcome = validation.validate(read, policy, check=not no_check)
        if folder:
            from experiments.output.folder import write_validation

            write_validation(outcome, folder)
    _present({None: read}, outcome.to_dict() if as_json else tables.validation_table(outcome))
    if not out and not as_json:
        note("add --out DIR for a plot")


@click.command()
@click.argument("workload")
@click.argument("schedule", required=False)
@options.as_json
@options.reads_workload
def check(workload: str, schedule: str | None, as_json: bool, **reading: Any) -> None:
    """Check that a schedule file is valid for a workload. Any tool may have written it.

    To check a folder that run --out wrote, give only that folder.
    """
    from experiments.checked_run import bound_beneath
    from policies import lower_bound
    from simulator import check_schedule, read_schedule

    if schedule is None:
        folder = workload
        workload, schedule = str(Path(folder, "workload.json")), str(Path(folder, "schedule.csv"))
        if not Path(schedule).is_file():
            raise InputError(
                "check needs a workload and a schedule, or a folder that run --out wrote; "
                f"{folder!r:.200} is not a folder with a schedule.csv"
            )
    model = options.read(workload, reading).workload
    segments = read_schedule(schedule, model)
    check_schedule(segments)
    makespan, bound = segments.makespan, bound_beneath(segments, lower_bound(model))
    if as_json:
        figures = {"makespan": makespan, "lower_bound": bound, "segments": len(segments)}
        show_json({"checked": True, **figures})
    else:
        show(
            f"valid: {len(segments):,} segments keep every rule; makespan "
            f"{tables.number(makespan)} s, lower bound {tables.number(bound)} s"
        )


@click.command()
@options.as_json
def policies(as_json: bool) -> None:
    """List each policy and its options."""
    from policies.registry import catalogue

    entries = catalogue()
    if as_json:
        show_json(entries)
        return
    for entry in entries:
        show(printable(f"{entry['name']}: {entry['summary']}"))
        width = max([13, *(len(option["name"]) for option in entry["options"])])
        for option in entry["options"]:
            default = "" if option["default"] is None else f" (default {option['default']})"
            text = printable(f"{option['name']:<{width}} {option['meaning']}{default}")
            show(click.wrap_text(text, 100, " " * 4, subsequent_indent=" " * (width + 5)))


def _present(traces: dict[str | None, Trace], result: object) -> None:
    """Print the answer as a table or JSON, with the cluster and the assumptions behind it."""
    lines = [printable(f"{name or 'cluster'}: {trace.cluster}") for name, trace in traces.items()]
    trace = next(iter(traces.values()))
    if isinstance(result, str):
        assumed = dict.fromkeys(text for trace in traces.values() for text in trace.assumptions)
        lines += (printable(f"assumed: {text}") for text in assumed)
        show("\n".join([*lines, "", result]))
    else:
        for line in (
            lines if trace.format != "json" or trace.cluster_origin.kind == "default" else ()
        ):
            note(line)
        show_json(result)
