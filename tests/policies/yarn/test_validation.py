"""Files that run here, with a warning if Hadoop refuses them. The verdicts are Hadoop 3.4.1's."""

import pytest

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
from tests.policies.yarn.test_config import TWO, held
from workloads import Workload

SPECIFIED, DEFAULT = '<rule name="specified"/>', '<rule name="default"/>'


def rules(*each):
    return f"<queuePlacementPolicy>{''.join(each)}</queuePlacementPolicy>"


def nested(create):
    inner = f'<rule name="default" queue="users" create="{create}"/>'
    return f'<rule name="nestedUserQueue">{inner}</rule>'


def amounts(a, **more):
    return {"root.a.capacity": a, "root.b.capacity": "[memory=8Gi,vcores=8]"} | more


@pytest.mark.parametrize(
    ("change", "refused"),
    [
        ({"root.a.capacity": "25.0f", "root.a.user-limit-factor": "2f"}, False),
        ({"root.a.capacity": "25%"}, True),
        ({"root.a.maximum-capacity": "70%"}, True),
        ({"root.a.capacity": "3W", "root.b.capacity": "2W"}, True),
        (amounts("[memory=4G, vcores=4]"), False),
        (amounts("[memory=4g,vcores=4]"), True),
        (amounts("[memory=4096.0,vcores=4]"), True),
        (amounts("[memory=4096]", **{"root.a.maximum-capacity": "[memory=2048]"}), True),
        ({"root.a.state": "running"}, False),
        ({"root.a.state": "DRAINING"}, True),
        ({"root.a.ordering-policy": "FAIR"}, True),
        ({"root.a.ordering-policy": "utilization"}, True),
        ({"root.ordering-policy": "fair"}, True),
        ({"root.ordering-policy": "priority-utilization"}, False),
        ({"root.queues": "a,b,"}, False),
        ({"root.queues": "a,b,a"}, True),
        ({"queue-mappings": "u:ann:b,u:%user:%user"}, False),
        ({"queue-mappings": "u:ann:nowhere"}, True),
        ({"queue-mappings": "u:ann:root"}, True),
        ({"queue-mappings": "u:ann:b.x", "root.b.auto-create-child-queue.enabled": "true"}, False),
    ],
)
def test_capacity(tmp_path, warned, change, refused):
    held(ideal_capacity(capacity_file(tmp_path, TWO | change)), "a")
    assert ("Hadoop refuses" in "".join(warned)) == refused


@pytest.mark.parametrize(
    ("body", "refused"),
    [
        (queue("a", weight="2.0f", minResources="14 vcores, 14336 MB"), False),
        (queue("a", minResources="14336mb"), True),
        (queue("a", maxResources="memory-mb=30%"), False),
        (queue("a", maxResources="memory=6144, vcores=6"), True),
        (queue("a", maxResources="memory-mb=6Gi, vcores=6"), True),
        (queue("a", maxResources="memory-mb=30%, vcores=6"), True),
        (queue("a", maxResources="40% memory"), True),
        (queue("a", maxResources="6144 mb, 6 vcores, 2 disks"), True),
        (queue("a", maxRunningApps="1.0"), True),
        (queue("a", minSharePreemptionTimeout="1.5"), True),
        (rules(), True),
        (rules(SPECIFIED), True),
        (rules(DEFAULT, SPECIFIED), True),
        (rules(SPECIFIED, '<rule name="reject"/>'), False),
        (rules('<rule name="nestedUserQueue"/>'), True),
        (rules(SPECIFIED, nested("true"), DEFAULT), True),
        (rules(SPECIFIED, nested("false"), DEFAULT), False),
    ],
)
def test_fair(tmp_path, warned, body, refused):
    held(ideal_fair(fair_file(tmp_path, body)), "a")
    assert ("Hadoop refuses" in "".join(warned)) == refused


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("yarn.scheduler.minimum-allocation-mb=0", "the minimum allocation is 0"),
        ("yarn.scheduler.minimum-allocation-mb=9000", "above the maximum"),
        ("yarn.scheduler.maximum-allocation-mb=1024", "would reject containers"),
        ("yarn.scheduler.minimum-allocation-vcores=2", "not modelled"),
        ("yarn.resourcemanager.scheduler.monitor.enable=yes", "Hadoop skips them too"),
        ("yarn.scheduler.minimum-allocation-vcores=1", None),
    ],
)
def test_sites(tmp_path, line, warning):
    (site := tmp_path / "site").write_text(line)
    result = simulate(
        Workload(node(4, 16384), [job("A", 1, memory=2048)]), ideal_capacity(site=site)
    )
    said = "".join(result.details.get("warnings", []))
    assert warning in said if warning else not said


def test_the_newer_name_of_the_minimum_wins_and_may_have_a_unit(tmp_path):
    (site := tmp_path / "site").write_text(
        "yarn.resource-types.memory-mb.minimum-allocation=2Gi\n"
        "yarn.scheduler.minimum-allocation-mb=1024"
    )
    assert held(ideal_capacity(site=site), "a") == [8]


def test_a_misspelt_key_and_a_queue_that_is_not_listed_are_named(tmp_path, warned):
    change = {"root.a.maximum-capcity": 50, "root.c.capacity": 5}
    held(ideal_capacity(capacity_file(tmp_path, TWO | change)), "a")
    assert warned[0].endswith("skips them too: 'root.c.capacity', 'maximum-capcity'")


def test_the_roots_maximum_holds_for_each_child_but_not_for_their_sum(tmp_path):
    change = {"root.maximum-capacity": 50, "user-limit-factor": -1}
    policy = ideal_capacity(capacity_file(tmp_path, TWO | change))
    assert (held(policy, "a"), held(policy, "a", "b")) == ([8], [8, 8])


def test_applications_that_hadoop_rejects_are_warned_of(tmp_path, warned):
    held(ideal_fair(fair_file(tmp_path, queue("a", maxResources="memory-mb=4096"))), "a")
    change = {"root.b.auto-create-child-queue.enabled": "true"}
    held(ideal_capacity(capacity_file(tmp_path, TWO | change)), "root.b.x")
    assert ["Hadoop rejects" in message for message in warned] == [True, True]


def test_the_spare_queue_is_not_warned_of_as_one_that_takes_no_applications(tmp_path):
    workload = Workload(node(4), [job("A", 1, queue="missing")])
    (warning,) = simulate(workload, ideal_capacity(capacity_file(tmp_path, TWO))).details[
        "warnings"
    ]
    assert "maximum-applications" not in warning
