"""Decides whether fracsched wrote a file, or the user did.

Each output folder has a manifest with the hash of every file that was written there. A file that
was edited afterwards therefore counts as the user's. Release 0.1.0 wrote no manifest, and neither
does `convert`. We recognise their files by their content.
"""

import csv
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from workloads.saving import is_saved_workload

MANIFEST = ".fracsched"
_VERSION = 1

# The keys that tell each of our JSON records from other files of that name.
_RECORDS = {
    "summary.json": {"policy", "precedence", "makespan", "lower_bound", "checked"},
    "validation.json": {"version", "policy", "checked", "median_error", "left_out", "caveat"},
    "sweep.json": {"version", "fracsched", "python", "libraries", "study", "inputs", "runs"},
}
_PNG = rb"\x89PNG.*SoftwareMatplotlib.*pHYs\x18\x9b"  # at our 160 dpi, with zero bytes left out
_FIRST_BYTES = {
    "report.html": rb"<!DOCTYPE html>.* \xc2\xb7 fracsched</title>\n<style>:root \{ --ink",
    "trace.json": rb'\{"displayTimeUnit":"ms","traceEvents":\[\n\{"ph":"M","name":"process_name",'
    rb'"pid":1,"args":\{"name":"cluster"\}\}',
    "jobs.csv": rb'job_id,workload_name,profile,[^\n]*,metadata\n(\Z|0,.*?,-1,"task=\d+ vcores=)',
    "compare.csv": rb"policy,precedence,makespan,lower_bound,gap,[^\n]*folder,error\n",
    "schedule.csv": rb"application,stage,task,machine,start,end,kind(,attempt)?(,executor)?\n",
    "executors.csv": rb"executor,application,role,machine,vcores,memory_mb,start,ready,end,",
    "results.csv": rb"workload,[^\n]*,wall_seconds,cpu_seconds,error\n",
    "figure1.csv": rb"seed,p,policy,makespan\n",
    ".png": _PNG,
    ".svg": rb"<\?xml.*<dc:title>Matplotlib.*#1f2933",
}


def written_by_fracsched(file: Path) -> bool:
    """Whether fracsched wrote this file, and nobody has changed it since."""
    try:
        if not file.is_file():
            return False
        if listed := _read_manifest(file.parent).get(file.name):
            return listed == _hash(file)
        return bool(_record(file)) or _is_part_of_a_record(file) or is_saved_workload(file)
    except (OSError, ValueError, TypeError, KeyError, csv.Error):
        return False


def add_to_manifest(files: Iterable[Path], folder: Path) -> None:
    """Write the manifest for `files`, which are about to move to `folder`.

    Keep its existing entries.
    """
    hashes = {
        name: value for name, value in _read_manifest(folder).items() if (folder / name).exists()
    }
    for file in (files := list(files)):
        hashes[file.name] = _hash(file)
    text = json.dumps({"version": _VERSION, "sha256": hashes}, indent=2, sort_keys=True)
    files[0].with_name(MANIFEST).write_text(text + "\n", encoding="utf-8")


def _read_manifest(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / MANIFEST).read_bytes())["sha256"])
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return {}


def _hash(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _first_bytes(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(1 << 16).replace(b"\r\n", b"\n")


def _record(file: Path) -> Any:
    """Parse a JSON file that fracsched wrote. Return None if its keys or layout are not ours."""
    if file.name not in _RECORDS or not file.is_file():
        return None
    try:
        content = json.loads(text := file.read_text(encoding="utf-8"))
    except (ValueError, RecursionError):
        return None
    rows = content if isinstance(content, list) else [content]
    has_keys = all(isinstance(row, dict) and row.keys() >= _RECORDS[file.name] for row in rows)
    return content if has_keys and text == json.dumps(content, indent=2) + "\n" else None


def _is_part_of_a_record(file: Path) -> bool:
    """Whether the file belongs to an output folder of ours.

    It must begin as our file of that name does, and agree with the JSON summary beside it.
    """
    opening = _FIRST_BYTES.get(file.name) or _FIRST_BYTES.get(file.suffix)
    if not opening or not re.match(opening, _first_bytes(file).replace(b"\0", b""), re.S):
        return False
    folder = file.parent
    if file.name == "schedule.csv":  # people write these too, for `check`
        return bool(_record(folder / "summary.json")["segments"] == _rows(file))
    if file.name == "results.csv":
        return bool(sum(dict(_record(folder / "sweep.json")["runs"]).values()) == _rows(file))
    if file.name in ("report.html", "trace.json", "jobs.csv"):  # their first bytes are enough
        return True
    sweeps = folder.parent / "sweep.json", folder / "load" / "sweep.json"  # of plots/, of `study`
    return any(map(_record, (*(folder / name for name in _RECORDS), *sweeps)))


def _rows(file: Path) -> int:
    with file.open(encoding="utf-8", newline="") as stream:
        return sum(1 for _ in csv.reader(stream)) - 1
