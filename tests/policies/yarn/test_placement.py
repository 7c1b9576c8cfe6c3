"""Placement rules, automatic queues, and the files and options that switch mechanisms on."""

import json

import pytest

from policies.yarn import Capacity, Fair, Fifo
from simulator import simulate
from tests.policies.yarn.helpers import (
    capacity_file,
    fair_file,
    ideal_capacity,
    ideal_fair,
    job,
    node,
    queue,
)
from workloads import Application, InputError, Machine, Network, Stage, Workload

TWO = {"root.queues": "a,default", "root.a.capacity": 50, "root.default.capacity": 50}


def run(policy, *applications, vcores=8):
    return simulate(Workload(node(vcores, 1024 * vcores), applications), policy)


def site_file(folder, **properties):
    path = folder / "yarn-site.properties"
    path.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
    return path


def test_fair_sends_the_default_queue_to_the_users(tmp_path):
    applications = job("A", 1, user="ann.b"), job("B", 1, user="bob", queue="x")
    config = fair_file(tmp_path, queue("x"))
    assert run(ideal_fair(config), *applications).details["placement"] == {"A": "ann_dot_b"}
    site = site_file(tmp_path, **{"yarn.scheduler.fair.user-as-default-queue": "false"})
    assert "placement" not in run(ideal_fair(config, site=site), *applications).details


def test_rejected_applications_and_unknown_groups_are_named(tmp_path, warned):
    rules = '<rule name="primaryGroup"/><rule name="reject"/>'
    run(
        ideal_fair(fair_file(tmp_path, f"<queuePlacementPolicy>{rules}</queuePlacementPolicy>")),
        job("A", 1, user="u"),
    )
    assert "mapping.overrides: 'u'" in "".join(warned)
    assert "reject these applications, which run here: 'A'" in "".join(warned)


def test_json_rules_fall_back_and_create_queues(tmp_path):
    rules = [
        {
            "type": "user",
            "matches": "bob",
            "policy": "custom",
            "customPlacement": "root.none",
            "fallbackResult": "placeDefault",
        },
        {"type": "user", "matches": "*", "policy": "user", "parentQueue": "root.a"},
    ]
    properties = {"mapping-rule-format": "json", "mapping-rule-json": json.dumps({"rules": rules})}
    properties["root.a.auto-queue-creation-v2.enabled"] = "true"
    policy = ideal_capacity(capacity_file(tmp_path, TWO | properties))
    result = run(policy, job("A", 1, user="ann"), job("B", 1, user="bob"))
    assert result.details["placement"] == {"A": "root.a.ann"}


@pytest.mark.parametrize(
    "wrong",
    [
        {"queue-mappings": "u:ann"},
        {"mapping-rule-format": "json", "mapping-rule-json": '{"rules": [1]}'},
    ],
)
def test_malformed_mappings_are_refused(tmp_path, wrong):
    with pytest.raises(InputError, match="mapping"):
        ideal_capacity(capacity_file(tmp_path, TWO | wrong))


def test_a_queues_part_of_maximum_applications_is_warned_of(tmp_path):
    policy = ideal_capacity(capacity_file(tmp_path, TWO | {"maximum-applications": 4}))
    applications = [job(name, 1, queue="a") for name in "ABC"]
    assert "warnings" not in run(policy, *applications[:2]).details
    assert "'root.a', which takes 2 at a time" in run(policy, *applications).details["warnings"][0]


def test_an_absolute_capacity_counts_memory_on_a_cluster_that_has_none(tmp_path):
    amounts = {
        "root.a.capacity": "[memory=6G,vcores=1]",
        "root.default.capacity": "[memory=2Gi,vcores=1]",
    }
    policy = ideal_capacity(capacity_file(tmp_path, TWO | amounts))
    result = simulate(Workload(node(8), [job("A", 14, queue="a")]), policy)
    assert result.makespan == 20  # 6 GB and one container more


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        (queue("root", queue("a")) + queue("b"), "Hadoop refuses this file"),
        ("<defaultQueueSchedulingPolicy>fifo</defaultQueueSchedulingPolicy>", "Hadoop refuses"),
        (queue("a", schedulingPolicy="drf"), "Hadoop does not create queue 'a'"),
        (queue("a", minResources="50%"), "which Hadoop takes as none"),
        (queue("a", Weight=3), "Hadoop skips them too: 'Weight'"),
    ],
)
def test_what_hadoop_would_not_take_runs_with_a_warning(tmp_path, warned, body, warning):
    assert run(ideal_fair(fair_file(tmp_path, body)), job("A", 1, queue="a")).makespan == 10
    assert warning in "".join(warned)


