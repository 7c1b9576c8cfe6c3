"""Finds a workload's effects, and takes them away."""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from workloads.effects.task_time import cold_starts, without_cold_starts
from workloads.errors import InputError, unknown
from workloads.model import Machine, Stage, Workload
from workloads.model.causes import DRIVER_CAUSES, split_pause
from workloads.model.edits import Warn, edited, silent, updated, with_stages
from workloads.trace import EFFECTS, Effect
from workloads.whatif.clusters import recorded_machines, shape

# Skew and the driver's pauses are part of the recorded times, so a plain workload keeps them.
_REMOVED_BY_PLAIN = tuple(kind for kind in EFFECTS if kind not in ("skew", "driver"))


def kinds_named(kinds: str | Iterable[str]) -> list[str]:
    """The kinds of effect in a list, or in text such as "failures,warm-up"."""
    texts = list(kinds) if isinstance(kinds, Iterable) and not isinstance(kinds, str) else [kinds]
    spellings = {kind.replace("-", ""): kind for kind in EFFECTS}
    found = []
    for word in (word.strip() for text in texts for word in str(text).split(",") if word.strip()):
        if not (kind := spellings.get("".join(filter(str.isalpha, word.lower())))):
            raise InputError(f"--without: {unknown('effect', word, EFFECTS)}")
        found.append(kind)
    return list(dict.fromkeys(found))


def without(workload: Workload, kinds: str | Iterable[str], warn: Warn = silent) -> Workload:
    """`workload` without these kinds of effect; the same object if it has none of them.

    >>> from workloads import Application, Machine, Stage
    >>> uneven = Workload([Machine("m")], [Application("a", [Stage("s", [1, 2, 9])])])
    >>> without(uneven, "skew").applications[0].stages[0].tasks
    (4.0, 4.0, 4.0)
    """
    for kind in kinds_named(kinds):
        changed = _REMOVALS[kind](workload)
        if changed is workload:
            warn(f"--without {kind} changes nothing: the workload shows no such effect")
        workload = changed
    return workload


def effects_in(workload: Workload) -> list[str]:
    """The kinds of effect that `without` can take from `workload`.

    >>> from workloads.generators import paper, with_faults
    >>> effects_in(with_faults(paper(), failure_rate=0.5))
    ['failures']
    """
    return [kind for kind in EFFECTS if _REMOVALS[kind](workload) is not workload]


def plain(workload: Workload) -> Workload:
    """`workload` with only its work, edges and delays, on machines that are always there.

    >>> from workloads.generators import paper, with_faults
    >>> plain(with_faults(paper(), failure_rate=0.5)) == paper()
    True
    """
    steady = updated(workload, machines=tuple(recorded_machines(workload)))
    return without(steady, _REMOVED_BY_PLAIN)


def stated_effects(workload: Workload) -> Iterator[Effect]:
    """The effects in a workload's fields, for a file that gives them without evidence."""
    stages = list(workload.stages)
    machines = workload.machines
    counts = {
        "failures": {
            "failed attempts": sum(len(at) for s in stages for at in s.failures.values()),
            "machines that leave": sum(map(_is_lost, machines)),
        },
        "slow-machines": {
            "slow machines": sum(machine.slowdown > 1 for machine in machines),
            "stragglers": sum(len(stage.stragglers) for stage in stages),
        },
        "contention": {"stages": sum(stage.contention > 0 for stage in stages)},
        "warm-up": {
            "stages": sum(stage.warmup > 0 for stage in stages),
            "machines": sum(machine.warmup > 0 for machine in machines),
            "applications' executors": sum(
                bool(app.master and app.master.executor_warmup) for app in workload.applications
            ),
        },
        "locality": {"tasks with hosts": sum(sum(map(bool, stage.hosts)) for stage in stages)},
    }
    for kind, parts in counts.items():
        if text := ", ".join(f"{what}: {count:,}" for what, count in parts.items() if count):
            yield Effect(kind, f"stated in the workload ({text})")


def _is_lost(machine: Machine) -> bool:
    """True if the machine leaves the cluster, and not because it was released when idle."""
    leaves = any(end is not None for _, end in machine.available or ())
    return leaves and machine.departure == "lost"


