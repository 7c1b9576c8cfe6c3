"""Decodes the events of a `.jhist` file, whose body is Avro in JSON or binary form."""

import io
import re
from collections.abc import Iterator
from typing import Any

from workloads.errors import InputError
from workloads.limits import LimitError, exceeded
from workloads.readers.interface import Context
from workloads.readers.json_text import parse_json
from workloads.readers.streams.source import Source

AvroEvent = tuple[str, str, Any]
"""An event's place in the file, its type and its fields."""

_MAX_SCHEMA_DEPTH = 16  # Hadoop's has 10 levels
_PRIMITIVES = {"boolean", "int", "long", "float", "double", "bytes", "string"}
_ID = re.compile(rb"(?:job|task|appattempt)_[0-9]+_[0-9]+(?:_[mr])?(?:_[0-9]+)?")


def events(source: Source, context: Context) -> Iterator[AvroEvent]:
    """Yield every event that can be decoded, and count the others as skipped."""
    if source.start().startswith(b"Avro-Binary"):
        return _binary_events(source, context)
    if source.head.lstrip().lower().startswith("avro-binary"):
        raise InputError("this binary history file was changed by saving it as text")
    return _json_events(source, context)


def _json_events(source: Source, context: Context) -> Iterator[AvroEvent]:
    for number, line in enumerate(source.lines(), 1):
        if line.strip().lower() in ("", "avro-json"):
            continue
        try:
            value = parse_json(line, context.limits)
        except LimitError:
            raise
        except InputError:
            context.skip("line", "cut off or not JSON", context.place(source, number))
            continue
        match value:
            case {"type": str(type), "event": dict(union)} if len(union) == 1:
                yield context.place(source, number), type, next(iter(union.values()))
            case {"type": "record"}:
                pass  # the schema
            case _:
                context.skip("line", "not an event", context.place(source, number))


def _binary_events(source: Source, context: Context) -> Iterator[AvroEvent]:
    import fastavro

    stream = source.binary()
    stream.readline(80)
    longest = context.limits.max_line_mb << 20
    if len(header := stream.readline(longest + 1)) > longest:
        raise exceeded(context.limits, "max_line_mb")
    try:
        declared = parse_json(header.decode("utf-8", "replace"), context.limits)
        if _depth(declared, {}) > _MAX_SCHEMA_DEPTH:
            raise ValueError
        schema, wanted = map(fastavro.parse_schema, (declared, _plain_fields(declared)))
    except LimitError:
        raise
    except Exception:  # fastavro has no one error for a bad schema, or for bad data
        raise InputError("its second line is not the Avro schema of a history file") from None

    def decoded(data: bytes) -> tuple[list[tuple[str, Any]], bool]:
        """Return the events before the first damage, and True if there was no damage."""
        # Unlike a file, BytesIO sets no memory aside for a length that the data does not have.
        body, found = io.BytesIO(data), []
        try:
            while body.tell() < len(data):
                value: Any = fastavro.schemaless_reader(
                    body, schema, wanted, handle_unicode_errors="replace"
                )
                found.append((str(value["type"]), value["event"]))
        except Exception:
            return found, False
        return found, True

    data = stream.read()
    whole = decoded(data)
    parts = [whole] if whole[1] else map(decoded, _cut_before_events(data))
    number = 0
    for found, intact in parts:
        for type, fields in found:
            number += 1
            yield context.place(source, number, "event"), type, fields
        if not intact:
            number += 1
            context.skip("event", "cut off or damaged", context.place(source, number, "event"))


def _cut_before_events(data: bytes) -> Iterator[bytes]:
    """Split binary data into events, so that a damaged event does not hide the later ones.

    Avro puts no marker between events. But each of Hadoop's events starts with one byte for its
    type, one byte for its layout, and then the length and text of an id.
    """
    begin = 0
    for match in _ID.finditer(data, 3):
        start = match.start()
        length, negative = divmod(data[start - 1], 2)  # Avro's zigzag code
        if not negative and _ID.fullmatch(data, start, start + length):
            yield data[begin : start - 3]
            begin = start - 3
    yield data[begin:]


def _plain_fields(schema: Any) -> Any:
    """Reduce `schema` to its numbers, strings and counters. The decoder skips the other fields."""

    def plain(field: Any) -> bool:
        if field["name"].lower().endswith("counters"):
            return True
        options = field["type"] if isinstance(field["type"], list) else [field["type"]]
        names = (option["type"] if isinstance(option, dict) else option for option in options)
        return all(name in ("null", "boolean", "int", "long", "string") for name in names)

    fields = {field["name"]: field for field in schema["fields"]}
    if fields["type"]["type"]["type"] != "enum":
        raise ValueError
    kinds = [
        {**kind, "fields": [*filter(plain, kind["fields"])]} for kind in fields["event"]["type"]
    ]
    return {**schema, "fields": [fields["type"], {"name": "event", "type": kinds}]}


def _depth(schema: Any, named: dict[str, int]) -> int:
    """Return how deeply the values of `schema` nest. Raise an error if decoding might never end.

    Every value must take at least one byte, or an array could claim 10^18 values. Also, no type may
    contain itself.
    """
    match schema:
        case str():
            return 1 if schema in _PRIMITIVES else named[schema.rpartition(".")[2]]
        case list():
            return 1 + max(
                (_depth(option, named) for option in schema if option != "null"), default=0
            )
        case {"logicalType": _}:
            raise ValueError
        case {"type": "array", "items": inner} | {"type": "map", "values": inner}:
            return 1 + _depth(inner, named)
        case {"type": "record" | "enum" as type, "name": str(name)}:
            fields = schema["fields"] if type == "record" else [{"type": "int"}]
            depth = 1 + max(_depth(field["type"], named) for field in fields)
            if (name := name.rpartition(".")[2]) in named or name in _PRIMITIVES:
                raise ValueError
            named[name] = depth
            return depth
        case {"type": str(type)}:
            return _depth(type, named)
    raise ValueError
