"""One unpacked file, as bytes or as text. All decoding happens here."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from workloads.errors import InputError
from workloads.limits import Limits, exceeded
from workloads.readers.streams.compression import CHUNK, as_stream

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte of Latin text.
    even, odd = start[0:64:2], start[1:64:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return "utf-8-sig"


@dataclass(eq=False)
class Source:
    """A file's content, which can be read any number of times."""

    name: str
    """The path, with "/" between its parts; an archive counts as a folder."""
    chunks: Callable[[], Iterator[bytes]]
    """Yields the unpacked bytes from the start."""
    stored_size: int
    """Its bytes before they are decompressed."""
    limits: Limits
    path: Path | None = None
    """Where the file lies on disk, unless it came from an archive or a pipe."""
    damage: str | None = None
    """Why the data ended early. It is set only when a read has reached that point."""
    code_page: str | None = None
    """The encoding that is assumed in place of UTF-8."""

    def binary(self) -> io.BufferedReader:
        """The bytes as a stream, which cannot seek and needs no closing."""
        return as_stream(self.chunks())

    def in_memory(self) -> "Source":
        """A copy that can still be read after its `Opener` has been closed."""
        content = list(self.chunks())
        return replace(self, chunks=lambda: iter(content))

    def start(self) -> bytes:
        """The first 64 kB."""
        return self.binary().read(CHUNK)

    def encoding(self) -> str:
        """The codec that the first bytes call for."""
        return self.code_page or _encoding(self.start())

    def is_legacy_text(self) -> bool:
        """True if the file has non-ASCII bytes and none of them is valid UTF-8."""
        if self.encoding() != "utf-8-sig" or all(chunk.isascii() for chunk in self.chunks()):
            return False
        decoded = codecs.iterdecode(self.chunks(), "utf-8", "surrogateescape")
        return not any(re.search("[^\x01-\x7f\udc80-\udcff]", text) for text in decoded)

    def allow_code_page(self) -> str | None:
        """If the file is not UTF-8, switch to cp1252 and return a phrase for the warning about
        that.
        """
        if self.is_legacy_text():
            self.code_page = "cp1252"
            vars(self).pop("head", None)
        return self.code_page and "is not UTF-8, so it is read as cp1252 (Windows, Western Europe)"

    @cached_property
    def head(self) -> str:
        """The first 64 kB as text, with "\\n" for every line end: enough to tell the format."""
        start = self.start()
        text = start.decode(self.code_page or _encoding(start), "replace").lstrip("\ufeff")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def text_chunks(self, *, strict: bool = False) -> Iterator[str]:
        """The text in pieces, with "\\n" for every line end.

        Bytes that cannot be decoded become U+FFFD, or an error if `strict`.
        """
        stream = self.binary()
        chunk = stream.read(CHUNK)
        encoding = self.code_page or _encoding(chunk)
        characters = codecs.getincrementaldecoder(encoding)("strict" if strict else "replace")
        decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        line = 1
        try:
            text = decoder.decode(chunk).lstrip("\ufeff")
            while chunk:
                yield text
                if strict:  # only an error needs the line number
                    line += text.count("\n")
                chunk = stream.read(CHUNK)
                text = decoder.decode(chunk, final=not chunk)
            yield text
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
            raise InputError(
                f"line {line} is not valid {encoding.removesuffix('-sig').upper()} text "
                f"(byte 0x{error.object[error.start]:02x}); save the file as UTF-8"
            ) from None

    def text(self) -> str:
        """The whole text, for a format that is one document. Any damage is an error."""
        text = "".join(self.text_chunks(strict=True))
        if self.damage:
            raise InputError(self.damage)
        return text

    def lines(self, *, strict: bool = False) -> Iterator[str]:
        """Every line, blank ones too, without its end.

        Where packed data breaks off within a line, that line is left out.
        """
        pieces: list[str] = []
        length = 0
        for text in self.text_chunks(strict=strict):
            first, *others = text.split("\n")
            pieces.append(first)
            length += len(first)
            if length > self.limits.max_line_mb << 20:
                raise exceeded(self.limits, "max_line_mb")
            if others:
                line, pieces = "".join(pieces), [others.pop()]
                length = len(pieces[0])
                yield line
                yield from others
        if length and not self.damage:
            yield "".join(pieces)
