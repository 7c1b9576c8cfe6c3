"""Trial runs, and the allowance that keeps their cost in proportion to the workload."""

from math import inf
from typing import NamedTuple

from policies.heft import Heft
from policies.pipeline.interleaved import Interleaved
from policies.planning.forecast import planning_effort
from simulator import Policy, simulate
from workloads import InputError, Workload
from workloads.progress import shown_on, track

# Effort is counted in tasks simulated, of which a second holds some tens of thousands.
_SETTING_UP = 100  # for any trial
_TIME_INDEXED_LPS = 5_000  # for an interleaved plan whose edges have overlap


class Trial(NamedTuple):
    """The outcome of a trial run."""

    end: float
    """Infinite if the workload is too large for the policy."""
    events: int


def effort(workload: Workload, policy: Policy | None = None) -> float:
    """About what a trial run costs. An interleaved plan counts again for the real run."""
    simple = _SETTING_UP + len(workload.machines) / 4 + workload.task_count
    if isinstance(policy, Heft):  # it looks at every machine for every task
        return simple + workload.task_count * (1 + len(workload.machines) / 100)
    if not isinstance(policy, Interleaved):
        return simple
    overlaps = any(any(s.after.values()) for each in workload.applications for s in each.stages)
    return simple + 3 * planning_effort(workload) + overlaps * _TIME_INDEXED_LPS


def trial(workload: Workload, name: str, policy: Policy) -> Trial:
    """Run `workload` unchecked: the run that follows the winner is checked."""
    try:
        with track(f"Trying {name}"), shown_on(None):
            result = simulate(workload, policy, check=False)
    except InputError:
        return Trial(inf, 0)
    return Trial(result.makespan, result.events)
