import json

import pytest

import fracsched as fs
from fracsched.cli import main
from workloads import Application, InputError, Machine, Master, Stage, Workload, read_trace
from workloads.whatif.conf import parse_conf


def spark_application(name, **settings):
    stages = [Stage("scan", [10] * 8, local_output=True), Stage("sum", [5], {"scan": 0})]
    settings = {f"spark.{key.replace('_', '.')}": value for key, value in settings.items()}
    return Application(name, stages, settings=settings, master=Master("spark"))


def on_executors(**settings):
    machines = [Machine(f"e{n}", vcores=2, warmup=3) for n in range(2)]
    application = spark_application("a", executor_cores="2", **settings)
    return Workload(machines, [application], scheduler="spark", machines_are_executors=True)


def shared():
    job = Application("job_1", [Stage("map", [1]), Stage("reduce", [1], {"map": 0})])
    applications = [spark_application("etl-1"), spark_application("etl-2"), job]
    return Workload([Machine("n", vcores=8, memory_mb=8192)], applications)


@pytest.mark.parametrize(
    ("conf", "expected"),
    [
        ("spark.speculation=true", ["true", "true", None]),
        ("etl-2:spark.speculation=TRUE", [None, "true", None]),
        (["spark.speculation=true", "*-1:spark.speculation=false"], ["false", "true", None]),
        ({"etl-?:spark.speculation": True}, ["true", "true", None]),
    ],
)
def test_a_property_reaches_the_selected_applications_of_its_system(conf, expected):
    applications = read_trace(shared(), conf=conf).workload.applications
    assert [app.settings.get("spark.speculation") for app in applications] == expected


def test_an_applications_name_may_contain_a_colon_and_an_equals_sign():
    [setting] = parse_conf("load: day=3:spark.executor.memory='4g'")
    assert setting == ("load: day=3", "spark.executor.memory", "4g")


