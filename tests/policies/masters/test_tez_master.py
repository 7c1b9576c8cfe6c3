"""Tez's master: container reuse and idle release."""

import pytest

from policies import make_policy
from simulator import simulate
from workloads import Application, InputError, Machine, Master, Network, Stage, Workload

REUSE = "tez.am.container.reuse.enabled"


def tez(name, stages, arrival=0, warmup=0, settings=None, **fields):
    master = Master("tez", executor_warmup=warmup)
    return Application(name, stages, arrival, master=master, settings=settings or {}, **fields)


def run(machines, *applications, policy="fair", **fields):
    if isinstance(machines, int):
        machines = [Machine(f"n{number}") for number in range(machines)]
    return simulate(Workload(machines, applications, **fields), make_policy(policy))


def lifetimes(result):
    return sorted((row.start, row.end) for row in result.schedule.executors)


@pytest.mark.parametrize(("reuse", "containers", "makespan"), [("true", 1, 32), ("false", 3, 36)])
def test_a_reused_container_warms_up_once(reuse, containers, makespan):
    result = run(1, tez("a", [Stage("s", [10] * 3)], warmup=2, settings={REUSE: reuse}))
    assert (len(result.schedule.executors), result.makespan) == (containers, makespan)


@pytest.mark.parametrize(("reuse", "wait"), [("true", 99), ("false", 9)])
def test_yarn_cannot_share_out_containers_that_are_passed_on(reuse, wait):
    long = tez("long", [Stage("s", [10] * 20)], settings={REUSE: reuse})
    short = tez("short", [Stage("s", [1])], arrival=1)
    assert run(2, long, short).applications[1].waiting_time == wait


@pytest.mark.parametrize(
    ("settings", "released"),
    [
        ({}, 8.5),
        ({"tez.am.container.idle.release-timeout-min.millis": "20000"}, 21),
        ({"tez.am.session.min.held-containers": "2"}, 100),
    ],
)
def test_an_idle_container_is_released(settings, released):
    result = run(2, tez("a", [Stage("s", [1, 100])], settings=settings))
    assert lifetimes(result) == [(0, released), (0, 100)]


def test_a_container_goes_on_to_another_vertex_only_if_that_fits():
    def containers(vcores):
        stages = [Stage("a", [1]), Stage("b", [1], {"a": 0}, vcores=vcores)]
        return len(run([Machine("n", vcores=4)], tez("x", stages)).schedule.executors)

    assert (containers(1), containers(2)) == (1, 2)


def test_the_container_of_a_failed_task_is_returned():
    result = run(1, tez("a", [Stage("s", [10], failures={0: [0.5]})]))
    assert lifetimes(result) == [(0, 5), (5, 15)]


@pytest.mark.parametrize(("rack", "start"), [("r1", 1.25), ("r2", 8.5)])
def test_a_task_takes_an_idle_container_in_its_rack_but_not_beyond(rack, start):
    machines = [Machine("n0", rack="r1"), Machine("n1", rack=rack, available=[(500, None)])]
    stages = [Stage("a", [1]), Stage("b", [1], waits_for=["a"], hosts=[["n1"]])]
    result = run(machines, tez("x", stages), policy="fifo", network=Network(100, 100))
    assert max(row.start for row in result.schedule) == start


def test_a_stage_warms_up_once_on_a_machine_whatever_the_containers():
    application = tez("a", [Stage("s", [1] * 3, warmup=5)], settings={REUSE: "false"})
    assert run(1, application).makespan == 8


def test_the_master_starts_up_before_it_asks_for_containers():
    application = Application("a", [Stage("s", [1, 1])], master=Master("tez", startup=3))
    assert lifetimes(run(1, application)) == [(3, 5)]


def test_a_containers_start_is_given_as_its_warm_up():
    with pytest.raises(InputError, match="use executor_warmup"):
        Master("tez", executor_startup=2)
