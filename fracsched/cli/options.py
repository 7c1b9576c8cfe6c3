"""The options that several commands share."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, TypeVar

import click

from fracsched.cli.console import note
from workloads import InputError, Limits, Trace, read_trace
from workloads.options import Options

Command = TypeVar("Command", bound=Callable[..., None])

FORCE = "Also replace files that fracsched did not write. Inputs are never replaced."

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
no_check = click.option("--no-check", is_flag=True, help="Do not run the checker.")
force = click.option(
    "--force",
    is_flag=True,
    expose_value=False,
    callback=lambda context, option, value: context.meta.update(force=value),
    help=FORCE,
)


def _flag(option: Field[Any], several: bool) -> Callable[[Command], Command]:
    """The flag for a field of `Options`. With `several`, it may repeat."""
    name, about = f"--{option.name.replace('_', '-')}", option.metadata
    text = f"{about['help']} May repeat." if several else about["help"]
    if about["kind"] is bool:
        return click.option(name, is_flag=True, help=text)
    if isinstance(about["kind"], tuple):
        choice = click.Choice(about["kind"], case_sensitive=False)
        return click.option(name, type=choice, default=option.default, help=text)
    return click.option(
        name,
        type=about["kind"] if about["kind"] in (int, float) else str,
        metavar=about["metavar"],
        multiple=several or about["many"],
        help=text,
    )


def reads_workload(command: Command, *, several_clusters: bool = False) -> Command:
    """Add a flag for each option of `read_trace`. The values arrive as keyword arguments."""
    for limit in reversed(fields(Limits)):
        command = click.option(
            f"--{limit.name.replace('_', '-')}",
            type=int,
            default=limit.default,
            metavar="N",
            help=f"Limit on {limit.metadata['help']} ({limit.default:,}).",
        )(command)
    for option in reversed(fields(Options)):
        if option.name != "limits":
            several = several_clusters and option.name in ("cluster", "resize")
            command = _flag(option, several)(command)
    return command


def out_folder(writes: str) -> Callable[[Command], Command]:
    """A decorator that adds the options `--out` and `--force` to a command."""
    out = click.option("--out", metavar="DIR", help=f"Write {writes} to this folder.")
    return lambda command: out(force(command))


def keywords(options: dict[str, Any]) -> dict[str, Any]:
    """The options of `reads_workload`, as `read_trace` takes them."""
    options = dict(options)
    limits = Limits(**{limit.name: options.pop(limit.name) for limit in fields(Limits)})
    model = {}
    for setting in (part for text in options.pop("model") for part in text.split(",")):
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--model takes KEY=VALUE, not {setting!r}")
        model[key.strip()] = value.strip()
    return options | {"without": ",".join(options["without"]), "model": model, "limits": limits}


def read(source: str, options: dict[str, Any], *, warn: bool = True) -> Trace:
    """Read a workload as the options of `reads_workload` say."""
    trace = read_trace(source, **keywords(options))
    inputs().extend(trace.files)
    # A workload with no task is refused later, and that message is enough.
    for warning in trace.warnings if warn and trace.workload.has_tasks else ():
        logging.getLogger("fracsched").warning("%s", warning)
    return trace


def forced() -> bool:
    return bool(click.get_current_context().meta.get("force"))


def inputs() -> list[str | Path]:
    """The files that this command reads: those of its policies, and those read so far."""
    context = click.get_current_context()
    if "inputs" not in context.meta:
        given = context.params
        specs = [spec for key in ("policy", "policies") for spec in _values(given.get(key))]
        context.meta["inputs"] = [path for spec in specs for path in _files_in(spec)]
    found: list[str | Path] = context.meta["inputs"]
    return found


def _values(value: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else value or ()


def _files_in(spec: str) -> Iterator[Path]:
    """The files that a SPEC may read. Any option's value could be the name of a file."""
    from experiments.checked_run import as_policy, files_of, split_precedence
    from policies.registry import PolicySpec

    spec = str(split_precedence(spec, "")[0])
    parsed = PolicySpec.parse(spec)
    if parsed.option_text and parsed.built_in:
        yield from files_of(as_policy(spec))
    for name in (parsed.path, *parsed.option_values):
        if name and name.strip():
            yield Path(os.path.expanduser(name.strip()))  # noqa: PTH111 (never raises)


@contextmanager
def staged(out: str | None, source: str, expected: Iterable[str] = ()) -> Iterator[Path | None]:
    """Yield the folder to write into, or None without `--out`. A bad folder is refused at once."""
    if out is None:
        yield None
        return
    from experiments.output.destination import output_folder

    inputs().append(source)
    with output_folder(out, force=forced(), inputs=inputs(), expected=expected) as folder:
        yield folder
        stale = _earlier_output(folder, Path(out))
    if stale:
        note(f"warning: {out} also holds output of an earlier run: {', '.join(stale)}")
    note(f"wrote {out.rstrip('/')}/")


def _earlier_output(new: Path, out: Path) -> list[str]:
    """The files that an earlier command wrote to `out`, and that this one does not replace."""
    if not ((out / "summary.json").exists() and (new / "summary.json").exists()):
        return []
    names = ["schedule.csv", "executors.csv", "gantt.png", "progress.png", "trace.json", "jobs.csv"]
    names += ["applications.csv", "queues.csv", "stages.csv"]
    names += ["compare.csv", "compare.png"]
    names += sorted(path.parent.name for path in out.glob("[!.]*/schedule.csv"))
    return [name for name in names if (out / name).exists() and not (new / name).exists()]


def one_policy(context: click.Context, option: object, specs: tuple[str, ...]) -> str | None:
    """The value of a `--policy` that may be given only once."""
    if len(specs) > 1:
        raise InputError(f"{context.info_name} takes one --policy; compare takes several")
    return specs[0] if specs else None
