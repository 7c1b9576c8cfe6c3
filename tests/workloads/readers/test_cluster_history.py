import json
import shutil
import zipfile

import pytest

import fracsched as fs
from experiments.output import tables
from tests.workloads import spark_logs
from tests.workloads.fuzzing import assert_survives
from tests.workloads.hadoop_files import conf_xml, history, json_history, ms, written
from tests.workloads.readers.hadoop.test_tez import dag, text
from tests.workloads.spark_logs import event, executor
from workloads import InputError, Limits, load, read_trace, save
from workloads.limits import LimitError
from workloads.loading import example_paths

DAY = example_paths()["yarn-day"]


def spark_log(name, start, executor_at, **properties):
    """One executor of 2 cores. The first job comes 1 s after it, and has two tasks of 10 s."""
    properties = {"spark.master": "yarn", "spark.executor.instances": "1", **properties}
    first = executor_at + 1
    events = [
        event("LogStart", {"Spark Version": "3.5.0"}),
        event("EnvironmentUpdate", {"Spark Properties": properties}),
        event("ApplicationStart", {"App ID": name, "Timestamp": ms(start)}),
        executor("1", 2, executor_at),
        *spark_logs.job(0, first, spark_logs.info(0)),
        *spark_logs.stage(0, first, (first, first + 10), (first, first + 10)),
        event("ApplicationEnd", {"Timestamp": ms(first + 12)}),
    ]
    return "".join(json.dumps(entry) + "\n" for entry in events)


def listed(number, submitted, launched, finished, mb_seconds=0, vcore_seconds=0, **more):
    return {
        "id": f"application_7_{number:04}",
        "queue": "root.real",
        "startedTime": ms(submitted),
        "launchTime": ms(launched),
        "finishedTime": ms(finished) if finished else 0,
        "memorySeconds": mb_seconds,
        "vcoreSeconds": vcore_seconds,
        **more,
    }


def answer(*entries):
    return json.dumps({"apps": {"app": entries}})


def test_a_real_day_arrives_at_its_submission_times_in_its_real_queues():
    trace = read_trace(DAY / "logs")
    applications = trace.workload.applications
    assert [(app.label, app.arrival, app.queue) for app in applications] == [
        ("notebook", 0, "root.adhoc"),
        ("nightly", 24.996, "root.etl"),
        ("query", 84.671, "root.adhoc"),
        ("report", 108.636, "root.adhoc"),
    ]
    assert list(trace.durations.values()) == [159.49, 129.424, 118.856, 102.721]
    # The query waited 70 s for its master. That wait is not part of its start-up.
    assert applications[2].master.startup == pytest.approx(3.6, abs=0.1)
    # The real cluster had four nodes of 3 GB.
    assert [machine.memory_mb for machine in trace.workload.machines] == [3072] * 4


def test_the_nodes_and_the_queue_configuration_in_the_folder_are_used(tmp_path):
    trace = read_trace("yarn-day")
    assert {(m.vcores, m.memory_mb) for m in trace.workload.machines} == {(8, 3072)}
    assert trace.recorded_policy == (
        f"capacity:config={DAY.as_posix()}/capacity-scheduler.xml,"
        f"site={DAY.as_posix()}/yarn-site.xml"
    )
    assert not any("skipped" in warning for warning in trace.warnings)
    save(trace.workload, tmp_path / "day.json")
    assert load(tmp_path / "day.json") == trace.workload


@pytest.fixture
def day(tmp_path):
    return shutil.copytree(DAY, tmp_path / "day")


def site_with(day, name, value):
    site = day / "yarn-site.xml"
    added = f"<property><name>{name}</name><value>{value}</value></property></configuration>"
    site.write_text(site.read_text().replace("</configuration>", added))


@pytest.mark.parametrize("policy", ["capacity", "fair"])
def test_a_day_keeps_its_configuration_in_any_shape(day, tmp_path, policy):
    save(load(day), tmp_path / "day.json")
    archive = shutil.make_archive(tmp_path / "packed", "zip", day)
    with_comma = shutil.copytree(day, tmp_path / "monday, production")
    expected = fs.run(day, policy).makespan
    assert expected == pytest.approx(208, abs=1)
    for source in tmp_path / "day.json", archive, with_comma, load(day):
        assert fs.run(source, policy).makespan == expected


