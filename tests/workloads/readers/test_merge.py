import gzip
import json

import pytest

from tests.workloads.samples import JSON, STG, WORKLOADS, write
from workloads import Limits, load, read_trace

HUGE = 10**12


@pytest.mark.parametrize("format", WORKLOADS)
def test_links_copies_and_packed_twins_count_once(tmp_path, format):
    original = write(tmp_path, WORKLOADS[format], "a")
    write(tmp_path, original.read_bytes(), "backup/a")
    write(tmp_path, gzip.compress(original.read_bytes()), "a.gz")
    (tmp_path / "hard").hardlink_to(original)
    (tmp_path / "soft").symlink_to(original)
    trace = read_trace(tmp_path)
    assert trace.workload.task_count == load(original).task_count
    assert trace.warnings[0].startswith("skipped 3 files (a copy of another")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("format", WORKLOADS)
def test_a_copy_that_windows_saved_counts_once(tmp_path, format, encoding):
    original = write(tmp_path, WORKLOADS[format], "a")
    write(tmp_path, WORKLOADS[format].replace("\n", "\r\n").encode(encoding), "b")
    assert load(tmp_path).task_count == load(original).task_count


def test_a_draft_beside_its_sheet_is_named(tmp_path):
    write(tmp_path, draft := "application,stage,work\netl,extract,5\n", "a")
    write(tmp_path, draft + "etl,load,7\n", "b")
    [warning] = read_trace(tmp_path).warnings
    assert warning == "two files begin 'etl' with the same stages; both are read"


def test_an_application_counts_once_however_its_file_is_laid_out(tmp_path):
    write(tmp_path, JSON, "a")
    write(tmp_path, json.dumps(json.loads(JSON.replace("[7]", "[8]"))), "b")
    trace = read_trace(tmp_path)
    assert [each.name for each in trace.workload.applications] == ["index", "backup", "backup#2"]
    assert trace.warnings == ("skipped 1 application (repeated in another file; 'index')",)


def as_json(name, arrival, count):
    stage = {"name": "s", "tasks": {"count": count, "work": 1}}
    return json.dumps({"applications": [{"name": name, "arrival": arrival, "stages": [stage]}]})


def as_csv(name, arrival, count):
    return f"application,arrival,stage,work,tasks,notes\n{name},{arrival},s,1,{count},\n"


@pytest.mark.parametrize("text", [as_json, as_csv])
def test_limits_count_only_the_first_applications_of_a_whole_folder(tmp_path, text):
    for name, arrival, count in ("a", 9, HUGE), ("b", 2, 1), ("c", 5, HUGE), ("d", 1, 1):
        write(tmp_path, text(name, arrival, count), name)
    workload = load(tmp_path, max_applications=2, limits=Limits(max_tasks=2, max_stages=2))
    assert [application.name for application in workload.applications] == ["b", "d"]


def test_graphs_after_the_first_are_not_read(tmp_path):
    write(tmp_path, STG, "a")
    write(tmp_path, str(HUGE) + STG[1:], "b")
    assert load(tmp_path, max_applications=1).task_count == 4
