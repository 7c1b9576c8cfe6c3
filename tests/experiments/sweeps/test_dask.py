"""Sweeps on a real Dask scheduler and two workers, all on loopback."""

import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from experiments.sweeps.execution import execute_plan
from experiments.sweeps.results import write_results
from tests.experiments.sweeps.helpers import (
    is_alive,
    planned,
    started,
    untimed,
    wait_for,
    write_inputs,
)
from workloads import InputError

distributed = pytest.importorskip("distributed", reason="the extra 'dask' is not installed")
psutil = pytest.importorskip("psutil")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the workers' processes."""
    home = tmp_path_factory.mktemp("cluster")
    processes = []

    def start(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *LOOPBACK, *arguments]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    def address():
        try:
            return json.loads((home / "scheduler.json").read_bytes())["address"]
        except (OSError, ValueError):
            return None

    try:
        start("dask_scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        for _ in range(2):
            own = ["--no-nanny", "--nthreads", "1", "--local-directory", str(home)]
            start("dask_worker", wait_for(address), *own)
        with distributed.Client(address(), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address(), processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_workers_that_cannot_see_the_inputs_give_the_same_results(tmp_path, cluster):
    write_inputs(inputs := tmp_path / "inputs")
    (inputs / "setting").write_text("2.5", encoding="utf-8")
    plan = planned(
        inputs,
        workloads=["w.json", {"generator": "paper", "jobs": 5}],
        policies=["heuristic", "serial.py:Serial:config=setting", "serial.py:Serial:fault=raise"],
        seeds=2,
    )
    write_results(plan, execute_plan(plan, tmp_path / "local", 1, None), tmp_path / "local")
    inputs.rename(tmp_path / "elsewhere")
    write_results(plan, execute_plan(plan, tmp_path / "dask", None, cluster[0]), tmp_path / "dask")

    rows = untimed(tmp_path / "dask" / "results.csv")
    assert rows == untimed(tmp_path / "local" / "results.csv")
    assert [row["status"] for row in rows] == ["ok", "ok", "failed"] * 3
    assert rows[1]["details.setting"] == "2.5"


def test_a_worker_with_other_code_is_refused(tmp_path, cluster, monkeypatch):
    write_inputs(tmp_path)
    other = {"version": "0.0.1", "code": "0123456789"}
    monkeypatch.setattr("experiments.sweeps.workers.cluster.software", lambda: other)
    with pytest.raises(InputError, match=r"a Dask worker has fracsched .* \(0\.0\.1 with"):
        execute_plan(planned(tmp_path), tmp_path / "out", None, cluster[0])


def test_losing_a_worker_loses_no_result(tmp_path, cluster):
    address, workers = cluster
    write_inputs(tmp_path)
    log, hold = tmp_path / "log", tmp_path / "log.hold"
    hold.touch()
    plan = planned(tmp_path, parameters={"n": range(8), "log": log, "hold": 3})
    with ThreadPoolExecutor() as threads:
        going = threads.submit(execute_plan, plan, tmp_path / "out", None, address)
        try:
            held = wait_for(lambda: dict(started(log)).get(3))
            [victim] = [each for each in workers if each.pid == psutil.Process(held).ppid()]
            victim.kill()
            wait_for(lambda: not is_alive(held))
        finally:
            hold.unlink()
    assert [row["makespan"] for row in going.result().rows] == [5] * 8
    assert [n for n, _ in started(log)].count(3) == 2


def test_a_scheduler_out_of_reach_is_one_line(tmp_path, monkeypatch):
    write_inputs(tmp_path)
    monkeypatch.setattr("experiments.sweeps.workers.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            execute_plan(planned(tmp_path), tmp_path / "out", None, address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"fracsched\[dask\]"):
            execute_plan(planned(tmp_path), tmp_path / "out", None, address)


def test_a_client_of_the_users_own_is_used_and_stays_open(tmp_path, cluster):
    write_inputs(tmp_path)
    with distributed.Client(cluster[0], set_as_default=False) as client:
        [row] = execute_plan(planned(tmp_path), tmp_path / "out", None, client).rows
        assert (row["makespan"], client.status) == (5, "running")
    for scheduler, cause in (client, "is closed"), (8786, "client, cluster or address"):
        with pytest.raises(InputError, match=cause):
            execute_plan(planned(tmp_path), tmp_path / "other", None, scheduler)
