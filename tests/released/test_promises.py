"""What each release offered still works, and what it stored still opens.

The data in this folder came from commit d5bff17, and the data in `d2a3f0a` from that commit.
Never edit either. Pictures and pages under `output` are left out or cut to their first bytes.
"""

import csv
import json
import runpy
import shutil
from pathlib import Path

import pytest

import fracsched as fs
from fracsched.cli import main
from fracsched.cli.app import fracsched
from tests.released import interface

pytestmark = pytest.mark.usefixtures("no_drawing")

HERE = Path(__file__).parent
SECOND = HERE / "d2a3f0a"
RELEASES = {
    "d5bff17": json.loads((HERE / "interface.json").read_bytes()),
    "d2a3f0a": json.loads((SECOND / "interface.json").read_bytes()),
}

# `None` now stands for the recorded scheduler, which for all but Spark logs is still `fifo`.
CORRECTED = {"d5bff17": ["/experiments.validate/parameters/policy/default"], "d2a3f0a": []}

ATTRIBUTES = {
    "sim": "now costs machines applications ready_tasks arrived opened unblocked paused finished "
    "start wait preempt kill wake",
    "machine": "name free_vcores free_memory_mb tasks fits index spec",
    "application": "name arrival weight queue user stages unfinished remaining index spec",
    "stage": "name application tasks vcores memory_mb work remaining progress unfinished speed "
    "open earliest ceiling leads followers index spec",
    "task": "stage work remaining progress machine status index",
}


def broken(then, now, path=""):
    """What is gone or different, and each new parameter that a caller would have to give."""
    if not isinstance(then, dict):
        return [] if then == now else [path]
    found = []
    for key in then | now:
        if key not in now:
            if key != "required":
                found.append(f"{path}/{key}")
        elif key in then:
            found += broken(then[key], now[key], f"{path}/{key}")
        elif key == "required" or (isinstance(now[key], dict) and "required" in now[key]):
            found.append(f"{path}/{key}")
    return found


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_signatures(release):
    assert broken(RELEASES[release]["names"], interface.names()) == CORRECTED[release]


@pytest.mark.parametrize("release", RELEASES)
def test_commands_and_flags(release):
    assert broken(RELEASES[release]["flags"], interface.flags(fracsched)) == []


def test_json_keys_and_the_options_of_policies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = interface.outputs(main)
    for release in RELEASES.values():
        assert broken(release["outputs"], outputs) == []


def test_the_attributes_that_a_policy_sees():
    assert broken(RELEASES["d2a3f0a"]["views"], interface.view_attributes()) == []


def test_what_a_policy_reads_and_does():
    class Everything(fs.Policy):
        def schedule(self, sim):
            if not sim.applications:
                return
            [machine], [application] = sim.machines, sim.applications.values()
            [task] = (stage := application.stages[0]).tasks
            for name, value in list(locals().items()):
                assert [a for a in ATTRIBUTES.get(name, "").split() if not hasattr(value, a)] == []
            if sim.now == 0:
                sim.wait(task, machine)
                sim.wake(1)
            elif sim.now == 1:
                sim.start(task, machine, progress=0.25, hold=True)
            elif sim.now == 2:
                sim.kill(task)
                sim.start(task, machine, until=3)
            else:
                sim.start(task, machine)
                sim.preempt(task)
                sim.start(task, machine)

    workload = fs.Workload([fs.Machine("m")], [fs.Application("a", [fs.Stage("s", [4])])])
    rows = [tuple(row)[4:] for row in fs.run(workload, Everything()).schedule]
    assert rows == [(0, 1, "wait"), (1, 2, "lost"), (2, 6, "work")]


@pytest.mark.filterwarnings("error::DeprecationWarning:experiments")
@pytest.mark.parametrize(
    "program", sorted(str(path.relative_to(HERE)) for path in HERE.glob("**/programs/manual_*"))
)
def test_the_manuals_programs_run_without_an_error(program, tmp_path, monkeypatch):
    if "learn" in program:
        pytest.importorskip("gymnasium")
    shutil.copytree((HERE / program).parent, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    runpy.run_path(Path(program).name)


@pytest.mark.parametrize("programs", [HERE / "programs", SECOND / "programs"], ids=list(RELEASES))
def test_the_manuals_policies_give_what_they_gave(programs):
    assert fs.run("chain", f"{programs}/trail.py:Trail").makespan == pytest.approx(11.4)
    for name in "eager.py", "mine.py":
        assert fs.run(programs / "etl.csv", f"{programs}/{name}").makespan == 24
    queue = fs.run("mapreduce", f"{programs}/queue_policy.py:Queue:first=long")
    assert queue.makespan == pytest.approx(94.80000000000001)


@pytest.mark.parametrize("folder", ["run", "compare/fifo", "compare/heft"])
def test_stored_runs_open_whole(folder):
    workload = fs.load(HERE / "output" / folder / "workload.json")
    schedule = fs.read_schedule(HERE / "output" / folder / "schedule.csv", workload)
    fs.check_schedule(schedule)
    assert (workload, len(schedule), schedule.makespan) == (fs.load("chain"), 3, 24)


VERSION_2_RUNS = sorted(path.parent.name for path in SECOND.glob("output/*/schedule.csv"))


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", VERSION_2_RUNS)
def test_runs_with_an_attempt_column_open_whole(name):
    folder = SECOND / "output" / name
    summary = json.loads((folder / "summary.json").read_bytes())
    workload = fs.load(folder / "workload.json")
    schedule = fs.read_schedule(folder / "schedule.csv", workload)
    fs.check_schedule(schedule)
    assert len(schedule) == len(read_rows(folder / "schedule.csv"))
    assert schedule.makespan == pytest.approx(summary["makespan"])


@pytest.mark.parametrize("name", VERSION_2_RUNS)
def test_version_2_workloads_run_as_they_did_and_survive_saving(name, tmp_path):
    folder = SECOND / "output" / name
    summary = json.loads((folder / "summary.json").read_bytes())
    workload = fs.load(folder / "workload.json")
    assert fs.run(workload, summary["policy"]).makespan == pytest.approx(summary["makespan"])
    fs.save(workload, tmp_path / "again.json")
    assert fs.load(tmp_path / "again.json") == workload


def test_a_stored_sweep_runs_again_in_its_folder_and_keeps_its_rows_and_columns(tmp_path):
    shutil.copytree(SECOND / "output" / "sweep", tmp_path, dirs_exist_ok=True)
    fs.sweep(SECOND / "study.toml", tmp_path, jobs=1)
    then = read_rows(SECOND / "output" / "sweep" / "results.csv")
    for old, new in zip(then, read_rows(tmp_path / "results.csv"), strict=True):
        assert old.keys() <= new.keys()
        for column in "workload", "resize", "policy", "seed", "status":
            assert new[column] == old[column]
        # The other workload is a log, whose predictions may be corrected.
        if (old["workload"], old["policy"]) == ("mapreduce", "fifo"):
            assert float(new["makespan"]) == pytest.approx(float(old["makespan"]))
