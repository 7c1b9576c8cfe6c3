"""Spark's master: how it gets, keeps and loses executors, and where it runs tasks in them."""

import pytest

from policies import make_policy
from simulator import check_schedule, simulate
from workloads import Application, Machine, Master, Network, Stage, Workload, load, read_trace
from workloads.model.profile import StageProfile

DYNAMIC = {"dynamicAllocation_enabled": "true"}


def spark(name, stages, master=None, *, arrival=0, queue="default", shutdown=0, **settings):
    named = {f"spark.{key.replace('_', '.')}": str(value) for key, value in settings.items()}
    master = master or Master("spark")
    return Application(
        name, stages, arrival, queue=queue, settings=named, master=master, shutdown=shutdown
    )


def nodes(count, vcores=1, memory_mb=None):
    return [Machine(f"n{number}", vcores=vcores, memory_mb=memory_mb) for number in range(count)]


def run(machines, *applications, policy="spark", **fields):
    result = simulate(Workload(machines, applications, **fields), make_policy(policy))
    check_schedule(result.schedule)
    return result


def lifetimes(result, role="executor"):
    rows = (row for row in result.schedule.executors if row.role == role)
    return [(round(row.start, 3), round(row.end, 3)) for row in rows]


def placements(result, stage):
    return [row.machine for row in sorted(result.schedule) if row.stage == stage]


@pytest.fixture
def capacity(tmp_path):
    """The policy with Hadoop's defaults, two equal queues, and no delay for heartbeats."""
    lines = ["root.queues=a,b", "maximum-am-resource-percent=1"]
    for queue in "ab":
        lines += f"root.{queue}.capacity=50", f"root.{queue}.user-limit-factor=2"
    path = tmp_path / "capacity.properties"
    path.write_text("".join(f"yarn.scheduler.capacity.{line}\n" for line in lines))
    return f"capacity:config={path},heartbeat=0"


@pytest.mark.parametrize("policy", ["spark", "fifo", "fair", "capacity"])
def test_an_application_keeps_to_its_own_executors(policy):
    small = spark("small", [Stage("s", [10] * 4)], executor_instances=1)
    large = spark("large", [Stage("s", [10] * 3)], executor_instances=3)
    result = run(nodes(4), small, large, policy=policy)
    assert [application.finish for application in result.applications] == [40, 10]


def test_memory_limits_the_executors_on_a_node():
    application = spark("a", [Stage("s", [100] * 16)], executor_cores=4, executor_memory="45g")
    result = run(nodes(2, 32, 65536), application)
    assert [row.memory_mb for row in result.schedule.executors] == [46080 + 4608] * 2
    assert result.makespan == 200


@pytest.mark.parametrize(
    ("settings", "master_mb", "executor_mb"),
    [
        ({}, 1024, 2048),
        ({"submit_deployMode": "cluster"}, 2048, 2048),
        ({"executor_memory": "512m", "yarn_am_memory": "2g"}, 3072, 1024),
        ({"memory_offHeap_enabled": "true", "memory_offHeap_size": "1g"}, 1024, 3072),
        ({"executor_pyspark_memory": "1g"}, 1024, 2048),
        ({"executor_pyspark_memory": "1g", "yarn_isPython": "true"}, 1024, 3072),
    ],
)
def test_yarn_rounds_containers_up_and_counts_the_master(
    capacity, settings, master_mb, executor_mb
):
    application = spark("a", [Stage("s", [10])], queue="a", executor_instances=1, **settings)
    result = run(nodes(1, 8, 16384), application, policy=capacity)
    assert [row.memory_mb for row in result.schedule.executors] == [master_mb, executor_mb]
    assert result.applications[0].memory_mb_seconds == 10 * (master_mb + executor_mb)


def test_an_executor_that_fits_no_node_is_shrunk_with_a_warning():
    result = run(nodes(1, 2), spark("a", [Stage("s", [1] * 4)], executor_cores=8))
    assert result.makespan == 2
    assert "YARN would refuse it" in result.details["warnings"][0]


@pytest.mark.parametrize(
    ("machines", "mode", "first_launch"),
    [(5, "cluster", 2 + 8 + 1), (3, "cluster", 2 + 30 + 1), (3, "client", 30 + 1)],
)
def test_the_program_waits_for_four_fifths_of_its_executors_or_30_seconds(
    machines, mode, first_launch
):
    master = Master("spark", startup=2, executor_startup=[5, 6, 7, 8, 20])
    stages = [Stage("s", [1], delay=1)]
    application = spark("a", stages, master, executor_instances=5, submit_deployMode=mode)
    assert run(nodes(machines), application).applications[0].waiting_time == first_launch


def test_idle_executors_are_held_until_the_application_has_shut_down():
    notebook = spark("notebook", [Stage("s", [1])], shutdown=99, executor_instances=2)
    unused = spark("unused", [], shutdown=150, executor_instances=1)
    job = spark("job", [Stage("s", [5])], arrival=10, executor_instances=1)
    first, second, third = run(nodes(3), notebook, unused, job).applications
    assert (first.duration, first.vcore_seconds, first.used_vcore_seconds) == (100, 200, 1)
    assert (second.duration, second.vcore_seconds) == (150, 150)
    assert (third.waiting_time, third.duration) == (90, 95)


def test_dynamic_allocation_gives_each_application_its_own_machines():
    settings = {
        "spark.dynamicAllocation.enabled": "true",
        "spark.dynamicAllocation.maxExecutors": "2",
    }
    applications = [Application(name, [Stage("s", [100] * 4)], settings=settings) for name in "ab"]
    assert run(nodes(4), *applications).makespan == 202


