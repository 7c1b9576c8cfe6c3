"""`run`: one policy on one workload."""

from typing import Any

from experiments.checked_run import (
    Source,
    as_workload,
    assuming,
    run_bounded,
    split_precedence,
    warn_of_unused_estimates,
)
from experiments.policy_choice import default_policy
from simulator import Policy, Result


def run(
    workload: Source,
    policy: str | Policy | None = None,
    *,
    precedence: str = "recorded",
    check: bool = True,
    **options: Any,
) -> Result:
    """Simulate a workload (or anything that `load` takes) and set the lower bound beside it.

    `policy` is a SPEC such as "heuristic:d=5" or a `Policy`; by default, one that suits.
    `precedence` "fractional" or "strict" asks what would happen if every data edge were so.
    `options` are those of `load`.

    >>> run("chain", "heuristic:d=2")
    <Result of heuristic:d=2: makespan 17, lower bound 10 (gap 70.00%), 5 segments, checked>
    >>> run("chain", "fifo", cluster="1x1", launch_cost=1).makespan
    27.0
    """
    if policy is not None:
        policy, precedence = split_precedence(policy, precedence)
    workload = assuming(as_workload(workload, **options), precedence)
    chosen = default_policy(workload)[0] if policy is None else policy
    warn_of_unused_estimates(workload, [chosen])
    return run_bounded(workload, chosen, precedence, check)
