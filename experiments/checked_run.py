"""What all questions share: one checked run with its lower bound, and the checks of its input."""

import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from policies import make_policy
from policies.bounds.makespan import Bounds, bounds
from policies.options import options_of
from policies.plugins import is_ours, user_error, user_line
from policies.registry import PolicySpec, built_in_name, policy_class, traits_of
from simulator import Policy, PolicyError, Result, Schedule, ScheduleError, simulate
from simulator.backlog import edge_use
from simulator.metrics import first_arrival
from workloads import InputError, Trace, Workload, load
from workloads.errors import unknown
from workloads.incident_warnings import incident_warnings
from workloads.model import PRECEDENCES
from workloads.progress import track
from workloads.readers.spark.settings import SparkSettings
from workloads.tolerances import BELOW_BOUND, CLOCK_STEP

Source = object
"""Whatever `load` takes: a path, a bundled example, an open file, a `Workload`, and so on."""


def as_workload(source: Source, **options: Any) -> Workload:
    """Load the source with these options. Raise `InputError` if it has no task."""
    if isinstance(source, Trace):
        source = source.workload
    workload = source if isinstance(source, Workload) and not options else load(source, **options)
    if not workload.has_tasks:
        refusal = "nothing to run: the workload has no task"
        raise InputError(". ".join([refusal, *incident_warnings(workload.applications)[:1]]))
    return workload


def as_policy(policy: object) -> Policy:
    """The policy for a SPEC, or the one that was given."""
    if isinstance(policy, str):
        return make_policy(policy)
    if not isinstance(policy, Policy):
        hint = f"; call it, as in {policy.__name__}()" if isinstance(policy, type) else ""
        raise InputError(f"a policy is a SPEC or an instance of Policy, not {policy!r:.80}{hint}")
    return policy


def files_of(policy: Policy) -> list[Path]:
    """The configuration files that one of our policies has read, with those that they include."""
    return list(map(Path, getattr(policy, "files", ()))) if is_ours(type(policy)) else []


def require_jobs(jobs: object) -> None:
    if jobs is not None and (type(jobs) is not int or jobs < 1):
        raise InputError(f"--jobs must be a whole number of at least 1, not {jobs!r:.40}")


def split_precedence(policy: str | Policy, default: str) -> tuple[str | Policy, str]:
    """Take `@precedence` off the end of a SPEC."""
    if isinstance(policy, str):
        spec, at, precedence = policy.rpartition("@")
        if at and precedence in PRECEDENCES:
            return spec, precedence
        if at and precedence.isalpha() and get_close_matches(precedence.lower(), PRECEDENCES):
            raise InputError(unknown("precedence", precedence, PRECEDENCES))
    return policy, default


def assuming(workload: Workload, precedence: str) -> Workload:
    """Give the workload this precedence. Warn if that changes nothing."""
    changed = workload.with_precedence(precedence)
    if precedence != "recorded" and changed == workload:
        cause = "no edge here carries data"
        if any(stage.after for stage in workload.stages):
            cause = f"every data edge is already {precedence}"
        warn(f"{precedence} precedence changes nothing: {cause}")
    return changed


def warn_of_unused_estimates(workload: Workload, policies: Iterable[str | Policy]) -> None:
    """Say so if the workload has estimates, and none of the policies would look at them."""
    used = any(traits_of(policy).uses_estimates for policy in policies)
    if workload.estimate_error is not None and not used:
        warn("--estimate-error changes nothing: YARN's and Spark's schedulers use no estimates")


def run_bounded(
    workload: Workload,
    policy: str | Policy,
    precedence: str,
    check: bool,
    known: Bounds | None = None,
    trace: Trace | None = None,
) -> Result:
    """`run_checked`, with the lower bounds. They may already be `known` for this workload."""
    result = run_checked(workload, policy, precedence, check, trace)
    # A policy may adapt the workload, and then the known bounds do not hold.
    return with_bounds(result, known if result.workload is workload else None)


def run_checked(
    workload: Workload,
    policy: str | Policy,
    precedence: str,
    check: bool,
    trace: Trace | None = None,
) -> Result:
    """Simulate the workload, and log the policy's warnings.

    `precedence` only labels the result. The workload must already have those edges. If it comes
    from a `trace` that holds the scheduler's configuration files, the policy gets those.
    """
    instance = as_policy(with_recorded_files(policy, trace))
    if trace and "conf" in trace.what_ifs and not traits_of(policy).real_scheduler:
        warn("only spark, fifo, fair and capacity follow the scheduling properties in --conf")
    try:
        result = simulate(workload, instance, check=check)
    except (InputError, ScheduleError) as error:
        if isinstance(error, ScheduleError) and (line := user_line(error, type(instance))):
            error.add_note(line)
        raise
    except (Exception, SystemExit) as error:
        if is_ours(type(instance)):
            raise
        raise PolicyError(f"the policy raised {user_error(error, type(instance))}") from error
    warn(*_warnings_of(result))
    return replace(
        result,
        policy=policy if isinstance(policy, str) else result.policy,
        precedence=precedence,
        idealised=is_idealised(workload, policy),
    )