@pytest.mark.parametrize(
    ("settings", "released"),
    [
        ({}, 110),
        ({"shuffle_service_enabled": "true"}, 70),
        ({"dynamicAllocation_shuffleTracking_timeout": "80s"}, 90),
    ],
)
def test_shuffle_tracking_keeps_an_executor_whose_output_is_needed(settings, released):
    stages = [Stage("map", [10, 10], local_output=True), Stage("reduce", [100], {"map": 0})]
    settings = {**DYNAMIC, "dynamicAllocation_initialExecutors": 2, **settings}
    result = run(nodes(2), spark("a", stages, shutdown=500, **settings))
    assert sorted(end for _, end in lifetimes(result)) == [released, 170]
    assert result.makespan == 110


def test_cached_blocks_keep_an_executor_and_attract_the_tasks_that_read_them():
    stages = [
        Stage("load", [3, 2, 1]),
        Stage("other", [1], waits_for=["load"]),
        Stage("use", [1, 1, 1], waits_for=["other"], delay=100, cached_from="load"),
    ]
    result = run(nodes(3), spark("a", stages, **DYNAMIC, dynamicAllocation_initialExecutors=3))
    assert lifetimes(result) == [(0, 105)] * 3
    assert placements(result, "use") == placements(result, "load") == ["n0", "n1", "n2"]


@pytest.mark.parametrize(("prefers", "hosts"), [(True, 1), (False, 3)])
def test_reduce_tasks_prefer_the_host_of_the_map_output(prefers, hosts):
    stages = [Stage("map", [1]), Stage("reduce", [1] * 3, {"map": 0}, prefers_map_output=prefers)]
    assert len(set(placements(run(nodes(3), spark("a", stages)), "reduce"))) == hosts


def test_a_small_stage_of_a_single_log_is_first_offered_its_recorded_host():
    stage = Stage("s", [1], recorded_tasks=[(0, "n2")])
    result = run(nodes(4), spark("a", [stage]), machines_are_executors=True)
    assert placements(result, "s") == ["n2"]


def test_a_stage_does_not_wait_for_a_host_on_which_it_has_no_executor():
    stage = Stage("s", [1], hosts=[["n3"]])
    application = spark("a", [stage], executor_instances=1)
    assert run(nodes(4), application, network=Network(100, 100)).makespan == 1


def test_a_long_locality_wait_costs_few_events():
    stage = Stage("s", [1e6, 1], hosts=[["n0"], ["n0"]])
    result = run(nodes(2), spark("a", [stage], locality_wait="100000s"))
    assert max(row.start for row in result.schedule) == 100_000
    assert result.events < 10


@pytest.mark.parametrize(("service", "lost_maps"), [("false", True), ("true", False)])
def test_preemption_takes_running_tasks_and_output_without_a_shuffle_service(
    capacity, service, lost_maps
):
    size = {"executor_memory": "512m", "shuffle_service_enabled": service}
    stages = [Stage("map", [10] * 23, local_output=True), Stage("reduce", [200] * 23, {"map": 0})]
    batch = spark("batch", stages, queue="a", executor_instances=23, **size)
    query = spark("query", [Stage("s", [5])], arrival=20, queue="b", executor_instances=1, **size)
    policy = f"{capacity},preemption=true"
    result = run(nodes(1, 24, 24576), batch, query, policy=policy)
    lost = {row.stage for row in result.schedule if row.kind == "lost"}
    assert lost == ({"map", "reduce"} if lost_maps else {"reduce"})
    assert [application.preempted_containers for application in result.applications] == [2, 0]
    assert result.applications[1].duration < 90
    assert run(nodes(1, 24, 24576), batch, query, policy=capacity).applications[1].duration > 190


def test_a_fixed_number_of_executors_replaces_one_that_is_lost():
    machines = [Machine("n0", available=[(0, 5)]), Machine("n1")]
    master = Master("spark", executor_startup=2)
    result = run(machines, spark("a", [Stage("s", [10])], master, executor_instances=1))
    assert lifetimes(result) == [(0, 5), (5, 17)]


@pytest.mark.parametrize(
    ("last_mb", "enabled", "copy_starts"),
    [(100, "true", 15.1), (400, "true", 30.1), (400, "false", 15.1)],
)
def test_a_task_that_only_has_more_input_gets_its_copy_later(last_mb, enabled, copy_starts):
    stage = Stage("s", [10, 10, 10, 40], profile=StageProfile(task_mb=[100, 100, 100, last_mb]))
    application = spark("a", [stage], speculation="true", speculation_efficiency_enabled=enabled)
    starts = [row.start for row in run(nodes(4), application).schedule]
    assert max(starts) == pytest.approx(copy_starts)


# The seconds of nightly and query, as the ResourceManager reported them on each day.
REAL_DAYS = {"yarn-day": (129.4, 118.9), "yarn-day-preemption": (187.5, 65.5)}


@pytest.mark.parametrize("recorded", REAL_DAYS)
@pytest.mark.parametrize("predicted", REAL_DAYS)
def test_one_real_day_predicts_another_with_or_without_preemption(recorded, predicted):
    policy = make_policy(read_trace(predicted).recorded_policy)
    durations = {row.label: row.duration for row in simulate(load(recorded), policy).applications}
    found = durations["nightly"], durations["query"]
    assert found == pytest.approx(REAL_DAYS[predicted], rel=0.15)
