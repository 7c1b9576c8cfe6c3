"""Reads JSON objects that follow one another, as Rumen and SLS write them."""

import re
from collections.abc import Iterator, Set
from json import JSONDecodeError, JSONDecoder
from typing import Annotated, Any, TypeVar

import msgspec

from workloads.errors import InputError
from workloads.readers.interface import Context
from workloads.readers.json_text import check_nesting
from workloads.readers.streams.source import Source

T = TypeVar("T")

Long = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]

# Within valid JSON an object follows only a comma, a colon or a bracket, and no string ends just
# before a letter. So this finds the start of a record without parsing, even after a damaged one.
_BEFORE_RECORD = re.compile(r'[^,:\[\s]\s*+(?=\{\s*+"\w)')
_BETWEEN_RECORDS = re.compile(r"[\s,\ufeff]*")
_CHUNK_OVERLAP_CHARACTERS = 256
_DECODER = JSONDecoder(strict=False)


def clean_name(text: str | None, default: str = "default") -> str:
    """Make a name from a trace valid Unicode. Return `default` if it is empty."""
    return (text or "").strip().encode("utf-8", "replace").decode("utf-8") or default


def warn_if_not_utf8(text: str, context: Context) -> None:
    if "\ufffd" in text:
        context.warn("some bytes are not UTF-8, so names may have lost letters; save it as UTF-8")


def has_key(source: Source, keys: str) -> bool:
    """Whether the start of `source` is JSON with a key that matches the pattern `keys`."""
    return re.search(rf'[{{,]\s*+"(?:{keys})"\s*+:', source.head) is not None


def records(source: Source, context: Context, layout: type[T], keys: Set[str]) -> Iterator[T]:
    """Yield each object that has one of `keys` and fits `layout`. Count the others as skipped.

    Raise an error if the file has no such object.
    """
    first_error = None
    found = broken = False
    for line, starts_line, value in _values(source, context):
        if isinstance(value, dict) and not keys.isdisjoint(value):
            broken = False
            try:
                record = msgspec.convert(value, layout, strict=False)
            except (msgspec.ValidationError, ValueError) as error:
                why, detail = "with a bad field", f": {str(error)!r:.160}"
            else:
                found = True
                yield record
                continue
        elif broken and not starts_line:
            continue  # the rest of a record that damage has split
        else:
            broken = isinstance(value, ValueError)
            why, detail = "cut off or not JSON" if broken else "of another kind", ""
            if isinstance(value, JSONDecodeError):
                detail = ": " + re.sub("( starting)? at$", "", value.msg.lower())
        detail = context.place(source, line) + detail
        first_error = first_error or f"{why}; {detail}"
        context.skip("record", why, detail)
    if not found:
        raise InputError(f"no record can be read ({source.damage or first_error or 'it is empty'})")


def _values(source: Source, context: Context) -> Iterator[tuple[int, bool, Any]]:
    """Yield a line number, whether the value starts that line, and the value.

    For a damaged value, the error is yielded in its place.
    """
    line, last = 1, "\n"
    for piece in _split_before_records(source):
        check_nesting(piece, context.limits)
        warn_if_not_utf8(piece, context)
        first_line, counted = line, 0
        for position, value in _decode_values(piece):
            line += piece.count("\n", counted, position)
            counted = position
            where = first_line + value.lineno - 1 if isinstance(value, JSONDecodeError) else line
            for item in value if isinstance(value, list) else [value]:
                yield where, (piece[position - 1] if position else last) == "\n", item
        line += piece.count("\n", counted)
        last = piece[-1:]


def _decode_values(piece: str) -> Iterator[tuple[int, Any]]:
    position, retried = 0, False
    while (gap := _BETWEEN_RECORDS.match(piece, position)) and gap.end() < len(piece):
        try:
            value, position = _DECODER.raw_decode(piece, gap.end())
        except ValueError as error:
            if retried:
                return
            yield gap.end(), error
            # A record that is cut off after a comma or a colon runs into the next one.
            position, retried = piece.rfind("\n{", gap.end()), True
            if position < 0:
                return
        else:
            yield gap.end(), value


def _split_before_records(source: Source) -> Iterator[str]:
    """Yield the file's text in pieces, each of which starts with a record."""
    pending: list[str] = []
    carried = ""
    for chunk in source.text_chunks():
        text, begin = carried + chunk, 0
        for match in _BEFORE_RECORD.finditer(text):
            yield "".join([*pending, text[begin : match.end()]])
            pending, begin = [], match.end()
        keep = max(begin, len(text) - _CHUNK_OVERLAP_CHARACTERS)
        pending.append(text[begin:keep])
        carried = text[keep:]
    yield "".join([*pending, carried])
