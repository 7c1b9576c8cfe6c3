"""The changes that `explain` tries: each effect gone, another cluster, policy or precedence."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from experiments.advice.scenario import Scenario
from experiments.analysis.critical_path import stage_spans
from experiments.analysis.run_analysis import RunAnalysis
from experiments.output.text import count, listing, shown
from policies.options import options_of, parse_options
from policies.registry import BUILT_IN, policy_class, split_spec
from simulator import Result
from simulator.schedule import WAIT
from workloads import Stage, Workload, whatif

# The most tasks that each plans in a second or two.
_PLANNERS = {"pipeline": 150, "pipeline:epsilon=0.25": 2_000}


class Change(NamedTuple):
    """Something to try."""

    kind: str
    name: str
    """A few words that fit in a list."""
    text: str
    """A sentence without its full stop."""
    scenario: Scenario
    control: Scenario | None = None
    """Where the change needs another policy: that policy alone, to tell the two savings apart."""


def effects(base: Scenario, analysis: RunAnalysis) -> Iterator[Change]:
    """Each effect that the workload has, taken away."""
    for kind in whatif.effects_in(base.workload):
        name, text = _without(kind, analysis)
        yield Change(kind, name, text, replace(base, without=(*base.without, kind)))


def _without(kind: str, analysis: RunAnalysis) -> tuple[str, str]:
    workload = analysis.result.workload
    match kind:
        case "failures":
            failed = sum(len(at) for stage in _stages(workload) for at in stage.failures.values())
            lost = sum(end is not None for m in workload.machines for _, end in m.available or ())
            found = [count(failed, "failed attempt")] * bool(failed)
            found += [count(lost, "lost machine")] * bool(lost)
            return "ending the failures", f"End the failures: {listing(found)}"
        case "slow-machines":
            return "mending slow machines", _slow_machines(workload)
        case "contention":
            return "ending contention", "Keep the tasks on a machine from slowing each other"
        case "warm-up":
            return "warm machines", "Spare the machines their warm-up"
        case "locality":
            return "local input", "Have each task's input at hand wherever it runs"
        case "skew":
            return "even tasks", f"Even out the tasks of each stage{_most_skewed(analysis)}"
    return "a quicker driver", "Remove the pauses of the driver or application master"


def _most_skewed(analysis: RunAnalysis) -> str:
    """The stage of a critical path whose longest task is furthest above its mean."""
    stages = analysis.result.schedule.stages
    application, stage = max(
        (stages[link.stage] for index in analysis.chosen for link in analysis.paths[index]),
        key=lambda pair: max(pair[1].tasks) - fmean(pair[1].tasks),
    )
    owner = f" of {shown(application.name, 40)}" * (not analysis.single)
    return f", above all in {shown(stage.name, 40)}{owner}" * (len(set(stage.tasks)) > 1)


def _slow_machines(workload: Workload) -> str:
    slow = sorted((m for m in workload.machines if m.slowdown > 1), key=lambda m: -m.slowdown)
    if not slow:
        stragglers = sum(len(stage.stragglers) for stage in _stages(workload))
        return f"Mend what slowed {count(stragglers, 'attempt')}"
    worst = f"{shown(slow[0].name, 60)}, which takes {slow[0].slowdown:.2g} times as long"
    if len(slow) == 1:
        return f"Mend the slow machine {worst}"
    return f"Mend {len(slow):,} slow machines, above all {worst}"


def clusters(base: Scenario) -> Iterator[Change]:
    """Twice the machines, half of them, and the same ones from the start if they come late."""
    size, workload = base.size, base.workload
    steady = ", all there throughout" * any(machine.available for machine in workload.machines)
    for other in 2 * size, (size + 1) // 2:
        if other != size:
            name = count(other, "machine")
            text = f"Use {name} in place of {size:,}{steady}"
            yield Change("cluster", name, text, replace(base, resize=other))
    late = any(machine.available for machine in whatif.without(workload, "failures").machines)
    elastic = _is_set(workload, "spark.dynamicAllocation.enabled", "true")
    if late or elastic:
        elastic |= any(app.recorded_dynamic_allocation for app in workload.applications)
        text = f"Have all {size:,} machines from the start" if size > 1 else "Keep the machine"
        text += ", without dynamic allocation" * elastic
        yield Change("cluster", "all machines from the start", text, replace(base, resize=size))


def policies(base: Scenario, result: Result) -> Iterator[Change]:
    """Other settings of the policy, then other policies."""
    workload, name = base.workload, base.built_in
    known = options_of(policy_class(name)) if name else {}
    for key, value, short, text in _settings(base, result):
        if key in known and (spec := _with_option(str(base.spec), key, value)) != base.spec:
            yield Change("policy", short, text, replace(base, policy=spec))
    others = ["fifo" if name == "fair" else "fair", "srpt"] * (len(workload.applications) > 1)
    if _may_plan(base):
        others += [_planner(workload) or "heft"]
    for spec in others:
        if spec != base.spec and split_spec(spec)[1] in BUILT_IN:
            text = f"Schedule with {spec}"
            text = text if spec in ("fifo", "fair") else _in_theory(base, text)
            yield Change("policy", spec, text, replace(base, policy=spec))


def _settings(base: Scenario, result: Result) -> Iterator[tuple[str, str, str, str]]:
    """The option, value, name and sentence of each setting that could matter in this run."""
    workload, stages = base.workload, _stages(base.workload)
    on = _speculates(base)
    if any(on):
        yield "speculation", "false", "no speculation", "Turn speculation off"
    if not all(on):
        yield "speculation", "true", "speculation", "Turn speculation on" + " for all" * any(on)
    if result.details.get("blacklisted_nodes"):
        yield "blacklist", "0", "no blacklist", "Keep using the machines on which attempts failed"
    if _has_concurrent_jobs(result):
        fair = _is_set(workload, "spark.scheduler.mode", "fair") or "mode=fair" in str(base.spec)
        mode = "fifo" if fair else "fair"
        yield "mode", mode, f"{mode.upper()} mode", f"Schedule the jobs in {mode.upper()} mode"
    if any(stage.hosts for stage in stages):
        text = "Do not wait for a machine with the input"
        if not workload.network:
            text += " (at best: the trace has no price for a remote read; --calibrate can learn it)"
        yield "locality_wait", "0", "no locality wait", text
        if workload.network:
            yield "locality_wait", "30", "a long locality wait", "Wait 30 s for the input's machine"
    if (result.schedule.kind == WAIT).any():
        text = "Start reduces only when all maps are done"
        if base.trace.completion_times:
            text += " (at best: a trace shows only part of what that costs)"
        yield "slowstart", "1", "a late slow start", text
    elif any(overlap for stage in stages for overlap in stage.after.values()):
        yield "slowstart", "0.05", "an early slow start", "Start reduces when 5% of maps are done"


def _speculates(base: Scenario) -> set[bool]:
    """Whether speculation is on. Applications may differ, and so may their maps and reduces."""
    name = base.built_in
    given = parse_options(name, policy_class(name), split_spec(str(base.spec))[2]) if name else {}
    if "speculation" in given:
        return {given["speculation"]}
    found = set()
    for application in base.workload.applications:
        for stage in application.stages:
            own = f"mapreduce.{'reduce' if stage.after else 'map'}.speculative"
            keys = ["spark.speculation"] if name == "spark" else [own, "tez.am.speculation.enabled"]
            found.add(any(application.settings.get(k, "").strip().lower() == "true" for k in keys))
    return found


def precedence(base: Scenario) -> Iterator[Change]:
    """Every data edge fractional, under a policy that makes use of it."""
    if all(overlap == 1 for stage in _stages(base.workload) for overlap in stage.after.values()):
        return
    name, text = "fractional precedence", _in_theory(base, "Use fractional precedence")
    planner = _planner(base.workload) if len(base.workload.applications) == 1 else None
    if base.built_in in ("spark", "heft"):  # these never start a follower early
        other = planner or "fifo:slowstart=0.8"
    elif not (other := (_may_plan(base) and planner) or ""):
        name += f" under {base.built_in or 'this policy'}"
        yield Change("precedence", name, text, replace(base, precedence="fractional"))
        return
    changed = replace(base, policy=other, precedence="fractional")
    control = replace(base, policy=other)
    yield Change("precedence", name, f"{text} under {split_spec(other)[1]}", changed, control)


def _in_theory(base: Scenario, text: str) -> str:
    """Mark a change that the system which wrote the trace does not offer."""
    is_real = base.workload.scheduler or base.trace.completion_times
    return f"In theory, {text[0].lower()}{text[1:]}" if is_real else text


def _may_plan(base: Scenario) -> bool:
    """Whether a planner is a real choice: for one application that no real scheduler ran."""
    alone = len(base.workload.applications) == 1
    return alone and not base.workload.scheduler and base.built_in != "pipeline"


def _planner(workload: Workload) -> str | None:
    """A SPEC of `pipeline`, if it is quick on this workload."""
    return next((spec for spec, most in _PLANNERS.items() if workload.task_count <= most), None)


def _with_option(spec: str, key: str, value: str) -> str:
    _, name, text = split_spec(spec)
    options = filter(None, re.split(r",(?=\s*[\w-]+\s*=)", text.strip(", ")))
    kept = [each for each in options if each.partition("=")[0].strip().replace("-", "_") != key]
    return f"{name}:{','.join([*kept, f'{key}={value}'])}"


def _is_set(workload: Workload, key: str, value: str) -> bool:
    return any(
        each.settings.get(key, "").strip().lower() == value for each in workload.applications
    )


def job_spans(result: Result) -> dict[tuple[str, int], tuple[float, float]]:
    """The first start and the last end of each Spark job, by application and number."""
    spans: dict[tuple[str, int], tuple[float, float]] = {}
    starts, ends = (column.tolist() for column in stage_spans(result.schedule))
    for (application, stage), start, end in zip(result.schedule.stages, starts, ends, strict=True):
        if stage.job is not None and end:
            first, last = spans.get((application.name, stage.job), (start, end))
            spans[application.name, stage.job] = min(first, start), max(last, end)
    return spans


def _has_concurrent_jobs(result: Result) -> bool:
    """Whether some stage of one Spark job started before the job before it had ended."""
    ordered = sorted((name, *span) for (name, _), span in job_spans(result).items())
    return any(a[0] == b[0] and b[1] < a[2] for a, b in pairwise(ordered))


def _stages(workload: Workload) -> list[Stage]:
    return [stage for each in workload.applications for stage in each.stages]
