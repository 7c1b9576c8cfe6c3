"""Lists the files in a tar or zip archive. No name in an archive is ever used as a path.

Both libraries raise a dozen kinds of error on a damaged header; here they all become EOFError.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from workloads.readers.streams.compression import CHUNK

_BLOCK = 512


def is_tar(start: bytes) -> bool:
    return start[257:263] in (b"ustar\0", b"ustar ")


def is_zip(start: bytes) -> bool:
    return bool(re.match(rb"PK(\x03\x04|\x05\x06)", start))


@contextmanager
def _damage_as_eof() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise EOFError(error) from None


def tar_members(file: IO[bytes]) -> Iterator[tuple[str, int, int]]:
    """The name, offset and size of each regular file in the archive that begins at `tell()`."""
    import tarfile

    with _damage_as_eof(), tarfile.open(fileobj=file, mode="r:") as archive:
        for member in archive:
            if member.size < 0 or member.issparse():
                raise EOFError
            if member.isreg():
                yield member.name, member.offset_data, member.size
        # The library stops silently at a bad header. A whole archive ends with zeros.
        file.seek(archive.offset)
        if file.read(_BLOCK) != bytes(_BLOCK):
            raise EOFError


def zip_members(file: IO[bytes]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Yield each file's name and content. Read the content before you ask for the next file."""
    import zipfile

    def content(member: zipfile.ZipInfo) -> Iterator[bytes]:
        # The library puts no bound on what the other methods unpack in one step.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise EOFError
        with _damage_as_eof(), archive.open(member) as stream:
            yield from iter(partial(stream.read, CHUNK), b"")

    with _damage_as_eof(), zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if not member.filename.endswith("/"):
                yield member.filename, content(member)
