"""Spark, Tez and MapReduce applications share one cluster under every scheduler."""

from dataclasses import replace
from random import Random

import pytest

from policies import make_policy
from simulator import check_schedule, simulate
from tests.random_workloads import cluster_like, with_effects
from workloads import Master

POLICIES = [
    "spark",
    "fifo",
    "fifo:heartbeat=1,masters=true",
    "fair",
    "fair:config={},preemption=true",
    "capacity:preemption=true",
    "capacity:heartbeat=1,masters=true,preemption=true",
]


def with_masters(workload, seed):
    """Give each application one of the three masters, with random settings."""
    random = Random(f"masters {seed}")
    pick = random.choice

    def changed(application):
        kind = pick(["spark", "spark", "tez", None])
        if kind == "spark":
            master = Master(kind, pick([0, 2]), pick([0, 3, [0, 1, 5]]), pick([0, 0, 0.5]))
            settings = {
                "spark.executor.instances": pick([0, 1, 3]),
                "spark.executor.cores": pick([1, 2]),
                "spark.executor.memory": pick(["512m", "1g"]),
                "spark.submit.deployMode": pick(["client", "cluster"]),
                "spark.dynamicAllocation.enabled": pick(["true", "false"]),
                "spark.dynamicAllocation.executorIdleTimeout": pick([1, 60]),
                "spark.dynamicAllocation.shuffleTracking.timeout": pick(["2s", "1d"]),
                "spark.shuffle.service.enabled": pick(["true", "false"]),
                "spark.speculation": pick(["true", "false"]),
            }
        elif kind == "tez":
            master = Master(kind, pick([0, 2]), executor_warmup=pick([0, 0.5]))
            settings = {
                "tez.am.container.reuse.enabled": pick(["true", "true", "false"]),
                "tez.am.session.min.held-containers": pick([0, 0, 1]),
                "tez.am.speculation.enabled": pick(["true", "false"]),
            }
        else:
            return application
        settings = {key: str(value) for key, value in settings.items()}
        stages = application.stages if random.random() < 0.95 else []
        return replace(
            application, stages=stages, master=master, settings=settings, shutdown=pick([0, 4])
        )

    return replace(workload, applications=[changed(app) for app in workload.applications])


def check_run(seed, policy, folder):
    timeout = "<defaultFairSharePreemptionTimeout>1</defaultFairSharePreemptionTimeout>"
    (folder / "fair.xml").write_text(f"<allocations>{timeout}</allocations>")
    workload = with_masters(with_effects(cluster_like(seed), seed), seed)
    result = simulate(workload, make_policy(policy.format(folder / "fair.xml")))
    check_schedule(result.schedule)
    holders = {row.application for row in result.schedule.executors if row.role == "executor"}
    kinds = ("spark",) if policy == "spark" else ("spark", "tez")
    for application, found in zip(workload.applications, result.applications, strict=True):
        if application.stages:
            keeps_containers = bool(application.master) and application.master.kind in kinds
            assert (application.name in holders) == keeps_containers
        assert found.duration >= found.completion_time + application.shutdown - 1e-9


@pytest.mark.parametrize("policy", POLICIES)
def test_any_mix_of_masters_ends_with_a_valid_schedule(policy, tmp_path):
    for seed in range(25):
        check_run(seed, policy, tmp_path)
