"""Saves finished runs, so that a sweep can resume. A file is named by a hash of the inputs."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgspec

from experiments.sweeps.runner import Outcome
from experiments.sweeps.study import VERSION, refuse_newer
from workloads.files import staged_file


class Store:
    """The folder of saved runs. Writes are atomic, so a sweep can be killed at any time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, key: str) -> Outcome | None:
        """The saved outcome, or None if its file is missing or damaged."""
        try:
            return msgspec.convert(
                read_stored(self._folder / f"{key}.json").get("outcome"), Outcome
            )
        except msgspec.ValidationError:
            return None

    def put(self, key: str, outcome: Outcome) -> None:
        with staged_file(self._folder / f"{key}.json") as file:
            kept = {"version": VERSION, "outcome": asdict(outcome)}
            file.write_text(json.dumps(kept) + "\n", encoding="utf-8")


def read_stored(file: Path) -> dict[str, Any]:
    """A JSON file that an earlier sweep wrote; empty if it is missing or damaged."""
    try:
        kept = json.loads(file.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    version = kept.get("version") if isinstance(kept, dict) else None
    refuse_newer(version, repr(str(file)))
    return kept if version == VERSION else {}
