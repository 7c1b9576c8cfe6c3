from dataclasses import replace
from random import Random

import pytest

from experiments import run
from policies.common.progress_limits import COARSE_STEPS
from policies.pipeline.completion import Completion
from simulator import simulate
from tests.random_workloads import cluster_like, paper_like, scaled
from workloads import Application, Costs, Machine, Stage, Workload
from workloads.generators import mapreduce

NO_COSTS = Costs()


def single(name, work, arrival=0, weight=1, **needs):
    return Application(name, [Stage("s", [work], **needs)], arrival, weight)


def finishes(machines, applications, costs=NO_COSTS):
    result = simulate(Workload(machines, applications, costs), Completion())
    return [each.finish for each in result.applications]


def before(result, time):
    """The schedule, cut off at `time`."""
    return [s._replace(end=min(s.end, time)) for s in result.schedule if s.start < time]


@pytest.mark.parametrize("make", [paper_like, cluster_like])
def test_random_workloads_run_alike_every_time_and_at_any_scale(make):
    policy = Completion()
    for seed in range(25):
        result = run(make(seed), policy)
        assert list(simulate(make(seed), policy).schedule) == list(result.schedule)
        factor = (1e-3, 1e6)[seed % 2]
        other = simulate(scaled(make(seed), factor), policy)
        assert other.weighted_flow_time == pytest.approx(result.weighted_flow_time * factor)


@pytest.mark.parametrize("costs", [NO_COSTS, Costs(launch=0.5, switch=0.1)])
def test_on_one_machine_with_everything_at_once_it_is_smiths_rule(costs):
    for seed in range(15):
        random = Random(seed)
        applications = []
        for index in range(8):
            maps = Stage("map", [random.uniform(0.1, 9) for _ in range(random.randint(1, 3))])
            last = Stage("last", [random.uniform(0.1, 9)], {"map": random.choice([0, 0.33, 1])})
            applications.append(Application(f"a{index}", [maps, last], weight=random.randint(1, 4)))
        work = [
            (sum(w / 2 + costs.launch for s in each.stages for w in s.tasks), each.weight)
            for each in applications
        ]
        now = optimum = 0
        for time, weight in sorted(work, key=lambda each: each[0] / each[1]):
            now += time
            optimum += weight * now
        result = simulate(Workload([Machine("m", 2)], applications, costs), Completion())
        assert result.weighted_completion_time == pytest.approx(optimum)
        assert result.details == {
            "objective": "completion",
            "weighted_completion_lower_bound": pytest.approx(optimum),
            "weighted_flow_lower_bound": pytest.approx(optimum),
        }


def test_a_later_application_changes_nothing_before_it_arrives():
    changed = 0
    for seed in range(25):
        workload = cluster_like(seed) if seed % 5 else mapreduce(applications=4, seed=seed)
        alone = simulate(workload, Completion())
        arrival = alone.makespan * Random(seed).random()
        late = Application("late", [Stage("s", [1, 2, 3], vcores=2)], arrival, weight=100)
        longer = replace(workload, applications=[late, *workload.applications])
        both = simulate(longer, Completion())
        assert before(both, arrival) == before(alone, arrival)
        changed += [s for s in both.schedule if s.application != "late"] != list(alone.schedule)
    assert changed > 10


def test_order_goes_by_the_work_that_remains():
    """With 1 of 10 left, the first keeps the machine from a task of 2; with 9 left it does not."""
    assert finishes([Machine("m")], [single("a", 10), single("b", 2, arrival=9)]) == [10, 12]
    assert finishes([Machine("m")], [single("a", 10), single("b", 2, arrival=1)]) == [12, 3]


def test_an_application_of_no_weight_goes_last():
    assert finishes([Machine("m")], [single("a", 1, weight=0), single("b", 5)]) == [6, 5]


def test_a_task_moves_to_a_faster_machine_when_that_is_free():
    """At time 1 the long task has 8 left: 4 s on the fast machine, or 8 s where it is."""
    machines, work = [Machine("slow"), Machine("fast", 2)], [single("a", 2), single("b", 9)]
    assert finishes(machines, work) == [1, 5]
    assert finishes(machines, work, Costs(switch=0.5)) == [1, 5.5]


def test_a_task_waits_for_a_fast_machine_if_moving_there_later_is_dear():
    """Starting on the slow machine would take 9 s, or 1 + 5 + 2 s with a move."""
    machines, work = [Machine("slow"), Machine("fast", 4)], [single("a", 4), single("b", 9)]
    assert finishes(machines, work, Costs(switch=5)) == [1, 3.25]


