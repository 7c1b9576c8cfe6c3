from functools import cache
from itertools import combinations
from random import Random

import numpy as np
import pytest

from policies import make_policy
from policies.bounds.completion import mean_busy_times, weighted_flow_bound
from policies.bounds.makespan import bounds
from policies.registry import BUILT_IN
from simulator import simulate
from tests.random_workloads import cluster_like, paper_like, scaled
from workloads import Application, InputError, Machine, Stage, Workload
from workloads.generators import mapreduce


def tiny(seed):
    """Whole numbers, strict edges and identical machines."""
    random = Random(seed)
    applications = []
    for index in range(random.randint(1, 3)):
        stages = [Stage("a", [random.randint(1, 3) for _ in range(random.randint(1, 2))])]
        if random.random() < 0.5:
            stages.append(Stage("b", [random.randint(1, 2)], {"a": 0}))
        arrival, weight = random.randint(0, 3), random.randint(0, 4)
        applications.append(Application(f"j{index}", stages, arrival, weight))
    return Workload([Machine(f"m{i}") for i in range(random.randint(1, 2))], applications)


def brute_force(workload):
    """The least weighted flow time of all schedules that preempt at whole seconds."""
    applications = workload.applications
    tasks = [(each, s, w) for each in applications for s in each.stages for w in s.tasks]

    @cache
    def cost(now, left):
        alive = [(i, each, stage) for i, (each, stage, _) in enumerate(tasks) if left[i]]
        if not alive:
            return 0
        here = [(i, each, stage) for i, each, stage in alive if each.arrival <= now]
        unfinished = {(each.name, stage.name) for _, each, stage in here}
        ready = [i for i, each, s in here if not any((each.name, x) in unfinished for x in s.after)]
        return sum({each.name: each.weight for _, each, _ in here}.values()) + min(
            cost(now + 1, tuple(work - (i in chosen) for i, work in enumerate(left)))
            for chosen in combinations(ready, min(len(ready), len(workload.machines)))
        )

    return cost(0, tuple(work for _, _, work in tasks))


def test_mean_busy_times_of_a_preempted_job():
    """The denser job runs from 1 to 2, so the other has 0-1 and 2-4: (0.5 + 2 × 3) / 3."""
    busy = mean_busy_times(np.array([0.0, 1.0]), np.array([3.0, 1.0]), np.array([1.0, 2.0]))
    assert busy == pytest.approx([6.5 / 3, 1.5])


def test_it_is_below_the_optimum_and_close_to_it():
    pairs = [(weighted_flow_bound(tiny(seed)), brute_force(tiny(seed))) for seed in range(100)]
    assert all(bound <= optimum + 1e-9 for bound, optimum in pairs)
    assert sum(bound for bound, _ in pairs) > 0.9 * sum(optimum for _, optimum in pairs)


@pytest.mark.parametrize(
    "spec", [*sorted(BUILT_IN.keys() - {"optimal"}), "pipeline:objective=completion"]
)
def test_no_policy_beats_it(spec):
    compared = 0
    for workload in [make(seed) for make in (paper_like, cluster_like) for seed in range(10)]:
        try:
            result = simulate(workload, make_policy(spec))
        except InputError:
            continue
        compared += 1
        assert weighted_flow_bound(workload) <= result.weighted_flow_time * (1 + 1e-8)
    assert compared >= 5


def test_it_adds_queueing_to_the_critical_paths_at_any_scale():
    workload = mapreduce(applications=30)
    alone = zip(workload.applications, bounds(workload).alone, strict=True)
    bound = weighted_flow_bound(workload)
    assert bound > 1.05 * sum(each.weight * time for each, time in alone)
    assert weighted_flow_bound(scaled(workload, 1e6)) == pytest.approx(bound * 1e6)


def test_applications_without_work_add_nothing():
    empty, job = Application("e", [Stage("s", [0])], 3), Application("j", [Stage("s", [2])], 5, 3)
    assert weighted_flow_bound(Workload([Machine("m")], [empty])) == 0
    assert weighted_flow_bound(Workload([Machine("m")], [empty, job])) == pytest.approx(6)
