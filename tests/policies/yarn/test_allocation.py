"""Who gets a container and where: by hand, and against a scheduler that scans everything."""

from collections import Counter
from heapq import heapreplace
from math import sqrt
from random import Random
from statistics import fmean, stdev

import pytest

from policies.yarn import Capacity, Fair, Fifo
from simulator import Policy, simulate
from tests.policies.yarn.helpers import (
    capacity_file,
    fair_file,
    first_wave,
    grants,
    ideal_capacity,
    ideal_fair,
    job,
    mapreduce_like,
    node,
    queue,
    tangled,
    unrounded_site,
)
from workloads import Application, Machine, Stage, Workload
from workloads.generators.conditions import with_faults


def test_the_head_does_not_block_the_others():
    applications = [job("A", 3, vcores=3), job("B", 1, vcores=2), job("C", 2)]
    assert first_wave(Fifo(), node(4), applications) == "AC"


def test_containers_go_to_the_machines_in_turn():
    machines = [Machine("x", vcores=4), Machine("dead", 0, 4), Machine("y", 9, 4), Machine("z")]
    assert [grant[4] for grant in grants(Fifo(), machines, [job("A", 6)])] == list("xyzxyx")


def test_a_container_never_goes_to_a_machine_that_is_a_hair_too_small():
    machines = [Machine("small", vcores=1 - 1e-12), Machine("right")]
    assert {grant[4] for grant in grants(Fifo(), machines, [job("A", 2)])} == {"right"}


def test_tenths_of_a_vcore_fill_a_machine_and_a_queue(tmp_path):
    policy = ideal_fair(fair_file(tmp_path, queue("default", maxResources="vcores=3")))
    assert first_wave(Fifo(), node(3), [job("A", 40, vcores=0.1)]) == "A" * 30
    assert first_wave(policy, node(9), [job("A", 40, vcores=0.1)]) == "A" * 30


@pytest.mark.parametrize("memory", [None, 1e6])
def test_shares_fall_back_to_vcores(memory):
    applications = [job("A", 9, vcores=2), job("B", 9)]
    assert Counter(first_wave(Fair(), node(8, memory), applications)) == {"A": 2, "B": 4}


def test_weight_counts_in_a_fair_queue_only():
    applications = [job("A", 9), job("B", 9, weight=3), job("C", 9, weight=0)]
    assert Counter(first_wave(Fair(), node(8), applications)) == {"A": 2, "B": 6}
    assert first_wave(Capacity(), node(8), applications) == "A" * 8


@pytest.mark.parametrize("policy", [Fair, Capacity])
def test_without_a_file_dots_nest_and_one_queue_may_take_everything(policy):
    names = {"A": "solo", "B": "team.x", "C": "root.team.y", "D": "team"}
    applications = [job(name, 20, queue=path) for name, path in names.items()]
    assert Counter(first_wave(policy(), node(12), applications)) == Counter("AAAAAABBCCDD")
    applications[0] = job("A", 20, queue="solo", arrival=99)
    assert len(first_wave(policy(), node(12), applications[:2])) == 12


def test_without_a_file_capacity_is_fifo_within_a_queue_and_even_between_queues():
    applications = [job("A", 3, queue="x"), job("B", 3, queue="x"), job("C", 9, queue="y")]
    assert first_wave(Fifo(), node(8), applications) == "AAABBBCC"
    assert first_wave(Capacity(), node(8), applications) == "ACACACBC"


@pytest.mark.parametrize("order", ["fair", "drf"])
@pytest.mark.parametrize(("machine", "container"), [(8192, 1024), (None, 0), (99999, 0)])
def test_a_minimum_comes_first(tmp_path, order, machine, container):
    config = fair_file(tmp_path, queue("b", minResources="6144 mb, 6 vcores"))
    applications = [job(name, 9, memory=container, queue=name.lower()) for name in "AB"]
    assert first_wave(ideal_fair(config, order), node(8, machine), applications) == "BBBBBBAA"