def _never_lost(machines: Sequence[Machine]) -> tuple[Machine, ...]:
    """Keep every machine once it has joined, and drop the machines that replaced lost ones.

    A replacement is the next machine of the same shape to join after one has left for good.
    """
    events = []
    for index, machine in enumerate(machines):
        if periods := machine.available:
            events.append((periods[0][0], True, index))
            if (end := periods[-1][1]) is not None and _is_lost(machine):
                events.append((end, False, index))
    vacancies = dict.fromkeys(map(shape, machines), 0)
    replacements = set()
    for _, joins, index in sorted(events):
        if not joins:
            vacancies[shape(machines[index])] += 1
        elif vacancies[shape(machines[index])]:
            vacancies[shape(machines[index])] -= 1
            replacements.add(index)
    return tuple(
        replace(machine, available=[(machine.available[0][0], None)])
        if machine.available and _is_lost(machine)
        else machine
        for index, machine in enumerate(machines)
        if index not in replacements
    )


def _without_failures(workload: Workload) -> Workload:
    """Remove failed attempts, lost machines, restarts, and work whose result was thrown away.

    A run that did not finish keeps the last attempt of each task, which stands for work that it
    still had to do.
    """

    def change(stage: Stage, incomplete: bool) -> dict[str, object]:
        values: dict[str, object] = {
            "failures": {},
            "stragglers": _stragglers(stage, failing=False),
        }
        if stage.redone or (stage.abandoned and not incomplete):
            wasted = set(stage.wasted_tasks)
            tasks = tuple(0.0 if i in wasted else work for i, work in enumerate(stage.tasks))
            values["tasks"] = tasks
        return values | _without_pauses(stage, ("restart", "lost"))

    applications = tuple(
        with_stages(application, partial(change, incomplete=application.incomplete))
        for application in workload.applications
    )
    return updated(workload, applications=applications, machines=_never_lost(workload.machines))


def _without_pauses(stage: Stage, causes: Container[str]) -> dict[str, Any]:
    """The stage's delay without the parts that have these causes."""
    parts = split_pause(stage.delay, stage.delay_causes, "driver") if stage.delay else {}
    kept = {cause: seconds for cause, seconds in parts.items() if cause not in causes}
    if len(kept) == len(parts):
        return {}
    delay = round(math.fsum(kept.values()), 6)
    kept.pop("driver", None)
    return {"delay": delay, "delay_causes": kept}


def _without_driver(workload: Workload) -> Workload:
    """Remove the driver's pauses. Executors were released in those pauses, so they now stay."""
    changed = edited(workload, partial(_without_pauses, causes=DRIVER_CAUSES))
    if changed is workload:
        return workload
    machines = tuple(
        replace(machine, available=[(machine.available[0][0], None)])
        if machine.available and machine.departure == "released"
        else machine
        for machine in workload.machines
    )
    return updated(changed, machines=machines)


def _stragglers(stage: Stage, *, failing: bool) -> dict[int, float]:
    """The stage's stragglers that also have a failed attempt or, if not `failing`, those that do
    not.
    """
    return {i: by for i, by in stage.stragglers.items() if (i in stage.failures) == failing}


def _without_slow_machines(workload: Workload) -> Workload:
    machines = tuple(updated(machine, slowdown=1.0) for machine in workload.machines)
    return edited(
        workload, lambda stage: {"stragglers": _stragglers(stage, failing=True)}, machines=machines
    )


def _without_warmup(workload: Workload) -> Workload:
    machines = tuple(updated(machine, warmup=0.0) for machine in workload.machines)
    applications = []
    for application in workload.applications:
        stages = tuple(updated(without_cold_starts(s), warmup=0.0) for s in application.stages)
        master = application.master and replace(application.master, executor_warmup=0.0)
        applications.append(updated(application, stages=stages, master=master))
    return updated(workload, machines=machines, applications=tuple(applications))


def _evened(stage: Stage) -> dict[str, object]:
    """Give each task the mean work. A task that never succeeded keeps its own.

    The long start of a cold executor is not skew, so it stays with its task.
    """
    abandoned, starts = set(stage.abandoned), cold_starts(stage)
    works = [work - starts[i] for i, work in enumerate(stage.tasks) if i not in abandoned]
    if len({round(work, 9) for work in works}) < 2:
        return {}
    mean = math.fsum(works) / len(works)
    tasks = (work if i in abandoned else mean + starts[i] for i, work in enumerate(stage.tasks))
    return {"tasks": tuple(tasks)}


_REMOVALS: dict[str, Callable[[Workload], Workload]] = {
    "failures": _without_failures,
    "slow-machines": _without_slow_machines,
    "contention": lambda workload: edited(workload, lambda stage: {"contention": 0.0}),
    "warm-up": _without_warmup,
    "locality": lambda workload: edited(workload, lambda stage: {"hosts": ()}, network=None),
    "skew": lambda workload: edited(workload, _evened),
    "driver": _without_driver,
}