def test_a_file_switches_masters_on_and_an_option_off(tmp_path):
    config = fair_file(tmp_path, queue("default"))
    application = job("A", 8, memory=1024)
    assert (
        run(Fair(config, heartbeat=0), application).makespan == 20
    )  # the master has 2 of the 8 GB
    assert run(ideal_fair(config, masters=False), application).makespan == 10


def test_masters_that_fill_the_cluster_do_not_stop_the_run():
    result = run(Fifo(masters=True), *(job(name, 1, memory=1024) for name in "AB"), vcores=3)
    assert result.makespan == 20
    crowded = run(
        ideal_fair(masters=True),
        *(job(name, 1, memory=1024, queue=name) for name in "AB"),
        vcores=4,
    )
    assert "stand still" in crowded.details["warnings"][0]
    assert "left out" in run(Fifo(masters=True), job("A", 1), vcores=1).details["warnings"][0]


def test_a_lost_master_takes_its_tasks_with_it():
    machines = [Machine("first", available=[(0, 5)]), Machine("b"), Machine("c")]
    assert simulate(Workload(machines, [job("A", 1)]), Fifo(masters=True)).makespan == 15


def test_an_idle_cluster_has_no_heartbeats():
    late = Workload(node(4), [job("A", 1), job("B", 1, arrival=86_400.5)])
    result = simulate(late, ideal_fair(heartbeat=1))
    assert result.makespan == 86_411
    assert result.events < 10


def test_capacity_waits_for_input_by_default_and_fair_does_not():
    machines = [Machine(name, rack=name) for name in "abc"]
    stage = Stage("map", [10], hosts=[["c"]], input_mb=100)
    workload = Workload(machines, [Application("A", [stage])], network=Network(100, 10))
    assert [simulate(workload, policy).makespan for policy in (Capacity(), Fair())] == [10, 20]


def test_settings_that_cannot_act_say_so(tmp_path, warned):
    run(ideal_capacity(capacity_file(tmp_path, TWO | {"node-locality-delay": 2})), job("A", 1))
    assert "no hosts or no network: 'node-locality-delay'" in "".join(warned)
    with pytest.raises(InputError, match="PreemptionTimeout"):
        ideal_fair(preemption=True)
    with pytest.raises(InputError, match="heartbeat must be"):
        Fifo(heartbeat=-1)


def test_capacity_serves_a_higher_priority_first():
    urgent = job("B", 1, settings={"mapreduce.job.priority": "HIGH"})
    assert [each.start for each in run(Capacity(), job("A", 1), urgent, vcores=1).applications] == [
        10,
        0,
    ]


def test_a_task_with_no_memory_runs_beside_masters_that_hold_all_of_it(tmp_path):
    # Two masters take all memory, but A's task states none. B's task must wait for A to end.
    settings = TWO | {"resource-calculator": "DominantResourceCalculator"}
    settings |= {"root.a.maximum-capacity": 50, "root.a.user-limit-factor": -1}
    small = Stage("map", [10], hosts=[["node"]], input_mb=1, delay=5)
    large = Stage("map", [10], memory_mb=2048, delay=5)
    applications = [Application("A", [small], queue="a"), Application("B", [large])]
    policy = ideal_capacity(capacity_file(tmp_path, settings), heartbeat=1, masters=True)
    result = simulate(Workload(node(8, 4096), applications, network=Network(10, 10)), policy)
    assert result.makespan < 30
