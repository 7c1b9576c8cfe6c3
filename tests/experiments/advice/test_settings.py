"""The advice of `explain` that can be deployed, and what it says of memory and shared clusters."""

import json
import shlex
from dataclasses import replace

import pytest

import fracsched as fs
from workloads import Application, InputError, Machine, Stage, Workload
from workloads.model import StageProfile

PARTITIONS = "spark.sql.shuffle.partitions"


def spark_job(*stages, **settings):
    """A Spark log of four executors with four cores each."""
    application = Application("app-1", stages, label="join", settings=settings)
    machines = [Machine(f"e{n}", vcores=4) for n in range(4)]
    return Workload(machines, [application], scheduler="spark", machines_are_executors=True)


def shuffle(tasks, **metrics):
    profile = StageProfile(PARTITIONS, len(tasks), run_seconds=sum(tasks), **metrics)
    return Stage("stage 1", tasks, profile=profile, label="save at join.py:11", description="q7")


def test_too_few_partitions_get_a_setting_a_time_and_a_cost():
    explanation = fs.explain(spark_job(shuffle([320, 320])))
    alone = next(finding for finding in explanation.findings if finding.kind == "partitions")
    assert alone.settings in ({PARTITIONS: "16"}, {PARTITIONS: "32"})  # one or two for each core
    assert 640 / 16 <= alone.completion_time < 48  # each new task also pays an overhead
    assert alone.executor_seconds == pytest.approx(4 * alone.completion_time)
    text = " ".join(repr(explanation).split())
    assert (
        f"--conf {PARTITIONS}={alone.settings[PARTITIONS]}" in text
        and 'stage 1 [save at join.py:11 in "q7"]' in text
    )


def test_the_best_settings_are_also_simulated_together():
    workload = spark_job(shuffle([320, 320]), Stage("scan", [10] * 64, {"stage 1": "strict"}))
    best = fs.explain(workload).findings[0]
    assert best.settings.keys() == {PARTITIONS, "spark.executor.instances"}
    assert best.makespan == fs.run(workload, conf=best.settings).makespan


def test_partitions_are_not_made_too_large_for_memory():
    explanation = fs.explain(spark_job(shuffle([1.0] * 1000, shuffle_read_mb=100_000)))
    tried = [f.settings.get(PARTITIONS) for f in (*explanation.findings, *explanation.no_help)]
    assert min(int(count) for count in tried if count) >= 100_000 / 256


def test_local_mode_has_no_executors_to_set():
    explanation = fs.explain(spark_job(Stage("s", [10] * 64), **{"spark.master": "local[4]"}))
    assert [(finding.kind, finding.settings) for finding in explanation.findings] == [
        ("cluster", {})
    ]


def test_the_first_setting_for_a_real_log_is_the_partitions_that_helped(cli):
    answer = json.loads(cli("explain spark-sql-partitions-1 --json").out)
    first = next(finding for finding in answer["findings"] if finding["settings"])
    assert (
        first["settings"].keys() == {PARTITIONS} and 2 <= int(first["settings"][PARTITIONS]) <= 16
    )
    assert (
        first["interval"][0] < 24 < first["interval"][1]
    )  # the runs with 16 really took this long
    run = json.loads(cli(f"run spark-sql-partitions-1 --json {shlex.join(first['arguments'])}").out)
    assert run["makespan"] == first["makespan"]


def test_a_run_that_failed_is_not_told_to_add_executors():
    workload = spark_job(Stage("s", [10] * 64))
    failed = [replace(workload.applications[0], outcome="failed", incidents=["It failed."])]
    explanation = fs.explain(replace(workload, applications=failed))
    assert not explanation.findings and "Fix the failure first" in " ".join(explanation.remarks)


def test_memory_symptoms_are_named_without_a_saving():
    sick = shuffle([100] * 16, gc_seconds=1120, spill_disk_mb=65_536, fetch_wait_seconds=160)
    text = " ".join(repr(fs.explain(spark_job(sick))).split())
    assert "70% of its task time in garbage collection" in text and "spilled 64.0 GB" in text
    assert "10% of its task time for shuffle fetches" in text and "spark.executor.memory" in text
    assert not fs.explain(spark_job(shuffle([100] * 16, gc_seconds=80))).memory


def test_an_application_is_found_by_its_name():
    stages = [Stage("s", [10])]
    labels = {"id-1": "etl", "id-2": "report", "id-3": "report"}
    workload = Workload(
        [Machine("m")], [Application(k, stages, label=v) for k, v in labels.items()]
    )
    answer = fs.explain(workload, "fifo", application="etl").to_dict()
    assert (answer["application"], answer["label"]) == ("id-1", "etl")
    with pytest.raises(InputError, match=r"2 applications have the name 'report'.*'id-2', 'id-3'"):
        fs.explain(workload, "fifo", application="report")


def test_a_job_that_runs_several_times_gets_one_setting():
    stages = [shuffle([320, 320]), Stage("wide", [1] * 16, {"stage 1": "strict"})]
    runs = [Application(f"app-{n}", stages, arrival=1000 * n, label="Daily join") for n in range(3)]
    workload = replace(spark_job(), applications=runs, machines_are_executors=False)
    [finding] = [found for found in fs.explain(workload).findings if found.kind == "partitions"]
    assert "for all 3 runs of Daily join" in finding.text and finding.saving > 250
    assert finding.arguments[1].startswith(f"Daily join:{PARTITIONS}=")
    one = fs.explain(workload, application="app-1").findings
    assert [found.application for found in one if found.kind == "partitions"] == ["app-1"]


