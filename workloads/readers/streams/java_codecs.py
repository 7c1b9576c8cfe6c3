"""The Java stream framings in which Spark writes lz4, snappy and lzf. No shell tool reads them."""

import io
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

_MAX_BLOCK_BYTES = 1 << 25  # lz4-java's bound; Spark writes blocks of 32 kB


def _exactly(packed: BinaryIO, size: int) -> bytes:
    if size > 2 * _MAX_BLOCK_BYTES:
        raise OSError("a block is too long")
    if len(data := packed.read(size)) < size:
        raise EOFError
    return data


def _headers(packed: BinaryIO, layout: str) -> Iterator[tuple[Any, ...]]:
    """The fields of each block's header. The caller reads the block before asking again."""
    while first := packed.read(1):
        yield struct.unpack(layout, first + _exactly(packed, struct.calcsize(layout) - 1))


def lz4(packed: BinaryIO) -> Iterator[bytes]:
    """Decode lz4-java's framing. Each block has a marker, a method, two lengths and a checksum."""
    import cramjam

    for mark, method, stored, size, _ in _headers(packed, "<8sBIII"):
        if mark != b"LZ4Block" or size > _MAX_BLOCK_BYTES:
            raise OSError("a block has a bad header")
        block = _exactly(packed, stored)
        if method & 0xF0 == 0x10 or not size:
            yield block
            continue
        try:
            data = bytes(cramjam.lz4.decompress_block(block, output_len=size))
        except cramjam.DecompressionError as error:
            raise OSError(error) from None
        if len(data) != size:
            raise OSError("a block has the wrong length")
        yield data


def snappy(packed: BinaryIO) -> Iterator[bytes]:
    """Decode snappy-java's framing: a header of 16 bytes, then each block after its length."""
    import cramjam

    for (start,) in _headers(packed, "4s"):
        if start == b"\x82SNA":
            _exactly(packed, 12)
            continue
        block = _exactly(packed, int.from_bytes(start))
        try:
            if cramjam.snappy.decompress_raw_len(block) > _MAX_BLOCK_BYTES:
                raise OSError("a block is too long")
            yield bytes(cramjam.snappy.decompress_raw(block))
        except cramjam.DecompressionError as error:
            raise OSError(error) from None


def lzf(packed: BinaryIO) -> Iterator[bytes]:
    """Decode compress-lzf's framing.

    Each block has "ZV", a flag, a length and, if it is packed, a second length.
    """
    for mark, is_packed, stored in _headers(packed, ">2sBH"):
        if mark != b"ZV":
            raise OSError("a block has a bad header")
        if is_packed:
            size = int.from_bytes(_exactly(packed, 2))
            yield _lzf_block(_exactly(packed, stored), size)
        else:
            yield _exactly(packed, stored)


def _lzf_block(block: bytes, size: int) -> bytes:
    """Decompress an LZF block.

    Each control byte starts literal bytes or a copy of earlier output.
    """
    data = bytearray()
    stream = io.BytesIO(block)
    while len(data) < size:
        [control] = _exactly(stream, 1)
        if control < 32:
            data += _exactly(stream, control + 1)
            continue
        length = 2 + (control >> 5) + (_exactly(stream, 1)[0] if control >= 0xE0 else 0)
        distance = 1 + ((control & 31) << 8 | _exactly(stream, 1)[0])
        if distance > len(data):
            raise OSError("a block refers to data before its start")
        begin = len(data) - distance
        data += (data[begin : begin + length] * -(-length // distance))[:length]
    return bytes(data)