def with_bounds(result: Result, known: Bounds | None = None) -> Result:
    """The result with the lower bounds of its workload, which may already be `known`."""
    if known is None:
        with track("Finding the lower bound"):
            known = bounds(result.workload)
    strict = known.strict
    if result.makespan < strict and not ((use := edge_use(result.schedule)) and use.overlaps):
        strict = bound_beneath(result.schedule, strict)
    return replace(
        result,
        lower_bound=bound_beneath(result.schedule, known.makespan),
        strict_lower_bound=strict,
        weighted_flow_lower_bound=known.weighted_flow,
        alone=known.alone,
    )


def with_recorded_files(policy: str | Policy, trace: Trace | None) -> str | Policy:
    """Add the configuration files of a recorded cluster to the SPEC of a YARN scheduler.

    Every YARN scheduler gets `site`, so that all run under the same conditions. Only the recorded
    one gets the queues in `config`. A file that the SPEC names itself is kept.
    """
    if not (trace and trace.recorded_policy and built_in_name(policy)):
        return policy
    return str(inherit_files(str(policy), trace.recorded_policy))


def inherit_files(spec: str, source: str) -> PolicySpec:
    """Add the configuration files of the policy `source` to `spec`, as far as they suit that
    policy.
    """
    new, old = PolicySpec.parse(spec), PolicySpec.parse(source)
    given, files = new.options(), old.options()
    for key in ("config", "site") if new.built_in == old.built_in else ("site",):
        if key in files and key not in given and key in options_of(new.policy_class()):
            new = new.with_option(key, str(files[key]))
    return new


def is_idealised(workload: Workload, policy: str | Policy) -> bool:
    """Whether applications must get executors from the cluster, but the policy ignores that."""
    masters = [application.master for application in workload.applications if application.master]
    is_spark = built_in_name(policy) == "spark" or isinstance(policy, policy_class("spark"))
    if workload.machines_are_executors:  # only `spark` requests them and waits for their start
        settings = (SparkSettings(application.settings) for application in workload.applications)
        dynamic = any(own["dynamicAllocation.enabled"] for own in settings)
        return dynamic and bool(masters) and not is_spark
    if is_spark:
        return any(master.kind != "spark" for master in masters)
    return bool(masters) and not traits_of(policy).knows_executors


def bound_beneath(schedule: Schedule, bound: float) -> float:
    """Return `bound`, or the makespan if rounding errors put the bound just above it.

    Raises `ScheduleError` if the schedule really ends before the bound.
    """
    makespan, span = schedule.makespan, bound - first_arrival(schedule.workload)
    clock = CLOCK_STEP * bound * (1 + len(schedule))  # each segment's end is rounded
    if bound - makespan > BELOW_BOUND * span + clock:
        raise ScheduleError(
            f"the makespan {makespan:.16g} is below the lower bound {bound:.16g}, so either "
            "the schedule or the bound is wrong"
        )
    return min(bound, makespan)


def _warnings_of(result: Result) -> list[object]:
    warnings = result.details.get("warnings") or []
    return warnings if isinstance(warnings, list) else [warnings]


def describe_error(error: Exception) -> str:
    """An error's message, with the line of the user's policy that caused it, if there is one."""
    return str(error) + "".join(f" ({note})" for note in getattr(error, "__notes__", []))


@contextmanager
def collected_warnings(show: bool = False) -> Iterator[list[str]]:
    """Collect the warnings that this thread logs inside the block, each once.

    Unless `show` is true, they are not shown, and an enclosing block does not get them.
    """
    messages: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if threading.get_ident() != thread or record.levelno < logging.WARNING:
            return True
        if (message := record.getMessage()) not in messages:
            messages.append(message)
        return show

    logger = logging.getLogger("fracsched")
    logger.filters = [collect, *logger.filters]  # the innermost block comes first
    try:
        yield messages
    finally:
        logger.filters = [other for other in logger.filters if other is not collect]


def warn(*messages: object) -> None:
    """Log each message as a warning."""
    for message in messages:
        logging.getLogger("fracsched").warning("%s", message)
