from dataclasses import replace

import pytest

from experiments import run
from policies.pipeline import staggered
from simulator import simulate
from tests.random_workloads import cluster_like, paper_like, scaled
from workloads import Application, Costs, Machine, Network, Stage, Workload


def chain(**more):
    """b, faster than a, must end with it, at 10. Only half of c may be done by then: 10 + 6 / 2."""
    stages = [Stage("a", [10], **more), Stage("b", [4], {"a": 1}), Stage("c", [6], {"b": 0.5})]
    machines = [Machine(name) for name in "xyz"]
    return Workload(machines, [Application("app", stages)], Costs(0, 100), Network(1, 1))


def test_staggered_starts_overlap_whole_tasks():
    result = run(chain(), "pipeline")
    assert [(each.start, each.end) for each in result.schedule] == [(0, 10), (6, 10), (7, 13)]
    assert result.details["method"] == "whole tasks, staggered"


def test_they_still_pay_where_planned_times_cannot_be_trusted():
    for policy in staggered.Staggered(), "pipeline":
        assert 13 <= run(chain(state_mb=1), policy).makespan < 13.3


@pytest.mark.parametrize("corners", [3, 100])
def test_they_keep_every_rule(corners, monkeypatch):
    monkeypatch.setattr(staggered, "_MAX_CORNERS", corners)
    for seed in range(50):
        assert simulate(cluster_like(seed), staggered.Staggered()).preemptions == 0


def test_they_keep_every_rule_on_a_coarse_clock():
    for seed in range(40):
        workload = scaled(paper_like(seed), 1e-3)
        late = replace(workload.applications[0], arrival=1.7e9)
        assert (
            simulate(replace(workload, applications=[late]), staggered.Staggered()).preemptions == 0
        )
