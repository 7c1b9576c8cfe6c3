"""Every release reads the files in `frozen`. Add one for a new version; never edit an old one."""

import json
from dataclasses import fields, replace
from pathlib import Path

import pytest

from tests.workloads.samples import write
from workloads import (
    Application,
    Costs,
    InputError,
    Machine,
    Master,
    Network,
    Stage,
    Workload,
    load,
    save,
)
from workloads.saving import is_saved_workload

VERSION_1 = Path(__file__).parent / "frozen/workload-v1.json"
VERSION_2 = Path(__file__).parent / "frozen/workload-v2.json"


def test_version_1_keeps_its_meaning():
    # The defaults are spelled out, since they are part of the format too.
    def stage(name, tasks, after=(), speeds=(), vcores=1, memory_mb=0, delay=0):
        return Stage(name, tasks, dict(after), dict(speeds), vcores, memory_mb, delay)

    index = [
        stage("parse", [12.5] * 4, speeds={"gpu": 3, "small": 0}),
        stage("invert", [30, 28.5], {"parse": 0.25}, vcores=0.5, memory_mb=2048),
        stage("publish", [5], {"parse": 0, "invert": 1}, delay=2),
    ]
    assert load(VERSION_1) == Workload(
        [Machine("big", 2, 8, 32768, "gpu"), Machine("small", 1, 1, None, None)],
        [
            Application("index", index, 3, 2, "search", "crawler"),
            Application("backup", [stage("copy", [7])], 0, 1, "default", "default"),
        ],
        Costs(launch=0.5, switch=0.25),
    )


def test_version_2_keeps_its_meaning():
    scan = Stage(
        "scan",
        [10, 12],
        warmup=2,
        contention=0.1,
        failures={1: [0.5, 0.9]},
        stragglers={0: 3},
        local_output=True,
        hosts=[["m1"], ["m1", "m2"]],
        input_mb=[128, 64],
        state_mb=512,
        output_mb={"join": 40},
        job=0,
        pool="etl",
    )
    join = Stage("join", [4], {"scan": 0}, input_mb=8)
    report = Stage("report", [5], waits_for=["join"], delay=3)
    assert load(VERSION_2) == Workload(
        [
            Machine("m1", vcores=4, rack="r1", slowdown=1.5, warmup=1),
            Machine("m2", vcores=4, rack="r2", available=[(0, 600), (900, None)]),
        ],
        [Application("query", [scan, join, report], settings={"spark.speculation": "true"})],
        network=Network(100, 50, 200),
        scheduler="spark",
        estimate_error=0.5,
        seed=7,
    )


def test_version_2_is_saved_exactly(tmp_path):
    save(load(VERSION_2), tmp_path / "saved.json")
    assert load(tmp_path / "saved.json") == load(VERSION_2)


def test_any_one_new_field_raises_the_saved_version(tmp_path):
    new = load(VERSION_2)
    machine, stage = Machine("m1"), Stage("scan", [10, 12])

    def workload(machine=machine, stage=stage):
        return Workload([machine], [Application("a", [stage])])

    def each_field(old, rich, first):
        names = [each.name for each in fields(old)]
        changed = (replace(old, **{n: getattr(rich, n)}) for n in names[names.index(first) :])
        return [each for each in changed if each != old]

    changed = [
        *(workload(machine=m) for rich in new.machines for m in each_field(machine, rich, "rack")),
        *(workload(stage=s) for s in each_field(stage, new.applications[0].stages[0], "warmup")),
        *each_field(workload(), new, "network"),
    ]
    assert len(changed) >= 20
    for each in (workload(), *changed):
        save(each, tmp_path / "saved.json")
        assert json.loads((tmp_path / "saved.json").read_text())["version"] == 1 + (each in changed)


@pytest.mark.parametrize("sort_keys", [False, True])
@pytest.mark.parametrize("version", [4, 1.1])
def test_a_newer_version_is_refused_whatever_it_holds(tmp_path, version, sort_keys):
    document = {"version": version, "racks": [], "jobs": {"a": 1}}
    path = write(tmp_path, json.dumps(document, sort_keys=sort_keys))
    for source, cluster in (path, None), (VERSION_1, path):
        with pytest.raises(InputError, match=f"has version {version} .* upgrade fracsched"):
            load(source, cluster=cluster)


def test_version_2_names_and_settings_become_typed_fields(tmp_path):
    settings = {
        "fracsched.departures": "released",
        "fracsched.allocation": "dynamic",
        "fracsched.offers": "all nodes",
        "spark.speculation": "true",
    }
    document = {
        "version": 2,
        "scheduler": "spark",
        "machines": [
            {"name": "h"},
            {"name": "h/2", "available": [[0, 5]]},
            {"name": "g map slots", "type": "map slots"},
        ],
        "applications": [{"name": "a", "stages": [], "settings": settings}],
    }
    workload = load(write(tmp_path, json.dumps(document)))
    assert [(machine.host_name, machine.departure) for machine in workload.machines] == [
        ("h", "lost"),
        ("h", "released"),
        ("g", "lost"),
    ]
    [application] = workload.applications
    assert application.settings == {"spark.speculation": "true"}
    assert application.recorded_dynamic_allocation
    assert workload.full_nodes_offer
    save(workload, tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text())["version"] == 3
    assert load(tmp_path / "saved.json") == workload


def test_a_name_that_version_2_would_reinterpret_survives_saving(tmp_path):
    workload = Workload([Machine("h/2")], [], scheduler="spark")
    save(workload, tmp_path / "saved.json")
    assert load(tmp_path / "saved.json") == workload


def test_a_file_saved_with_another_order_of_keys_is_recognised(tmp_path):
    path = tmp_path / "saved.json"
    save(Workload([Machine("m")], [Application("a", [Stage("s", [1], delay=2, vcores=0.5)])]), path)
    saved = path.read_text()
    reordered = saved.replace('"vcores": 0.5, "delay": 2.0', '"delay": 2.0, "vcores": 0.5')
    assert reordered != saved
    for text, expected in (
        (reordered, True),
        (saved.replace("2.0", "2"), False),
        (saved + " ", False),
    ):
        path.write_text(text)
        assert is_saved_workload(path) == expected


def test_version_3_keeps_its_meaning(tmp_path):
    workload = load(VERSION_2.with_name("workload-v3.json"))
    assert workload.machines[1] == Machine(
        "h/2", vcores=4, host="h", available=[(0, 60)], departure="decommissioned"
    )
    assert workload.machines_exclude_masters
    assert workload.full_nodes_offer
    first, second = workload.applications
    assert (first.label, first.outcome, first.startup, first.shutdown) == (
        "nightly",
        "failed",
        4,
        2,
    )
    assert first.master == Master("spark", startup=3, executor_startup=[5, 6], executor_warmup=1)
    assert (second.waits_for, second.delay) == (("application_1_0001",), 7)
    scan, total = first.stages
    assert (scan.chunks, scan.buffer, scan.abandoned) == (4, 2, (1,))
    assert (scan.recorded_tasks[1], tuple(scan.profile.task_mb)) == ((1, "h"), (64, 80))
    assert (total.cached_from, total.not_before, total.delay_causes) == ("scan", 30, {"unknown": 1})
    save(workload, tmp_path / "saved.json")
    assert load(tmp_path / "saved.json") == workload
