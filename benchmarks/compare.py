"""A plain `compare` beside `fifo`, as whole commands, on every Rumen and Spark trace."""

import json
from collections.abc import Iterator

from benchmarks.measurement import Line, Setting, at_most, fracsched


def compare(setting: Setting) -> Iterator[Line]:
    for family in "rumen", "spark":
        folder = setting.data / "traces" / family
        if not folder.is_dir():
            yield Line(f"compare on {family} traces", f"skipped: no {folder}")
            continue
        for name in json.loads((folder / "facts.json").read_bytes()):
            try:
                fifo = fracsched("run", folder / name, "--policy", "fifo")
            except RuntimeError:
                yield Line(f"compare / fifo, {name[:30]}", "skipped: it has nothing to run")
                continue
            plain = fracsched("compare", folder / name, "--json")
            rows = [row["checked"] for row in json.loads(plain.output)]
            work = f"compare / fifo, {name[:24]} ({sum(rows)} of {len(rows)} rows)"
            yield at_most(work, plain.seconds, fifo.seconds, 10)
