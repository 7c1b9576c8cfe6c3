"""Each application's own settings: slow start, retries, speculation and limits."""

from dataclasses import replace
from random import Random

import pytest

from policies import lower_bound
from policies.masters.mapreduce.rules import released_by_tez
from policies.masters.mapreduce.speculation import most_worth_a_copy
from policies.yarn import Capacity, Fair, Fifo
from simulator import simulate
from tests.policies.yarn.helpers import mapreduce_like, node, tangled
from tests.random_workloads import with_effects
from workloads import Application, InputError, Machine, Stage, Workload

SLOWSTART = "mapreduce.job.reduce.slowstart.completedmaps"
SPECULATIVE = {"mapreduce.map.speculative": "true"}
UBER = {"mapreduce.job.ubertask.enable": "true"}
TEZ = "tez.shuffle-vertex-manager.{}-src-fraction"


def application(maps, reduces=(), settings=None, name="a", arrival=0, **more):
    stages = [Stage("map", maps, **more), Stage("reduce", reduces, {"map": 0.5})]
    return Application(name, stages, arrival, settings=settings or {})


def hosts(count, vcores=1):
    return [Machine(f"m{index}", vcores=vcores) for index in range(count)]


def run(machines, *applications, policy=None):
    return simulate(Workload(machines, applications), policy or Fifo())


def starts(result, stage):
    """When each attempt of a stage began, and where."""
    first = {}
    schedule = result.schedule
    for each, attempt in zip(schedule, schedule.attempt, strict=True):
        if each.stage == stage:
            first.setdefault((each.application, each.task, attempt), (each.start, each.machine))
    return sorted(first.values())


def times(result, stage):
    return [time for time, _ in starts(result, stage)]


@pytest.mark.parametrize(("option", "expected"), [(None, [1, 108, 210]), (0.5, [5, 105, 205])])
def test_each_application_keeps_its_slow_start_unless_the_option_overrides_it(option, expected):
    own = [{}, {SLOWSTART: "0.8"}, {SLOWSTART: "1"}]
    applications = [
        application(range(1, 11), [1], each, f"a{i}", 100 * i) for i, each in enumerate(own)
    ]
    assert times(run(node(11), *applications, policy=Fifo(option)), "reduce") == expected


def test_an_option_that_cannot_act_says_so():
    [warning] = run(node(1), application([1]), policy=Fifo(0.5)).details["warnings"]
    assert warning.startswith("slowstart changes nothing")
    assert "warnings" not in run(node(1), application([1], [1]), policy=Fifo(0.5)).details


@pytest.mark.parametrize("settings", [{SLOWSTART: "soon"}, {"mapreduce.map.speculative": "1"}])
def test_a_setting_that_cannot_be_read_is_named(settings):
    with pytest.raises(InputError, match=r"the setting mapreduce\."):
        run(node(1), application([1], [1], settings))


def test_tez_releases_a_vertex_between_its_two_fractions():
    assert [released_by_tez(10, f, 0.25, 0.75) for f in (0.25, 0.3, 0.5, 0.75)] == [0, 1, 5, 10]
    result = run(node(20), application(range(1, 9), [1] * 4, {TEZ.format("min"): "0.25"}))
    assert times(result, "reduce") == [3, 4, 5, 6]


@pytest.mark.parametrize(
    ("more", "makespan"),
    [({}, 25), ({"maxreduces": "0"}, 15), ({"maxmaps": "1"}, 15), ({"enable": "false"}, 15)],
)
def test_a_small_enough_uber_job_runs_its_tasks_one_after_another(more, makespan):
    settings = {f"mapreduce.job.ubertask.{k}": v for k, v in {"enable": "true", **more}.items()}
    assert run(node(4), application([10, 10], [5], settings)).makespan == makespan


def test_running_limits():
    limits = {"mapreduce.job.running.map.limit": "2", "mapreduce.job.running.reduce.limit": "1"}
    result = run(node(9), application([10] * 4, [4] * 2, limits))
    assert (times(result, "map"), times(result, "reduce")) == ([0, 0, 10, 10], [10, 23])


