"""Sweeps on this machine: their output, their failures, and starting again."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from experiments import run, sweep
from experiments.analysis.confidence import estimate
from tests.experiments.sweeps.helpers import (
    is_alive,
    run_study,
    started,
    untimed,
    wait_for,
    write_inputs,
)
from workloads import InputError
from workloads.generators import paper

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it watches processes in /proc")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The inputs. However a sweep ends, it must leave nothing among the temporary files."""
    write_inputs(tmp_path)
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    yield tmp_path
    assert not list(temporary.iterdir())


def test_a_sweep_writes_the_figures_of_single_runs_with_plots_and_a_record(tmp_path):
    name = '=1+1, "$a_b$"\n</script>'
    study = {
        "workloads": {"generator": "paper", "name": name, "jobs": 6, "p": [0, 1]},
        "policies": ["heuristic:d=2", "heft@strict"],
        "seeds": [3, 8],
        "plot": {"y": "makespan"},
    }
    (tmp_path / "plots").mkdir()
    (tmp_path / "plots" / "sweep-older.png").touch()
    done = sweep(study, tmp_path, jobs=1)

    rows = untimed(tmp_path / "results.csv")
    assert len(rows) == len(done.records()) == 8
    for row in rows:
        workload = paper(jobs=6, p=float(row["p"]), seed=int(row["seed"]))
        alone = run(workload, row["policy"], precedence=row["precedence"])
        assert float(row["makespan"]) == alone.makespan
        assert float(row["lower_bound"]) == alone.lower_bound
        assert (row["workload"], row["status"], row["checked"]) == ("'" + name, "ok", "true")
    record = json.loads((tmp_path / "sweep.json").read_bytes())
    assert (record["version"], record["study"]["seeds"], record["runs"]) == (1, [3, 8], {"ok": 8})
    plots = sorted(file.name for file in (tmp_path / "plots").glob("[!.]*"))
    assert plots == ["sweep-makespan.pdf", "sweep-makespan.png", "sweep-makespan.svg"]


def test_costs_and_a_cluster_apply_to_files_and_generators(folder):
    done = run_study(
        folder,
        workloads=["w.json", {"generator": "layered", "jobs": 3, "speeds": "identical"}],
        policies="heft",
        parameters={"cluster": "1x1", "launch_cost": [0, 10]},
    )
    file, file_dear, layered, layered_dear = done.rows
    assert (file["makespan"], file_dear["makespan"]) == (5, 25)  # two tasks, one after the other
    assert layered["utilization"] == pytest.approx(1)
    assert layered_dear["makespan"] == pytest.approx(layered["makespan"] + 30)


def test_a_second_start_does_only_what_is_missing_changed_or_damaged(folder):
    log = folder / "log"
    assert run_study(folder, parameters={"n": [0, 1], "log": log}).reused == 0
    next((folder / "out" / "runs").iterdir()).write_text('{"version": 1, "out', encoding="utf-8")
    assert run_study(folder, parameters={"n": [0, 1, 2], "log": log}).reused == 1
    assert run_study(folder, parameters={"n": [0, 1, 2], "log": log}).reused == 3
    assert len(started(log)) == 4
    write_inputs(folder, work=4)
    changed = run_study(folder, parameters={"n": [0, 1, 2], "log": log})
    assert changed.reused == 0 and [row["makespan"] for row in changed.rows] == [6, 6, 6]


def test_each_kind_of_failure_is_a_row_that_says_why(folder):
    (folder / "cut.json").write_text('{"applications": [', encoding="utf-8")
    faults = ["refuse", "stuck", "raise", "die", "none"]
    rows = run_study(folder, workloads=["w.json", "cut.json"], parameters={"fault": faults}).rows
    assert [row["status"] for row in rows[:5]] == ["refused", "failed", "failed", "failed", "ok"]
    assert rows[0]["error"] == "not for me"
    assert "ZeroDivisionError" in rows[2]["error"] and "(serial.py, line " in rows[2]["error"]
    assert "SIGKILL" in rows[3]["error"]
    assert (rows[3]["makespan"], rows[4]["makespan"], rows[4]["error"]) == (None, 5, None)
    assert all("cut.json" in row["error"] for row in rows[5:])
    # The exception and the death may have had a cause outside the inputs, so they are not kept.
    assert len(list((folder / "out" / "runs").iterdir())) == 3


def test_a_run_that_never_ends_is_stopped_at_the_timeout(folder):
    [row] = run_study(folder, parameters={"fault": "hang"}, timeout=0.2).rows
    assert row["error"] == "it took longer than the timeout of 0.2 s"


def test_a_worker_that_is_killed_loses_no_result(folder):
    log, hold = folder / "log", folder / "log.hold"
    hold.touch()
    with ThreadPoolExecutor() as threads:
        going = threads.submit(run_study, folder, parameters={"n": [0, 1], "log": log, "hold": 0})
        try:
            [(_, worker)] = wait_for(lambda: started(log))
            os.kill(worker, signal.SIGKILL)
        finally:
            hold.unlink()
    assert [row["makespan"] for row in going.result().rows] == [5, 5]


@linux_only
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_sweep_stopped_half_way_leaves_no_worker_and_repeats_no_finished_run(folder, blow):
    log, hold = folder / "log", folder / "log.hold"
    study = (
        'workloads = "w.json"\npolicies = "serial.py"\nplot.y = "gap"\n'
        f"[parameters]\nn = [0, 1, 2, 3]\nhold = 2\nlog = '{log}'"
    )
    (folder / "s.toml").write_text(study, encoding="utf-8")
    # No `if __name__ == "__main__"`, on purpose.
    script = (
        "import signal, experiments\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try: experiments.sweep('s.toml', 'out', jobs=1)\n"
        "except KeyboardInterrupt: print('stopped')"
    )
    (folder / "script.py").write_text(script, encoding="utf-8")
    hold.touch()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "script.py"], cwd=folder, **pipes) as process:
        try:
            wait_for(lambda: len(started(log)) == 3 or process.poll() is not None)
            process.send_signal(blow)
            wait_for(lambda: not is_alive(started(log)[-1][1]))
            assert process.communicate(timeout=60) == (b"stopped\n" * (blow == signal.SIGINT), b"")
        finally:
            hold.unlink()
            process.kill()

    assert sweep(folder / "s.toml", folder / "out", jobs=1).reused == 2
    assert [n for n, _ in started(log)] == [0, 1, 2, 2, 3]
    if blow == signal.SIGKILL:
        sweep(folder / "s.toml", folder / "unbroken", jobs=2)
        assert untimed(folder / "out/results.csv") == untimed(folder / "unbroken/results.csv")


def test_a_folder_that_cannot_be_written_is_refused_before_any_run(folder):
    (folder / "out").touch()
    with pytest.raises(InputError, match="it is a file"):
        run_study(folder, parameters={"log": folder / "log"})
    assert not started(folder / "log")


def test_the_interval_is_students():
    # s = 1 and n = 3, and the tables give t(0.975, 2) = 4.303.
    assert estimate([1, 2, 3]) == pytest.approx((2, 4.303 / 3**0.5, 3), rel=1e-4)
    assert estimate([7]) == (7, 0, 1)
