"""Failed attempts, and machines that join and leave."""

import pytest

from policies import lower_bound
from policies.yarn import Capacity, Fair, Fifo
from simulator import simulate
from tests.policies.yarn.helpers import (
    grants,
    job,
    mapreduce_like,
    random_capacity_file,
    random_fair_file,
    tangled,
)
from tests.random_workloads import cluster_like, with_effects
from workloads import Application, Machine, Stage, Workload

POLICIES = [Fifo, Fair, Capacity]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_machine_is_used_only_while_it_is_there(policy):
    machines = [Machine("early", available=[(0, 15)]), Machine("late", available=[(12, None)])]
    starts = [(time, name) for time, *_, name in grants(policy(), machines, [job("A", 3)])]
    assert starts == [(0, "early"), (10, "early"), (12, "late"), (22, "late")]


def test_a_failed_attempt_no_longer_counts_against_its_application():
    # A's first task fails at 5. A then holds less than B, and so gets the container back.
    failing = Application("A", [Stage("s", [10], failures={0: [0.5]})])
    granted = grants(Fair(), [Machine("m", vcores=2)], [job("B", 2, 20), failing])
    assert [(time, name) for time, name, *_ in granted] == [(0, "B"), (0, "A"), (5, "A"), (15, "B")]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("generate", [mapreduce_like, tangled])
def test_any_workload_ends_under_any_effects(policy, generate):
    for seed in range(6):
        workload = with_effects(generate(seed), seed)
        result = simulate(workload, policy(slowstart=[0, 0.05, 1][seed % 3]))
        assert result.makespan >= lower_bound(workload) * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_so_does_any_under_any_configuration(seed, tmp_path):
    options = {"heartbeat": seed % 3, "masters": seed % 4 < 2}
    if seed % 2:
        policy = Fair(random_fair_file(tmp_path, seed), **options)
    else:
        policy = Capacity(random_capacity_file(tmp_path, seed), preemption=True, **options)
    workload = with_effects(tangled(seed), seed)
    assert simulate(workload, policy).makespan >= lower_bound(workload) * (1 - 1e-9)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_reduce_trails_the_true_finished_share_whatever_the_estimates(policy):
    # At 1 a tenth of the work is finished, though it is half of the tasks.
    stages = [Stage("map", [1, 9]), Stage("reduce", [10], {"map": 1})]
    workload = Workload([Machine("m", vcores=3)], [Application("A", stages)], estimate_error=0.5)
    rows = [each for each in simulate(workload, policy()).schedule if each.stage == "reduce"]
    assert [(each.start, each.end) for each in rows if each.kind == "work"] == [(1, 2), (9, 18)]


def test_a_reduce_does_not_trail_work_that_goes_with_a_lost_master():
    workload = with_effects(cluster_like(24), 24)
    result = simulate(workload, Fair(heartbeat=0.3, masters=True))
    assert result.makespan >= lower_bound(workload) * (1 - 1e-9)