def test_a_failed_map_is_retried_at_once_and_ahead_of_the_reduces():
    # At 2 one map ends and lets the reduces start, and the other fails. One container is free.
    other = Application("other", [Stage("s", [99], delay=2)])
    failing = application([2, 4], [1] * 2, failures={1: [0.5]})
    result = run(node(2), other, failing)
    assert (times(result, "map"), times(result, "reduce")[0]) == ([0, 0, 2], 6)


@pytest.mark.parametrize(("percent", "failed"), [("20", ["a"]), ("25", None)])
def test_one_map_of_four_that_runs_out_of_attempts(percent, failed):
    settings = {"mapreduce.map.maxattempts": "1", "mapreduce.map.failures.maxpercent": percent}
    details = run(node(4), application([10] * 4, (), settings, failures={0: [0.5]})).details
    assert details.get("failed_applications") == failed
    assert not failed or "would have failed application 'a' at 5 s" in details["warnings"][0]


def test_the_finished_maps_of_a_lost_node_run_again_before_the_reduces():
    machines = [
        Machine("lost", vcores=2, available=[(0, 12)]),
        Machine("m", vcores=2, available=[(12, None)]),
    ]
    result = run(machines, application([10, 10], [10, 10], local_output=True))
    assert (times(result, "map"), times(result, "reduce")) == ([0, 0, 12, 12], [10, 10, 22, 22])


@pytest.mark.parametrize(("nodes", "avoided"), [(4, True), (3, False)])
def test_a_node_with_three_failures_is_avoided_unless_a_third_are_listed(nodes, avoided):
    work, failures = [4] + [10] * (nodes - 1), {0: [0.25] * 3}
    result = run(hosts(nodes), application(work, (), {SLOWSTART: "1"}, failures=failures))
    assert times(result, "map")[-1] == (10 if avoided else 3)


OFF = {"yarn.app.mapreduce.am.job.node-blacklisting.enable": "false", SLOWSTART: "1"}


@pytest.mark.parametrize("policy", [Fifo, Fair, Capacity])
@pytest.mark.parametrize("heartbeat", [0, 0.001])
@pytest.mark.parametrize(
    ("own", "option", "last"), [({}, 3, 10), ({SLOWSTART: "1"}, 0, 3), (OFF, None, 3), (OFF, 1, 12)]
)
def test_the_blacklist_follows_the_option_and_then_the_settings(
    policy, heartbeat, own, option, last
):
    # With 1, the second failure is on a second node at 11, and two of four are too many to avoid.
    failing = application([4, 10, 10, 10], (), own, failures={0: [0.25] * 3})
    result = run(hosts(4), failing, policy=policy(heartbeat=heartbeat, blacklist=option))
    assert times(result, "map")[-1] == pytest.approx(last, abs=0.01)
    assert result.details.get("blacklisted_nodes") == (1 if last > 3 else None)


@pytest.mark.parametrize(
    ("own", "option", "fails"),
    [({}, None, False), ({}, 2, True), ({}, 3, False), (UBER, None, True), (UBER, 3, False)],
)
def test_the_attempts_of_a_task_that_fails_twice(own, option, fails):
    failing = application([4], (), own, failures={0: [0.5, 0.5]})
    result = run(node(1), failing, policy=Fair(max_attempts=option))
    assert (result.makespan, "failed_applications" in result.details) == (8, fails)


@pytest.mark.parametrize(("name", "bad"), [("max_attempts", 0), ("blacklist", -1)])
def test_an_option_about_failures_is_checked_and_says_when_none_happens(name, bad):
    details = run(node(1), application([1]), policy=Capacity(**{name: 2})).details
    assert details["warnings"] == [f"{name} changes nothing: no attempt failed"]
    with pytest.raises(InputError, match=f"{name} must be at least"):
        Capacity(**{name: bad})


