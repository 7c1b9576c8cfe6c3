"""Turns a path into the plain files that it holds, through folders, archives and compression."""

import os
import re
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

from workloads.errors import InputError
from workloads.limits import LimitError, Limits, exceeded
from workloads.progress import track
from workloads.readers.streams.archives import is_tar, is_zip, tar_members, zip_members
from workloads.readers.streams.compression import CHUNK, Codec, codec_for
from workloads.readers.streams.source import Source

# Archives and compression may be nested this deep. A .tar.gz of .zstd files has three layers.
MAX_LAYERS = 8
# Up to this size, data may unpack by any factor.
MAX_UNCHECKED_BYTES = 16 << 20

_CUT_ARCHIVE = "the archive is cut off or damaged"


def _natural_order(name: str) -> list[str]:
    """A key that sorts `events_2` before `events_10`."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"([0-9]+)", name)]


def _hidden(name: str) -> bool:
    parts = name.split("/")
    return any(part == "__MACOSX" or (part[:1] == "." and part.strip(".")) for part in parts)


def _metered(
    chunks: Callable[[], Iterator[bytes]], count: Callable[[int], None]
) -> Callable[[], Iterator[bytes]]:
    """Wrap `chunks` so that each byte is reported to `count` once, even if the file
    is read again.
    """
    furthest = 0

    def read() -> Iterator[bytes]:
        nonlocal furthest
        position = 0
        for chunk in chunks():
            position += len(chunk)
            if position > furthest:
                count(position - furthest)
                furthest = position
            yield chunk

    return read


@dataclass
class Unpacked:
    """What was unpacked while one group of files was read."""

    packed_bytes: int = 0
    unpacked_bytes: int = 0
    broken: dict[str, str] = field(default_factory=dict)


class Opener(ExitStack):
    """Opens paths within the limits. Its sources can be read until it is closed.

    Pipes and the files in archives are copied to one temporary file, so that a reader can take
    them in any order, and more than once.
    """

    def __init__(self, limits: Limits) -> None:
        super().__init__()
        self.limits = limits
        self.broken: dict[str, str] = {}
        """What is wrong with each file or archive that could not be read to its end."""
        self.paths: list[Path] = []
        """The files on disk that were opened."""
        self._packed = self._unpacked = 0  # bytes so far, from the disk and out of codecs
        self._advance: Callable[[int], None] = lambda size: None

    def open(self, path: Path) -> list[Source]:
        """The files at `path`, in the natural order of their names. Hidden ones are left out."""
        try:
            status = path.stat()
            with self.tracking("Opening", None):
                if stat.S_ISDIR(status.st_mode):
                    sources = list(self._folder(path))
                elif stat.S_ISREG(status.st_mode):
                    sources = self._file(path)
                elif stat.S_ISFIFO(status.st_mode):
                    with path.open("rb") as pipe:
                        sources = self.open_stream(pipe, path.as_posix())
                else:
                    raise InputError("it is not a file, a folder or a pipe")
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror or error}") from None
        return sorted(sources, key=lambda source: _natural_order(source.name))

    @contextmanager
    def tracking(self, label: str, total: int | None) -> Iterator[None]:
        """Show a bar of the stored bytes that are read in this block."""
        done, outer = 0, self._advance

        def advance(size: int) -> None:
            nonlocal done
            done += size
            update(min(done, total or done))

        with track(label, total) as update:
            self._advance = advance
            try:
                yield
            finally:
                self._advance = outer

    @contextmanager
    def separately(self) -> Iterator[Unpacked]:
        """Count the bytes that this block unpacks in a separate record. Pass that record to `add`
        later.

        This lets the block run in another process. It shows no progress.
        """
        before = self._packed, self._unpacked, self.broken, self._advance
        unpacked = Unpacked()
        self.broken, self._advance = unpacked.broken, lambda size: None
        try:
            yield unpacked
        finally:
            unpacked.packed_bytes = self._packed - before[0]
            unpacked.unpacked_bytes = self._unpacked - before[1]
            self._packed, self._unpacked, self.broken, self._advance = before

    def add(self, unpacked: Unpacked, stored_bytes: int) -> None:
        """Add a record from `separately` to the totals, and advance the progress bar."""
        self.broken |= unpacked.broken
        self._count_packed(unpacked.packed_bytes)
        self._count_unpacked(unpacked.unpacked_bytes)
        self._advance(stored_bytes)

    def _folder(self, top: Path) -> Iterator[Source]:
        folders, seen = [top], {top.resolve()}
        while folders:
            for path in sorted(folders.pop().iterdir()):
                if _hidden(path.name):
                    continue
                try:
                    if (real := Path(os.path.realpath(path))) in seen:
                        continue
                    seen.add(real)
                    if path.is_dir():
                        os.scandir(path).close()
                        folders.append(path)
                    elif path.is_file():
                        yield from self._file(path)
                except OSError as error:
                    self.broken[path.as_posix()] = error.strerror or "it cannot be read"

    def _file(self, path: Path) -> list[Source]:
        def chunks() -> Iterator[bytes]:
            with path.open("rb") as file:
                for chunk in iter(partial(file.read, CHUNK), b""):
                    self._advance(len(chunk))
                    yield chunk

        size = path.stat().st_size
        self.paths.append(path)
        source = Source(
            path.as_posix(), _metered(chunks, self._count_packed), size, self.limits, path
        )
        return self._unpack(source, 0)

    def open_stream(self, stream: IO[Any], name: str = "") -> list[Source]:
        """The files in what is left of an open text or binary file, which stays open."""
        begin = self._spool_end()
        try:
            while chunk := stream.read(CHUNK):
                data = chunk.encode("utf-8", "surrogatepass") if isinstance(chunk, str) else chunk
                self._count_packed(len(data))
                self._count_unpacked(len(data))
                self._spool.write(data)
        except LimitError:
            raise
        except (ValueError, EOFError) as error:  # it is closed, cut off or in another encoding
            raise InputError(f"cannot read it: {error}") from None
        source = self._spooled(name or "stream", begin, self._spool_end())
        if os.path.isfile(name):  # noqa: PTH113 (never raises)
            source.path = Path(name)  # so that the files beside it are found
            self.paths.append(source.path)
        return self._unpack(source, 0)

    def _unpack(self, source: Source, layers: int) -> list[Source]:
        if layers > MAX_LAYERS:
            raise LimitError(f"it is packed more than {MAX_LAYERS} times over; unpack it first")
        start = source.start()
        if codec := codec_for(start):
            members = [self._decompressed(source, codec)]
        elif is_tar(start):
            members = self._tar(source)
        elif is_zip(start):
            members = self._zip(source)
        else:
            return [source]
        return [file for member in members for file in self._unpack(member, layers + 1)]

    def _decompressed(self, packed: Source, codec: Codec) -> Source:
        def chunks() -> Iterator[bytes]:
            try:
                yield from codec(packed.binary())
                source.damage = packed.damage
            except (EOFError, OSError) as error:
                state = "cut off" if isinstance(error, EOFError) else "damaged"
                source.damage = self.broken[source.name] = f"the compressed data is {state}"

        source = replace(packed, chunks=_metered(chunks, self._count_unpacked), damage=None)
        # Unpacking is far quicker than parsing, so look ahead and refuse a zip bomb early.
        enough = self._packed + 2 * MAX_UNCHECKED_BYTES // self.limits.max_expansion
        for size in accumulate(map(len, source.chunks())):
            if self._packed > enough or size > 2 * MAX_UNCHECKED_BYTES:
                break
        return source

    def _tar(self, archive: Source) -> list[Source]:
        begin = self._spool_end()
        for chunk in archive.chunks():
            self._spool_end()
            self._spool.write(chunk)
        end = self._spool_end()
        self._spool.seek(begin)
        members = []
        try:
            for name, offset, size in tar_members(self._spool):
                if not _hidden(name):
                    path = f"{archive.name}/{name.removeprefix('./')}"
                    members.append(self._spooled(path, offset, min(offset + size, end)))
                    members[-1].damage = _CUT_ARCHIVE if offset + size > end else None
        except EOFError:
            self.broken.setdefault(archive.name, _CUT_ARCHIVE)
        return members

    def _zip(self, archive: Source) -> list[Source]:
        members = []
        with tempfile.TemporaryFile() as copy:
            copy.writelines(archive.chunks())
            try:
                for name, content in zip_members(copy):
                    if not _hidden(name):
                        members += self._zip_member(f"{archive.name}/{name}", content)
            except EOFError:
                self.broken.setdefault(archive.name, _CUT_ARCHIVE)
        return members

    def _zip_member(self, name: str, content: Iterator[bytes]) -> list[Source]:
        begin = self._spool_end()
        try:
            for chunk in content:
                self._count_unpacked(len(chunk))
                self._spool.write(chunk)
        except EOFError:
            self.broken[name] = "it is damaged, encrypted, or zipped by a method other than deflate"
            return []
        return [self._spooled(name, begin, self._spool_end())]

    @cached_property
    def _spool(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile())

    def _spool_end(self) -> int:
        """Move to the end of the temporary file, ready to write."""
        return self._spool.seek(0, os.SEEK_END)

    def _spooled(self, name: str, begin: int, end: int) -> Source:
        def chunks() -> Iterator[bytes]:
            for position in range(begin, end, CHUNK):
                chunk = self._read_spool(position, min(CHUNK, end - position))
                self._advance(len(chunk))
                yield chunk

        self._spool.flush()
        return Source(name, chunks, max(end - begin, 0), self.limits)

    def _read_spool(self, position: int, size: int) -> bytes:
        if hasattr(os, "pread"):  # forked workers share the file's position, so they must not seek
            return os.pread(self._spool.fileno(), size, position)
        self._spool.seek(position)
        return self._spool.read(size)

    def _count_packed(self, size: int) -> None:
        self._packed += size

    def _count_unpacked(self, size: int) -> None:
        self._unpacked += size
        if self._unpacked > self.limits.max_unpacked_mb << 20:
            raise exceeded(self.limits, "max_unpacked_mb")
        if self._unpacked > max(MAX_UNCHECKED_BYTES, self.limits.max_expansion * self._packed):
            raise exceeded(self.limits, "max_expansion")
