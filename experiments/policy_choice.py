"""Which policies suit a workload, for the user who names none."""

import logging

from policies.registry import BUILT_IN
from workloads import Workload
from workloads.errors import unknown

# Sizes up to which a policy takes no more than about half a minute.
_QUICK_TO_INTERLEAVE = 2_000  # tasks
_QUICK_TO_REPLAY = 1_000_000  # tasks × depth / epsilon
_QUICK_TO_PLAN = 600_000  # `planning_effort`
_QUICK_TO_PREEMPT = 100_000  # tasks
_QUICK_TO_REASSIGN = 4_000_000  # fractions × running tasks


def default_policy(workload: Workload) -> tuple[str, str]:
    """The policy for `run`, and why."""
    if spec := recorded_policy(workload):
        return spec, "it stands for the scheduler that was recorded"
    stages = [stage for application in workload.applications for stage in application.stages]
    interleaves = any(stage.after or stage.speeds for stage in stages)
    if interleaves and workload.task_count <= _QUICK_TO_INTERLEAVE:
        from policies.pipeline.guarantee import beyond_the_guarantee

        if not beyond_the_guarantee(workload) and (spec := _quick_pipeline(workload)):
            return spec, "its guarantee covers this workload"
    return "fifo", "it is the plain YARN scheduler, and takes any workload"


def recorded_policy(workload: Workload) -> str | None:
    """The policy that a workload names. Only a built-in one counts: data must not run code."""
    if workload.scheduler is None or workload.scheduler in BUILT_IN:
        return workload.scheduler
    cause = unknown("scheduler", workload.scheduler, BUILT_IN)
    logging.getLogger("fracsched").warning("the workload's scheduler is passed over: %s", cause)
    return None


def _quick_pipeline(workload: Workload) -> str | None:
    """The finest `pipeline` that keeps its guarantee without cutting too many pieces."""
    from policies.planning.forecast import expected_plans

    size = max((shape.tasks * shape.depth for shape, _ in expected_plans(workload)), default=0)
    specs = {"pipeline": 0.01, "pipeline:epsilon=0.05": 0.05, "pipeline:epsilon=0.25": 0.25}
    return next((s for s, epsilon in specs.items() if size / epsilon <= _QUICK_TO_REPLAY), None)


def default_policies(workload: Workload) -> dict[str, bool]:
    """The policies for `compare`, and whether each is quick enough to run unasked."""
    from policies.paper.heuristic.policy import has_shortcut
    from policies.pipeline.guarantee import beyond_the_guarantee
    from policies.planning.forecast import planning_effort

    tasks = workload.task_count
    stages = (stage for application in workload.applications for stage in application.stages)
    running = min(tasks, sum(machine.vcores for machine in workload.machines))
    per_fraction = 8 if has_shortcut(workload.machines, stages) else running
    pipeline = "pipeline" if beyond_the_guarantee(workload) else _quick_pipeline(workload)
    suits = {spec: True} if (spec := recorded_policy(workload)) else {}
    suits.setdefault(pipeline or "pipeline", bool(pipeline) and tasks <= 2 * _QUICK_TO_PREEMPT)
    if len(workload.applications) > 1:
        suits["pipeline:objective=completion"] = tasks <= _QUICK_TO_PREEMPT
        suits["srpt"] = tasks <= 2 * _QUICK_TO_PREEMPT
    return suits | {
        "lp-bvn": planning_effort(workload) <= _QUICK_TO_PLAN,
        "heuristic": tasks * per_fraction <= _QUICK_TO_REASSIGN,
        "heuristic:d=5": 5 * tasks * per_fraction <= _QUICK_TO_REASSIGN,
        "heft": tasks <= 2 * _QUICK_TO_PREEMPT,
        **dict.fromkeys(["fifo", "fair", "capacity"], True),
    }