def test_a_dear_switch_stops_preemption():
    work = [single("a", 10), single("b", 2, arrival=1)]
    assert finishes([Machine("m")], work, Costs(switch=1)) == [13, 3]
    assert finishes([Machine("m")], work, Costs(switch=20)) == [10, 12]
    costly = replace(mapreduce(applications=10), costs=Costs(switch=1000))
    assert simulate(costly, Completion()).preemptions == 0


def test_a_task_waits_for_a_container_that_is_soon_free_if_a_switch_is_dear():
    """Taking the long task's place at time 1 would save 1 s, and cost that task 1 + 3 s."""
    work = [single("long", 10), single("short", 2), single("late", 2, arrival=1)]
    assert finishes([Machine("m", vcores=2)], work, Costs(switch=3)) == [10, 2, 4]
    assert finishes([Machine("m", vcores=2)], work) == [11, 2, 3]


def test_a_large_container_preempts_only_the_tasks_in_its_way():
    machine = Machine("m", vcores=3, memory_mb=4)
    work = [
        single("lean", 30),
        single("fat", 20, memory_mb=3),
        single("urgent", 1, arrival=1, memory_mb=2),
    ]
    assert finishes([machine], work) == [30, 21, 2]


def test_work_that_waits_for_one_machine_leaves_the_other_to_the_rest():
    machines = [Machine("cpu"), Machine("gpu")]
    picky = [single(f"g{i}", 1, speeds={"cpu": 0}) for i in range(20)]
    assert finishes(machines, [*picky, single("plain", 10)])[-1] == 10


@pytest.mark.parametrize("resource", ["vcores", "memory_mb"])
def test_a_container_that_is_too_large_by_a_rounding_error_goes_elsewhere(resource):
    machines = [Machine("small", **{resource: 0.3}), Machine("big", **{resource: 1})]
    assert finishes(machines, [single("a", 1, **{resource: 0.1 * 3})]) == [1]
    both = [single("a", 1, **{resource: 0.1 * 3}), single("b", 1, **{resource: 1})]
    assert sorted(finishes(machines, both)) == [1, 2]


def test_a_follower_trails_its_lead_by_one_step():
    stages = [Stage("lead", [16]), Stage("follower", [16], {"lead": 1})]
    workload = Workload([Machine("x"), Machine("y")], [Application("a", stages)])
    result = simulate(workload, Completion())
    assert result.makespan == pytest.approx(16 * (1 + 1 / len(COARSE_STEPS)))
    assert result.preemptions == 0
    assert simulate(workload.with_precedence("strict"), Completion()).makespan == 32


def test_a_fast_follower_is_not_cut_into_tiny_pieces():
    stages = [Stage("lead", range(1, 501)), Stage("follower", [5], {"lead": 1})]
    workload = Workload([Machine("m", vcores=501)], [Application("a", stages)])
    schedule = simulate(workload, Completion()).schedule
    assert 1 < sum(segment.stage == "follower" for segment in schedule) <= len(COARSE_STEPS)


def test_it_beats_the_other_policies_on_mapreduce():
    for seed in range(3):
        workload = mapreduce(applications=10, seed=seed)
        best = min(run(workload, other).weighted_flow_time for other in ("fifo", "fair", "heft"))
        assert simulate(workload, Completion()).weighted_flow_time < 0.9 * best


def test_a_task_stops_waiting_for_a_fast_machine_that_has_left():
    """Both would wait for the fast machine. It leaves at 0.5, and they run on the slow one."""
    machines = [Machine("slow"), Machine("fast", 4, available=[(0, 0.5)])]
    assert finishes(machines, [single("a", 4), single("b", 9)], Costs(switch=5)) == [4.5, 13.5]


def test_a_task_that_is_overdue_is_judged_by_its_progress():
    """By its work it has 0 s left at time 20; by its progress, 80 s. So it gives way."""
    work = [single("late", 10, stragglers={0: 10}), single("b", 2, arrival=20)]
    assert finishes([Machine("m")], work, Costs(switch=1)) == pytest.approx([103, 22])


def test_a_lead_that_is_far_slower_than_promised_costs_few_events():
    stages = [Stage("lead", [16], stragglers={0: 1000}), Stage("follower", [16], {"lead": 1})]
    workload = Workload([Machine("x"), Machine("y")], [Application("a", stages)])
    result = simulate(workload, Completion())
    assert result.makespan <= 16_002
    assert result.events < 30 * len(COARSE_STEPS)
