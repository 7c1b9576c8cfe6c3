"""Chooses the policies to run when the user names none. The choice depends only on the workload."""

import logging
import math

from policies.registry import BUILT_IN
from workloads import Workload
from workloads.chunks import has_buffers
from workloads.errors import unknown
from workloads.model.edits import edited

# `compare` runs a policy by default only on a workload with at most this many tasks. At these
# sizes, a run takes up to about half a minute. YARN's and Spark's schedulers have no limit.
MAX_TASKS = {
    "pipeline": 200_000,
    "pipeline:objective=completion": 20_000,
    "srpt": 200_000,
    "lp-bvn": 1_000,
    "heuristic": 2_000,
    "heuristic:d=5": 2_000,
    "heft": 200_000,
}
MAX_STAGES = {"lp-bvn": 50}  # its linear programs grow with the stages
_FOR_SEVERAL_APPLICATIONS = ("pipeline:objective=completion", "srpt")

_MAX_TASKS_FOR_PIPELINE_AS_DEFAULT = 2_000
# To keep its guarantee, `pipeline` cuts about tasks × depth / epsilon pieces of work.
_MAX_PIPELINE_PIECES = 1_000_000


def default_policy(workload: Workload) -> tuple[str, str]:
    """The policy that `run` uses by default, and the reason for that choice."""
    if spec := recorded_policy(workload):
        return spec, "it models the scheduler of the recorded run"
    if has_buffers(workload):
        return "pipeline", "no other built-in policy obeys buffers"
    stages = (stage for application in workload.applications for stage in application.stages)
    can_gain = any(stage.after or stage.speeds for stage in stages)
    if can_gain and workload.task_count <= _MAX_TASKS_FOR_PIPELINE_AS_DEFAULT:
        from policies.pipeline.guarantee import beyond_the_guarantee

        if not beyond_the_guarantee(workload) and (spec := _finest_pipeline(workload)):
            return spec, "its guarantee covers this workload"
        chunks = sum(len(stage.tasks) * (stage.chunks or 0) for stage in workload.stages)
        if 0 < chunks <= MAX_TASKS["pipeline"]:
            without_chunks = edited(workload, lambda _: {"chunks": None, "buffer": None})
            if not beyond_the_guarantee(without_chunks):
                return "pipeline", "it plans with chunks, and is also the default without them"
    return "fifo", "it is the plain YARN scheduler, and runs any workload"


def recorded_policy(workload: Workload) -> str | None:
    """The policy that a workload names. It must be built in, so that data cannot run code."""
    if workload.scheduler is None or workload.scheduler in BUILT_IN:
        return workload.scheduler
    cause = unknown("scheduler", workload.scheduler, BUILT_IN)
    logging.getLogger("fracsched").warning("the workload's scheduler is ignored: %s", cause)
    return None


def default_policies(workload: Workload) -> dict[str, str | None]:
    """The rows of `compare` by default. Each SPEC maps to the reason for not running it, if any."""
    from policies.pipeline.guarantee import beyond_the_guarantee

    rows: dict[str, str | None] = {}
    if recorded := recorded_policy(workload):
        rows[recorded] = None
    for spec, limit in MAX_TASKS.items():
        if spec in _FOR_SEVERAL_APPLICATIONS and len(workload.applications) == 1:
            continue
        if workload.task_count > limit:
            rows.setdefault(spec, f"slow above {limit:,} tasks; run it with --policy {spec}")
        elif workload.stage_count > (stages := MAX_STAGES.get(spec, math.inf)):
            rows.setdefault(spec, f"slow above {stages:,} stages; run it with --policy {spec}")
        elif spec != "pipeline" or beyond_the_guarantee(workload):
            rows[spec] = None
        elif finest := _finest_pipeline(workload):
            rows[finest] = None
        else:
            rows.setdefault(spec, f"slow on a graph this large; run it with --policy {spec}")
    return rows | dict.fromkeys(["fifo", "fair", "capacity"])


def _finest_pipeline(workload: Workload) -> str | None:
    """The SPEC of `pipeline` with the smallest epsilon that does not cut too many pieces."""
    from policies.planning.forecast import expected_plans

    size = max((shape.tasks * shape.depth for shape, _ in expected_plans(workload)), default=0)
    epsilons = {"pipeline": 0.01, "pipeline:epsilon=0.05": 0.05, "pipeline:epsilon=0.25": 0.25}
    for spec, epsilon in epsilons.items():
        if size / epsilon <= _MAX_PIPELINE_PIECES:
            return spec
    return None
