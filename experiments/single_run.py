"""`run`: one policy on one workload."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from experiments.analysis.effects_gap import with_gap_from_effects
from experiments.checked_run import (
    Source,
    as_workload,
    assuming,
    collected_warnings,
    run_bounded,
    split_precedence,
    warn,
    warn_of_unused_estimates,
)
from experiments.policy_choice import default_policy
from experiments.replay import Run, assess
from simulator import Policy, Result
from workloads import Trace, Workload
from workloads.loading import read_input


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
    `options` are those of `load`. For a recorded run, the result has a `replay_error`. If the
    options change that run, it is replayed without them to find this error.

    >>> run("chain", "heuristic:d=2")
    <Result of heuristic:d=2: makespan 17, lower bound 10 (gap 70.00%), 5 segments, checked>
    >>> run("chain", "fifo", cluster="1x1", launch_cost=1).makespan
    27.0
    """
    return run_and_trace(workload, policy, precedence, check, options)[0]


def run_and_trace(
    workload: Source,
    policy: str | Policy | None,
    precedence: str,
    check: bool,
    options: Mapping[str, Any],
) -> tuple[Result, Trace | None]:
    """`run`, which also returns the trace that it read. A bare `Workload` needs no reading."""
    if policy is not None:
        policy, precedence = split_precedence(policy, precedence)
    with collected_warnings(show=True) as warnings:
        source = trace = None
        if options or not isinstance(workload, Workload):
            source = read_input(workload, **options)
            workload = trace = source.trace()
        changed = assuming(as_workload(workload), precedence)
        warn(*trace.warnings if trace else ())
        chosen = default_policy(changed)[0] if policy is None else policy
        warn_of_unused_estimates(changed, [chosen])
        result = with_gap_from_effects(run_bounded(changed, chosen, precedence, check, trace=trace))
        if source and trace:
            finished = Run(trace, source.options.cluster, chosen, result)
            result = assess(source, [finished], check).annotate(finished)
    return replace(result, warnings=tuple(warnings)), trace