def test_limits_on_running_applications(tmp_path):
    body = queue("p", queue("x"), queue("y"), maxRunningApps=2)
    config = fair_file(tmp_path, body + '<user name="u"><maxRunningApps>1</maxRunningApps></user>')
    applications = [
        job("A", 1, 10, queue="p.x", user="u"),
        job("B", 1, 10, queue="p.y", user="u"),  # waits for A
        job("C", 1, 3, queue="p.y"),
        job("D", 1, 20, queue="p.x"),  # takes the place of C, which B may not
        job("E", 1, 1, queue="p.x"),  # comes after B
        job("F", 1, 1, queue="other"),
    ]
    starts = {name: time for time, name, *_ in grants(ideal_fair(config), node(9), applications)}
    assert starts == {"A": 0, "B": 10, "C": 0, "D": 3, "E": 20, "F": 0}


def test_capacity_serves_the_queue_furthest_below_its_guarantee(tmp_path):
    properties = {"root.queues": "a,b,c", "user-limit-factor": -1}
    properties |= {"root.a.capacity": 30, "root.b.capacity": 70, "root.c.capacity": 0}
    applications = [job(name, 20, queue=name.lower()) for name in "CAB"]
    policy = ideal_capacity(capacity_file(tmp_path, properties))
    assert first_wave(policy, node(10), applications) == "BABBABBABB"


def customers(seed, count):
    """(arrival, work) with Poisson arrivals at rate 2 and exponential work of mean 1."""
    random, arrival = Random(seed), 0.0
    for _ in range(count):
        arrival += random.expovariate(2)
        yield arrival, random.expovariate(1)


def waits_at_three_servers(customers):
    """Each customer in turn takes the server that is free first."""
    free = [0.0] * 3
    for arrival, work in customers:
        start = max(arrival, free[0])
        heapreplace(free, start + work)
        yield start - arrival


def test_mean_wait_agrees_with_the_mmc_formula():
    """M/M/3 at load 2/3: Erlang's C is 4/9, and the mean wait is C / (cμ − λ) = 4/9.

    Waits are so correlated that the mean of 5,000 is uncertain by 14%, which would hide most
    faults. So every wait must also equal that of a plain recursion, which is cheap enough to hold
    to the formula over 200 such samples. Both tolerances are four standard errors.
    """
    sample = list(customers(0, 5000))
    applications = [job(str(i), 1, work, arrival=time) for i, (time, work) in enumerate(sample)]
    result = simulate(Workload(node(3), applications), Fifo())
    waits = [each.start - each.arrival for each in result.applications]
    assert waits == pytest.approx(list(waits_at_three_servers(sample)), abs=1e-8)

    means = [fmean(waits_at_three_servers(customers(seed, 5000))) for seed in range(200)]
    assert abs(fmean(waits) - 4 / 9) < 4 * stdev(means)
    assert abs(fmean(means) - 4 / 9) < 4 * stdev(means) / sqrt(200) < 0.05 * 4 / 9


class Scanning(Policy):
    """The documented rules, with no index: every grant looks at every stage and machine."""

    def __init__(self, key, allowed=lambda *_: True):
        self.key, self.allowed, self.turn = key, allowed, 0

    def schedule(self, sim):
        while self.grant(sim):
            pass

    def grant(self, sim):
        held = Counter()
        for task in (task for machine in sim.machines for task in machine.tasks):
            owner = task.stage.application
            for holder in (owner, owner.queue):
                held[holder] += task.stage.memory_mb
            held[owner.queue, "vcores"] += task.stage.vcores
        ready = {}
        for task in sim.ready_tasks():
            ready.setdefault(task.stage, task)
        for stage in sorted(ready, key=lambda s: (*self.key(s.application, held), s.index)):
            if self.allowed(stage, held):
                for machine in sim.machines[self.turn :] + sim.machines[: self.turn]:
                    if machine.fits(stage):
                        sim.start(ready[stage], machine)
                        self.turn = machine.index + 1
                        return True
        return False


