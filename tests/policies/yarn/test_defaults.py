"""With a configuration file, whatever it does not state has Hadoop's default."""

from dataclasses import replace

import pytest

from experiments import run
from policies.yarn import Capacity, Fair, Fifo
from simulator import simulate
from tests.policies.yarn.helpers import capacity_file, fair_file, ideal_capacity, job, node, queue
from workloads import Workload

ONE_QUEUE = {"root.queues": "default", "root.default.capacity": 100}


@pytest.fixture
def config(tmp_path):
    return capacity_file(tmp_path, ONE_QUEUE)


def test_a_file_turns_on_heartbeats_and_masters(config, tmp_path):
    # The master gets the heartbeat at 0 s, and the task gets the next one.
    workload = Workload(node(8, 8192), [job("A", 1, memory=1024)])
    for policy in Capacity(config), Fair(fair_file(tmp_path, queue("default"))):
        result = simulate(workload, policy)
        assert (result.details["heartbeat"], result.details["masters"]) == (1, True)
        assert result.applications[0].start >= 1
    assert simulate(workload, ideal_capacity(config)).makespan == 10
    assert simulate(workload, Capacity()).makespan == 10


def test_machines_that_were_inferred_from_tasks_get_no_masters(config):
    workload = Workload(node(8, 8192), [job("A", 1, memory=1024)], machines_exclude_masters=True)
    assert "masters" not in simulate(workload, Capacity(config)).details
    assert simulate(workload, Capacity(config, masters=True)).details["masters"]


def test_memory_is_rounded_up_to_the_minimum_allocation(config):
    # Five containers of 1,408 MB fit into 8,192 MB, but only four of 2,048 MB do.
    workload = Workload(node(8, 8192), [job("A", 5, 100, memory=1408)])
    result = simulate(workload, ideal_capacity(config))
    assert result.makespan == 200
    assert result.applications[0].memory_mb_seconds == 5 * 2048 * 100


def test_priorities_are_capped_at_zero(config):
    urgent = job("B", 1, memory=1024, settings={"mapreduce.job.priority": "3"})
    workload = Workload(node(1, 1024), [job("A", 1, memory=1024), urgent])
    assert [app.start for app in simulate(workload, ideal_capacity(config)).applications] == [0, 10]


def test_the_default_calculator_ignores_vcores(config, tmp_path):
    workload = Workload(node(8, 65536), [job("A", 32, 100, memory=2048)])
    result = run(workload, ideal_capacity(config))
    assert result.makespan == result.lower_bound == 100
    assert result.details["vcores_enforced"] is False
    assert "counts only memory" in result.details["warnings"][0]
    assert result.workload.machines[0].physical_vcores == 8
    assert simulate(result.workload, Fifo()).makespan == 400
    dominant = ONE_QUEUE | {"resource-calculator": "DominantResourceCalculator"}
    assert simulate(workload, ideal_capacity(capacity_file(tmp_path, dominant))).makespan == 400


def test_vcores_still_count_where_no_memory_is_stated(config):
    assert simulate(Workload(node(2, 8192), [job("A", 4)]), ideal_capacity(config)).makespan == 20


def test_a_master_keeps_its_container_while_it_shuts_down():
    first = replace(job("A", 1, memory=1024), shutdown=5)
    workload = Workload(node(2, 3072), [first, job("B", 1, memory=1024, arrival=1)])
    first, second = simulate(workload, Fifo(masters=True)).applications
    assert (first.memory_mb_seconds, second.start) == (2048 * 15 + 1024 * 10, 15)


@pytest.mark.parametrize("scheduler", ["capacity", "fair"])
def test_preemption_costs_nothing_while_nothing_changes(scheduler, tmp_path):
    timeout = "<defaultFairSharePreemptionTimeout>5</defaultFairSharePreemptionTimeout>"
    policy = Capacity(heartbeat=1, preemption=True)
    if scheduler == "fair":  # B is starved, but A's queue may not be preempted
        body = queue("a", allowPreemptionFrom="false") + queue("b") + timeout
        policy = Fair(fair_file(tmp_path, body), masters=False)
    applications = [job("A", 3, 1e6, queue="a"), job("B", 1, arrival=9, queue="b")]
    if scheduler == "capacity":
        del applications[1]
    result = simulate(Workload(node(2), applications), policy)
    assert result.makespan >= 2e6
    assert result.events < 100


@pytest.mark.parametrize("scheduler", ["capacity", "fair"])
def test_masters_that_fill_the_cluster_do_not_hang_a_run_with_preemption(scheduler, tmp_path):
    (site := tmp_path / "site").write_text(
        "yarn.scheduler.fair.preemption=true\n"
        "yarn.scheduler.fair.preemption.cluster-utilization-threshold=0.1\n"
        "yarn.resourcemanager.scheduler.monitor.enable=true"
    )
    applications = [job(name, 2, vcores=3, queue=name) for name in "AB"]
    result = simulate(
        Workload(node(4), applications), (Fair if scheduler == "fair" else Capacity)(site=site)
    )
    assert 40 <= result.makespan < 100
    assert "would stand still" in result.details["warnings"][0]
