"""The folders of `run --out` and `compare --out`."""

import csv
import json
import re
from dataclasses import replace

import pytest

from experiments import Failure, run, write_comparison, write_run
from experiments.output import folder as output
from simulator import check_schedule
from simulator.schedule_file import read_schedule
from tests.experiments.schedules import hostile, two_jobs
from tests.random_workloads import scaled
from workloads import InputError, load

pytestmark = pytest.mark.filterwarnings("error")

RECORD = {"applications.csv", "queues.csv", "workload.json", "schedule.csv", "summary.json"}
RUN = RECORD | {"stages.csv", "gantt.png", "progress.png", "report.html", "trace.json", "jobs.csv"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def check(folder):
    schedule = read_schedule(folder / "schedule.csv", load(folder / "workload.json"))
    check_schedule(schedule)
    return schedule


def test_a_run_with_awkward_names_can_be_checked_again(tmp_path):
    result = hostile()
    write_run(result, tmp_path / "out")
    files = contents(tmp_path / "out")
    assert set(files) == RUN
    assert json.loads(files["summary.json"]) == result.to_dict()
    assert sorted(check(tmp_path / "out")) == sorted(result.schedule)


def test_a_run_without_work(tmp_path):
    write_run(run(scaled(two_jobs().workload, 0), "fifo"), tmp_path)
    assert set(contents(tmp_path)) == RUN


def test_the_same_run_gives_the_same_bytes_and_an_interrupt_leaves_them(tmp_path, monkeypatch):
    for name in "ab":
        write_run(two_jobs(), tmp_path / name)

    def interrupt(schedule, path):
        raise KeyboardInterrupt

    monkeypatch.setattr(output, "write_jobs", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_run(replace(two_jobs(), policy="other"), tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write to"):
        write_run(two_jobs(), tmp_path / "file" / "out")


def test_a_comparison_has_a_safe_folder_for_each_schedule(tmp_path):
    result = two_jobs()
    names = ["../../up.py:Mine", "=1+1", "fifo", "FIFO", "nul", "中文", "summary.json"]
    rows = [replace(result, policy=name) for name in names]
    rows.append(run(result.workload, "fifo", precedence="strict"))
    rows.append(Failure("@broken", "recorded", '-1, "stuck"\r\nat t=0', refused=False))
    write_comparison(rows, tmp_path)

    summary = json.loads((tmp_path / "summary.json").read_bytes())
    assert summary == [row.to_dict() for row in rows]
    with (tmp_path / "compare.csv").open(encoding="utf-8", newline="") as file:
        *table, failure = csv.DictReader(file)
    assert (table[1]["policy"], failure["policy"]) == ("'=1+1", "'@broken")
    assert (failure["error"], failure["makespan"]) == ('\'-1, "stuck"\r\nat t=0', "")
    folders = {line["folder"] for line in table}
    assert len(folders) == len(table) and {"fifo-2", "fifo-strict", "policy-nul"} < folders
    top = {"summary.json", "compare.csv", "compare.png", "report.html"}
    assert {path.name for path in tmp_path.glob("[!.]*")} == folders | top
    for line, row in zip(table, rows, strict=False):
        folder = tmp_path / line["folder"]
        assert re.fullmatch(r"[a-z0-9][a-z0-9_-]*", folder.name) and set(contents(folder)) == RECORD
        assert check(folder).makespan == float(line["makespan"]) == row.makespan
        assert check(folder).workload == row.workload


def test_a_comparison_in_which_every_policy_failed(tmp_path):
    write_comparison([Failure("lp-bvn", "recorded", "too large", refused=True)], tmp_path)
    files = contents(tmp_path)
    assert b"too large" in files["report.html"] and b"too large" in files["compare.csv"]
