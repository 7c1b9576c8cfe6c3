import json
import subprocess
import sys

import pytest

from tests.workloads.samples import JSON, stages, write
from workloads import (
    Application,
    Costs,
    InputError,
    Machine,
    Stage,
    Workload,
    load,
    read_trace,
    save,
)

INDEX = Application(
    "index",
    [
        Stage("parse", [12.5] * 4, speeds={"gpu": 3}),
        Stage("invert", [30, 28.5], {"parse": 0.25}, memory_mb=2048),
        Stage("publish", [5], {"invert": 0}, delay=2),
    ],
    arrival=3,
    weight=2,
    queue="search",
    user="crawler",
)


def test_every_key_reaches_the_model(tmp_path):
    trace = read_trace(write(tmp_path, JSON))
    assert trace.workload == Workload(
        [Machine("big", 2, 8, 32768, "gpu"), Machine("small")],
        [INDEX, Application("backup", [Stage("copy", [7])])],
        Costs(0.5, 0.25),
    )
    assert (trace.format, trace.warnings, trace.completion_times) == ("json", (), {})
    assert trace.recorded_task_seconds == 50 + 58.5 + 5 + 7
    assert trace.cluster == "2 machines with 9 vcores in all, listed in the file"


def test_only_names_stages_and_tasks_are_required(tmp_path):
    text = '{"applications": [{"name": "a", "stages": [{"name": "s", "tasks": [2, 2, 2]}]}]}'
    trace = read_trace(write(tmp_path, text))
    assert stages(trace)["s"] == Stage("s", [2, 2, 2])
    assert trace.cluster.startswith("3 machines of 1 vcore, the default")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"delay"',
            '"dealy"',
            "'index', stage 'publish': unknown key 'dealy'; did you mean 'delay'",
        ),
        ('"version"', '"verison"', "unknown key 'verison'; did you mean 'version'"),
        ('"count"', '"cuont"', "stage 'parse', tasks: unknown key 'cuont'; did you mean 'count'"),
        ('"launch"', '"lanch"', "costs: unknown key 'lanch'; did you mean 'launch'"),
        ('"speed"', '"Speed"', "machine 'big': unknown key 'Speed'; did you mean 'speed'"),
        ('"version": 1', '"version": 4, "racks": []', "version 4 .* upgrade"),
        ('"version": 1', '"version": true', "'version' must be a number from 1"),
        ('"delay": 2', '"delay": 2, "delay": 3', "'delay' appears twice in the object named 'publ"),
        ("[7]", "[NaN]", "NaN is not allowed"),
        ("[7]", "[1e999]", "application 'backup', stage 'copy': work must be finite"),
        ("[7]", "[-7]", "not negative"),
        ("[7]", "[true]", r"stage 'copy', tasks\[0\]: expected a number, not true or false"),
        ("[7]", "7", "tasks: expected (a list or an object|an object or a list), not a number"),
        ("[7]", f"[{'9' * 5000}]", "too many digits"),
        ("[7]", "[7,]", "not valid JSON at line 14"),
        (', "tasks": [7]', "", "stage 'copy': the key 'tasks' is missing"),
        ('"count": 4', '"count": 4.5', "count must be a whole number"),
        ('"count": 4', '"count": -1e999', "count must be a whole number"),
        ('"gpu": 3', '"gpus": 3', "unknown machine or type 'gpus'; did you mean 'gpu'"),
        ('"strict"', '"stirct"', "did you mean 'strict'"),
        ('"parse": 0.25', '"parse": []', "stage 'invert', after: expected a number or text"),
        ('"parse": 0.25', '"publish": 1', "cycle"),
        ('"backup"', '"index"', "duplicate application name 'index'"),
        ('"delay"', r'"\ud800"', "not valid Unicode"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_one_line_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        load(write(tmp_path, JSON.replace(old, new)))
    assert str(caught.value).isprintable()


def test_a_file_cut_off_anywhere_gets_the_json_error(tmp_path):
    for end in range(1, len(JSON) - 2, 7):
        with pytest.raises(InputError, match="JSON"):
            load(write(tmp_path, JSON[:end]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        (" \r\n", "it is empty"),
        ("[]", "expected an object, not a list"),
        ("{}", "'applications' is missing"),
        ('{"machines": [{"name": "m"}]}', "use it as --cluster"),
        ('{"machines": [], "applications": []}', "'machines' is empty"),
    ],
)
def test_files_without_a_workload(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path, text))


def test_saving_loses_nothing(tmp_path):
    awkward = Application(
        '</b>"=1+1,\n\\ {é}',
        [Stage("none", []), Stage("tiny", [0.1 + 0.2, 1e-30, 0], {"none": 1 / 3}, vcores=0.05)],
        arrival=1 / 7,
    )
    machines = [Machine("big", 2, 8, 32768, "gpu"), Machine("idle", 0, memory_mb=0)]
    workload = Workload(machines, [INDEX, awkward, Application("empty", [])], Costs(1, 2))
    save(workload, tmp_path / "saved.json")
    assert load(tmp_path / "saved.json") == workload
    document = json.loads((tmp_path / "saved.json").read_bytes())
    assert document["version"] == 1
    assert document["applications"][0]["stages"][0]["tasks"] == {"count": 4, "work": 12.5}


def test_saving_to_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        save(load(write(tmp_path, JSON)), tmp_path)


def test_loading_imports_no_heavy_library(tmp_path):
    code = "import sys, workloads; workloads.load(sys.argv[1]); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code, write(tmp_path, JSON)], text=True)
    assert not {"numpy", "fastavro", "backports.zstd", "networkx", "pandas", "tarfile"} & set(
        output.split()
    )


def test_a_whole_number_may_have_a_point(tmp_path):
    text = JSON.replace('"delay"', '"job": 3.0, "delay"').replace('"costs"', '"seed": 7.0, "costs"')
    trace = read_trace(write(tmp_path, text))
    assert (trace.workload.seed, stages(trace)["publish"].job) == (7, 3)
    with pytest.raises(InputError, match="seed must be a whole number"):
        load(write(tmp_path, text.replace("7.0", "7.5")))


def test_names_that_lead_nowhere_are_caught(tmp_path):
    with pytest.raises(InputError, match="unknown follower 'publsh'; did you mean 'publish'"):
        load(write(tmp_path, JSON.replace('"after"', '"output_mb": {"publsh": 1}, "after"', 1)))
    trace = read_trace(write(tmp_path, JSON.replace("[7]", '[7], "hosts": [["bgi"]]')))
    assert "such as 'bgi', are not among the machines" in trace.warnings[0]
