"""The paper's Algorithm 3."""

from dataclasses import replace
from random import Random

import pytest

from experiments import run
from policies.paper.heuristic import policy as heuristic
from tests.random_workloads import with_effects
from workloads import Application, Costs, Machine, Stage, Workload
from workloads.generators import mapreduce, with_faults


@pytest.mark.parametrize(("d", "makespan"), [(1, 7), (2, 5.5), (4, 4.75)])
def test_heuristic_lets_a_follower_trail_by_one_fraction(d, makespan):
    # The lead ends at 4, and the follower's last fraction takes 3 / d more.
    stages = [Stage("lead", [4]), Stage("follower", [3], {"lead": "fractional"})]
    workload = Workload([Machine("a"), Machine("b")], [Application("x", stages)])
    assert run(workload, f"heuristic:d={d}").makespan == pytest.approx(makespan)


def finishes(workload, spec="heuristic"):
    return [each.finish for each in run(workload, spec).applications]


@pytest.mark.parametrize("size", [32, 33, 47])
@pytest.mark.parametrize("resource", ["vcores", "memory_mb"])
def test_a_short_task_displaces_as_many_long_ones_as_it_needs(size, resource):
    machine = Machine("m", **{"vcores": 64, resource: size})
    long = Application("long", [Stage("s", [100, 100], **{resource: 16})])
    short = Application("short", [Stage("s", [1], **{resource: 32})], arrival=1)
    assert finishes(Workload([machine], [long, short])) == [101, 2]


def equal_machines(seed):
    """Machines of one speed, with containers and closed types that may rule the shortcut out."""
    random = Random(seed)
    machines = [Machine(f"m{i}", 2, random.choice([2, 3]), 3072, "xy"[i % 2]) for i in range(3)]
    sizes = random.choice([[{}], [{}], [{}, {"vcores": 2}], [{}, {"memory_mb": 2048}]])
    closed = random.choice([[{}], [{"x": 0}, {"y": 0}], [{"x": 0}, {}]])

    def stage(name, **after):
        works = [random.uniform(1, 9) for _ in range(random.randint(1, 6))]
        return Stage(name, works, after, random.choice(closed), **random.choice(sizes))

    applications = [
        Application(f"a{i}", [stage("map"), stage("reduce", map=1)], random.uniform(0, 6))
        for i in range(4)
    ]
    costs = random.choice([Costs(), Costs(switch=0.3), Costs(launch=1, switch=0.3)])
    return Workload(machines, applications, costs)


@pytest.mark.parametrize("spec", ["heuristic", "heuristic:d=3"])
def test_the_shortcut_for_large_clusters_changes_no_finish(spec, monkeypatch):
    workloads = [equal_machines(seed) for seed in range(30)]
    literal = [finishes(workload, spec) for workload in workloads]
    monkeypatch.setattr(heuristic, "MAX_VCORES_FOR_REFERENCE", 0)
    shortened = 0
    for seed, workload in enumerate(workloads):
        assert finishes(workload, spec) == pytest.approx(literal[seed]), seed
        stages = [stage for each in workload.applications for stage in each.stages]
        shortened += heuristic.has_shortcut(workload.machines, stages)
    assert 5 < shortened < 25


def mixed_speeds(seed):
    workload = mapreduce(applications=4, machines=5, vcores=2, maps=5, load=2, seed=seed)
    return replace(workload, costs=Costs(launch=seed % 2, switch=0.3 * (seed % 3)))


@pytest.mark.parametrize("spec", ["heuristic", "heuristic:d=3"])
def test_the_shortcut_changes_no_finish_on_mixed_speeds_and_with_faults(spec, monkeypatch):
    workloads = [mixed_speeds(seed) for seed in range(6)]
    workloads += [with_faults(each, failure_rate=0.2, straggler_rate=0.2) for each in workloads[:3]]
    literal = [finishes(workload, spec) for workload in workloads]
    monkeypatch.setattr(heuristic, "MAX_VCORES_FOR_REFERENCE", 0)
    for workload, expected in zip(workloads, literal, strict=True):
        assert heuristic.has_shortcut(workload.machines, workload.applications[0].stages)
        assert finishes(workload, spec) == pytest.approx(expected)


def speeds_by_stage(seed):
    """Each stage has one of three sets of speeds by machine type, and may shun some types."""
    random, workload = Random(seed), mixed_speeds(seed)
    types = "standard", "fast", "slow"
    choices = [{name: random.choice([0, 2]) * random.random() for name in types} for _ in range(3)]
    applications = [
        replace(app, stages=[replace(stage, speeds=random.choice(choices)) for stage in app.stages])
        for app in workload.applications
    ]
    return replace(workload, applications=applications)


@pytest.mark.parametrize("spec", ["heuristic", "heuristic:d=3"])
def test_the_shortcut_changes_no_finish_where_stages_have_their_own_speeds(spec, monkeypatch):
    workloads = [speeds_by_stage(seed) for seed in range(12)]
    literal = [finishes(workload, spec) for workload in workloads]
    monkeypatch.setattr(heuristic, "MAX_VCORES_FOR_REFERENCE", 0)
    for workload, expected in zip(workloads, literal, strict=True):
        assert heuristic.has_shortcut(workload.machines, workload.stages)
        assert finishes(workload, spec) == pytest.approx(expected)


@pytest.mark.parametrize("make", [equal_machines, mixed_speeds, speeds_by_stage])
def test_the_shortcut_holds_under_effects(make, monkeypatch):
    monkeypatch.setattr(heuristic, "MAX_VCORES_FOR_REFERENCE", 0)
    for seed in range(20):
        # `run` raises if the schedule breaks a rule or ends before the lower bound.
        run(with_effects(make(seed), seed), "heuristic:d=3")


def test_a_follower_waits_while_its_lead_makes_up_for_a_failure():
    """The lead fails at 3 and is half done again at 5, so the follower's second half is 7 to 9."""
    stages = [Stage("lead", [4], failures={0: [0.75]}), Stage("follower", [4], {"lead": 1})]
    workload = Workload([Machine("a"), Machine("b")], [Application("x", stages)])
    assert finishes(workload, "heuristic:d=2") == [9]
