"""The paper's objects, checked against its own equations."""

from random import Random

import numpy as np
import pytest

import fracsched as fs


def instance(seed):
    """p, v and edges, with zero work, zero speeds and equal machines among them."""
    random = Random(seed)
    n, m = random.randint(1, 5), random.randint(1, 3)
    p = np.array([random.choice([0, 1, random.uniform(0.5, 6)]) for _ in range(n)])
    v = np.array([[random.choice([0, 1, random.uniform(0.2, 3)]) for _ in p] for _ in range(m)])
    v[0, v.max(axis=0) == 0] = 1
    v = np.vstack([v, v[:1]]) if seed % 2 else v
    edges = [(b, a) for b in range(n) for a in range(b) if p[a] and p[b] and random.random() < 0.5]
    return p, v, edges


def rebuilt(matchings, shape):
    total = np.zeros(shape)
    for length, pairs in matchings:
        machines, jobs = zip(*pairs, strict=True)
        assert length > 0 and len(set(machines)) == len(set(jobs)) == len(pairs)
        total[machines, jobs] += length
    return total


def test_x_meets_conditions_1_to_4_and_6_and_the_matchings_add_up_to_it():
    for seed in range(14):
        (p, v, edges), slot = instance(seed), [1, 0.4][seed % 3 == 0]
        workload = fs.from_matrices(p, v, edges)
        plan = fs.lp_bvn(workload, slot=slot)
        assert plan.x.shape == (*v.shape, plan.slots)
        assert plan.slots == fs.run(workload, f"lp-bvn:slot={slot}").details["slots"]
        assert (plan.x >= 0).all()
        assert (plan.x.sum(axis=0) <= 1 + 1e-7).all() and (plan.x.sum(axis=1) <= 1 + 1e-7).all()
        work = np.einsum("ijt,ij->jt", plan.x, v) * slot
        assert work.sum(axis=1) == pytest.approx(p)
        for lead, follower in edges:
            before = (work[lead].cumsum() - work[lead]) / p[lead]
            assert (work[follower].cumsum() / p[follower] <= before + 1e-9).all()
        for t in range(plan.slots):
            assert rebuilt(plan.matchings(t), v.shape) == pytest.approx(plan.x[:, :, t], abs=1e-8)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_birkhoff_takes_any_matrix_and_wastes_no_time(scale):
    random = np.random.default_rng(0)
    for shape in (1, 1), (2, 5), (6, 3):
        X = random.random(shape) * (random.random(shape) < 0.8) * scale
        matchings = fs.birkhoff(X)
        assert rebuilt(matchings, shape) / scale == pytest.approx(X / scale)
        busiest = max(X.sum(axis=0).max(), X.sum(axis=1).max())
        assert sum(length for length, _ in matchings) / scale == pytest.approx(busiest / scale)


def test_padding_is_not_work():
    assert fs.birkhoff([[1, 0], [0, 0]]) == [(1, [(0, 0)])]
    assert fs.birkhoff([[0, 0]]) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fs.birkhoff([[1, -1]]), "not negative"),
        (lambda: fs.birkhoff([[1], [1, 2]]), "a matrix"),
        (lambda: fs.from_matrices([1, 2, 3], [[1, 1]] * 3), r"v has \(3, 2\)"),
        (lambda: fs.from_matrices([1], [[1]], [(0, -1)]), "a pair of jobs from 0 to 0"),
        (lambda: fs.from_matrices([1, 1], [[1, 1]], [(0, 1), (1, 0)]), "cycle"),
        (lambda: fs.from_matrices([1], [[0]]), "no machine can run it"),
        (lambda: fs.lp_bvn("wordcount"), "the paper's model"),
        (lambda: fs.lp_bvn("chain", slot=0), "slot must be above 0"),
        (lambda: fs.lp_bvn("chain").matchings(-1), "no slot -1"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(fs.InputError, match=message):
        call()
