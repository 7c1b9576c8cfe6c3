"""`validate`: compares the simulation of a recorded run with the record."""

from dataclasses import replace
from typing import Any

from experiments.analysis.validation import ValidatedApplication, Validation
from experiments.checked_run import (
    as_workload,
    assuming,
    collected_warnings,
    run_bounded,
    split_precedence,
    warn,
)
from experiments.policy_choice import recorded_policy
from policies.registry import built_in_name
from simulator import Policy, Result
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
    with collected_warnings(show=True) as warnings:
        if not isinstance(trace, Trace):
            trace, options = read_trace(trace, **options), {}
            warn(*trace.warnings)
        validation = _validate(trace, as_workload(trace, **options), policy, check)
    every_warning = tuple(dict.fromkeys([*trace.warnings, *warnings]))
    return replace(validation, result=replace(validation.result, warnings=every_warning))


def _validate(
    trace: Trace, workload: Workload, policy: str | Policy | None, check: bool
) -> Validation:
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
        ValidatedApplication(ran.name, time, ran.completion_time, ran.completion_time / time - 1)
        for ran in result.applications
        if (time := recorded.get(ran.name))
    ]
    if caveat := _CAVEATS.get(trace.format):
        warn(f"these errors do not measure accuracy: {caveat}")
    if _needs_spark(workload) and built_in_name(policy) != "spark" and _runs_directly(result):
        warn(
            f"{result.policy} does not model Spark's speculation or its pools within an "
            "application; use --policy spark"
        )
    return Validation(applications, result, caveat, trace.durations)


def _runs_directly(result: Result) -> bool:
    """Whether the tasks ran without Spark's master, which YARN's schedulers also use."""
    return not any(executor.role == "executor" for executor in result.schedule.executors)


def _needs_spark(workload: Workload) -> bool:
    """Whether the recorded run used something that only the `spark` policy does."""
    return workload.scheduler == "spark" and any(
        application.settings.get("spark.speculation", "").lower() == "true"
        or len({stage.pool for stage in application.stages}) > 1
        for application in workload.applications
    )
