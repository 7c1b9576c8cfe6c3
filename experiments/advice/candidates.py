"""The changes that `explain` tries: without an effect, or another cluster, policy or precedence."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from experiments.advice.scenario import Scenario
from experiments.analysis.run_analysis import RunAnalysis, job_spans
from experiments.output import changes as words
from policies.options import options_of
from policies.registry import PolicySpec, built_in_name, traits_of
from simulator import Result
from simulator.schedule import WAIT
from workloads import Workload, whatif
from workloads.whatif.effects import kinds_named

# The largest number of tasks that each planner schedules in a second or two.
_MAX_TASKS_TO_PLAN = {"pipeline": 150, "pipeline:epsilon=0.25": 2_000}


class Candidate(NamedTuple):
    """A change to simulate."""

    kind: str
    wording: words.Wording
    scenario: Scenario
    control: Scenario | None = None
    """If the change needs another policy: that policy alone, to tell the two savings apart."""


def effects(base: Scenario, analysis: RunAnalysis) -> Iterator[Candidate]:
    """The run without each kind of effect that it has."""
    removed = kinds_named(base.option("without") or ())
    for kind in whatif.effects_in(base.workload):
        wording = words.without_effect(kind, analysis)
        yield Candidate(kind, wording, base.changed(without=(*removed, kind)))


def clusters(base: Scenario) -> Iterator[Candidate]:
    """Twice the machines, half of them, and the same ones from the start if some come late."""
    size, workload = base.size, base.workload
    for other in 2 * size, (size + 1) // 2:
        if other != size:
            wording = words.resize(size, other, workload)
            yield Candidate("cluster", wording, base.changed(resize=other))
    late = any(machine.available for machine in whatif.without(workload, "failures").machines)
    dynamic = _is_set(workload, "spark.dynamicAllocation.enabled", "true")
    if late or dynamic:
        dynamic |= any(a.recorded_dynamic_allocation for a in workload.applications)
        wording = words.machines_from_the_start(size, dynamic)
        yield Candidate("cluster", wording, base.changed(resize=size))


def policies(base: Scenario, result: Result) -> Iterator[Candidate]:
    """Other options of the policy, and then other policies."""
    workload, name = base.workload, built_in_name(base.spec)
    if name:
        spec = PolicySpec.parse(str(base.spec))
        known = options_of(spec.policy_class())
        for key, value in _policy_options(spec, result):
            if key in known and (changed := str(spec.with_option(key, value))) != base.spec:
                recorded = bool(base.trace.completion_times)
                wording = words.policy_option(key, value, workload, recorded)
                yield Candidate("policy", wording, replace(base, policy=changed))
    others = []
    if len(workload.applications) > 1:
        others += ["fifo" if name == "fair" else "fair", "srpt"]
    if _may_plan(base):
        others.append(_planner(workload) or "heft")
    for other in others:
        if other != base.spec:
            wording = words.other_policy(other)
            if _is_real(base) and not traits_of(other).real_scheduler:
                wording = words.in_theory(wording)
            yield Candidate("policy", wording, replace(base, policy=other))


def _policy_options(spec: PolicySpec, result: Result) -> Iterator[tuple[str, str]]:
    """Each option, with a new value, that could matter in this run."""
    workload = result.workload
    speculation = _speculation(spec, workload)
    if True in speculation:
        yield "speculation", "false"
    if False in speculation:
        yield "speculation", "true"
    if result.details.get("blacklisted_nodes"):
        yield "blacklist", "0"
    if _has_concurrent_jobs(result):
        recorded = "fair" if _is_set(workload, "spark.scheduler.mode", "fair") else "fifo"
        yield "mode", "fifo" if spec.options().get("mode", recorded) == "fair" else "fair"
    if any(stage.hosts for stage in workload.stages):
        yield "locality_wait", "0"
        if workload.network:
            yield "locality_wait", "30"
    if (result.schedule.kind == WAIT).any():
        yield "slowstart", "1"
    elif any(overlap for stage in workload.stages for overlap in stage.after.values()):
        yield "slowstart", "0.05"


def _speculation(spec: PolicySpec, workload: Workload) -> set[bool]:
    """Whether speculation is on. It may be on for some stages and off for others."""
    if "speculation" in (options := spec.options()):
        return {options["speculation"]}
    found = set()
    for application in workload.applications:
        for stage in application.stages:
            own = f"mapreduce.{'reduce' if stage.after else 'map'}.speculative"
            keys = [own, "tez.am.speculation.enabled"]
            if spec.built_in == "spark":
                keys = ["spark.speculation"]
            found.add(any(application.settings.get(k, "").strip().lower() == "true" for k in keys))
    return found


def precedence(base: Scenario) -> Iterator[Candidate]:
    """Every data edge made fractional, under a policy that can make use of that."""
    workload = base.workload
    if all(overlap == 1 for stage in workload.stages for overlap in stage.after.values()):
        return
    planner = _planner(workload) if len(workload.applications) == 1 else None
    if traits_of(base.spec).strict_edges:
        other: str | None = planner or "fifo:slowstart=0.8"
    else:
        other = planner if _may_plan(base) else None
    wording = words.fractional_precedence(built_in_name(other or base.spec), bool(other))
    if _is_real(base):
        wording = words.in_theory(wording)
    control = replace(base, policy=other) if other else None
    changed = (control or base).changed(precedence="fractional")
    yield Candidate("precedence", wording, changed, control)


def _is_real(base: Scenario) -> bool:
    """Whether the input is the record of a real run."""
    return bool(base.workload.scheduler or base.trace.completion_times)


def _may_plan(base: Scenario) -> bool:
    """Whether a planner is a real choice. It is for one application that no real scheduler ran."""
    alone = len(base.workload.applications) == 1
    return alone and not base.workload.scheduler and built_in_name(base.spec) != "pipeline"


def _planner(workload: Workload) -> str | None:
    """A SPEC of `pipeline` that is fast enough on this workload, if there is one."""
    tasks = workload.task_count
    return next((spec for spec, limit in _MAX_TASKS_TO_PLAN.items() if tasks <= limit), None)


def _is_set(workload: Workload, key: str, value: str) -> bool:
    values = (application.settings.get(key, "") for application in workload.applications)
    return any(text.strip().lower() == value for text in values)


def _has_concurrent_jobs(result: Result) -> bool:
    """Whether a Spark job started before the previous job of its application had ended."""
    jobs = sorted((name, start, end) for (name, _), (start, end) in job_spans(result).items())
    return any(
        name == next_name and next_start < end
        for (name, _, end), (next_name, next_start, _) in pairwise(jobs)
    )
