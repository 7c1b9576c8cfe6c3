from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from experiments import run
from policies import lower_bound
from workloads import Application, Machine, Network, Stage, Workload


def on(machines, *stages):
    return Workload(machines, [Application("a", stages)], network=Network(100, 50))


def stored(works, hosts, **more):
    return Stage("s", works, hosts=[hosts] * len(works), input_mb=200, **more)


A, B = Machine("a"), Machine("b")


@pytest.mark.parametrize(
    ("workload", "bound"),
    [
        (on([A, B], stored([4], ["a"])), 4),
        (on([A, B], stored([4], ["a"], speeds={"a": 0})), 6),  # 2 s within the rack
        (on([A, replace(B, rack="r")], stored([4], ["a"], speeds={"a": 0})), 8),  # 4 s across
        (on([A, replace(B, speed=4)], stored([4], ["a"])), 3),
        (on([A, B], stored([2] * 6, ["a"])), 8),  # a does four, and b two at 2 + 2 s
        (on([A, B], stored([2] * 6, ["a", "b"])), 6),
        (on([A], Stage("s", [4], warmup=3)), 7),
    ],
)
def test_bounds_worked_by_hand_are_reached(workload, bound):
    assert lower_bound(workload) == pytest.approx(bound)
    assert run(workload, "pipeline").makespan == pytest.approx(bound)


def test_without_a_network_nothing_is_read():
    assert lower_bound(replace(on([A, B], stored([2] * 6, ["a"])), network=None)) == 6


def divisible_optimum(machines, stage):
    """The best makespan if a task could be divided at will, and paid only for what it read."""
    remote = np.array([[m.name not in hosts for m in machines] for hosts in stage.hosts])
    time = np.outer(stage.tasks, [1 / m.speed for m in machines])
    time += remote * np.array(stage.input_mb)[:, None] / 100
    n, m = time.shape
    busy = np.vstack([np.kron(np.eye(n), np.ones(m)), np.kron(np.ones(n), np.eye(m))])
    busy = np.hstack([busy * time.ravel(), -np.ones((n + m, 1))])
    done = np.hstack([np.kron(np.eye(n), np.ones(m)), np.zeros((n, 1))])
    return linprog(np.append(np.zeros(n * m), 1), busy, np.zeros(n + m), done, np.ones(n)).fun


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.integers(0, 10**6))
def test_the_bound_never_exceeds_the_lp_over_every_task_and_machine(seed):
    random = Random(seed)
    machines = [Machine(f"m{i}", random.choice([1, 1, 2])) for i in range(random.randint(2, 5))]
    names = [machine.name for machine in machines[: random.randint(2, 3)]]
    tasks = [random.uniform(0.5, 5) for _ in range(random.randint(1, 12))]
    hosts = [random.sample(names, random.randint(1, 2)) for _ in tasks]
    stage = Stage("s", tasks, hosts=hosts, input_mb=[random.uniform(1, 900) for _ in tasks])
    assert lower_bound(on(machines, stage)) <= divisible_optimum(machines, stage) * (1 + 1e-7)
