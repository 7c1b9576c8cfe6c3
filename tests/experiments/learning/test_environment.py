from dataclasses import replace

import pytest

from experiments import make_env
from experiments.learning import factory
from tests.random_workloads import cluster_like, with_effects
from workloads import Application, InputError, Machine, Stage, Workload
from workloads.generators import mapreduce

checker = pytest.importorskip("gymnasium.utils.env_checker")

TWO = Workload(
    [Machine("m", vcores=2)],
    [
        Application("a", [Stage("reduce", [1], {"map": 0.5}), Stage("map", [2, 6])]),
        Application("b", [Stage("s", [3])]),
    ],
)


def faulty(seed):
    return with_effects(cluster_like(seed), seed)


@pytest.mark.parametrize("workload", ["chain", "wordcount", mapreduce(applications=3), faulty])
@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_own_check(workload):
    checker.check_env(make_env(workload), skip_render_check=True)


def test_under_any_actions_and_effects_the_rewards_add_up_to_minus_the_total_completion_time():
    env = make_env(faulty, max_stages=2)
    for seed in range(25):
        observation, _ = env.reset(seed=seed)
        env.action_space.seed(seed)
        total, over = 0, False
        while not over:
            action = env.action_space.sample(observation["action_mask"])
            observation, reward, over, _, info = env.step(action)
            assert observation in env.observation_space and not info["replaced"]
            total += reward
        assert env.result().checked
        assert -total == pytest.approx(sum(a.completion_time for a in env.result().applications))


def test_the_stages_that_can_start_are_the_first_nodes():
    env = make_env(TWO, max_stages=3)
    observation, _ = env.reset()
    nodes, overlaps, links = observation["graph"]
    assert observation["action_mask"].tolist() == [1, 1, 0, 0]
    assert nodes[:, env.features.index("work_left")].tolist() == [8, 3, 1]
    assert nodes[:, env.features.index("path")].tolist() == [7, 3, 1]
    assert (links.tolist(), overlaps.tolist()) == ([[0, 2]], [[0.5]])


def test_waiting_lets_time_pass_and_a_forbidden_action_is_reported():
    env = make_env(TWO, max_stages=3)
    env.reset()
    assert env.step(1)[1] == 0
    *_, reward, _, _, info = env.step(3)
    assert (reward, info) == (-6, {"time": 3, "replaced": False})
    assert env.step(3)[4]["replaced"]
    with pytest.raises(InputError, match="from 0 to 3"):
        env.step(-1)


def test_under_estimates_the_agent_does_not_see_the_work():
    env = make_env(replace(TWO, estimate_error=0))
    nodes = env.reset()[0]["graph"].nodes
    assert nodes[0, env.features.index("next_task")] == 4


def test_without_gymnasium_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(factory, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"fracsched\[gym\]"):
        make_env("chain")
