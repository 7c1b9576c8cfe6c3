import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.random_workloads import with_effects
from workloads import load, save
from workloads.generators import layered, mapreduce


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.sampled_from([layered, mapreduce]), st.integers(0, 10**6))
def test_any_workload_comes_back_equal(tmp_path_factory, generator, seed):
    size = {"jobs": 6} if generator is layered else {"applications": 2}
    workload = with_effects(generator(seed=seed, **size), seed)
    path = tmp_path_factory.getbasetemp() / "saved.json"
    save(workload, path)
    assert load(path) == workload


@pytest.mark.parametrize("example", ["spark-sql", "spark-failures-executor", "yarn-day-preemption"])
def test_a_recorded_run_is_saved_with_everything_that_was_read(tmp_path, example):
    save(workload := load(example), tmp_path / "saved.json")
    assert load(tmp_path / "saved.json") == workload
