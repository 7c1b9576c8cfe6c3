"""The makespan bound against optima that are found by trying every schedule."""

from itertools import permutations, product
from random import Random

import pytest

from policies import lower_bound
from workloads import Application, Costs, Machine, Stage, Workload


def small_workload(seed, speeds):
    """Up to four single tasks with strict edges and set-up costs, on two machines."""
    random = Random(seed)
    machines = [Machine("m0"), Machine("m1", speed=1 if speeds == "identical" else 2)]
    density = random.choice([0, 0.5])
    stages = []
    for number in range(random.randint(1, 4)):
        after = {lead.name: 0 for lead in stages if random.random() < density}
        overrides = {"m1": random.choice([0, 0.5, 3])} if speeds == "unrelated" else {}
        stages.append(Stage(f"s{number}", [random.randint(1, 6)], after, overrides))
    costs = Costs(launch=random.choice([0, 1, 3]), switch=random.choice([0, 1, 5]))
    return Workload(machines, [Application("a", stages)], costs)


def optimum_without_preemption(workload):
    """Try every order of the tasks and every choice of machines."""
    stages, makespans = workload.applications[0].stages, []
    for order in permutations(stages):
        for machines in product(workload.machines, repeat=len(stages)):
            ends, free = {}, {}
            for stage, machine in zip(order, machines, strict=True):
                if not stage.speed_on(machine) or not ends.keys() >= stage.after.keys():
                    break
                launched = free.get(machine.name, 0) + workload.costs.launch
                start = max([launched, *(ends[lead] for lead in stage.after)])
                ends[stage.name] = free[machine.name] = start + stage.work / stage.speed_on(machine)
            else:
                makespans.append(max(ends.values()))
    return min(makespans)


@pytest.mark.parametrize("speeds", ["identical", "related", "unrelated"])
def test_the_bound_is_never_above_the_optimum_and_usually_near_it(speeds):
    ratios = []
    for seed in range(60):
        workload = small_workload(seed, speeds)
        ratios.append(lower_bound(workload) / optimum_without_preemption(workload))
        assert ratios[-1] <= 1 + 1e-9, seed
    assert sum(ratios) / len(ratios) > 0.9
