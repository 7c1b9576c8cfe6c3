"""Where output may go: over nothing but what fracsched wrote, and never over an input."""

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
    """Yield an empty folder, whose files move into `folder` if every one of them may.

    `force` lets them replace a user's files, but none of the `inputs`, to which the block may
    still add. A user's file under one of the `expected` names is refused before any work.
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
            new.unlink()  # what is there stays, with its links and its permissions


def write_workload(
    workload: Workload, path: FilePath, *, force: bool = False, inputs: Iterable[FilePath] = ()
) -> None:
    """`save`, for a command."""
    target = Path(path)
    _refuse_inputs([target], inputs)
    with staged_file(path) as staged:
        save(workload, staged)
        if not _same_content(staged, target):
            _refuse_loss([target], (), force)
        if target.suffix.lower() in _NOT_JSON and not force:
            raise InputError(
                f"the output is plain JSON, which {str(target)!r} would belie; "
                "end the name in .json, or add --force"
            )


def is_replaceable(file: Path) -> bool:
    """Whether nothing of the user's would be lost with this file."""
    return file.is_file() and (not file.stat().st_size or written_by_fracsched(file))


def _same_content(new: Path, old: Path) -> bool:
    return old.is_file() and filecmp.cmp(new, old, shallow=False)


def _refuse_loss(
    targets: list[Path], inputs: Iterable[FilePath], force: bool, early: bool = False
) -> None:
    """`early`, an input that fracsched wrote passes: it may be about to get the same content."""
    taken = [path for path in targets if os.path.lexists(path) and not path.is_dir()]
    theirs = [path for path in taken if not is_replaceable(path)]
    _refuse_inputs(theirs if early else taken, inputs)
    if theirs and not force:
        names = ", ".join(repr(str(path)) for path in theirs[:5]) + ", ..." * (len(theirs) > 5)
        raise InputError(
            f"this would replace {names}, which fracsched did not write or which changed since; "
            "write elsewhere, or add --force"
        )


def _refuse_inputs(targets: list[Path], inputs: Iterable[FilePath]) -> None:
    """Of our own files only a workload is read. The others may lie in a folder that is."""
    read = {_identity(path) for path in inputs} - {None} if targets else set()
    for target in targets:
        if _identity(target) in read and (
            not written_by_fracsched(target) or is_saved_workload(target)
        ):
            raise InputError(f"this would overwrite the input {str(target)!r}; write elsewhere")


def _identity(path: FilePath) -> tuple[int, int] | None:
    """The same for a file by whatever path or link, and None for anything else."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if S_ISREG(status.st_mode) else None
