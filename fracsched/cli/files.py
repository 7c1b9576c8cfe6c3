"""The commands about workload files: `info`, `convert` and `generate`."""

import inspect
from collections.abc import Callable
from typing import Any, get_args

import click

from experiments.output import tables
from fracsched.cli import options
from fracsched.cli.console import note, show, show_json
from workloads import Workload, read_trace
from workloads.docstrings import meanings, summary
from workloads.generators import GENERATORS, stream


@click.command()
@click.argument("workload")
@options.as_json
@options.reads_workload
def info(workload: str, as_json: bool, **reading: Any) -> None:
    """Describe the workload in a file."""
    trace = options.read(workload, reading, warn=False)
    facts = trace.to_dict()
    for warning in facts["warnings"]:
        note(f"warning: {warning}")
    if as_json:
        show_json(facts)
        return
    show(tables.trace_table(trace))


@click.command()
@click.argument("workload")
@click.argument("out", metavar="OUT.json")
@options.force
@options.reads_workload
def convert(workload: str, out: str, **reading: Any) -> None:
    """Save a workload in fracsched's JSON format. It runs as the original does."""
    _save(options.read(workload, reading).workload, out)


@click.group(no_args_is_help=True)
def generate() -> None:
    """Write a synthetic workload. The same seed gives the same workload."""


def _save(workload: Workload, out: str) -> None:
    from experiments.output.destination import write_workload

    write_workload(workload, out, force=options.forced(), inputs=options.inputs())
    note(f"wrote {out}: {workload.describe()}")


@generate.command("stream", help=summary(stream))
@click.argument("traces", nargs=-1, required=True)
@click.option(
    "--applications", default=60, show_default=True, help=meanings(stream)["applications"]
)
@click.option("--load", default=0.8, show_default=True, help=meanings(stream)["load"])
@click.option("--cluster", metavar="NxC|FILE", help=meanings(stream)["cluster"])
@click.option("--plain", is_flag=True, help="recorded times as work, and no effects")
@click.option("--seed", default=0, show_default=True, help=meanings(stream)["seed"])
@click.option("--out", metavar="FILE", required=True, help="where to write it")
@options.force
def _stream(traces: tuple[str, ...], plain: bool, out: str, **arguments: Any) -> None:
    read = [read_trace(path, plain=plain) for path in traces]
    for trace in read:
        options.inputs().extend(trace.files)
        for warning in trace.warnings:
            note(f"warning: {trace.name!r}: {warning}")
    options.inputs().extend(filter(None, [arguments["cluster"]]))
    _save(stream([trace.workload for trace in read], **arguments), out)


def _generator_command(name: str, generator: Callable[..., Workload]) -> click.Command:
    """A command whose options are the generator's arguments."""
    described = meanings(generator)
    params: list[click.Parameter] = [
        click.Option(
            [f"--{parameter.name.replace('_', '-')}"],
            type=click.Choice(choices)
            if (choices := get_args(parameter.annotation))
            else parameter.annotation,
            default=parameter.default,
            show_default=True,
            help=described[parameter.name],
        )
        for parameter in inspect.signature(generator).parameters.values()
    ]
    params.append(click.Option(["--out"], metavar="FILE", required=True, help="where to write it"))

    def command(out: str, **arguments: Any) -> None:
        _save(generator(**arguments), out)

    return options.force(click.command(name, params=params, help=summary(generator))(command))


for _name, _generator in GENERATORS.items():
    generate.add_command(_generator_command(_name, _generator))
