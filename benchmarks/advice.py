"""`explain` and `size` against one `run`, as whole commands on the largest Spark logs."""

import json
from collections.abc import Iterator
from functools import partial

from benchmarks.measurement import Line, Setting, at_most, fastest, fracsched

_LOGS = ("nds_q66_gpu.gz", "nds_q72_dataproc_2_2.zstd")  # 13,000 tasks each


def advice(setting: Setting) -> Iterator[Line]:
    """`size` is asked for a deadline that needs more machines, and for one that needs fewer."""
    for name in _LOGS:
        if not (log := setting.data / "traces" / "spark" / name).exists():
            yield Line(f"explain and size on {name}", "skipped: no such log")
            continue
        makespan = json.loads(fracsched("run", log, "--json").output)["makespan"]
        commands = {"run": ["run"], "explain": ["explain"]}
        for share in 0.9, 1.5:
            commands[f"size for {share} of its time"] = ["size", f"--deadline={share * makespan}"]
        trials = (partial(fracsched, *words, log) for words in commands.values())
        run, *others = fastest(*trials, repeats=2)
        for work, usage in zip(list(commands)[1:], others, strict=True):
            yield at_most(f"{work} / run, {name[:7]}", usage.seconds, run.seconds, 8)
