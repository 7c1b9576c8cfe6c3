"""Skipping heartbeats changes no decision."""

from random import Random
from unittest.mock import patch

import pytest

from policies.yarn import Capacity
from policies.yarn.resourcemanager.heartbeats import Heartbeats
from policies.yarn.resourcemanager.node_polling import NodePolling
from simulator import simulate
from tests.conformance.scenarios import draw
from tests.conformance.sides import ours
from tests.policies.yarn.helpers import job
from workloads import Machine, Workload


def test_heartbeats_are_counted_without_those_at_either_end():
    heartbeats = Heartbeats(1.0, 4)  # node 1 sends at 0.25 s, 1.25 s, ... and node 3 at 0.75 s, ...
    assert heartbeats.count_between(0.25, 2.25, [1, 3]) == 3
    assert heartbeats.next_after(0.25, [1, 3]) == (0.75, 3)
    assert heartbeats.next_after(0.25, [1, 3], skip=3) == (2.25, 1)
    assert [heartbeats.node_at(time) for time in (7.0, 7.5, 7.6)] == [0, 2, None]


@pytest.mark.parametrize("seed", ["2210-63", "2210-200", *range(6)])
def test_the_schedule_is_that_of_sending_every_heartbeat(seed, tmp_path):
    scenario = draw(seed)

    def every_heartbeat(polling):
        scheduler = polling._scheduler
        if not (scheduler.root.asking or scheduler.watched):
            return planned(polling)
        return scheduler.heartbeats.next_after(scheduler.sim.now, range(len(scheduler.nodes)))

    planned = NodePolling.next_heartbeat
    with patch.object(NodePolling, "next_heartbeat", every_heartbeat):
        expected = ours(scenario, tmp_path)
    assert ours(scenario, tmp_path) == expected


def test_a_full_cluster_with_reservations_costs_few_events():
    # Each node keeps 2 GB free, in which none of the waiting containers fits.
    random = Random(0)
    machines = [Machine(f"n{index}", vcores=8, memory_mb=8192) for index in range(50)]
    applications = [job(name, 30, random.uniform(500, 600), memory=6144) for name in "ABC"]
    applications.append(job("small", 1, memory=1024))
    result = simulate(Workload(machines, applications), Capacity(heartbeat=1))
    assert result.makespan > 1000  # so the nodes sent more than 50,000 heartbeats
    assert result.events < 2000
