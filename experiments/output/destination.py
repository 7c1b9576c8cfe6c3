"""Writes output safely. It replaces only files that fracsched wrote, and never an input."""

import filecmp
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from stat import S_ISREG

from experiments.output.manifest import MANIFEST, add_to_manifest, written_by_fracsched
from workloads import InputError, Workload, save
from workloads.files import staged_file, staged_folder
from workloads.saving import is_saved_workload

FilePath = str | os.PathLike[str]

_NOT_JSON = {
    *(".csv", ".tsv", ".xls", ".xlsx", ".xml", ".dax", ".jhist", ".stg", ".toml", ".py"),
    *(".gz", ".bz2", ".xz", ".zst", ".zstd", ".lz4", ".snappy", ".zip", ".tar", ".tgz"),
}


@contextmanager
def output_folder(
    folder: FilePath,
    *,
    force: bool = False,
    inputs: Iterable[FilePath] = (),
    expected: Iterable[str] = (),
) -> Iterator[Path]:
    """Yield an empty folder. At the end its files move into `folder`, unless that would lose data.

    With `force` they may replace a user's files, but never one of the `inputs`. The block may still
    add to `inputs`. If a user's file has one of the `expected` names, that is refused at once.
    """
    if folder == "":
        raise InputError("--out needs the name of a folder")
    with staged_folder(folder) as staging:
        _refuse_loss([Path(folder, name) for name in expected], inputs, force, early=True)
        yield staging
        moves = {
            file: Path(folder, file.relative_to(staging))
            for file in sorted(staging.rglob("*"))
            if file.is_file() and file.name != MANIFEST
        }
        changed = {new: old for new, old in moves.items() if not _same_content(new, old)}
        _refuse_loss(list(changed.values()), inputs, force)
        for new, old in {new.parent: old.parent for new, old in moves.items()}.items():
            add_to_manifest((file for file in moves if file.parent == new), old)
        for new in moves.keys() - changed.keys():
            new.unlink()  # keep the equal old file, with its links and permissions


def write_workload(
    workload: Workload, path: FilePath, *, force: bool = False, inputs: Iterable[FilePath] = ()
) -> None:
    """Save the workload for a command, which must not overwrite an input or a user's file."""
    target = Path(path)
    _refuse_inputs([target], inputs)
    with staged_file(path) as staged:
        save(workload, staged)
        if not _same_content(staged, target):
            _refuse_loss([target], (), force)
        if target.suffix.lower() in _NOT_JSON and not force:
            raise InputError(
                f"the output is plain JSON, but the name {str(target)!r} suggests another format; "
                "end the name in .json, or add --force"
            )


def is_replaceable(file: Path) -> bool:
    """Whether the file is empty or was written by fracsched, so that nothing would be lost."""
    return file.is_file() and (not file.stat().st_size or written_by_fracsched(file))


def _same_content(new: Path, old: Path) -> bool:
    return old.is_file() and filecmp.cmp(new, old, shallow=False)


def _refuse_loss(
    targets: list[Path], inputs: Iterable[FilePath], force: bool, early: bool = False
) -> None:
    """Raise `InputError` if writing `targets` would overwrite an input or a user's file.

    `early` is the check before the run. It allows an input that fracsched wrote, because the run
    may write the same content again.
    """
    taken = [path for path in targets if os.path.lexists(path) and not path.is_dir()]
    theirs = [path for path in taken if not is_replaceable(path)]
    _refuse_inputs(theirs if early else taken, inputs)
    if theirs and not force:
        names = ", ".join(repr(str(path)) for path in theirs[:5])
        if len(theirs) > 5:
            names += ", ..."
        raise InputError(
            f"this would replace {names}, which fracsched did not write or which changed since; "
            "write elsewhere, or add --force"
        )


def _refuse_inputs(targets: list[Path], inputs: Iterable[FilePath]) -> None:
    """Refuse to overwrite an input. Our own results in an input folder are not inputs."""
    read = {_identity(path) for path in inputs} - {None} if targets else set()
    for target in targets:
        if _identity(target) in read and (
            not written_by_fracsched(target) or is_saved_workload(target)
        ):
            raise InputError(f"this would overwrite the input {str(target)!r}; write elsewhere")


def _identity(path: FilePath) -> tuple[int, int] | None:
    """A key that is the same for every path or link to a file. It is None if that is no file."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if S_ISREG(status.st_mode) else None
