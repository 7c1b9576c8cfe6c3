"""Sets a simulation of a recorded run beside the record."""

import logging
from typing import Any

from experiments.analysis.validation import ValidatedApplication, Validation
from experiments.checked_run import (
    as_workload,
    assuming,
    run_bounded,
    split_precedence,
)
from experiments.policy_choice import recorded_policy
from policies.registry import built_in_name
from simulator import Policy
from workloads import InputError, Trace, Workload, read_trace

# Formats that have completion times, but too little of the run to reproduce them.
_CAVEATS = {
    "sls": "an SLS trace is a simulator's input: its end times may be made up, and it records "
    "neither the nodes' sizes nor the overheads; validate the Rumen trace or history files instead",
    "alibaba": "Alibaba's task times include waiting, and its machines also ran other work",
    "wfformat": "a workflow's recorded makespan includes queueing, staging and its engine's "
    "overhead, which are not simulated",
}


def validate(
    trace: object, policy: str | Policy | None = None, *, check: bool = True, **options: Any
) -> Validation:
    """Simulate a trace on its cluster, and compare each completion time with the recorded one.

    The simulation sees only `trace.workload`, exactly as `run` would. The default policy is the
    recorded scheduler, or else `fifo`. `options` are those of `read_trace`.

    >>> from dataclasses import replace
    >>> recorded = replace(read_trace("chain"), completion_times={"etl": 25.0})
    >>> f"{validate(recorded).median_error:.0%}"
    '4%'
    """
    if isinstance(trace, Workload):
        raise InputError("validate takes a file or what read_trace returns, not a workload")
    if not isinstance(trace, Trace):
        trace, options = read_trace(trace, **options), {}
        for warning in trace.warnings:
            logging.getLogger("fracsched").warning("%s", warning)
    workload = as_workload(trace, **options)
    recorded = {
        application.name: time
        for application in workload.applications
        if (time := trace.completion_times.get(application.name))
        and any(stage.work for stage in application.stages)
    }
    if not recorded:
        raise InputError(
            "nothing to validate: no application has both work and a recorded completion time; "
            "Rumen traces, job history files and Spark event logs record them"
        )
    policy, precedence = split_precedence(policy or recorded_policy(workload) or "fifo", "recorded")
    changed = assuming(workload, precedence)
    result = run_bounded(changed, policy, precedence, check, trace=trace)
    applications = [
        ValidatedApplication(each.name, time, each.completion_time, each.completion_time / time - 1)
        for each in result.applications
        if (time := recorded.get(each.name))
    ]
    if caveat := _CAVEATS.get(trace.format):
        logging.getLogger("fracsched").warning("these errors do not measure accuracy: %s", caveat)
    if _needs_spark(workload) and built_in_name(policy) != "spark":
        logging.getLogger("fracsched").warning(
            "%s does not model Spark's speculation or its pools within an application; spark does",
            result.policy,
        )
    return Validation(applications, result, caveat, trace.durations)


def _needs_spark(workload: Workload) -> bool:
    """Whether the recorded run used something that only the `spark` policy does."""
    return workload.scheduler == "spark" and any(
        each.settings.get("spark.speculation", "").lower() == "true"
        or len({stage.pool for stage in each.stages}) > 1
        for each in workload.applications
    )
