"""Cases from Hadoop's own tests, as scenarios: masters, preemption, heartbeats and locality."""

from collections import Counter

import pytest

from tests.conformance.scenarios import CAPACITY, FAIR, MONITOR
from tests.conformance.sides import ours


def application(queue, tasks, seconds=100, *, gb=1, arrival=0, user="ann", master=1, hosts=()):
    stage = {"after": None, "memory": gb * 1024, "vcores": 1}
    stage["tasks"] = [{"seconds": seconds, "hosts": list(hosts)}] * tasks
    fields = {"arrival": arrival, "queue": queue, "user": user, "priority": None}
    return {**fields, "master": master * 1024, "stages": [stage]}


@pytest.fixture
def play(tmp_path):
    """Nodes are sizes in GB, or pairs of a size and a rack."""

    def run(nodes, applications, properties, allocations=None, masters=False):
        sized = [each if isinstance(each, tuple) else (each, "r") for each in nodes]
        scenario = {
            "scheduler": "capacity" if allocations is None else "fair",
            "allocations": allocations and f"<allocations>{allocations}</allocations>",
            "masters": masters,
            "nodes": [{"memory": gb * 1024, "vcores": gb, "rack": rack} for gb, rack in sized],
            "applications": applications,
            "properties": {"yarn.resourcemanager.nodemanagers.heartbeat-interval-ms": "1000"}
            | {name: str(value) for name, value in properties.items()},
        }
        return sorted(ours(scenario, tmp_path))

    return run


def queues(capacities, **more):
    """Properties for the Capacity Scheduler, where one user may take all."""
    properties = {"root.queues": ",".join(capacities), "maximum-am-resource-percent": 1000}
    for name, percent in capacities.items():
        properties |= {f"root.{name}.capacity": percent, f"root.{name}.user-limit-factor": 100}
    return {CAPACITY + name: value for name, value in (properties | more).items()}


def master_starts(events):
    return {owner: time for time, kind, owner, stage, _ in events if stage < 0 and kind == "grant"}


def counted(events, kind):
    """How many such events each application has at each time."""
    return Counter((time, owner) for time, each, owner, *_ in events if each == kind)


def test_two_users_have_one_master_each_where_a_lone_user_has_two(play):
    own = {"minimum-user-limit-percent": 50, "user-limit-factor": 5}
    settings = {f"root.a.{name}": value for name, value in own.items()}
    properties = queues({"a": 10, "b": 90}, **settings, **{"maximum-am-resource-percent": 0.1})
    users = ["ann", "ann", "bob", "bob"]
    applications = [application("a", 9, arrival=i, user=u, master=2) for i, u in enumerate(users)]
    starts = master_starts(play([80], applications, properties, masters=True))
    assert max(starts[0], starts[1], starts[2]) < 30 < 100 < starts[3]


def test_a_users_limit_on_masters_has_the_count_from_before_an_application_ended(play):
    # Hadoop starts the last master when the fifth application ends, though two users are active.
    own = {"minimum-user-limit-percent": 50, "user-limit-factor": 5}
    settings = {f"root.a.{name}": value for name, value in own.items()}
    properties = queues({"a": 10, "b": 90}, **settings, **{"maximum-am-resource-percent": 0.1})
    applications = [
        application("a", 1, seconds, arrival=arrival, master=4)
        for arrival, seconds in [(0, 10), (0, 200), (0, 200), (20, 50)]
    ]
    applications.append(application("a", 1, 20, arrival=30, user="bob", master=8))
    applications.append(application("a", 1, 20, arrival=40, user="cy", master=8))
    starts = master_starts(play([16] * 10, applications, properties, masters=True))
    assert starts[5] == pytest.approx(50.1, abs=0.01)