def test_a_saved_configuration_has_no_passwords_and_reads_no_other_file(day, tmp_path):
    site_with(day, "hadoop.zk.auth", "digest:rm:hunter2")
    (tmp_path / "more.xml").write_text("<configuration/>")
    site = day / "yarn-site.xml"
    include = f'<include href="{tmp_path}/more.xml"/></configuration>'
    site.write_text(site.read_text().replace("</configuration>", include))
    save(load(day), tmp_path / "day.json")
    assert "hunter2" not in (tmp_path / "day.json").read_text()
    assert "was not read" in str(fs.run(tmp_path / "day.json", "capacity").warnings)


def test_a_draft_beside_the_real_queue_configuration_does_not_replace_it(day):
    (day / "a-draft.properties").write_text("yarn.scheduler.capacity.root.queues=other")
    assert "capacity-scheduler.xml" in read_trace(day).recorded_policy


def test_the_site_decides_the_scheduler_whatever_other_files_are_there(day):
    site_with(day, "yarn.resourcemanager.scheduler.class", "org.apache.fair.FairScheduler")
    trace = read_trace(day)
    assert trace.workload.scheduler == "fair"
    assert "there is no fair-scheduler.xml" in str(trace.warnings)


def test_a_cut_off_log_of_an_application_that_succeeded_is_named(day):
    [log] = day.rglob("*_0002_1.gz")
    log.write_bytes(log.read_bytes()[:6000])
    assert "cut off for 1 application that YARN lists as succeeded" in str(read_trace(day).warnings)


def test_nodes_without_a_memory_limit_give_a_warning():
    assert "drops the nodes' memory limit" in str(read_trace("yarn-day", cluster="5x8").warnings)


def test_the_summary_of_a_day_has_no_install_path_and_nothing_of_mapreduce():
    assert read_trace("yarn-day").cluster.endswith("from 'nodes.json'")
    assert "slowstart" not in tables.result_table(fs.run("yarn-day"))
    assert "slowstart" in tables.result_table(fs.run("wordcount", "fifo"))


def test_resize_adds_nodes_and_keeps_dynamic_allocation():
    before, after = load("yarn-day"), load("yarn-day", resize=5)
    assert [machine.memory_mb for machine in after.machines] == [3072] * 5
    assert [app.settings for app in after.applications] == [
        app.settings for app in before.applications
    ]


def test_the_memory_that_yarn_counted_separates_start_up_from_waiting(tmp_path):
    # The master (1 GB) ran from 10 to 115. The executor (2 GB) was requested at 12 and registered
    # at 102, but the total shows that it was granted only at 95.
    written(tmp_path, spark_log("application_7_0001", 12, 102), "log")
    written(tmp_path, answer(listed(1, 0, 10, 115, 1024 * 105 + 2048 * 20)), "apps.json")
    trace = read_trace(tmp_path)
    [application] = trace.workload.applications
    assert (application.master.startup, application.master.executor_startup) == (2, (7,))
    assert (application.stages[0].delay, application.shutdown) == (1, 2)
    assert trace.completion_times == {"application_7_0001": 113}
    assert sum(application.recorded_causes.values()) == pytest.approx(115)


def test_without_the_list_an_unusually_long_start_up_counts_as_waiting(tmp_path):
    for number, start, executor_at in (1, 0, 4), (2, 50, 55), (3, 100, 400):
        written(tmp_path, spark_log(f"application_7_000{number}", start, executor_at), str(number))
    trace = read_trace(tmp_path)
    applications = trace.workload.applications
    assert [app.arrival for app in applications] == [0, 50, 100]
    assert [app.master.startup_of_executor(0) for app in applications] == [4, 5, 5]
    assert any("/ws/v1/cluster/apps" in warning for warning in trace.warnings)


def test_spark_tez_and_mapreduce_share_one_cluster(tmp_path):
    written(tmp_path, json_history(history("job_7_0001")), "job.jhist")
    written(tmp_path, spark_log("application_7_0002", 12, 15), "spark")
    written(tmp_path, text(*dag(at=30)).replace("7_0001", "7_0003"), "tez.txt")
    entries = listed(1, 0, 1, 46), listed(2, 10, 11, 28), listed(3, 25, 26, 75)
    written(tmp_path, answer(*entries, listed(4, 40, 50, 150, 409_600, 400)), "apps.json")
    trace = read_trace(tmp_path)
    workload = trace.workload
    assert (trace.format, workload.scheduler) == ("cluster-history", "capacity")
    assert [(app.name, app.arrival, app.queue) for app in workload.applications] == [
        ("job_7_0001", 0, "root.real"),
        ("application_7_0002", 10, "root.real"),
        ("dag_7_0003_1", 25, "root.real"),
        ("application_7_0004", 40, "root.real"),
    ]
    assert list(trace.durations.values()) == [46, 18, 50, 110]
    # Only the MapReduce job pays MapReduce's launch cost.
    assert workload.costs.launch == 0
    assert workload.applications[1].stages[0].tasks == (10, 10)
    assert [app.name for app in load(tmp_path, format="jhist").applications] == ["job_7_0001"]


