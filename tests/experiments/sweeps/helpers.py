"""What the tests of sweeps share."""

import csv
import time
from pathlib import Path

from experiments.sweeps.execution import execute_plan
from experiments.sweeps.plan import plan
from experiments.sweeps.results import TIMINGS
from experiments.sweeps.study import parse_study
from workloads import Application, Machine, Stage, Workload, save

# Runs one task at a time on the first machine. It notes each run that it starts, with its process,
# in the file `log`. The run numbered `hold` then waits for as long as the file `log`.hold exists.
SERIAL = """\
import os, signal, time
from pathlib import Path
from simulator import Policy
from workloads import InputError

class Serial(Policy):
    def __init__(self, n: int = 0, log: str = "", hold: int = -1, fault: str = "",
                 config: Path | None = None):
        self.n, self.log, self.hold, self.fault = n, log, hold, fault
        self.setting = float(config.read_text()) if config else 0.0

    def accept(self, workload):
        if self.log:
            with open(self.log, "a") as file:
                file.write(f"{self.n} {os.getpid()}\\n")
        while self.n == self.hold and os.path.exists(self.log + ".hold"):
            time.sleep(0.01)
        if self.fault == "refuse":
            raise InputError("not for me")
        if self.fault == "raise":
            print("about to divide")
            1 / 0
        if self.fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        while self.fault == "hang":
            pass

    def schedule(self, sim):
        if self.fault != "stuck" and not sim.machines[0].tasks:
            if task := next(sim.ready_tasks(), None):
                sim.start(task, sim.machines[0])

    def details(self, result):
        return {"setting": self.setting}
"""


def write_inputs(folder, work=3):
    """A policy file, and a workload whose makespan is `work` + 2 under it."""
    folder.mkdir(exist_ok=True)
    (folder / "serial.py").write_text(SERIAL, encoding="utf-8")
    stages = [Stage("a", [work]), Stage("b", [2], {"a": 1.0})]
    save(Workload([Machine("m"), Machine("n")], [Application("app", stages)]), folder / "w.json")


def planned(folder, **study):
    return plan(parse_study({"workloads": "w.json", "policies": "serial.py", **study}, folder))


def run_study(folder, jobs=1, **study):
    """A sweep without its plots, which take most of the time."""
    return execute_plan(planned(folder, **study), folder / "out", jobs, None)


def untimed(path):
    with path.open(encoding="utf-8", newline="") as file:
        return [{k: v for k, v in row.items() if k not in TIMINGS} for row in csv.DictReader(file)]


def started(log):
    """The number and the process of each run that `Serial` began."""
    lines = log.read_text(encoding="utf-8").splitlines() if log.exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def is_alive(pid):
    """Whether a process runs. One that has ended and waits to be reaped does not."""
    try:
        return Path(f"/proc/{pid}/stat").read_text(encoding="utf-8").rpartition(") ")[2][0] != "Z"
    except OSError:
        return False
