"""Every planner, and every method of `pipeline`, keeps the rules whatever the cluster does."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments import run
from policies.heft import Heft
from policies.paper import lp_bvn
from policies.paper.lp_bvn import LpBvn
from policies.pipeline import Pipeline
from policies.pipeline.adaptive_heft import AdaptiveHeft
from policies.pipeline.interleaved import Interleaved
from policies.pipeline.list_scheduler import ListScheduler
from policies.pipeline.staggered import Staggered
from simulator import check_schedule
from tests.random_workloads import cluster_like, paper_like, with_effects
from workloads import Application, Machine, Stage, Workload
from workloads.generators import paper

WORKLOADS = st.builds(
    lambda make, seed: with_effects(make(seed), seed),
    st.sampled_from([paper_like, cluster_like]),
    st.integers(0, 10**6),
)


def keeps_the_rules(workload, policy):
    """`run` and `check_schedule` raise if a rule is broken, or if the lower bound is beaten."""
    check_schedule(run(workload, policy).schedule)


@pytest.mark.parametrize("policy", [Heft, AdaptiveHeft, Staggered, ListScheduler])
@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(workload=WORKLOADS)
def test_methods_without_an_lp_under_effects(policy, workload):
    keeps_the_rules(workload, policy())


@pytest.mark.parametrize("policy", [LpBvn(epsilon=1), Interleaved(0.3, 100), Pipeline(0.3)])
@settings(derandomize=True, deadline=None, database=None, max_examples=8)
@given(workload=WORKLOADS)
def test_methods_with_an_lp_under_effects(policy, workload):
    keeps_the_rules(workload, policy)


def test_a_slow_machine_is_found_out_and_given_less():
    workload = paper(jobs=12, machines=4, p=0.5, speeds="identical")
    machines = [replace(workload.machines[0], slowdown=4), *workload.machines[1:]]
    result = run(replace(workload, machines=machines), "pipeline")
    work = sum(stage.work for stage in workload.applications[0].stages)
    # A quarter of the work on the slow machine would take `work`. All four give a speed of 3.25.
    assert result.makespan < 1.25 * work / 3.25


def test_lp_bvn_lengthens_a_slot_that_absent_machines_make_too_short(monkeypatch):
    monkeypatch.setattr(lp_bvn, "_MAX_VARIABLES", 100)
    late = [Machine(f"m{i}", available=[(5, None)]) for i in range(19)]
    workload = Workload([Machine("first"), *late], [Application("a", [Stage("s", [20] * 20)])])
    assert "lengthened" in run(workload, "lp-bvn:slot=1").details["warnings"][0]


def test_a_task_that_is_not_cut_warms_each_machine_up_for_those_that_are():
    """Each machine warms up once, and then does half of the 7 s of work."""
    stage = Stage("s", [1] * 7, warmup=10)
    workload = Workload([Machine("x"), Machine("y")], [Application("a", [stage])])
    assert run(workload, "lp-bvn").makespan == pytest.approx(13.5)


def test_a_new_plan_does_not_preempt_a_task_that_is_about_to_end():
    keeps_the_rules(with_effects(cluster_like(32984), 32984), Interleaved(0.3, 100))
