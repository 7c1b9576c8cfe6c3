"""Coverage-guided fuzzing of one parser: `python -m tests.workloads.fuzz SAMPLE SECONDS [ROLE]`.

SAMPLE is a file or one of `SAMPLES`. ROLE is one of `fuzzing.ROLES`, if it is no workload.
It needs the package atheris. An input that fails is left in the current folder.
"""

import gzip
import logging
import random
import sys
import tempfile
from functools import partial
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["workloads", "policies", "simulator", "experiments"]):
    from tests.workloads import samples
    from tests.workloads.fuzzing import check_role, check_survives, mutate
    from workloads.readers.registry import FORMATS, format_named

    list(map(format_named, FORMATS))

FILES = {"a.csv": samples.CSV.encode(), "b/c.gz": gzip.compress(samples.CSV.encode())}
SAMPLES = {name: text.encode() for name, text in samples.WORKLOADS.items()} | {
    "json-2": (Path(__file__).parent / "frozen/workload-v2.json").read_bytes(),
    "machines": samples.ALIBABA_MACHINES.encode(),
    "tar": samples.tar(FILES),
    "zip": samples.zipped(FILES),
}


def mutated(data, most, seed):
    return atheris.Mutate(data, most) if seed % 2 else mutate(data, random.Random(seed))[:most]


if __name__ == "__main__":
    logging.disable()
    name, seconds, *role = sys.argv[1:]
    options = {"machines": {"workload": "chain"}, "json-2": {"resize": 3}}.get(name, {})
    with tempfile.TemporaryDirectory() as scratch:
        sample = SAMPLES[name] if name in SAMPLES else Path(name).read_bytes()
        corpus = samples.write(Path(scratch), sample, "corpus/sample").parent
        check = partial(check_role, role=role[0]) if role else partial(check_survives, **options)
        caps = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=1024"]
        atheris.Setup(
            [sys.argv[0], str(corpus), *caps],
            lambda data: check(data, Path(scratch)),
            custom_mutator=mutated,
        )
        atheris.Fuzz()
