import csv
import json
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from experiments import run
from policies.heft import Heft, policy
from policies.heft.placer import Placer
from policies.heft.profile import ResourceProfile
from policies.speeds import SpeedTable
from simulator import MachineState, simulate
from tests.random_workloads import cluster_like, paper_like, scaled, with_effects
from workloads import Application, Costs, InputError, Machine, Network, Stage, Workload, load


def starts(result):
    return {(s.application, s.stage, s.task): s.start for s in result.schedule if s.kind == "work"}


def test_a_short_task_is_inserted_into_a_gap():
    """`b` and `c` wait for `a`, which leaves the second machine free until 4 for `small`."""
    stages = [
        Stage("a", [4]),
        Stage("b", [5], {"a": 1}),
        Stage("c", [5], {"a": 0}),
        Stage("small", [3]),
    ]
    result = run(Workload([Machine("x"), Machine("y")], [Application("app", stages)]), "heft")
    assert result.makespan == 9
    assert starts(result)["app", "small", 0] == 0


def test_it_waits_for_a_fast_machine_when_that_finishes_first():
    machines = [Machine("slow"), Machine("fast")]
    stage = Stage("s", [10, 10], speeds={"fast": 5})
    assert run(Workload(machines, [Application("a", [stage])]), "heft").makespan == 4


def test_a_later_application_is_planned_around_the_earlier_one():
    """The first books 0-3 and, after its delay, 7-10. A task of 1 + 3 fits between; 1 + 4 not."""
    first = Application("first", [Stage("a", [2]), Stage("b", [2], {"a": 0}, delay=4)])
    second = Application("second", [Stage("s", [4, 3])], arrival=1)
    result = run(Workload([Machine("m")], [first, second], Costs(launch=1)), "heft")
    assert starts(result) == {
        ("first", "a", 0): 1,
        ("second", "s", 1): 4,
        ("first", "b", 0): 8,
        ("second", "s", 0): 11,
    }


def test_memory_limits_how_many_run_at_once():
    machine = Machine("m", vcores=4, memory_mb=2048)
    stage = Stage("s", [1] * 4, memory_mb=1024)
    assert run(Workload([machine], [Application("a", [stage])]), "heft").makespan == 2


@pytest.mark.parametrize("make", [paper_like, cluster_like])
def test_random_workloads_run_as_planned_at_any_scale(make, monkeypatch):
    placements, plan = [], Placer.plan

    def recorded(*arguments):
        placed = plan(*arguments)
        placements.extend(placed)
        return placed

    monkeypatch.setattr(Placer, "plan", recorded)
    heft = Heft()
    for seed in range(40):
        placements.clear()
        result = run(make(seed), heft)
        assert result.preemptions == 0
        launch = result.workload.costs.launch
        planned = {
            (task.stage.application.name, task.stage.name, task.index): start + launch
            for task, _, start, _ in placements
        }
        assert starts(result) == pytest.approx(planned)
        for factor in (1e-3, 1e6):
            other = simulate(scaled(make(seed), factor), heft)
            assert other.makespan == pytest.approx(result.makespan * factor)


def test_the_profile_agrees_with_trying_every_second_on_every_machine():
    random = Random(0)
    profile = ResourceProfile([MachineState(Machine(f"m{i}", 1, 4, 8), i) for i in range(3)])
    free = np.tile([4, 8], (3, 2000, 1))  # by machine and second
    for count in range(200):
        now = count // 2
        profile.forget(now)
        size = random.randint(1, 3), random.randint(0, 5)
        ready = now + random.choice([0, random.randint(0, 40)])
        lengths = [random.randint(1, 8) for _ in free]
        end, machine, start = min(
            next((t + n, m, t) for t in range(ready, 2000) if (free[m, t : t + n] >= size).all())
            for m, n in enumerate(lengths)
        )
        free[machine, start:end] -= size
        assert profile.earliest(ready, np.array(lengths, float), *size) == (machine, start)
        assert profile.reserve(machine, start, end - start, *size) == end


def test_a_workload_too_large_to_plan_is_refused_at_once():
    workload = Workload([Machine("m")], [Application("a", [Stage("s", [1.0] * 300_000)])])
    with pytest.raises(InputError, match=r"300,000 tasks.*use fifo"):
        simulate(workload, Heft())


def test_the_speed_table_agrees_with_the_model():
    for workload in [make(seed) for make in (paper_like, cluster_like) for seed in range(30)]:
        table = SpeedTable(workload.machines)
        for stage in (stage for each in workload.applications for stage in each.stages):
            assert table.speeds(stage).tolist() == [stage.speed_on(m) for m in workload.machines]