def test_a_map_whose_output_three_reduces_miss_gets_one_more_attempt():
    # The reduces are copying the first map's output when it goes at 6, and one reduce with it.
    machines = [Machine("lost", available=[(0, 6)]), Machine("m", vcores=5)]
    result = run(machines, application([5, 20], [10] * 3, local_output=True))
    assert (times(result, "map"), times(result, "reduce")) == ([0, 0, 6], [5, 5, 5, 6])


def test_a_copy_pays_once_the_estimated_end_is_later_than_a_fresh_attempts():
    # Four maps took 3 s. The fifth reports 0.75 at 3 s, and again at 18 s.
    assert [most_worth_a_copy([(5, 0, 0.75)], now, 3) for now in (3, 18)] == [None, 5]


@pytest.mark.parametrize("policy", [Fifo, Fair, Capacity])
def test_a_straggler_is_overtaken_by_its_copy_on_another_machine(policy):
    # Its first report comes at 6 s, and the copy takes 3 s.
    slow = application([3] * 5, (), SPECULATIVE, stragglers={4: 8})
    result = run(hosts(2, vcores=3), slow, policy=policy())
    assert (result.makespan, result.details["speculative_copies"]) == (9, 1)
    assert run(hosts(2, vcores=3), replace(slow, settings={}), policy=policy()).makespan == 24
    assert run(node(6), slow, policy=policy()).makespan == 24


@pytest.mark.parametrize(("own", "option", "makespan"), [({}, True, 9), (SPECULATIVE, False, 24)])
def test_the_option_overrides_an_applications_speculation(own, option, makespan):
    slow = application([3] * 5, (), own, stragglers={4: 8})
    assert run(hosts(5), slow, policy=Fifo(speculation=option)).makespan == makespan


def test_copies_come_one_at_a_time_for_the_latest_first_and_up_to_a_cap():
    work, stragglers = [10] * 4, {1: 10, 2: 30, 3: 20}
    assert times(run(hosts(8), application(work, (), SPECULATIVE, stragglers=stragglers)), "map")[
        4:
    ] == [10, 25, 40]
    capped = SPECULATIVE | {"mapreduce.job.speculative.minimum-allowed-tasks": "1"}
    assert times(run(hosts(8), application([10, 90, 99], (), capped)), "map")[3:] == [10]


def test_no_copy_is_made_while_a_task_waits_for_a_container():
    result = run(hosts(2), application([10] * 4, (), SPECULATIVE, stragglers={0: 10}))
    assert times(result, "map") == [0, 0, 10, 20, 30]


def with_settings(workload, seed):
    random = Random(seed)
    choices = {
        SLOWSTART: ["0", "0.5", "1"],
        "mapreduce.map.speculative": ["true"],
        "mapreduce.reduce.speculative": ["true"],
        "mapreduce.job.running.map.limit": ["1", "3"],
        "mapreduce.job.running.reduce.limit": ["1", "3"],
        "mapreduce.job.maxtaskfailures.per.tracker": ["1"],
    }

    def settings():
        if random.random() < 0.2:
            return {
                TEZ.format("min"): random.choice(["0", "0.4"]),
                "tez.am.speculation.enabled": "true",
            }
        return {
            name: random.choice(each) for name, each in choices.items() if random.random() < 0.5
        }

    return replace(
        workload, applications=[replace(a, settings=settings()) for a in workload.applications]
    )


def check_seed(generate, seed, **options):
    workload = with_settings(with_effects(generate(seed), seed), seed)
    result = simulate(workload, [Fifo, Fair, Capacity][seed % 3](**options))
    assert result.makespan >= lower_bound(workload) * (1 - 1e-9), seed
    return result.details.get("speculative_copies", 0)


@pytest.mark.parametrize("generate", [mapreduce_like, tangled])
def test_any_settings_under_any_effects(generate):
    assert sum(check_seed(generate, seed) for seed in range(24))


def test_any_settings_with_heartbeats():
    assert sum(check_seed(mapreduce_like, seed, heartbeat=0.5) for seed in range(12))
