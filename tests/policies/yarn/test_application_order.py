"""One refusal stands for all applications of a kind, and changes no decision."""

from random import Random
from unittest.mock import patch

import pytest

from policies import make_policy
from policies.yarn.resourcemanager.application_order import ApplicationOrder
from simulator import simulate
from tests.conformance.scenarios import draw
from tests.conformance.sides import ours
from workloads import Application, Machine, Stage, Workload


@pytest.mark.parametrize("seed", range(12))
def test_the_schedule_is_that_of_asking_every_application(seed, tmp_path):
    scenario, random = draw(f"line-{seed}"), Random(seed)
    for application in scenario["applications"]:
        for stage in application["stages"]:
            del stage["tasks"][2:]
    copies = random.choices(scenario["applications"], k=15)
    scenario["applications"] = [{**each, "arrival": i / 4} for i, each in enumerate(copies)]
    with patch.object(ApplicationOrder, "candidates", lambda order: iter(order.members.copy())):
        expected = ours(scenario, tmp_path)
    assert ours(scenario, tmp_path) == expected


@pytest.mark.parametrize("options", ["heartbeat=1", "heartbeat=0", "masters=true"])
@pytest.mark.parametrize(
    ("policy", "text"),
    [
        ("fair", '<allocations><queue name="root"><maxResources>50%</maxResources></queue>'
         "</allocations>"),
        ("capacity", "yarn.scheduler.capacity.root.queues=default\n"
         "yarn.scheduler.capacity.root.default.capacity=100\n"
         "yarn.scheduler.capacity.root.default.user-limit-factor=0.3"),
    ],
    ids=["maximum", "user limit"],
)  # fmt: skip
def test_a_backlog_behind_a_limit_is_not_asked_one_by_one(policy, text, options, tmp_path):
    (config := tmp_path / "config").write_text(text)
    candidates = ApplicationOrder.candidates

    def asked(count):
        seen = []
        stages = [Stage("map", [10, 11], memory_mb=1024)]
        applications = [Application(str(i), stages) for i in range(count)]
        workload = Workload([Machine("n", vcores=12, memory_mb=12288)], applications)
        with patch.object(
            ApplicationOrder,
            "candidates",
            lambda order: (seen.append(a) or a for a in candidates(order)),
        ):
            simulate(workload, make_policy(f"{policy}:config={config},{options}"))
        return len(seen)

    assert asked(100) < 7 * asked(20)
