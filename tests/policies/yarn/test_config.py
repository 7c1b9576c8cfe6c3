"""The two configuration files: what is read, what is warned of, and what is refused."""

from collections import Counter

import pytest

from policies import make_policy
from policies.yarn import Capacity, Fair
from simulator import simulate
from tests.policies.yarn.helpers import (
    capacity_file,
    fair_file,
    first_wave,
    ideal_capacity,
    ideal_fair,
    job,
    mapreduce_like,
    node,
    queue,
)
from workloads import InputError, Workload

TWO = {"root.queues": "a, b", "root.a.capacity": 25, "root.b.capacity": 75}


def held(policy, *queues, vcores=16):
    """The containers that each queue gets at first, on a node with 1 GB for each vcore."""
    jobs = [job(chr(65 + i), 20, memory=1024, queue=name) for i, name in enumerate(queues)]
    counts = Counter(first_wave(policy, node(vcores, 1024 * vcores), jobs))
    return [counts[each.name] for each in jobs]


def test_every_sample_file_loads_and_runs(shared, warned):
    paths = sorted((shared / "traces" / "yarn-config").glob("*.xml"))
    assert paths
    for path in paths:
        policy = make_policy(f"{'fair' if 'fair' in path.name else 'capacity'}:config={path}")
        for seed in range(2):
            warned.clear()
            simulate(mapreduce_like(seed), policy)  # the checker raises on a broken rule
            assert sum(path.name in text for text in warned) <= 1


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("sls-fair-scheduler", {"sls_queue_1": 4, "sls_queue_2": 4, "sls_queue_3": 8}),
        ("sls-capacity-scheduler", {"sls_queue_1": 4, "sls_queue_2": 4, "sls_queue_3": 8}),
        ("fair-scheduler-conversion", {"users.john": 8, "users.joe": 8}),  # joe's maximum is half
        ("fair-scheduler-conversion", {"admins.alice": 4, "admins.bob": 2, "admins.new": 1}),
        ("fair-scheduler-max-resources-percentage", {"users.joe": 8}),
        ("dynoyarn-capacity-scheduler", {"default": 8}),
        ("hadoop-default-capacity-scheduler", {"default": 16}),
        # A lone user gets 10% and 70% of 16 GB, rounded up to 2 and 12, and one container more.
        ("sequenceiq-capacity-scheduler", {"default": 3}),
        ("sequenceiq-capacity-scheduler", {"highPriority": 13}),
    ],
)
def test_what_the_sample_files_allow(shared, file, expected):
    policy = Fair if "fair" in file else Capacity
    path = shared / "traces" / "yarn-config" / f"{file}.xml"
    assert held(policy(path, heartbeat=0, masters=False), *expected) == list(expected.values())


@pytest.mark.parametrize(
    "maximum",
    [
        "4096 mb, 8 vcores",
        "4vcores,9999MB",
        "4096 mb 8 vcores",
        "memory-mb=4096",
        "vcores = 4, memory-mb = 9Gi",
        "memory-mb=25.0%, vcores=50.0%",
        "25% cpu, 50% memory",
        "25 %",
    ],
)
def test_the_ways_to_write_resources(tmp_path, maximum):
    assert held(ideal_fair(fair_file(tmp_path, queue("a", maxResources=maximum))), "a") == [4]


def test_old_names_repeats_and_defaults(tmp_path):
    body = (
        '<pool name="a"><weight>9</weight><weight>3</weight><schedulingMode>FIFO</schedulingMode>'
        "</pool><queueMaxResourcesDefault>75%</queueMaxResourcesDefault>"
    )
    policy = ideal_fair(fair_file(tmp_path, body))
    assert held(policy, "a", "root.a", "new") == [9, 0, 3]  # the default holds for root too
    assert held(policy, "new") == [12]


def test_the_default_maximum_holds_for_each_queue_that_sets_none(tmp_path):
    body = queue("plain") + queue("own", maxResources="75%")
    body += "<queueMaxResourcesDefault>25%</queueMaxResourcesDefault>"
    policy = ideal_fair(fair_file(tmp_path, body))
    assert [held(policy, name) for name in ("plain", "own", "new")] == [[4], [4], [4]]
    policy = ideal_fair(fair_file(tmp_path, body + queue("root", maxResources="100%")))
    assert [held(policy, name) for name in ("plain", "own", "new")] == [[4], [12], [4]]


