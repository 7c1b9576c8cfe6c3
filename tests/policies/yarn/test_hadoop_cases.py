"""Twelve cases from Hadoop's own tests and documentation, run on the code that the policies use."""

from collections import Counter

import pytest

from policies.masters.mapreduce.rules import maps_before_reduces, ramp, reduces_to_kill
from policies.yarn import Fair
from simulator import simulate
from tests.policies.yarn.helpers import (
    capacity_file,
    fair_file,
    first_wave,
    ideal_capacity,
    ideal_fair,
    job,
    node,
    queue,
    unrounded_site,
)
from workloads import Workload


def shares(folder, total, body, names):
    """The fair shares of memory that a run has worked out once every queue has an application."""
    seen = []

    class Watched(Fair):
        def schedule(self, sim):
            super().schedule(sim)
            if not sim.now:
                queues = self._allocator.scheduler.queues
                seen.extend(queues[self._leaves[name]].share.memory for name in names)

    applications = [job(name, 1, memory=1, queue=name) for name in names]
    simulate(
        Workload(node(100, total), applications),
        Watched(fair_file(folder, body), site=unrounded_site(folder), heartbeat=0, masters=False),
    )
    return seen


@pytest.mark.parametrize(
    ("total", "weights", "minima", "maxima", "expected"),
    [
        (40, [1] * 4, [0] * 4, [100, 50, 11, 3], [13, 13, 11, 3]),
        (40, [1] * 4, [20, 18, 0, 2], [999] * 4, [20, 18, 0, 2]),
        (45, [2, 1, 1, 0.5], [0] * 4, [999] * 4, [20, 10, 10, 5]),
        (45, [2, 1, 1, 0.5], [0] * 4, [10, 11, 30, 20], [10, 11, 16, 8]),
        (10240, [1] * 3, [0] * 3, [99999] * 3, [3414] * 3),
    ],
    ids=["1 maxima", "2 minima", "3 weights", "4 weights and maxima", "5 overshoot"],
)
def test_fair_shares(tmp_path, total, weights, minima, maxima, expected):
    names = "abcd"[: len(weights)]
    body = "".join(
        queue(name, weight=w, minResources=f"memory-mb={low}", maxResources=f"memory-mb={high}")
        for name, w, low, high in zip(names, weights, minima, maxima, strict=True)
    )
    assert shares(tmp_path, total, body, names) == expected


def test_6_hierarchical_shares(tmp_path):
    assert shares(tmp_path, 240, "", ["default", "parent.a", "parent.b"]) == [120, 60, 60]


def test_a_queue_with_no_application_has_no_share(tmp_path):
    assert shares(tmp_path, 240, queue("idle", weight=9), ["a", "b"]) == [120, 120]


def test_7_fifo_within_a_queue(tmp_path):
    config = fair_file(tmp_path, queue("default", schedulingPolicy="fifo"))
    applications = [job("A", 2, memory=1024), job("B", 2, memory=1024)]
    assert first_wave(ideal_fair(config), node(3, 3072), applications) == "AAB"
    assert first_wave(Fair(), node(3, 3072), applications) == "ABA"


def test_8_drf():
    applications = [job("A", 2, memory=2048), job("B", 2, memory=1024, vcores=2)]
    assert first_wave(ideal_fair(order="drf"), node(5, 8192), applications) == "ABA"
    assert first_wave(Fair(), node(5, 8192), applications) == "ABB"


def test_9_drf_across_queues(tmp_path):
    inner = queue("queue1", schedulingPolicy="drf"), queue("queue2")
    config = fair_file(tmp_path, queue("root", *inner, schedulingPolicy="drf"))
    applications = [
        job("A", 2, memory=3072, queue="queue1"),
        job("B", 2, memory=2048, vcores=2, queue="queue1"),
        job("C", 2, memory=1024, vcores=2, queue="queue2"),
    ]
    assert first_wave(ideal_fair(config), node(7, 8192), applications) == "ACCB"


@pytest.mark.parametrize(("users", "percent"), [(2, 50), (3, 33), (4, 25), (5, 25)])
def test_10_user_limit(tmp_path, users, percent):
    settings = {"queues": "q", "q.capacity": 100, "q.minimum-user-limit-percent": 25}
    config = capacity_file(tmp_path, {f"root.{key}": value for key, value in settings.items()})
    applications = [job(name, 120, memory=1024, queue="q", user=name) for name in "ABCDE"[:users]]
    held = Counter(first_wave(ideal_capacity(config), node(120, 120 * 1024), applications))
    # The limit is rounded up to a container, and a user may end one container above it.
    assert 0 <= held["A"] - 1.2 * percent <= 2.5
    assert max(held.values()) == held["A"]
    assert held.total() == 120


@pytest.mark.parametrize(
    ("factor", "maximum", "expected"), [(1, 100, "AA"), (10, 100, "AAABB"), (10, 50, "AAAB")]
)
def test_11_one_container_over(tmp_path, factor, maximum, expected):
    properties = {
        "root.queues": "a,b",
        "root.a.capacity": 8.5,
        "root.b.capacity": 91.5,
        "root.a.maximum-capacity": maximum,
        "root.a.user-limit-factor": factor,
    }
    applications = [job("A", 3, memory=1024, queue="a"), job("B", 2, memory=1024, queue="a")]
    policy = ideal_capacity(capacity_file(tmp_path, properties))
    assert first_wave(policy, node(8, 8192), applications) == expected


def test_12_slow_start_and_ramp_up():
    assert 1 < maps_before_reduces(0.2, 10) <= 3
    # 3 of 10 maps are done; 12 more need 1 GB each; a reduce needs 2 GB.
    assert ramp([100], 0.3, maps=[12], reduces=[0], size=[2]) >= 4
    assert ramp([10], 0.3, maps=[12], reduces=[6], size=[2]) == -1


@pytest.mark.parametrize(
    ("slowstart", "maps", "needed"),
    [
        (0.05, 20, 1),
        (0.05, 21, 2),
        (0.07, 100, 7),
        (0.3, 100, 31),
        (0.6, 25, 16),
        (0, 9, 0),
        (1e-60, 9, 1),
        (1, 2**24 + 3, 2**24 + 3),
    ],
)
def test_slow_start_counts_in_single_precision(slowstart, maps, needed):
    assert maps_before_reduces(slowstart, maps) == needed


def test_kills_make_room_for_a_map_but_not_for_more_than_all():
    assert reduces_to_kill([20], one_map=[1], all_maps=[50], size=[2]) == 5  # half of the job
    assert reduces_to_kill([20], one_map=[1], all_maps=[3], size=[2]) == 2
    assert reduces_to_kill([20], one_map=[15], all_maps=[30], size=[2]) == 8
