"""The list of commands, and the exit status for each way in which one can end."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from fracsched.cli import advice, files, run, sweep
from fracsched.cli.console import note, session
from workloads import InputError
from workloads.loading import example_names


class _Commands(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command:
            _warn_of_repeats(command, rest)
        return name, command, rest


def _warn_of_repeats(command: click.Command, arguments: list[str]) -> None:
    """Warn if an option that takes one value is repeated. click would silently keep the last."""
    context = click.Context(command, resilient_parsing=True)
    values, rest, given = command.make_parser(context).parse_args(list(arguments))
    for option, count in Counter(given).items():
        if count > 1 and not option.multiple and not getattr(option, "is_flag", False):
            last = f"only the last, {values[str(option.name)]!r}, counts"
            note(f"warning: {option.opts[0]} is given {count} times; {last}")
    if isinstance(command, click.Group) and rest and rest[0] in command.commands:
        _warn_of_repeats(command.commands[rest[0]], rest[1:])


@click.group(
    cls=_Commands,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=f"Bundled examples: {', '.join(example_names())}. Try: fracsched compare paper",
    commands=[
        advice.explain,
        advice.size,
        run.run,
        run.compare,
        run.validate,
        run.check,
        run.policies,
        files.info,
        files.convert,
        files.generate,
        sweep.sweep,
        sweep.figure1,
        sweep.study,
    ],
)
@click.version_option(package_name="fracsched")
def fracsched() -> None:
    """Simulate cluster schedulers. Every schedule is checked and compared with a lower bound."""


def execute(arguments: Sequence[str] | None) -> int:
    """Run a command, print any error as one line, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Our matrices are small or sparse, so more threads would only take time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A run makes many objects but few cycles. So collect garbage rarely, and not at all on exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    terminated = threading.Event()
    try:
        with _stopped_by_sigterm(terminated), session():
            return fracsched.main(arguments, "fracsched", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        return _fail(2, " ".join(error.format_message().split()))
    except InputError as error:
        return _fail(2, str(error))
    except MemoryError:
        return _fail(2, "out of memory; use --max-applications to run only a part of the workload")
    except OSError as error:
        return _fail(2, str(error))
    except (click.Abort, KeyboardInterrupt):
        note("terminated" if terminated.is_set() else "interrupted")
        status = 143 if terminated.is_set() else 130
        if any(thread.name == "highs" for thread in threading.enumerate()):
            os._exit(status)  # the solver cannot be stopped, and would crash a normal exit
        return status
    except Exception as error:
        from experiments.checked_run import describe_error
        from simulator import ScheduleError

        if not isinstance(error, ScheduleError):
            raise
        return _fail(1, describe_error(error))


@contextmanager
def _stopped_by_sigterm(terminated: threading.Event) -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C, so that half-written output is removed and workers end."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(number: int, frame: object) -> None:
        if not terminated.is_set():  # a second signal must not interrupt the clean-up
            terminated.set()
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _fail(status: int, message: str) -> int:
    note(f"error: {message}")
    return status