@pytest.mark.parametrize(
    ("conf", "message"),
    [
        ("spark.executor.instance=2", "not a property .* nearest are spark.executor.instances"),
        ("spark.driver.extraJavaOptions=-Da=b:c", "extraJavaOptions' is not a property"),
        ("spark.executor.instances=2.5", "must be a whole number from 0, not '2.5'"),
        ("spark.executor.instances=0", "needs at least one executor"),
        ("spark.executor.memory=lots", "must be a size such as 4g"),
        ("mapreduce.job.reduce.slowstart.completedmaps=2", "from 0 to 1"),
        ("spark.speculation", "takes .APPLICATION:.KEY=VALUE"),
        ("elt-1:spark.speculation=true", "unknown application 'elt-1'; did you mean 'etl-1'"),
        ("mapreduce.map.memory.mb=9000", "--conf: .* no machine .* can hold"),
        (["spark.executor.cores=1", "spark.task.cpus=2"], "tasks of 2 vcores"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cause(conf, message):
    with pytest.raises(InputError, match=message):
        read_trace(shared(), conf=conf)


@pytest.mark.parametrize(
    "conf", ["tez.am.container.reuse.enabled=false", "spark.dynamicAllocation.maxExecutors=3"]
)
def test_a_setting_that_cannot_act_says_so(conf):
    assert any("changes nothing" in text for text in read_trace(shared(), conf=conf).warnings)


def test_some_properties_change_stages_and_queues():
    conf = [
        "mapreduce.reduce.memory.mb=2048",
        "mapred.reduce.slowstart.completed.maps=0.8",
        "spark.yarn.queue=Night",
        "spark.task.cpus=2",
        "spark.shuffle.service.enabled=true",
    ]
    spark, _, job = read_trace(shared(), conf=conf).workload.applications
    assert [stage.memory_mb for stage in job.stages] == [0, 2048]
    assert job.settings == {"mapreduce.job.reduce.slowstart.completedmaps": "0.8"}
    assert (spark.queue, job.queue) == ("Night", "default")
    assert [(stage.vcores, stage.local_output) for stage in spark.stages] == [(2, False)] * 2


def test_machines_that_stand_for_executors_follow_their_number_and_cores():
    conf = ["spark.executor.instances=5", "spark.executor.cores=4"]
    machines = read_trace(on_executors(), conf=conf).workload.machines
    assert [machine.vcores for machine in machines] == [4] * 5
    assert read_trace(on_executors(), conf=conf).cluster.endswith("resized from 2")
    with pytest.raises(InputError, match="over the limit of 200,000 machines"):
        read_trace(on_executors(), conf="spark.executor.instances=999999999")

    conf = ["spark.dynamicAllocation.enabled=true", "spark.dynamicAllocation.maxExecutors=7"]
    workload = read_trace(on_executors(), conf=conf).workload
    assert len(workload.machines) == 7
    assert workload.applications[0].settings["spark.dynamicAllocation.enabled"] == "true"


def test_resize_means_executors_on_a_single_log_and_nodes_on_a_cluster():
    recorded = on_executors(executor_instances="2")
    executors = read_trace(recorded, resize=6).workload
    assert executors.applications[0].settings["spark.executor.instances"] == "6"

    trace = read_trace(recorded, cluster="2x4", resize=6)
    [application] = trace.workload.applications
    assert (len(trace.workload.machines), trace.workload.machines_are_executors) == (6, False)
    assert application.settings["spark.executor.instances"] == "2"
    assert (application.master.executor_warmup, trace.workload.machines[0].warmup) == (3, 0)
    assert any("room for 12 executors" in text for text in trace.warnings)


@pytest.mark.usefixtures("no_drawing")
def test_conf_is_a_flag_and_a_key_of_a_study(tmp_path, capsys):
    assert main(["info", "spark-pools-fifo", "--conf=spark.executor.instances=5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["machines"] == 5
    (tmp_path / "study.toml").write_text(
        'workloads = ["spark-failures-clean"]\npolicies = ["spark"]\n[parameters]\n'
        "conf.spark.executor.instances = [1, 2]\n"
    )
    rows = fs.sweep(tmp_path / "study.toml", out=tmp_path / "out", jobs=1).to_pandas()
    assert list(rows["conf.spark.executor.instances"]) == [1, 2]
    assert rows["makespan"][0] > 1.5 * rows["makespan"][1]


@pytest.mark.parametrize("change", [{"cluster": "3x2"}, {"resize": 3}])
def test_another_cluster_turns_dynamic_allocation_off_unless_conf_mentions_it(change):
    dynamic = on_executors(dynamicAllocation_enabled="true", executor_instances="1")
    [fixed] = read_trace(dynamic, **change).workload.applications
    assert fixed.settings == {"spark.executor.cores": "2"}
    conf = "spark.dynamicAllocation.executorIdleTimeout=5s"
    [kept] = read_trace(dynamic, conf=conf, **change).workload.applications
    assert kept.settings["spark.dynamicAllocation.enabled"] == "true"


@pytest.mark.parametrize(
    ("workload", "conf", "words"),
    [
        (on_executors(speculation="true"), "spark.speculation=false", "gives a best case"),
        (on_executors(), "spark.executor.memory=8g", "does not change the time"),
        (
            Workload([Machine("n", vcores=8)], [spark_application("a")]),
            "spark.executor.memory=8g",
            "the nodes have no memory limit",
        ),
        (
            on_executors(dynamicAllocation_enabled="true"),
            "spark.dynamicAllocation.enabled=false",
            "also set spark.executor.instances=2",
        ),
        (
            on_executors(dynamicAllocation_enabled="true", dynamicAllocation_maxExecutors="900"),
            "spark.dynamicAllocation.maxExecutors=4",
            "although its limit allowed more",
        ),
    ],
)
def test_a_property_whose_prediction_could_mislead_gives_a_warning(workload, conf, words):
    assert any(words in text for text in read_trace(workload, conf=conf).warnings)


def test_a_prediction_without_recorded_times_says_why_it_has_no_interval():
    result = fs.run(fs.load("spark-sql"), data_scale=2)
    assert result.interval is None and any("has no interval" in text for text in result.warnings)


def test_a_queue_has_one_name_with_or_without_root():
    moved = fs.load("yarn-day", conf="nightly:spark.yarn.queue=adhoc")
    assert {application.queue for application in moved.applications} == {"root.adhoc"}


def test_a_property_of_the_resource_manager_is_sent_to_the_policys_files():
    with pytest.raises(InputError, match="--policy NAME:config=FILE"):
        parse_conf("yarn.scheduler.capacity.root.etl.maximum-capacity=45")


def test_only_the_queue_of_an_application_without_a_log_can_change(tmp_path):
    entry = {"id": "application_7_0001", "startedTime": 1000, "finishedTime": 9000}
    path = tmp_path / "apps.json"
    path.write_text(json.dumps({"apps": {"app": [entry | {"memorySeconds": 16384}]}}))
    trace = read_trace(path, conf=["spark.executor.instances=2", "spark.yarn.queue=etl"])
    assert "instances changes nothing for 1 application with no log" in str(trace.warnings)
    assert trace.workload.applications[0].queue == "etl"
