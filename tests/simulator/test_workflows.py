"""Applications that wait for other applications, and stages that wait for a clock."""

from dataclasses import replace
from random import Random

import pytest

import fracsched as fs
from simulator import check_schedule
from workloads import Application, InputError, Machine, Stage, Workload

POLICIES = ["fifo", "fair", "capacity", "spark", "heft", "srpt", "pipeline"]


def step(name, seconds, **fields):
    return Application(name, [Stage("s", [seconds])], **fields)


def workflow():
    """Job b follows a, and c follows both through a step that has no work."""
    applications = [
        step("c", 1, waits_for=["a", "empty"], startup=2),
        step("a", 10, shutdown=1),
        step("b", 5, waits_for=["a"], delay=3),
        Application("empty", [], waits_for=["b"], delay=4),
        step("late", 1, arrival=50, waits_for=["a"]),
    ]
    return Workload([Machine("m1"), Machine("m2")], applications)


@pytest.mark.parametrize("policy", POLICIES)
def test_an_application_arrives_after_those_that_it_waits_for(policy):
    result = fs.run(workflow(), policy)
    arrivals = {application.name: application.arrival for application in result.applications}
    assert arrivals == pytest.approx({"a": 0, "b": 14, "empty": 23, "c": 25, "late": 50})
    times = [application.completion_time for application in result.applications]
    assert times == pytest.approx([1, 10, 5, 0, 1])


def test_the_bound_follows_the_workflow():
    whole = workflow()
    assert fs.lower_bound(replace(whole, applications=whole.applications[:-1])) == 26


def test_a_workflow_is_saved_whole(tmp_path):
    fs.save(workflow(), tmp_path / "w.json")
    assert fs.load(tmp_path / "w.json") == workflow()


def checked_against(schedule_of, rules_of):
    check_schedule(replace(fs.run(schedule_of, "fifo").schedule, workload=rules_of))


@pytest.mark.parametrize("first_attempt", [{}, {"waits_for": ["a"], "delay": 2.9}])
def test_the_checker_refuses_an_application_that_did_not_wait(first_attempt):
    machines = [Machine("m1"), Machine("m2")]
    eager = Workload(machines, [step("a", 10), step("b", 5, **first_attempt)])
    rules = Workload(machines, [step("a", 10), step("b", 5, waits_for=["a"], delay=3)])
    with pytest.raises(fs.Violation, match=r"waits for 'a'|delay ends at 13"):
        checked_against(eager, rules)


@pytest.mark.parametrize(
    ("leads", "message"), [(["b"], "cycle"), (["x"], "waits_for: unknown application 'x'")]
)
def test_a_workflow_must_be_a_dag_of_known_applications(leads, message):
    with pytest.raises(InputError, match=message):
        Workload([Machine("m")], [step("a", 1, waits_for=leads), step("b", 1, waits_for=["a"])])


def batches(trigger):
    stages = [
        Stage("first", [4]),
        Stage("second", [4], waits_for=["first"], delay=1, not_before=trigger),
    ]
    return Workload([Machine("m")], [Application("stream", stages, arrival=100)])


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("trigger", "end"), [(10, 114), (3, 109)])
def test_a_stage_starts_at_its_trigger_or_after_the_stage_before_it(policy, trigger, end):
    assert fs.run(batches(trigger), policy).makespan == pytest.approx(end)


def test_the_checker_refuses_a_stage_before_its_trigger():
    with pytest.raises(fs.Violation, match="delay ends at 110"):
        checked_against(batches(9.9), batches(10))


@pytest.mark.parametrize("seed", range(12))
def test_random_workflows_keep_their_order_and_their_bounds(seed):
    random = Random(seed)
    applications = []
    for number in range(6):
        leads = random.sample(range(number), min(number, random.randrange(3)))
        works = [random.uniform(1, 5) for _ in range(random.randrange(4))]
        stages = [Stage("s", works, not_before=random.choice([0, 2]))]
        waits = {"waits_for": [f"a{lead}" for lead in leads], "delay": 0.5} if leads else {}
        applications.append(Application(f"a{number}", stages, random.uniform(0, 8), **waits))
    workload = Workload([Machine("m1"), Machine("m2")], applications)
    result = fs.run(workload, POLICIES[seed % len(POLICIES)])
    by_name = {application.name: application for application in result.applications}
    for application in applications:
        for lead in application.waits_for:
            assert by_name[application.name].start >= by_name[lead].finish + 0.5 - 1e-9
    assert fs.lower_bound(workload) <= result.makespan + 1e-9
    assert all(
        application.slowdown is None or application.slowdown >= 1 - 1e-9
        for application in result.applications
    )
