"""Under dynamic allocation, a log's executors are requested again and not replayed."""

import pytest

from policies import make_policy
from simulator import simulate
from tests.workloads.spark_logs import attempt, executor, info, job, log, opening, removal, stage
from workloads import load

DYNAMIC = {"spark.dynamicAllocation.enabled": "true", "spark.shuffle.service.enabled": "true"}


@pytest.fixture
def slow_second_executor(tmp_path):
    """The only executor is released at 70 s. A job comes at 80 s, and its executor at 200 s."""
    events = log(
        opening(cores=1, properties=DYNAMIC),
        job(0, 0, info(0)),
        stage(0, 0, (0, 10)),
        [removal("1", 70)],
        job(1, 80, info(1)),
        [executor("2", 1, 200)],
        stage(1, 80, attempt(200, 210, on="2")),
    )
    (tmp_path / "log").write_text(events)
    return tmp_path / "log"


def makespan(path, **options):
    return simulate(load(path, **options), make_policy("spark")).makespan


def test_the_replay_waits_for_the_executor_as_the_run_did(slow_second_executor):
    workload = load(slow_second_executor)
    assert workload.applications[0].master.executor_startup == (0, 119)
    assert makespan(slow_second_executor) == 210


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"without": "driver"}, 20),
        ({"conf": "spark.dynamicAllocation.executorIdleTimeout=90s"}, 90),
        ({"conf": "spark.dynamicAllocation.enabled=false"}, 90),
    ],
)
def test_a_what_if_that_keeps_the_executor_saves_that_wait(slow_second_executor, options, expected):
    assert makespan(slow_second_executor, **options) == expected


def test_what_preemption_cost_is_left_to_the_simulated_scheduler():
    nightly = load("yarn-day-preemption").applications[1]
    assert nightly.label == "nightly"
    assert not any(stage.failures for stage in nightly.stages)
