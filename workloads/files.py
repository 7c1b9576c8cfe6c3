"""Writes files so that a failure or an interrupt leaves earlier output whole."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from workloads.errors import InputError


@contextmanager
def staged_folder(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` once the block has succeeded.

    A folder that cannot be written is refused on entry, before any work is spent.
    """
    target = Path(folder)
    created = [path for path in (target, *target.parents) if not os.path.lexists(path)]
    staging = None
    try:
        if target.is_file():
            raise InputError(f"cannot write to {str(target)!r}: it is a file, not a folder")
        target.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=target))
        yield staging
        _move_all(sorted(staging.iterdir()), target)
    except OSError as error:
        raise InputError(f"cannot write to {str(target)!r}: {error.strerror or error}") from None
    finally:
        if staging:
            shutil.rmtree(staging, ignore_errors=True)
        for path in created:
            if os.path.isdir(path) and not any(path.iterdir()):  # noqa: PTH112 (never raises)
                path.rmdir()


@contextmanager
def staged_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` once the block has succeeded."""
    target = Path(os.path.realpath(path))
    if os.path.exists(path) and not Path(path).is_file():  # noqa: PTH110 (never raises)
        raise InputError(f"cannot write to {os.fspath(path)!r}: it is not a regular file")
    with staged_folder(target.parent) as staging:
        yield staging / target.name


def _move_all(paths: list[Path], folder: Path) -> None:
    for path in paths:
        if path.is_file() and (folder / path.name).is_dir():
            raise InputError(f"cannot write to {str(folder / path.name)!r}: it is a folder")
    with _uninterrupted():
        for path in paths:
            if path.is_dir():
                (folder / path.name).mkdir(exist_ok=True)
                _move_all(sorted(path.iterdir()), folder / path.name)
            else:
                path.replace(folder / path.name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Delay Ctrl-C and SIGTERM until the block ends, so that old and new files are never mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = {
        number: signal.signal(number, lambda number, frame: held.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])