def test_a_wait_names_those_who_held_the_cluster():
    applications = [
        Application("big", [Stage("s", [100] * 3)]),
        Application("small", [Stage("s", [100])]),
        Application("late", [Stage("s", [5])], arrival=20),
    ]
    [wait] = fs.explain(Workload([Machine("m", vcores=4)], applications), "fifo").to_dict()["waits"]
    behind = [(holder["application"], holder["share"]) for holder in wait["behind"]]
    assert (wait["application"], wait["seconds"]) == ("late", 80)
    assert behind == [("big", 0.75), ("small", 0.25)]


def test_on_a_large_workload_the_changes_that_were_left_out_are_named(monkeypatch):
    workload = spark_job(shuffle([300, 340]), Stage("s", [1, 9], delay=5, warmup=2))
    everything = fs.explain(workload)
    monkeypatch.setattr("experiments.advice.change_search._MAX_TASKS_TO_SIMULATE", 1)
    some = fs.explain(workload)
    assert some.findings[0].kind == "partitions" and not everything.not_tried
    assert "fractional precedence" not in [finding.name for finding in some.findings]
    assert "64 shuffle partitions" in some.not_tried and "--all-changes" in repr(some)
    assert fs.explain(workload, all_changes=True).to_dict() == everything.to_dict()


def test_machines_that_join_late_do_not_hide_the_pause_of_the_driver():
    """The second stage could run from 10 s on, but three of its machines join only at 40 s."""
    stages = [Stage("a", [10]), Stage("b", [10] * 4, {"a": "strict"}, delay=30)]
    late = [Machine(f"m{n}", available=[(40, None)]) for n in range(3)]
    explanation = fs.explain(Workload([Machine("m"), *late], [Application("a", stages)]), "fifo")
    [finding] = [finding for finding in explanation.findings if finding.kind == "driver"]
    assert finding.saving == 30 and "from the start" in finding.text


def test_stages_become_a_data_frame_with_their_names():
    pytest.importorskip("pandas")
    stage = replace(shuffle([4, 6], gc_seconds=2), delay=1)
    [row] = fs.run(spark_job(stage)).to_pandas("stages").to_dict("records")
    assert (row["application_label"], row["label"], row["description"]) == (
        "join",
        stage.label,
        "q7",
    )
    assert (row["start"], row["end"], row["longest_task"], row["gc_seconds"]) == (1, 7, 6, 2)


def test_the_advice_for_a_real_day_agrees_with_the_days_that_really_ran(cli):
    """With `nightly` capped, `query` took 48 s and `nightly` 211 s. A fifth node helped less."""
    answer = json.loads(cli("explain yarn-day --application query --json").out)
    assert answer["waste"][0]["label"] == "notebook"
    assert [wait["behind"][0]["label"] for wait in answer["waits"]] == ["nightly"]
    first = next(finding for finding in answer["findings"] if finding["settings"])
    after = {change["label"]: change["after"] for change in first["applications"]}
    assert first["settings"] == {"spark.dynamicAllocation.maxExecutors": "4"}
    assert (after["query"], after["nightly"]) == pytest.approx((48, 211), rel=0.3)
    tried = {finding["name"]: finding for finding in answer["findings"] + answer["no_help"]}
    assert tried["5 machines"]["saving"] < first["saving"] / 2
    release = tried["releasing the idle executors of notebook"]
    assert release["others_saving"] == pytest.approx((12 + 18 + 22) / 3, rel=0.5)
    run = json.loads(cli(f"run yarn-day --json {shlex.join(release['arguments'])}").out)
    assert run["makespan"] == release["makespan"]


def test_fewer_executors_are_suggested_as_cheaper_only_if_they_cost_less():
    # Dynamic allocation holds one of the four executors, so a fixed two would cost more.
    dynamic = {"spark.dynamicAllocation.enabled": "true", "spark.executor.cores": "4"}
    explanation = fs.explain(spark_job(Stage("s", [100]), **dynamic))
    assert "2 executors" in [finding.name for finding in explanation.no_help]
    assert "What would cost less" not in repr(explanation)


@pytest.mark.parametrize(("limit", "is_raised"), [("4", True), ("900", False)])
def test_the_executor_limit_is_raised_only_if_it_was_low(limit, is_raised):
    key = "spark.dynamicAllocation.maxExecutors"
    dynamic = {"spark.dynamicAllocation.enabled": "true", "spark.executor.cores": "4", key: limit}
    explanation = fs.explain(spark_job(Stage("s", [100] * 64), **dynamic))
    tried = [finding.settings for finding in (*explanation.findings, *explanation.no_help)]
    assert ({key: "8"} in tried) == is_raised


def test_the_critical_path_gives_a_shared_call_site_once():
    names = {"label": "save at join.py:11", "description": "q7"}
    stages = Stage("a", [10], **names), Stage("b", [5], {"a": "strict"}, **names)
    text = " ".join(repr(fs.explain(spark_job(*stages))).split())
    assert 'a (10 s) → b (5 s). a save at join.py:11 in "q7" b the same as a' in text


@pytest.mark.parametrize("command", ["explain", "size --deadline 1m"])
def test_an_incident_is_printed_once(cli, command):
    workload = spark_job(Stage("s", [10]))
    killed = replace(workload.applications[0], outcome="killed")
    fs.save(replace(workload, applications=[killed]), "killed.json")
    incident = "The recorded run's outcome is killed."

    printed = cli(f"{command} killed.json")
    assert printed.out.startswith(incident) and incident not in printed.err
    printed = cli(f"{command} killed.json --json")
    assert incident in printed.err and incident in json.loads(printed.out)["warnings"]
