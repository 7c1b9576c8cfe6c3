"""The conditions under which the staircase is proven within 1 + ε of the best."""

from simulator.policy_view import is_predictable
from workloads import Workload
from workloads.precedence import waits


def beyond_the_guarantee(workload: Workload) -> str | None:
    """Why the proof does not cover this workload, or None if it does."""
    working = [each for each in workload.applications if any(stage.work for stage in each.stages)]
    constraints = [wait for each in working for wait in waits(each).values()]
    sizes = {(s.vcores, s.memory_mb) for each in working for s in each.stages if s.work}
    if any(overlap < 1 for wait in constraints for overlap in wait.overlaps.values()):
        return "not every edge is fractional"
    if len({each.arrival for each in working}) > 1 or any(wait.delay for wait in constraints):
        return "not everything is there from the start"
    if len(sizes) > 1:
        return "containers differ in size"
    if workload.costs.launch or workload.costs.switch:
        return "set-up is not free"
    if not is_predictable(workload):
        return "effects or estimates change how long tasks take"
    return None
