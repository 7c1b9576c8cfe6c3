import numpy as np
import fracsched as fs


def workload(seed):
    return fs.mapreduce(applications=8, machines=2, maps=4, reduces=1, load=2, seed=seed)


def total_time(weights, seed):
    observation, _ = env.reset(seed=seed)
    total, over = 0.0, False
    while not over:
        choices = observation["graph"].nodes[: observation["action_mask"][:-1].sum()]
        observation, reward, over, _, _ = env.step((np.log1p(choices) @ weights).argmax())
        total -= reward
    return total


env, random = fs.make_env(workload), np.random.default_rng(0)
weights = np.zeros(len(env.features))
for generation in range(4):
    trials = weights + random.normal(size=(12, len(weights)))
    seeds = range(3 * generation, 3 * generation + 3)
    times = [sum(total_time(trial, seed) for seed in seeds) for trial in trials]
    weights = trials[np.argsort(times)[:3]].mean(axis=0)

unseen = range(100, 120)
learned = sum(total_time(weights, seed) for seed in unseen)
fifo = sum(8 * fs.run(workload(seed), "fifo").mean_completion_time for seed in unseen)
assert learned < 0.8 * fifo