def test_makespans_match_another_implementation(shared):
    folder = shared / "oracles" / "heft"
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        makespan = simulate(load(folder / name), Heft()).makespan
        assert makespan == pytest.approx(expected["makespan"], rel=2e-6)  # given to six digits


def test_standard_task_graphs_are_within_one_percent_of_optimal(shared):
    folder = shared / "traces" / "stg"
    ratios = []
    for row in csv.DictReader((folder / "optimal.csv").read_text("utf-8").splitlines()):
        if row["optimal"]:
            workload = load(folder / row["file"], cluster=f"{row['processors']}x1")
            ratios.append(simulate(workload, Heft()).makespan / float(row["optimal"]))
    assert min(ratios) >= 1
    assert sum(ratios) / len(ratios) <= 1.01


def published_example():
    """Figure 3 of Topcuoglu, Hariri and Wu: each task's times on three machines, and the edges."""
    times = [(14, 16, 9), (13, 19, 18), (11, 13, 19), (13, 8, 17), (12, 13, 10)]
    times += [(13, 16, 9), (7, 15, 11), (5, 11, 14), (18, 12, 20), (21, 7, 16)]
    data = {1: {2: 18, 3: 12, 4: 9, 5: 11, 6: 14}, 2: {8: 19, 9: 16}, 3: {7: 23}, 4: {8: 27, 9: 23}}
    data |= {5: {9: 13}, 6: {8: 15}, 7: {10: 17}, 8: {10: 11}, 9: {10: 13}, 10: {}}
    stages = [
        Stage(
            f"n{n}",
            [1],
            {f"n{lead}": 0 for lead in data if n in data[lead]},
            {f"p{m}": 1 / time for m, time in enumerate(own)},
            output_mb={f"n{follower}": mb for follower, mb in data[n].items()},
        )
        for n, own in enumerate(times, 1)
    ]
    machines = [Machine(f"p{m}") for m in range(3)]
    return Workload(machines, [Application("a", stages)], network=Network(1, 1))


def test_the_published_example_with_communication_takes_80():
    result = run(published_example(), "heft")
    assert result.makespan == pytest.approx(80)


def test_a_plan_that_ignores_communication_still_pays_for_it():
    workload = published_example()
    free = run(replace(workload, network=None), "heft")
    assert free.makespan < 80
    assert free.details == {}
    assert run(workload, "heft:communication=false").makespan > 80


def test_data_is_awaited_from_when_its_lead_really_ends():
    """The plan has `a` end at 2. It ends at 6, and its 300 MB then take 3 s."""
    machines = [Machine("x", slowdown=3), Machine("y")]
    stages = [
        Stage("a", [2], speeds={"y": 0}, output_mb={"b": 300}),
        Stage("b", [1], {"a": 0}, speeds={"x": 0}),
    ]
    workload = Workload(machines, [Application("app", stages)], network=Network(100, 100))
    assert starts(run(workload, "heft"))["app", "b", 0] == 9


def test_a_task_goes_to_its_input():
    stage = Stage("s", [4], hosts=[["y"]], input_mb=100)
    workload = Workload([Machine("x"), Machine("y")], [Application("a", [stage])])
    assert run(replace(workload, network=Network(100, 50)), "heft").makespan == 4


def test_it_plans_again_for_a_machine_that_joins():
    machines = [Machine("x"), Machine("y", available=[(1, None)])]
    assert run(Workload(machines, [Application("a", [Stage("s", [4] * 4)])]), "heft").makespan == 9


def test_with_no_allowance_for_new_plans_it_still_finishes(monkeypatch):
    monkeypatch.setattr(policy, "_FREE_PLACEMENTS", 1)
    monkeypatch.setattr(policy, "_PLACEMENTS_PER_TASK", 0)
    for seed in range(25):
        run(with_effects(cluster_like(seed), seed), "heft")  # raises if it gets stuck


def test_a_task_waits_for_a_warm_machine_if_that_is_sooner():
    machines = [Machine("cold", warmup=5), Machine("warm")]
    assert run(Workload(machines, [Application("a", [Stage("s", [1] * 4)])]), "heft").makespan == 4


def test_a_failure_on_a_cold_machine_moves_its_tasks_to_a_warm_one():
    """Task 1 fails at 5, when the other machine is about to be warm: 6 + 2 + 1 + 1."""
    stage = Stage("s", [2, 2, 1, 1], warmup=4, failures={1: [0.5]})
    workload = Workload([Machine("x"), Machine("y")], [Application("a", [stage])])
    assert run(workload, "heft").makespan == 10
