"""Decides which of the files at a path are read, and in which format."""

import hashlib
import re
from codecs import BOM_UTF8
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches

from workloads.errors import InputError
from workloads.readers.interface import Context
from workloads.readers.registry import FORMATS, HISTORY_FORMATS, detect, format_named
from workloads.readers.research.alibaba import other_layout
from workloads.readers.streams.source import Source
from workloads.readers.unsupported import unread_format

# Most files differ within this many bytes, so only the rest have to be compared in full.
_PREFIX_BYTES = 4096


def by_format(context: Context) -> dict[str | None, list[Source]]:
    """The files at the path by the name of their format. Empty files are dropped."""
    found: dict[str | None, list[Source]] = defaultdict(list)
    context.files = [file for file in context.files if any(map(str.strip, file.text_chunks()))]
    names = {source.name for source in context.files}
    for source in context.files:
        found[None if _is_result_table(source.name, names) else detect(source)].append(source)
    if not found:
        reasons = [*context.opener.broken.values(), "it is empty"]
        raise InputError(reasons[0])
    return dict(found)


def _is_result_table(name: str, others: set[str]) -> bool:
    """Whether the file is a table that `run --out` wrote. Its columns look like a workload's."""
    folder, slash, file = name.rpartition("/")
    in_run_folder = {f"{folder}{slash}workload.json", f"{folder}{slash}summary.json"} <= others
    return in_run_folder and file in ("applications.csv", "stages.csv")


def distinct(sources: list[Source], context: Context, *, same_stem: bool) -> list[Source]:
    """Drop the files that are copies of earlier ones. Line ends and encodings may differ.

    With `same_stem`, a copy must also have the same folder and name, apart from extensions.
    """
    if len(sources) < 2:
        return sources
    alike = defaultdict(list)
    for source in sources:
        stem = re.sub(r"\.[^/]*$", "", source.name) if same_stem else ""
        alike[stem, hashlib.sha256(next(_content(source))[:_PREFIX_BYTES]).digest()].append(source)
    copies = set()
    for group in (group for group in alike.values() if len(group) > 1):
        originals: dict[bytes, Source] = {}
        for source in group:
            digest = hashlib.sha256()
            for piece in _content(source):
                digest.update(piece)
            if (original := originals.setdefault(digest.digest(), source)) is not source:
                context.skip("file", "a copy of another", f"{source.name!r} of {original.name!r}")
                copies.add(source)
    return [source for source in sources if source not in copies]


def _content(source: Source) -> Iterator[bytes]:
    """Yield the content with its line ends and its encoding normalised."""
    if source.encoding() != "utf-8-sig":
        return (text.encode() for text in source.text_chunks())
    # As Latin-1, bytes that are not UTF-8 stay distinct.
    pieces = replace(source, code_page="latin-1").text_chunks()
    return (text.encode("latin-1").removeprefix(BOM_UTF8) for text in pieces)


def unrecognised(sources: list[Source]) -> str:
    """Handle files that no format recognised.

    Return "json" if they may be ours, and otherwise raise.
    """
    if any(
        source.name.endswith(("/xl/workbook.xml", "/META-INF/manifest.xml")) for source in sources
    ):
        raise InputError("it is a spreadsheet workbook; save the sheet as CSV")
    formats = f"a known format ({', '.join(FORMATS)})"
    first = sources[0]
    if len(sources) > 1:
        causes = (f"; {s.name!r}: {cause}" for s in sources[:100] if (cause := unread_format(s)))
        raise InputError(f"none of its {len(sources):,} files is in {formats}{next(causes, '')}")
    if re.search(r'"(applications|stages)"\s*:\s*\[', first.head):
        return "json"
    cause = unread_format(first)
    if not cause and _may_be_our_json(first.head):
        return "json"
    cause = cause or first.damage or other_layout(first)
    raise InputError(cause or f"it is not in {formats}; --format tries one anyway")


def _may_be_our_json(head: str) -> bool:
    """True for JSON in which some key is ours or a misspelling of ours, or that shows no key."""
    keys = set(re.findall(r'"(\w{1,40})"\s*:', head))
    ours = "machines", "applications", "stages", "version"
    similar = any(get_close_matches(word, keys, n=1, cutoff=0.75) for word in ours)
    return head.lstrip()[:1] in "{[" and (similar or not keys)


def workload_files(
    found: dict[str | None, list[Source]], name: str | None
) -> dict[str, list[Source]]:
    """The files to read, by format. `name` is the user's choice of format.

    There are several formats only if all of them belong to the history of a YARN cluster.
    """
    everything = [source for sources in found.values() for source in sources]
    if name is None:
        known = list(filter(None, found))
        names = [key for key in known if format_named(key).read] or known[:1]
        if len(names) > 1:
            if not set(names) <= set(HISTORY_FORMATS):
                raise InputError(
                    f"it holds workloads in several formats ({', '.join(names)}); "
                    "choose one with --format, or name one file"
                )
            return {key: found[key] for key in HISTORY_FORMATS if key in found}
        name = names[0] if names else unrecognised(everything)
    return {name: found.get(name, everything)}
