"""The changes that `explain` tries: without an effect, or another cluster, policy or precedence.

The changes to an application's own properties are in `properties`.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise
from types import MappingProxyType
from typing import NamedTuple

from experiments.advice.scenario import Scenario
from experiments.analysis.run_analysis import RunAnalysis, job_spans
from experiments.checked_run import inherit_files, is_idealised
from experiments.output import changes as words
from policies.options import options_of
from policies.registry import PolicySpec, built_in_name, traits_of
from simulator import Result
from simulator.schedule import WAIT
from workloads import Workload, whatif
from workloads.readers.spark.settings import is_local
from workloads.whatif.conf import system_of
from workloads.whatif.effects import kinds_named

# The largest number of tasks that each planner schedules in a second or two.
_MAX_TASKS_TO_PLAN = {"pipeline": 150, "pipeline:epsilon=0.25": 2_000}

# A user can fix a broken host or a failing task. The other effects can only be imagined away.
_FIXABLE_EFFECTS = ("failures", "slow-machines")

# The real properties behind a policy's option, by the system that ran the application.
_PROPERTIES = {
    ("spark", "speculation"): ["spark.speculation"],
    ("spark", "mode"): ["spark.scheduler.mode"],
    ("spark", "locality_wait"): ["spark.locality.wait"],
    ("mapreduce", "speculation"): ["mapreduce.map.speculative", "mapreduce.reduce.speculative"],
    ("mapreduce", "slowstart"): ["mapreduce.job.reduce.slowstart.completedmaps"],
    ("mapreduce", "blacklist"): ["yarn.app.mapreduce.am.job.node-blacklisting.enable"],
    ("tez", "speculation"): ["tez.am.speculation.enabled"],
    ("tez", "slowstart"): [
        f"tez.shuffle-vertex-manager.{end}-src-fraction" for end in ("min", "max")
    ],
    ("capacity", "preemption"): ["yarn.resourcemanager.scheduler.monitor.enable"],
    ("fair", "preemption"): ["yarn.scheduler.fair.preemption"],
}
_PROPERTY_VALUES: dict[str, Callable[[str], str]] = {
    "mode": str.upper,
    "locality_wait": "{}s".format,
    "blacklist": lambda _: "false",
}


class Candidate(NamedTuple):
    """A change to simulate. The fields that `Finding` also has mean the same there."""

    kind: str
    wording: words.Wording
    apply: Callable[[Scenario], Scenario]
    settings: Mapping[str, str] = MappingProxyType({})
    application: str | None = None
    theoretical: bool = False
    group: object = None
    """Candidates with the same group are values of one property. Only the best is reported."""
    secondary: bool = False
    """True if it should be among the first to be left out on a large workload."""
    control: str | None = None
    """The policy that the change needs, if it is not the current one.

    That policy is also run without the change, for comparison.
    """


def combination(parts: Sequence[Candidate]) -> Candidate:
    """Return one candidate that makes all of these changes together."""
    return Candidate(
        "combination",
        words.together([part.wording for part in parts]),
        lambda base: reduce(lambda scenario, part: part.apply(scenario), parts, base),
        {key: value for part in parts for key, value in part.settings.items()},
        parts[0].application,
        any(part.theoretical for part in parts),
    )


def effects(base: Scenario, analysis: RunAnalysis) -> Iterator[Candidate]:
    """Yield one candidate for each kind of effect in the run. The candidate removes that effect."""
    removed = kinds_named(base.option("without") or ())
    for kind in whatif.effects_in(base.workload):
        if kind == "failures" and all(app.incomplete for app in analysis.applications):
            continue  # without its failures it would have gone on, for a time that is not known
        change = partial(Scenario.changed, without=(*removed, kind))
        wording = words.without_effect(kind, analysis)
        candidate = Candidate(kind, wording, change, theoretical=kind not in _FIXABLE_EFFECTS)
        yield candidate._replace(group=kind)
        if kind == "driver" and _has_late_machines(base.workload):
            # Late machines join at their recorded times, which can hide the whole saving.
            both = combination([candidate, _machines_from_the_start(base)])
            yield both._replace(kind=kind, settings={}, group=kind)


def clusters(base: Scenario) -> Iterator[Candidate]:
    """Yield candidates with more and with fewer machines.

    If some machines join late, another candidate has them all there from the start.
    """
    size, workload = base.size, base.workload
    dynamic = workload.machines_are_executors and _is_dynamic(workload)
    sizes = [2 * size, (size + 1) // 2]
    if len(workload.applications) > 1:  # a shared cluster more often grows by a few nodes
        sizes.append(math.ceil(1.25 * size))
    for other in dict.fromkeys(sizes):
        if other != size:
            wording = words.resize(size, other, dynamic, workload)
            yield _resized(base, wording, other)._replace(secondary=other != 2 * size or dynamic)
    if dynamic or _has_late_machines(workload):
        yield _machines_from_the_start(base)


def _machines_from_the_start(base: Scenario) -> Candidate:
    wording = words.machines_from_the_start(base.size, _is_dynamic(base.workload), base.workload)
    return _resized(base, wording, base.size)


def _resized(base: Scenario, wording: words.Wording, size: int) -> Candidate:
    """Return a candidate that runs on `size` machines.

    If the machines stand for executors, its settings include `spark.executor.instances`.
    """
    workload, settings = base.workload, {}
    if workload.machines_are_executors and not is_local(workload.applications[0].settings):
        settings["spark.executor.instances"] = str(size)
        if _is_dynamic(workload):
            settings["spark.dynamicAllocation.enabled"] = "false"
    return Candidate("cluster", wording, partial(Scenario.changed, resize=size), settings)


def _has_late_machines(workload: Workload) -> bool:
    return any(machine.available for machine in whatif.without(workload, "failures").machines)


def _is_dynamic(workload: Workload) -> bool:
    recorded = any(app.recorded_dynamic_allocation for app in workload.applications)
    return recorded or _is_set(workload, "spark.dynamicAllocation.enabled", "true")


def policies(base: Scenario, result: Result) -> Iterator[Candidate]:
    """Yield candidates that change an option of the policy, and then ones that
    change the policy.
    """
    workload, name = base.workload, built_in_name(base.spec)
    if name:
        spec = PolicySpec.parse(str(base.spec))
        known = options_of(spec.policy_class())
        for key, value in _policy_options(spec, result):
            if key in known and _with_option(key, value, base).spec != base.spec:
                recorded = bool(base.trace.completion_times)
                wording = words.policy_option(key, value, workload, recorded)
                settings = _real_properties(name, key, value, workload) if is_recorded(base) else {}
                yield Candidate("policy", wording, partial(_with_option, key, value), settings)
    others = []
    if len(workload.applications) > 1:
        others += ["fifo" if name == "fair" else "fair", "srpt"]
    if _may_plan(base):
        others.append(_planner(workload) or "heft")
    for other in others:
        if other != base.spec:
            same_site = str(inherit_files(other, str(base.spec))) if name else other
            change = partial(Scenario.with_policy, spec=same_site)
            theoretical = is_recorded(base) and not traits_of(other).real_scheduler
            wording = words.other_policy(other, is_idealised(workload, other))
            yield Candidate("policy", wording, change, theoretical=theoretical, secondary=True)


def _with_option(key: str, value: str, scenario: Scenario) -> Scenario:
    return scenario.with_policy(str(PolicySpec.parse(str(scenario.spec)).with_option(key, value)))


def _real_properties(policy: str, key: str, value: str, workload: Workload) -> dict[str, str]:
    """The properties that have the same effect on the real system as this option of the policy."""
    owners = [policy] if policy == "spark" or key == "preemption" else _hadoop_systems(workload)
    text = _PROPERTY_VALUES.get(key, str)(value)
    return {name: text for owner in owners for name in _PROPERTIES.get((owner, key), ())}


def _hadoop_systems(workload: Workload) -> list[str]:
    systems = {system_of(application, workload) for application in workload.applications}
    return sorted({system or "mapreduce" for system in systems} - {"spark"})


def _policy_options(spec: PolicySpec, result: Result) -> Iterator[tuple[str, str]]:
    """Yield each policy option that could matter in this run, with the new value to try."""
    workload = result.workload
    speculation = _speculation(spec, workload)
    if True in speculation:
        yield "speculation", "false"
    if False in speculation:
        yield "speculation", "true"
    if len(result.queues) > 1 and spec.built_in in ("fair", "capacity"):
        preempts = any(application.preempted_containers for application in result.applications)
        yield "preemption", "false" if preempts else "true"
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
    """The set of values that speculation has across the stages: True, False or both."""
    if "speculation" in (options := spec.options()):
        return {options["speculation"]}
    found = set()
    for application in workload.applications:
        if spec.built_in != "spark" and system_of(application, workload) == "spark":
            continue  # under YARN, speculation is a property of each Spark application
        for stage in application.stages:
            own = f"mapreduce.{'reduce' if stage.after else 'map'}.speculative"
            keys = [own, "tez.am.speculation.enabled"]
            if spec.built_in == "spark":
                keys = ["spark.speculation"]
            found.add(any(application.settings.get(k, "").strip().lower() == "true" for k in keys))
    return found


def precedence(base: Scenario) -> Iterator[Candidate]:
    """Propose making every data edge fractional, under a policy that can make use of that."""
    workload = base.workload
    if all(overlap == 1 for stage in workload.stages for overlap in stage.after.values()):
        return
    planner = _planner(workload) if len(workload.applications) == 1 else None
    if traits_of(base.spec).strict_edges:
        other: str | None = planner or "fifo:slowstart=0.8"
    else:
        other = planner if _may_plan(base) else None
    wording = words.fractional_precedence(built_in_name(other or base.spec), bool(other))

    def change(scenario: Scenario) -> Scenario:
        return (scenario.with_policy(other) if other else scenario).changed(precedence="fractional")

    real = is_recorded(base)
    yield Candidate("precedence", wording, change, theoretical=real, secondary=True, control=other)


def is_recorded(base: Scenario) -> bool:
    """Whether the input is the record of a real run."""
    return bool(base.workload.scheduler or base.trace.completion_times)


def _may_plan(base: Scenario) -> bool:
    """Whether to suggest `pipeline`. That needs a single application and no recorded scheduler."""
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