def crowd(seed):
    """Enough applications, machines and sizes for the indexes to have several levels."""
    random = Random(seed)
    machines = [
        Machine(f"m{i}", 1, 4, random.choice([4096, 8192]), random.choice("cg") if i else "c")
        for i in range(random.choice([2, 5, 20, 40]))
    ]
    sizes = random.choice([[1024], [1024, 2048], range(100, 4000)])
    barring = random.choice(["none", "type", "name"])

    def stage(name, after):
        speeds = {m.name: 0 for m in machines[1:] if barring == "name" and random.random() < 0.6}
        speeds |= {"g": 0} if barring == "type" and random.random() < 0.5 else {}
        works = [random.choice([2, 3, random.uniform(1, 9)]) for _ in range(random.randint(1, 3))]
        return Stage(name, works, after, speeds, random.choice([0.5, 1, 2]), random.choice(sizes))

    applications = [
        Application(
            f"a{index}",
            [stage("x", {}), stage("y", random.choice([{}, {"x": 0}]))],
            arrival=random.choice([0, 0, 0, random.uniform(0, 9)]),
            weight=random.randint(1, 2),
            queue=random.choice("aab"),
            user=random.choice("uvw"),
        )
        for index in range(random.choice([10, 50]))
    ]
    return machines, applications


def against_scanning(kind, seed, folder):
    machines, applications = crowd(seed)
    memory, vcores = sum(m.memory_mb for m in machines), 4 * len(machines)
    share = {"a": 0.25, "b": 0.75}

    def by_arrival(application, held):
        return application.arrival, application.index

    def by_use(application, held):
        return held[application] / application.weight, *by_arrival(application, held)

    def fair(application, held):
        name = application.queue
        return held[name] / share[name], name, *by_use(application, held)

    def under_maximum(stage, held):
        if stage.application.queue == "b" or not held["a"]:
            return True
        free = memory / 2 - held["a"], vcores / 2 - held["a", "vcores"]
        return stage.memory_mb <= free[0] and stage.vcores <= free[1]

    if kind == "fifo":
        policy, plain = Fifo(), Scanning(by_arrival)
    else:
        body = queue("a", weight=0.25, maxResources="50%") + queue("b", weight=0.75)
        policy, plain = (
            ideal_fair(fair_file(folder, body), site=unrounded_site(folder)),
            Scanning(fair, under_maximum),
        )
    assert grants(policy, machines, applications) == grants(plain, machines, applications)


@pytest.mark.parametrize("kind", ["fifo", "fair"])
@pytest.mark.parametrize("seed", range(6))
def test_the_indexes_change_no_decision(kind, seed, tmp_path):
    against_scanning(kind, seed, tmp_path)


def both_allocators(policy, **options):
    class WithResourceManager(policy):
        def _needs_resource_manager(self, workload):
            return True

    return policy(**options), WithResourceManager(**options)


@pytest.mark.parametrize("policy", [Fifo, Fair, Capacity])
@pytest.mark.parametrize("seed", range(4))
def test_both_allocators_grant_in_the_same_order(policy, seed):
    immediate, manager = both_allocators(policy)
    assert grants(manager, *crowd(seed)) == grants(immediate, *crowd(seed))


@pytest.mark.parametrize("policy", [Fifo, Fair, Capacity])
@pytest.mark.parametrize("seed", range(16))
def test_both_allocators_agree_with_early_reduces_faults_and_copies(policy, seed):
    workload = (tangled if seed % 2 else mapreduce_like)(seed)
    if seed % 4 > 1:
        workload = with_faults(
            workload, failure_rate=0.1, straggler_rate=0.1, machine_loss_rate=0.2
        )
    immediate, manager = both_allocators(policy, speculation=seed % 3 == 0, blacklist=seed % 5)
    assert list(simulate(workload, manager).schedule) == list(
        simulate(workload, immediate).schedule
    )
