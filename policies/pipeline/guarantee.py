"""The conditions under which the staircase is proven within 1 + ε of the best."""

from simulator.policy_view import is_predictable
from workloads import Workload
from workloads.precedence import waits


def beyond_the_guarantee(workload: Workload) -> str | None:
    """Why the proof does not cover this workload, or None if it does."""
    working = [app for app in workload.applications if any(stage.work for stage in app.stages)]
    constraints = [wait for application in working for wait in waits(application).values()]
    sizes = {(stage.vcores, stage.memory_mb) for stage in workload.stages if stage.work}
    if any(overlap < 1 for wait in constraints for overlap in wait.overlaps.values()):
        return "not every edge is fractional"
    held_back = any(wait.delay for wait in constraints) or any(app.waits_for for app in working)
    if held_back or len({application.arrival for application in working}) > 1:
        return "not everything is there from the start"
    if any(stage.chunks for stage in workload.stages):
        return "tasks can only pause between chunks"
    if workload.network and any(any(stage.output_mb.values()) for stage in workload.stages):
        return "data on edges takes time to transfer"
    if len(sizes) > 1:
        return "containers differ in size"
    if workload.costs.launch or workload.costs.switch:
        return "set-up is not free"
    if not is_predictable(workload):
        return "effects or estimates change how long tasks take"
    return None