def test_the_list_alone_gives_a_coarse_replay(tmp_path):
    entries = [
        listed(1, 0, 10, 110, 8192 * 100, 400, name="etl", finalStatus="KILLED", priority=3),
        listed(2, 5, 6, None, 1024 * 50, 50, elapsedTime=51_000),  # still running
        listed(3, 7, 7, None),  # still waiting
        {"id": "application_7_0004", "startedTime": "soon"},
    ]
    trace = read_trace(written(tmp_path, answer(*entries)))
    etl, running = trace.workload.applications
    [stage] = etl.stages
    assert (stage.tasks, stage.memory_mb) == ((100,) * 3, 2048)  # and a master of the same size
    assert (etl.label, etl.outcome, etl.settings["mapreduce.job.priority"]) == (
        "etl",
        "killed",
        "3",
    )
    assert (running.stages[0].delay, running.outcome) == (50, "unfinished")
    for phrase in "with a bad field", "never held a container", "coarse for 2 applications":
        assert phrase in " ".join(trace.warnings)


def test_the_list_may_be_xml_or_several_overlapping_answers(tmp_path):
    entry = listed(1, 0, 10, 110, 8192 * 100, 400)
    expected = load(written(tmp_path, answer(entry), "one.json"))
    fields = "".join(f"<{key}>{value}</{key}>" for key, value in entry.items())
    assert load(written(tmp_path, f"<apps><app>{fields}</app></apps>", "one.xml")) == expected
    assert load(written(tmp_path, json.dumps([entry | {"priority": None}]), "jq.json")) == expected
    with pytest.raises(InputError, match="milliseconds, not seconds"):
        load(written(tmp_path, answer(entry | {"startedTime": 1_700_000_000})))
    written(tmp_path, json.dumps({"app": entry}), "all/a.json")
    written(tmp_path, answer(listed(1, 0, 10, None, 1000, 10, elapsedTime=20_000)), "all/b.json")
    written(tmp_path, '{"apps": null}', "all/c.json")
    assert load(tmp_path / "all") == expected


def test_an_oversized_list_is_refused_before_it_is_expanded(tmp_path):
    with pytest.raises(InputError, match="limit of 50,000,000 tasks"):
        load(written(tmp_path, answer(listed(1, 0, 0, 1, 1e18, 1e15))))


def test_a_damaged_list_gives_one_clear_line(tmp_path):
    entries = listed(1, 0, 10, 110, 819_200, 400, name="etl"), listed(2, 5, 6, 9, 3072, 3)
    assert_survives(answer(*entries).encode(), tmp_path, rounds=60)


@pytest.mark.parametrize("packed", [False, True])
def test_workers_read_what_one_process_reads(tmp_path, monkeypatch, packed):
    logs = {f"log{n}": spark_log(f"application_7_{n:04}", 10 * n, 10 * n + 3) for n in range(4)}
    logs["log1"] += "not an event\n"
    logs["log9"] = '{"Event": "SparkListenerApplicationStart", "App ID": "application_7_0009", oops'
    logs["just started"] = '{"Event": "SparkListenerLogStart"'
    for name in "job_7_0011", "job_7_0012":
        logs[f"{name}.jhist"] = json_history(history(name))
        logs[f"{name}_conf.xml"] = conf_xml({"mapreduce.map.memory.mb": 2048})
    source = tmp_path / "logs"
    if packed:
        with zipfile.ZipFile(source, "w") as archive:
            for name, content in logs.items():
                archive.writestr(name, content)
    else:
        for name, content in logs.items():
            written(source, content, name)
    alone = read_trace(source)
    assert len(alone.workload.applications) == 6
    assert "2 files (unreadable" in alone.warnings[0]
    assert "_conf.xml" not in alone.warnings[0]

    monkeypatch.setattr("workloads.readers.parallel._MIN_BYTES_FOR_WORKERS", 0)
    monkeypatch.setattr("workloads.readers.read_files.worker_count", lambda: 2)
    assert read_trace(source) == alone
    with pytest.raises(LimitError, match="limit of 7 tasks"):
        read_trace(source, limits=Limits(max_tasks=7))