def test_masters_keep_within_their_part_of_a_fair_share(play):
    body = '<queue name="a"><maxAMShare>0.2</maxAMShare></queue><queue name="b"/>'
    applications = [application("b", 1, 500)] + [application("a", 1, 20 * n) for n in (1, 2, 3)]
    events = play([20], applications, {}, body, masters=True)
    starts = master_starts(events)
    first_ends = next(time for time, _, owner, stage, _ in events if (owner, stage) == (1, 0)) + 20
    assert max(starts[1], starts[2]) < 5
    assert starts[3] == first_ends


def test_fair_preemption_between_siblings(play):
    body = (
        '<queue name="a"/><queue name="b">'
        "<fairSharePreemptionTimeout>0</fairSharePreemptionTimeout>"
        "<fairSharePreemptionThreshold>1</fairSharePreemptionThreshold></queue>"
    )
    own = {"preemption": "true", "waitTimeBeforeKill": 0}
    own["preemption.cluster-utilization-threshold"] = 0
    applications = [application("a", 8), application("b", 4, gb=2, arrival=10)]
    events = play([4, 4], applications, {FAIR + k: v for k, v in own.items()}, body)
    early = [event for event in events if 10 <= event[0] < 100]
    assert counted(early, "kill") == {(10, 0): 4}
    assert counted(early, "grant") == {(10, 1): 2}


@pytest.mark.parametrize(
    ("used", "killed"),
    [((0, 60, 40), {(24, 1): 10}), ((37, 42, 21), {})],
    ids=["wait", "dead zone"],
)
def test_capacity_preemption(play, used, killed):
    # The round at 12 s warns, and the first that is 10 s later kills.
    monitor = {"max_wait_before_kill": 10_000, "total_preemption_per_round": 1}
    monitor["natural_termination_factor"] = 1
    properties = queues(
        {"a": 40, "b": 40, "c": 20}, **{"per-node-heartbeat.maximum-offswitch-assignments": 100}
    )
    properties |= {MONITOR + name: value for name, value in monitor.items()}
    properties["yarn.resourcemanager.scheduler.monitor.enable"] = "true"
    applications = [
        application(name, used["abc".index(name)]) for name in "bca"[: 2 + bool(used[0])]
    ]
    events = play([100], [*applications, application("a", 10, arrival=10)], properties)
    assert counted(events, "kill") == killed


def test_dynamic_max_assign_gives_half_of_what_is_free_and_one_more(play):
    events = play(
        [8], [application("a", 12)], {f"{FAIR}assignmultiple": "true"}, '<queue name="a"/>'
    )
    assert [counted(events, "grant")[time, 0] for time in range(4)] == [5, 2, 1, 0]


@pytest.mark.parametrize(("limit", "grants"), [(1, [1, 1]), (3, [3, 2])])
def test_requests_for_anywhere_count_as_off_rack(play, limit, grants):
    properties = queues({"a": 100}, **{"per-node-heartbeat.maximum-offswitch-assignments": limit})
    events = play([80], [application("a", 5)], properties)
    assert [counted(events, "grant")[time, 0] for time in range(2)] == grants


@pytest.mark.parametrize(("rack", "offer"), [("near", 3), ("far", 4)])
def test_capacity_waits_for_a_rack_and_then_for_any_node(play, rack, offer):
    # The node with the input is too small, and reports last.
    delays = {"node-locality-delay": 2, "rack-locality-additional-delay": 1}
    nodes = [(4, rack)] * 4 + [(1, "near")]
    ((*_, node),) = play(
        nodes, [application("a", 1, gb=2, hosts=[4])], queues({"a": 100}, **delays)
    )
    assert node + 1 == offer


@pytest.mark.parametrize(("rack", "offer"), [("near", 6), ("far", 6 + 7)])
def test_fair_waits_for_a_rack_and_then_for_any_node(play, rack, offer):
    thresholds = {f"{FAIR}locality.threshold.node": 0.5, f"{FAIR}locality.threshold.rack": 0.6}
    nodes = [(4, rack)] * 9 + [(1, "near")]
    waiting = [application("a", 1, gb=2, hosts=[9])]
    ((time, *_, node),) = play(nodes, waiting, thresholds, '<queue name="a"/>')
    assert int(time) * 9 + node + 1 == offer
