import json
from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest

from experiments import run
from policies import make_policy
from policies.pipeline.list_scheduler import ListScheduler
from policies.pipeline.searched import SearchedPlan
from policies.pipeline.searched.search import Edge, Graph, search
from policies.registry import traits_of
from simulator import simulate
from tests.policies.heft.test_policy import published_example
from tests.policies.sinnen import sinnen_graphs
from tests.random_workloads import cluster_like, paper_like, with_effects, with_pipelines
from workloads import Application, Costs, InputError, Machine, Network, Stage, Workload, load
from workloads.generators import paper, with_faults


def chain(count, **fields):
    """A chain of tasks of 8 s with fractional edges, and a machine for each."""
    stages = [Stage(f"s{k}", [8], {f"s{k - 1}": 1} if k else {}, **fields) for k in range(count)]
    return Workload([Machine(f"m{k}") for k in range(count)], [Application("a", stages)])


def test_the_first_pass_is_heft():
    workload = paper(jobs=25, machines=4, p=0.2).with_precedence("strict")
    stages = list(workload.stages)
    numbers = {stage.name: number for number, stage in enumerate(stages)}
    times = np.array([[s.work / s.speed_on(m) for m in workload.machines] for s in stages])
    edges = [[Edge(numbers[lead]) for lead in stage.after] for stage in stages]
    graph = Graph(times, edges, [0.0] * len(stages))
    heft = run(workload, "heft").makespan
    assert search(graph, passes=1).length == pytest.approx(heft)
    assert search(graph, passes=200).length < 0.98 * heft


def test_plans_keep_every_rule():
    for seed in range(40):
        workload = (cluster_like if seed % 4 else paper_like)(seed)
        together = [replace(application, arrival=3) for application in workload.applications]
        workload = with_pipelines(replace(workload, applications=together), seed)
        try:
            simulate(workload, SearchedPlan(8, good_enough=np.inf))  # the checker raises
        except InputError:  # only the pieces of a fluid follower can be too large for a buffer
            assert not all(stage.chunks for stage in workload.stages)


def test_the_list_scheduler_keeps_every_rule_under_effects():
    for seed in range(30):
        workload = with_pipelines(with_effects(cluster_like(seed), seed), seed)
        simulate(workload, ListScheduler())  # the checker raises


@pytest.mark.parametrize("policy", [SearchedPlan(8), ListScheduler()])
@pytest.mark.parametrize(("buffer", "makespan"), [(None, 10), (2, 10), (1, 17)])
def test_a_chain_of_chunks(policy, buffer, makespan):
    """Each stage trails by one chunk. With a buffer of 1, neighbours must take turns."""
    assert simulate(chain(3, chunks=8, buffer=buffer), policy).makespan == makespan


def test_a_lead_with_a_full_buffer_gives_the_only_machine_to_its_follower():
    workload = replace(chain(2, chunks=4, buffer=2), machines=[Machine("m")], costs=Costs(0, 1))
    assert simulate(workload, ListScheduler()).makespan == 18


def test_a_failed_task_catches_up_in_its_place():
    """`s1` fails at 5, half done. It is there again at 9, so all that follows is 4 s later."""
    workload = chain(3, chunks=8, buffer=2)
    first, second, third = workload.stages
    stages = [first, replace(second, failures={0: [0.5]}), third]
    workload = replace(workload, applications=[Application("a", stages)])
    assert simulate(workload, SearchedPlan(8)).makespan == 14


def test_failures_do_not_make_it_lose_to_heft():
    workload = load(with_faults(paper(jobs=8, machines=3, p=0.5), failure_rate=0.3), chunks=8)
    assert run(workload, "pipeline").makespan < run(workload, "heft").makespan


def test_pieces_that_overfill_a_buffer_are_refused():
    with pytest.raises(InputError, match="buffers"):
        simulate(chain(2, chunks=8, buffer=2), SearchedPlan(2))


def test_with_costly_switches_it_plans_several_chunks_as_one_piece():
    workload = replace(load(paper(jobs=8, machines=3, p=1), chunks=16), costs=Costs(0, 0.3))
    finest = simulate(workload, SearchedPlan(16))
    result = run(workload, "pipeline")
    assert result.details["method"] == "whole chunks, by search"
    assert result.preemptions < finest.preemptions
    assert result.makespan < min(finest.makespan, run(workload, "heft").makespan)


def test_it_is_within_six_percent_of_the_bound_on_a_sparse_graph_of_chunks(shared):
    result = run(load(shared / "oracles" / "unrelated-p0.1.json", chunks=16, buffer=4), "pipeline")
    assert result.gap < 0.06
    assert result.details["method"] == "whole chunks, by search"
    assert not result.details["guaranteed"]


def test_it_is_within_two_percent_of_the_proven_optima(shared):
    folder = shared / "oracles" / "optima"
    ratios = []
    for name, known in json.loads((folder / "expected.json").read_text())["instances"].items():
        if "20x4" in name:
            result = run(folder / name, "pipeline:preempt=false")
            ratios.append(result.makespan / known["optimum_without_preemption"])
    assert min(ratios) > 1 - 1e-9
    assert fmean(ratios) < 1.02


def test_it_counts_the_data_on_edges():
    assert run(published_example(), "pipeline:preempt=false").makespan == pytest.approx(73)


def test_a_follower_stays_with_its_lead_if_the_data_is_slow_to_send():
    stages = [Stage("a", [1], output_mb={"b": 100, "c": 100})]
    stages += [Stage(name, [10], {"a": 0}) for name in "bc"]
    machines = [Machine("x"), Machine("y")]
    workload = Workload(machines, [Application("fork", stages)], network=Network(1, 1))
    assert run(workload, "pipeline").makespan == 21


def test_without_preemption_it_beats_no_published_optimum(shared):
    for name, workload, optimum in sinnen_graphs(shared):
        if workload.task_count <= 10:
            makespan = run(workload, "pipeline:preempt=false").makespan
            assert optimum - 1e-9 <= makespan <= 1.02 * optimum, name


def test_without_preemption_every_task_runs_in_one_piece():
    for seed in range(15):
        result = run(cluster_like(seed), "pipeline:preempt=false,epsilon=0.2")
        work = [(s.application, s.stage, s.task) for s in result.schedule if s.kind == "work"]
        assert len(work) == len(set(work)), seed


def test_without_preemption_followers_may_still_overlap_their_leads():
    result = run(chain(3), "pipeline:preempt=false")
    assert result.makespan == pytest.approx(8)
    assert not traits_of("pipeline:preempt=false").strict_edges


def test_the_completion_objective_needs_preemption():
    with pytest.raises(InputError, match="use srpt"):
        make_policy("pipeline:objective=completion,preempt=false")
