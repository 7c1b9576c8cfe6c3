import pytest

from policies.pipeline.list_scheduler import ListScheduler
from simulator import simulate
from workloads import Application, Costs, Machine, Network, Stage, Workload

X, Y = Machine("x"), Machine("y")


def listed(machines, *stages, **more):
    return simulate(Workload(machines, [Application("a", stages)], **more), ListScheduler())


def test_the_longest_path_goes_first():
    stages = Stage("wide", [3, 3]), Stage("head", [1]), Stage("tail", [5], {"head": 0})
    assert listed([X, Y], *stages).makespan == 6


def test_a_follower_ends_hardly_later_than_its_edge_demands():
    result = listed([X, Y], Stage("map", [10]), Stage("reduce", [6], {"map": 0.5}))
    assert 13 <= result.makespan <= 13.01


def test_waiting_followers_give_way_to_a_lead_that_must_run_again():
    maps = Stage("map", [4], failures={0: [0.5]})
    result = listed([X], maps, Stage("reduce", [1, 1], {"map": 1}), costs=Costs(0.5, 0))
    assert result.makespan < 12


def test_tasks_go_to_their_input():
    stage = Stage("s", [1] * 8, hosts=[["x"]] * 4 + [["y"]] * 4, input_mb=100)
    assert listed([X, Y], stage, network=Network(100, 50)).makespan == 4


@pytest.mark.parametrize(("switch", "makespan"), [(0, 21), (5, 28)])
def test_an_urgent_arrival_displaces_a_task_only_if_that_is_free(switch, makespan):
    first = Application("first", [Stage("s", [8, 8])])
    urgent = Application("urgent", [Stage("s", [20])], arrival=1)
    workload = Workload([X, Y], [first, urgent], Costs(0, switch))
    assert simulate(workload, ListScheduler()).makespan == makespan


def test_a_long_launch_of_a_tiny_lead_is_not_polled_for_ever():
    stages = Stage("map", [1e-9]), Stage("reduce", [1], {"map": 1})
    assert listed([X, Y], *stages, costs=Costs(1000, 0)).events < 200
