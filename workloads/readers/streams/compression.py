"""Recognises compressed data by its first bytes, and unpacks it a chunk at a time."""

import io
import re
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, BinaryIO

from workloads.readers.streams import java_codecs

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

CHUNK = 1 << 16

Codec = Callable[[BinaryIO], Iterator[bytes]]
"""Yields unpacked chunks of bounded size. Raises EOFError if cut off and OSError if damaged."""


class _ChunkReader(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(target), len(rest))
        target[:size], self._rest = rest[:size], rest[size:]
        return size


def as_stream(chunks: Iterator[bytes]) -> io.BufferedReader:
    """A binary file that reads from `chunks`."""
    return io.BufferedReader(_ChunkReader(chunks), CHUNK)


def _drain(stream: io.BufferedIOBase, damage: type[Exception]) -> Iterator[bytes]:
    try:
        with stream:
            while chunk := stream.read1(CHUNK):
                yield chunk
    except damage as error:
        raise OSError(error) from None


def _gzip(packed: BinaryIO) -> Iterator[bytes]:
    import gzip
    import zlib

    return _drain(gzip.GzipFile(fileobj=packed, mode="rb"), zlib.error)


def _bzip2(packed: BinaryIO) -> Iterator[bytes]:
    import bz2

    return _drain(bz2.BZ2File(packed), OSError)


def _xz(packed: BinaryIO) -> Iterator[bytes]:
    import lzma

    return _drain(lzma.LZMAFile(packed), lzma.LZMAError)


def _zstd(packed: BinaryIO) -> Iterator[bytes]:
    # cramjam has zstd too, but unpacks only whole frames and puts no bound on their size.
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    return _drain(zstd.ZstdFile(packed), zstd.ZstdError)


_CODECS: dict[bytes, Codec] = {
    rb"\x1f\x8b": _gzip,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstd,  # a frame, or a skippable frame
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": _bzip2,
    rb"\xfd7zXZ\x00": _xz,
    rb"LZ4Block": java_codecs.lz4,
    rb"\x82SNAPPY\x00": java_codecs.snappy,
    rb"ZV[\x00\x01]": java_codecs.lzf,
}


def codec_for(start: bytes) -> Codec | None:
    """The codec for data that begins with `start`, or None if the data is not compressed."""
    return next((codec for magic, codec in _CODECS.items() if re.match(magic, start)), None)