def test_fair_keeps_undeclared_queues_within_their_parent(tmp_path):
    body = queue("p", queue("x"), maxResources="50%", maxChildResources="vcores=3")
    policy = ideal_fair(fair_file(tmp_path, body))
    assert [held(policy, name) for name in ("p", "p.new", "p.x.below")] == [[3], [3], [8]]


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("25", "75.0"),
        ("1w", "3w"),
        ("25", "2w"),
        ("[memory=4096,vcores=4]", "[memory=12Gi, vcores=12]"),
        ("[memory=8192,vcores=8]", "[memory=24576,vcores=24]"),
        ("[memory=4096,vcores=25%]", "[memory=1w,vcores=1w]"),
    ],
)
def test_the_ways_to_write_capacities(tmp_path, a, b):
    properties = TWO | {"root.a.capacity": a, "root.b.capacity": b}
    policy = ideal_capacity(capacity_file(tmp_path, properties))
    assert held(policy, "a", "b") == [4, 12]
    assert held(policy, "a") == [5]  # a lone user gets the guarantee and one container


def test_maxima_multiply_along_the_path(tmp_path):
    properties = TWO | {"root.b.queues": "x", "root.b.x.capacity": 100}
    properties |= {"root.b.maximum-capacity": 75, "root.b.x.maximum-capacity": 50}
    assert held(ideal_capacity(capacity_file(tmp_path, properties)), "x") == [6]


@pytest.mark.parametrize("name", ["missing", "root", "b"])
def test_capacity_sends_undeclared_queues_to_default_or_to_a_spare_queue(tmp_path, name, warned):
    properties = TWO | {"root.b.state": "STOPPED", "user-limit-factor": -1}
    policy = ideal_capacity(capacity_file(tmp_path, properties))
    assert held(policy, name) == [16]
    assert repr(name) in "".join(warned)
    assert held(policy, name, "a") == [0, 16]
    properties |= {"root.queues": "a,b,default", "root.default.maximum-capacity": 50}
    assert held(ideal_capacity(capacity_file(tmp_path, properties)), name) == [8]


def test_a_limit_of_zero_lets_one_through(tmp_path, warned):
    assert held(ideal_fair(fair_file(tmp_path, queue("a", maxResources="0%"))), "a") == [1]
    assert held(ideal_fair(fair_file(tmp_path, queue("a", maxRunningApps=0))), "a", "a") == [16, 0]
    assert ["limit of 0" in record for record in warned] == [True, True]


def test_a_queue_name_may_have_any_number_of_dots():
    assert held(Fair(), "x." * 5000 + "y", "...") == [8, 8]


def test_one_warning_lists_what_is_not_modelled(tmp_path, warned):
    inner = {"weight": 2, "aclSubmitApps": "u", "maxContainerAllocation": "9mb,9vcores"}
    held(ideal_fair(fair_file(tmp_path, queue("a", **inner) + queue("b", **inner))), "a")
    properties = {
        "node-locality-delay": 40,
        "root.a.accessible-node-labels": "gpu",
        "queue-mappings": "",
    }
    properties |= {"root.a.acl_submit_applications": "*", "root.b.accessible-node-labels": "*"}
    held(ideal_capacity(capacity_file(tmp_path, TWO | properties)), "a")
    assert [record.partition("not modelled: ")[2] for record in warned] == [
        "'maxContainerAllocation'",
        "'accessible-node-labels'",
    ]


def test_elements_that_hadoop_skips_are_told_from_those_that_are_not_modelled(tmp_path, warned):
    held(ideal_fair(fair_file(tmp_path, queue("a", wieght=2, reservation=""))), "a")
    (record,) = warned
    assert "not modelled: 'reservation';" in record
    assert record.endswith("Hadoop skips them too: 'wieght'")


def test_namespaces_comments_and_a_plain_doctype_change_nothing(tmp_path):
    path = tmp_path / "fair.xml"
    body = '<y:queue name="a"><maxResources><!-- <!ENTITY -->5&#48;%</maxResources></y:queue>'
    path.write_text(f'<!DOCTYPE a><allocations xmlns="urn:x" xmlns:y="urn:y">{body}</allocations>')
    assert held(ideal_fair(path), "a") == [8]


