"""The terminal: results go to standard output, and all else to standard error."""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import click

from experiments.output.text import printable
from workloads.progress import Update, shown_on, track

if TYPE_CHECKING:
    from rich.progress import Progress


def show(text: str) -> None:
    """Print a result. The caller must already have escaped the user's text with `printable`."""
    try:
        click.echo(text)
    except BrokenPipeError:  # the reader closed the pipe early, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show_json(value: object) -> None:
    show(json.dumps(value, indent=2))


def note(text: str) -> None:
    """Print one line to standard error."""
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def session() -> Iterator[None]:
    """Print each of the library's warnings once. On a terminal, also show progress bars."""
    logger, handler = logging.getLogger("fracsched"), _Warnings()
    logger.addHandler(handler)
    try:
        with shown_on(_Bars() if sys.stderr.isatty() else None):
            yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def interim_lines() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows a partial result. A terminal erases those when the block ends."""
    if not sys.stderr.isatty():
        yield note
        return
    with ExitStack() as shown:

        def say(text: str) -> None:
            shown.enter_context(track(text, 1))(1)

        yield say


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._seen:
            self._seen.add(message)
            note(f"warning: {message}")


class _Bars:
    """Progress bars. They disappear when the last one is done."""

    def __init__(self) -> None:
        self._progress: Progress | None = None

    @contextmanager
    def __call__(self, label: str, total: float | None) -> Iterator[Update]:
        progress = self._progress = self._progress or _new_progress()
        task = progress.add_task(printable(label), total=total)
        try:
            progress.start()
            yield lambda done: progress.update(task, completed=done)
        finally:
            progress.remove_task(task)
            if not progress.tasks:
                progress.stop()
                self._progress = None


def _new_progress() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True, emoji=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    )
