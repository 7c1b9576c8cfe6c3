"""What the model of the ResourceManager costs: with idle nodes, and with a long backlog."""

import time
from collections.abc import Iterator
from random import Random

from benchmarks.measurement import Line, Setting, at_most, isolated
from policies import make_policy
from simulator import simulate
from workloads import Application, Machine, Stage, Workload, load

_TRACE = "FB-2009_samples_24_times_1hr_0.tsv"


_FILES = {
    "fair": '<allocations><queue name="a"><maxResources>30%</maxResources></queue>'
    '<queue name="b"/></allocations>',
    "capacity": "".join(
        f"yarn.scheduler.capacity.root.{line}\n"
        for line in ("queues=a,b", "a.capacity=60", "a.user-limit-factor=0.2", "b.capacity=40")
    ),
}


def _burst(count: int) -> Workload:
    """Applications that arrive far faster than ten nodes can run them."""
    random = Random(0)

    def application(number: int) -> Application:
        tasks = [random.uniform(10, 30) for _ in range(5)]
        stages = [Stage("map", tasks, memory_mb=random.choice([1024, 2048, 3072]))]
        queue, user = random.choice("ab"), random.choice("xyz")
        return Application(str(number), stages, number / 20, queue=queue, user=user)

    machines = [Machine(f"n{number}", vcores=8, memory_mb=12288) for number in range(10)]
    return Workload(machines, list(map(application, range(count))))


def _seconds(source: str | int, spec: str) -> float:
    workload = _burst(source) if isinstance(source, int) else load(source)
    start = time.process_time()
    simulate(workload, make_policy(spec))
    return time.process_time() - start


def heartbeats(setting: Setting) -> Iterator[Line]:
    if not (trace := setting.data / "traces" / "swim" / _TRACE).exists():
        yield Line("a day of SWIM with heartbeats", "skipped: no such trace")
        return
    for name in ("fifo", "fair", "capacity"):
        on, off = (isolated(_seconds, str(trace), spec) for spec in (f"{name}:heartbeat=1", name))
        yield at_most(f"a day of SWIM, {name} with heartbeats / without", on, off, 3)


def backlog(setting: Setting) -> Iterator[Line]:
    for name, text in _FILES.items():
        (config := setting.scratch / f"backlog-{name}").write_text(text)
        for heartbeat in (0, 1):
            spec = f"{name}:config={config},heartbeat={heartbeat},masters=false"
            large, small = (isolated(_seconds, count, spec) for count in (5000, 500))
            work = f"{name}, heartbeat={heartbeat}: backlog of 5,000 / 500"
            yield at_most(work, large, small, 13)