def test_a_file_that_is_modelled_in_full_gives_no_warning(tmp_path, warned):
    held(ideal_capacity(capacity_file(tmp_path, TWO | {"maximum-applications": 10000})), "a")
    held(ideal_fair(fair_file(tmp_path, queue("a", weight=2, maxAMShare="-1.0"))), "a")
    simulate(Workload(node(1), [job("A", 1, queue="any")]), Capacity())
    assert not warned


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_encodings(tmp_path, encoding):
    path = tmp_path / "fair.xml"
    body = queue("é", maxResources="50%")
    text = f'\r\n<?xml version="1.0" encoding="ISO-8859-1"?>\r\n<allocations>{body}</allocations>'
    path.write_bytes(text.encode(encoding))
    assert held(ideal_fair(path), "é") == [8]


def refusal(policy, path):
    with pytest.raises(InputError) as caught:
        policy(path)
    message = str(caught.value)
    assert "\n" not in message
    assert len(message) < 300 + len(str(path))
    return message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<allocations><queue>", "well-formed"),
        (b'{"queues": []}', "well-formed"),
        (b"<allocations>\xff</allocations>", "UTF-8"),
        (b"<configuration/>", "'capacity'"),
        (b'<!DOCTYPE a [<!ENTITY x "y">]><allocations>&x;</allocations>', "entities"),
        (b"<allocations>" + b"<a>" * 100_000, "nested"),
        (b"<allocations>" + b'<queue name="q">' * 40 + b"</queue>" * 40 + b"</allocations>", "32"),
        (b" " * 9_000_000, "8 MB"),
        (b'<!DOCTYPE a SYSTEM "a.dtd"><allocations>&x;</allocations>', "entities"),
        (b'<!DOCTYPE a [<!ATTLIST queue name CDATA "x">]><allocations/>', "attributes"),
        (b'<allocations xmlns="' + b"u" * 1_000_000 + b'">' + b"<a/>" * 300_000, "300,000"),
        (b"<allocations>" + b"<queue/>" * 50_001 + b"</allocations>", "50,000 queues"),
    ],
    ids=range(13),
)
def test_bad_files(tmp_path, content, cause):
    (tmp_path / "file.xml").write_bytes(content)
    assert cause in refusal(Fair, tmp_path / "file.xml")


def test_missing_and_wrong_files(tmp_path):
    assert "cannot be read" in refusal(Fair, tmp_path / "none.xml")
    assert "cannot be read" in refusal(Capacity, tmp_path)
    assert "'fair'" in refusal(Capacity, fair_file(tmp_path, ""))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (queue("a", weight="heavy"), "weight of queue 'root.a' must be a number"),
        (queue("a", weight="NaN"), "must be a number"),
        (queue("a", weight="1e999"), "must lie between"),
        (queue("a", weight=-1), "must lie between"),
        (queue("a", maxRunningApps=1.5), "whole number"),
        (queue("a", minResources="lots"), "must be like"),
        (queue("a", maxResources="150%"), "between 0 and 100"),
        (queue("a", schedulingPolicy="lifo"), "'drf'"),
        (queue("a", queue("b"), schedulingPolicy="fifo"), "cannot be 'fifo'"),
        (queue("a.b"), "no dot"),
    ],
)
def test_bad_fair_settings(tmp_path, body, cause):
    assert cause in refusal(Fair, fair_file(tmp_path, body))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"root.queues": ""}, "root.queues"),
        ({"root.queues": " , "}, "root.queues"),
        ({"root.a.capacity": 30}, "add up to 105%"),
        ({"root.a.capacity": "2,5"}, "'capacity' of queue 'root.a' must be a number"),
        ({"root.a.maximum-capacity": 101}, "between"),
        ({"root.a.user-limit-factor": -0.5}, "between"),
        ({"root.a.state": "asleep"}, "'STOPPED'"),
        ({"root.queues": ",".join(map(str, range(60_000)))}, "50,000 queues"),
    ],
)
def test_bad_capacity_settings(tmp_path, change, cause):
    assert cause in refusal(Capacity, capacity_file(tmp_path, TWO | change))
