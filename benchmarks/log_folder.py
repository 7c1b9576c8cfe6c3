"""Reading and running a folder of large Spark logs, beside the time to parse their JSON."""

import gzip
import re
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measurement import Line, Setting, fracsched, paired_ratio, process

_LOG = "twins/sql/partitions-1000-a.gz"  # 17 MB when unpacked, with 2,019 tasks
_COPIES = 50
_PARSE_EVERY_LINE = """
import json, pathlib, sys
for path in pathlib.Path(sys.argv[1]).iterdir():
    for line in path.open(encoding="utf-8"):
        json.loads(line)
"""


def write_copies(log: Path, folder: Path, count: int) -> Path:
    """Fill `folder` with unpacked copies of a log, each with its own application id."""
    content = gzip.decompress(log.read_bytes())
    original = re.findall(rb'"App ID":"([^"]+)"', content)[0]
    folder.mkdir()
    for number in range(count):
        (folder / f"app-{number}").write_bytes(content.replace(original, b"app-%d" % number))
    return folder


def log_folder(setting: Setting) -> Iterator[Line]:
    """The logs are read on all cores, so these ratios are of wall-clock times."""
    if not (log := setting.data / _LOG).exists():
        yield Line("a folder of Spark logs", f"skipped: there is no {_LOG}")
        return
    folder = write_copies(log, setting.scratch / "log-folder", _COPIES)
    parse = partial(process, sys.executable, "-c", _PARSE_EVERY_LINE, folder)
    for command, goal in ("info", 0.35), ("run", 0.7):
        work = f"{command} on {_COPIES} Spark logs, over json.loads on every line"
        yield paired_ratio(work, partial(fracsched, command, folder), parse, goal, wall_clock=True)
    explain, run = (partial(fracsched, command, folder) for command in ("explain", "run"))
    yield paired_ratio(
        f"explain on {_COPIES} Spark logs, over run", explain, run, 3, wall_clock=True
    )
    size = sum(path.stat().st_size for path in folder.iterdir()) / 2**20
    megabytes = fracsched("info", folder).megabytes
    yield Line(f"info on {size:,.0f} MB of Spark logs, largest process", f"{megabytes:,.0f} MB")
