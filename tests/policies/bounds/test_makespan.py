from dataclasses import replace
from random import Random

import numpy as np
import pytest
from scipy.optimize import linprog

from policies import lower_bound, strict_lower_bound
from policies.lp import assignment
from workloads import Application, Costs, Machine, Stage, Workload
from workloads.generators import layered


def on(machines, *stages, costs=(0, 0), **more):
    return Workload(machines, [Application("a", stages, **more)], Costs(*costs))


TWO = [Machine("a"), Machine("b")]


@pytest.mark.parametrize(
    ("workload", "bound"),
    [
        (on(TWO, Stage("s", [3, 3, 3])), 4.5),
        (on(TWO, Stage("s", [8, 1]), arrival=2), 10),
        (on(TWO, Stage("s", [4]), Stage("t", [2], {"s": 0}, delay=1)), 7),
        (on(TWO, Stage("s", [4]), Stage("t", [2], {"s": 0.25})), 5.5),  # 3/4 of t must follow s
        (on(TWO, Stage("s", [3, 3, 3]), costs=(1, 5)), 6),  # three launches, no forced switch
        (on(TWO, Stage("s", [4]), Stage("t", [2], {"s": 0}), costs=(1, 0)), 7),  # t launches early
        (on([Machine("m", vcores=3)], Stage("s", [1] * 4, vcores=2)), 4),  # one fits, not 1.5
        (on([Machine("m", 1, 8, 100)], Stage("s", [1] * 4, memory_mb=50)), 2),
        (on([Machine("a", 3), Machine("b", 2), Machine("c")], Stage("s", [10, 10, 1])), 4),
    ],
)
def test_bounds_worked_by_hand(workload, bound):
    assert lower_bound(workload) == pytest.approx(bound)


def test_work_that_arrives_late_counts_from_then():
    late = [Application(f"late{k}", [Stage("s", [2, 2])], arrival=10) for k in range(3)]
    assert lower_bound(Workload(TWO, [Application("first", [Stage("s", [1])]), *late])) == 16


def reverse(workload):
    [application] = workload.applications
    stages = [
        replace(stage, after={s.name: 0 for s in application.stages if stage.name in s.after})
        for stage in application.stages
    ]
    return on(workload.machines, *stages)


def test_what_must_follow_a_set_of_tasks_counts():
    """Eight tasks need 4 s on two machines, and the merge follows them."""
    merge = Stage("merge", [10], {f"t{k}": 0 for k in range(8)})
    assert lower_bound(on(TWO, *(Stage(f"t{k}", [1]) for k in range(8)), merge)) == 14


def test_a_set_need_not_share_its_lead_or_follower():
    """Each chain is 5 + 10 + 5 s, but only the first machine can run the three middle tasks."""
    stages = []
    for k in range(3):
        stages += [Stage(f"a{k}", [5]), Stage(f"b{k}", [10], {f"a{k}": 0}, vcores=4)]
        stages.append(Stage(f"c{k}", [5], {f"b{k}": 0}))
    assert lower_bound(on([Machine("m", vcores=4), *TWO], *stages)) == 40


@pytest.mark.parametrize("speeds", ["identical", "related", "unrelated"])
def test_a_graph_and_its_reverse_have_the_same_bound(speeds):
    for seed in range(10):
        workload = layered(jobs=30, layers=6, machines=4, overlap=0, speeds=speeds, seed=seed)
        assert lower_bound(reverse(workload)) == pytest.approx(lower_bound(workload))


@pytest.mark.parametrize(
    ("fields", "bound"),
    [
        ({}, 8),
        ({"chunks": 4}, 1 + 8 + 1),  # the first chunk of a, all of b, and the last chunk of c
        ({"chunks": 4, "buffer": 2}, 10),
        ({"chunks": 4, "buffer": 1}, 4 * (1 + 2) + 1),  # a and b take turns
        ({"chunks": 1}, 16),
    ],
)
def test_the_longest_path_through_the_chunks(fields, bound):
    a, b = Stage("a", [4], **fields), Stage("b", [8], {"a": 1}, **fields)
    workload = on([*TWO, Machine("c")], a, b, Stage("c", [4], {"b": 1}, **fields))
    assert lower_bound(workload) == pytest.approx(bound)
    assert strict_lower_bound(workload) == 16


def test_a_delay_does_not_follow_a_fractional_lead_even_in_the_strict_bound():
    workload = on(TWO, Stage("a", [4]), Stage("b", [2], {"a": 1}, delay=3))
    assert strict_lower_bound(workload) == 6


def lawler_labetoulle(workload):
    """The LP with a variable for every task and vcore."""
    cores = [machine for machine in workload.machines for _ in range(int(machine.vcores))]
    stages = workload.applications[0].stages
    rate = np.array([[s.speed_on(m) / work for m in cores] for s in stages for work in s.tasks])
    n, m = rate.shape
    per_task, per_core = np.kron(np.eye(n), np.ones(m)), np.kron(np.ones(n), np.eye(m))
    busy = np.hstack([np.vstack([per_task, per_core]), -np.ones((n + m, 1))])
    done = np.hstack([per_task * rate.ravel(), np.zeros((n, 1))])
    return linprog(np.append(np.zeros(n * m), 1), busy, np.zeros(n + m), done, np.ones(n)).fun


def test_pooling_and_the_closed_form_equal_the_plain_lp():
    for seed in range(60):
        random = Random(seed)
        machines = [
            Machine(f"m{i}", 1 + i % 3, random.randint(1, 2), type=f"t{i % 3}") for i in range(5)
        ]
        stages = [
            Stage(
                f"s{k}",
                [
                    random.choice([1, 9, random.uniform(0.1, 30)])
                    for _ in range(random.randint(1, 7))
                ],
                speeds={"t1": random.choice([0, 0.2, 6])} if seed % 2 else {},
            )
            for k in range(random.randint(1, 3))
        ]
        workload = on(machines, *stages)
        assert lower_bound(workload) == pytest.approx(lawler_labetoulle(workload), rel=1e-7), seed


def test_column_generation_equals_the_plain_lp(monkeypatch):
    monkeypatch.setattr(assignment, "_MAX_COLUMNS_AT_START", 0)
    for seed in range(4):
        workload = layered(jobs=40, layers=1, machines=15, seed=seed)
        assert lower_bound(workload) == pytest.approx(lawler_labetoulle(workload), rel=1e-7)


def test_launches_raise_the_bound_on_unrelated_machines():
    workload = layered(jobs=40, machines=4)
    raised = lower_bound(replace(workload, costs=Costs(1, 0))) - lower_bound(workload)
    assert raised == pytest.approx(40 / 4, rel=0.1)
