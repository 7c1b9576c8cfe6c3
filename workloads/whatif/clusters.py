"""Moves a workload to another cluster: the recorded one at a new size, or one that is given."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, cycle, islice
from numbers import Integral
from statistics import median_low
from typing import Any

from workloads.errors import InputError
from workloads.model import Application, Machine, Stage, Workload
from workloads.model.edits import Warn, silent, updated, with_stages
from workloads.readers.clusters import at_peak
from workloads.readers.spark.settings import SparkSettings, executor_size
from workloads.text import plural

MachineGroup = tuple[Machine, ...]
"""One machine, or the two that stand for the map and the reduce slots of a Hadoop 1 host."""

# Beyond this factor in vcores, task times change in ways that one run cannot show.
_MAX_TRUSTED_SIZE_RATIO = 2.0

_INSTANCES = "spark.executor.instances"
_DYNAMIC = "spark.dynamicAllocation.enabled"
_MAX_EXECUTORS = "spark.dynamicAllocation.maxExecutors"


def shape(machine: Machine) -> Hashable:
    """A key that is equal for machines that can replace each other."""
    return machine.speed, machine.vcores, machine.memory_mb, machine.type


def recorded_machines(workload: Workload) -> list[Machine]:
    """The cluster at its largest, plus any machine that a stage needs, all always available."""
    machines = at_peak(workload.machines)
    if len(machines) < len(workload.machines):
        for stage in _distinct_stages(workload):
            if not any(map(stage.speed_on, machines)):
                machines.append(next(filter(stage.speed_on, workload.machines)))
    return [updated(machine, available=None) for machine in machines]


def recorded_size(workload: Workload) -> int:
    """The size at which `resized` gives the recorded cluster.

    >>> lost, late = Machine("a", available=[(0, 5)]), Machine("b", available=[(6, None)])
    >>> recorded_size(Workload([lost, late], []))
    1
    """
    return len(_groups(recorded_machines(workload), workload))


def resized(
    workload: Workload, size: int, warn: Warn = silent, *, keep_settings: bool = False
) -> Workload:
    """Return `workload` on `size` machines like its own. All of them are there from the start.

    A smaller cluster keeps the same mix of machine sizes, racks and slow machines. A larger one
    adds machines of normal speed. The tasks' input is spread evenly over the new cluster.

    If the machines stand for executors, the application then uses exactly `size` of them, without
    dynamic allocation. `keep_settings` leaves its settings as they are.

    >>> import workloads
    >>> len(resized(workloads.load("wordcount"), 10).machines)
    10
    """
    if isinstance(size, bool) or not isinstance(size, Integral) or size < 1:
        raise InputError(f"--resize must be a whole number of machines from 1, not {size!r:.40}")
    hosts = _groups(recorded_machines(workload), workload)
    order = _representative_order(hosts, workload)
    kept = set(order[:size])
    machines = [machine for host in hosts if host in kept for machine in host]
    replacements = {machine.name: [machine.name] for machine in machines}
    usual = _usual_slowdowns(machine for host in hosts for machine in host)
    names, executors = _fresh_names(workload), are_executors(workload)
    for host in islice(cycle(order), max(size - len(hosts), 0)):
        name = next(names)
        for machine in host:
            copy = replace(machine, name=name, host=None, slowdown=usual[shape(machine)])
            if machine.host and not executors:
                copy = replace(copy, name=f"{name} {_part_name(machine)}", host=name)
            machines.append(copy)
            replacements[machine.name].append(copy.name)

    if size != len(hosts) and (slow := sum(_is_slow(host, usual) for host in hosts)):
        left = sum(_is_slow(host, usual) for host in kept)
        warn(f"--resize keeps {left:,} of the {slow:,} slower than usual machines, and adds none")
    if losses := _losses(workload.machines):
        warn(f"--resize keeps every machine to the end, so it drops {losses}")
    applications = _moved(workload.applications, workload.machines, machines, replacements)
    if not keep_settings:
        applications = [
            _with_fixed_executors(app, size, warn)
            if workload.machines_are_executors or not app.master
            else app
            for app in applications
        ]
    try:
        return replace(workload, machines=machines, applications=applications)
    except InputError as error:
        raise InputError(f"--resize {size}: {error}") from None


def on_cluster(
    applications: Sequence[Application],
    recorded: Sequence[Machine],
    given: Sequence[Machine],
    warn: Warn = silent,
) -> tuple[list[Application], list[Machine]]:
    """The applications and the machines for a run on `given` in place of `recorded`.

    The tasks' work does not include warm-up or slowdown. So if the given machines do not state
    these, they get the median values of the recorded ones.

    >>> on_cluster([], [Machine("old", warmup=3)], [Machine("new")])[1][0].warmup
    3.0
    """
    machines, dropped = list(given), [_losses(recorded)]
    for name, none in ("warmup", 0.0), ("slowdown", 1.0):
        if recorded and all(getattr(machine, name) == none for machine in given):
            usual = median_low(getattr(machine, name) for machine in recorded)
            machines = [updated(machine, **{name: usual}) for machine in machines]
            if name == "slowdown" and (slow := sum(m.slowdown > usual for m in recorded)):
                dropped.append(plural(slow, "slow machine"))
    if late := sum(bool(m.available and m.available[0][0]) for m in recorded):
        dropped.append(f"the late start of {plural(late, 'machine')}")
    if len({m.rack for m in recorded}) > 1 and not any(machine.rack for machine in given):
        dropped.append("the racks")
    shared = len(applications) > 1 and any(application.master for application in applications)
    if shared and any(m.memory_mb for m in recorded) and not any(m.memory_mb for m in given):
        dropped.append("the nodes' memory limit")
    if any(dropped):
        warn(
            f"--cluster drops {', '.join(filter(None, dropped))}; --resize scales what was recorded"
        )
    replacements = {machine.name: [machine.name] for machine in machines}
    named = {name for app in applications for s in app.stages for h in s.hosts for name in h}
    if named.isdisjoint(replacements):  # a trace may name hosts and list no machine
        recorded = [*map(Machine, filter(None, sorted(named))), *recorded]
    if any(machine.name in named and machine.name not in replacements for machine in recorded):
        warn("--cluster lacks hosts of the tasks' input, so that input is spread over its machines")
    moved = _moved(applications, recorded, machines, replacements)
    return [
        app if app.master else _with_fixed_executors(app, None, warn) for app in moved
    ], machines


def as_nodes(workload: Workload, warn: Warn = silent, *, keep_settings: bool = False) -> Workload:
    """Treat the machines as real nodes, on which masters and executors have to be started.

    If they stood for executors, dynamic allocation is turned off unless `keep_settings` is true.
    """
    workload = updated(workload, machines_exclude_masters=False)
    if not workload.machines_are_executors:
        return workload
    # It was the executors that warmed up, and a node may now run several of them.
    warmup = min(machine.warmup for machine in workload.machines)
    applications = []
    for application in workload.applications:
        if not keep_settings:
            application = _with_fixed_executors(application, None, warn)
        if master := application.master:
            master = replace(master, executor_warmup=master.executor_warmup + warmup)
        applications.append(updated(application, master=master))
    machines = workload.machines
    if all(application.master for application in applications):
        machines = [updated(machine, warmup=machine.warmup - warmup) for machine in machines]
    return replace(
        workload, machines=machines, applications=applications, machines_are_executors=False
    )


def warn_of_unused_nodes(workload: Workload, warn: Warn) -> None:
    """Warn if the only application has a fixed number of executors that cannot fill the nodes."""
    if workload.machines_are_executors or len(workload.applications) != 1:
        return
    [application] = workload.applications
    settings = SparkSettings(application.settings)
    count = settings["executor.instances"]
    if application.master and count and not settings["dynamicAllocation.enabled"]:
        vcores, memory_mb = executor_size(settings)
        room = sum(
            min(machine.vcores // vcores, (machine.memory_mb or 2.0**60) // max(memory_mb, 1))
            for machine in workload.machines
        )
        if room > count:
            warn(
                f"the nodes have room for {room:,.0f} executors, but the application asks for "
                f"{count:,.0f}; to use more, add --conf {_INSTANCES}=N"
            )


def with_speeds_on(
    machines: Sequence[Machine], applications: Sequence[Application], warn: Warn = silent
) -> list[Application]:
    """The applications without the speeds that name no machine or type in `machines`."""
    known = {key for machine in machines for key in (machine.name, machine.type)}
    stale = {key for app in applications for stage in app.stages for key in stage.speeds} - known
    if not stale:
        return list(applications)
    names = [f"{key!r:.80}" for key in sorted(stale)]
    if len(names) > 3:
        names[3:] = ["..."]
    warn(f"dropped the speeds for {', '.join(names)}: the cluster has no such machine or type")

    def change(stage: Stage) -> dict[str, Any]:
        return {"speeds": {key: speed for key, speed in stage.speeds.items() if key in known}}

    return [with_stages(application, change) for application in applications]


def warn_if_size_is_far(
    recorded: Iterable[Sequence[Machine]], workload: Workload, warn: Warn
) -> None:
    """Warn if the workload's cluster is much larger or smaller than all `recorded` clusters."""
    wanted = sum(machine.vcores for machine in workload.machines)
    sizes = [sum(m.vcores for m in at_peak(machines)) for machines in recorded if machines]
    nearest = min(max(wanted, min(sizes)), max(sizes)) if sizes else wanted
    ratio = wanted / nearest
    if not 1 / _MAX_TRUSTED_SIZE_RATIO <= ratio <= _MAX_TRUSTED_SIZE_RATIO:
        warn(
            f"this cluster has {ratio:.3g} times the recorded vcores, and tasks' times change with "
            f"the cluster, so take the result as rough; {'another' if sizes[1:] else 'a second'} "
            "log from a cluster nearer this size would help (--calibrate)"
        )


def _distinct_stages(workload: Workload) -> Iterable[Stage]:
    """One stage for each combination of container size and speeds."""
    return {stage.needs: stage for stage in workload.stages if stage.work}.values()


def _groups(machines: Iterable[Machine], workload: Workload) -> list[MachineGroup]:
    """Group the machines into the units that `--resize` counts."""
    if are_executors(workload):
        return [(machine,) for machine in machines]
    by_host = defaultdict(list)
    for machine in machines:
        by_host[machine.host_name].append(machine)
    return list(map(tuple, by_host.values()))


def are_executors(workload: Workload) -> bool:
    """True if the machines stand for Spark executors. Files before version 3 only imply that."""
    has_masters = any(application.master for application in workload.applications)
    return workload.machines_are_executors or (workload.scheduler == "spark" and not has_masters)


def _part_name(machine: Machine) -> str:
    """The machine's name without its host, such as "map slots"."""
    return machine.name.removeprefix(f"{machine.host} ")


def _usual_slowdowns(machines: Iterable[Machine]) -> dict[Hashable, float]:
    by_shape = defaultdict(list)
    for machine in machines:
        by_shape[shape(machine)].append(machine.slowdown)
    return {key: median_low(slowdowns) for key, slowdowns in by_shape.items()}


def _is_slow(host: MachineGroup, usual: Mapping[Hashable, float]) -> bool:
    return any(machine.slowdown > usual[shape(machine)] for machine in host)


def _representative_order(hosts: list[MachineGroup], workload: Workload) -> list[MachineGroup]:
    """Order the hosts so that the first n have the same mix as all of them, for every n."""
    usual = _usual_slowdowns(machine for host in hosts for machine in host)
    order = _interleaved(hosts, lambda host: host[0].rack)
    order = _interleaved(order, lambda host: _is_slow(host, usual))
    order = _interleaved(order, lambda host: tuple(map(shape, host)))
    needed = _fewest_for_all_stages(order, workload)
    return needed + [host for host in order if host not in needed]


def _fewest_for_all_stages(hosts: list[MachineGroup], workload: Workload) -> list[MachineGroup]:
    """A small set of hosts that can run every stage, chosen greedily."""
    stages, needed = list(_distinct_stages(workload)), []
    while stages:
        best, left = hosts[0], stages
        for host in hosts:
            unable = [stage for stage in stages if not any(map(stage.speed_on, host))]
            if len(unable) < len(left):
                best, left = host, unable
            if not left:
                break
        if len(left) == len(stages):
            break
        needed.append(best)
        stages = left
    return needed


def _interleaved(
    hosts: list[MachineGroup], group: Callable[[MachineGroup], Hashable]
) -> list[MachineGroup]:
    """Spread each group evenly: the k-th of its n hosts is placed at (k + ½) / n."""
    groups = defaultdict(list)
    for host in hosts:
        groups[group(host)].append(host)
    place = {
        host: (k + 0.5) / len(members)
        for members in groups.values()
        for k, host in enumerate(members)
    }
    return sorted(hosts, key=place.__getitem__)


def _fresh_names(workload: Workload) -> Iterator[str]:
    taken = {name for m in workload.machines for name in (m.name, m.type, m.host_name)}
    return (name for number in count(1) if (name := f"added{number}") not in taken)


def _losses(machines: Sequence[Machine]) -> str:
    lost = sum(end is not None for machine in machines for _, end in machine.available or ())
    return f"{plural(lost, 'departure')} of a machine" if lost else ""


def _moved(
    applications: Sequence[Application],
    old: Sequence[Machine],
    new: Sequence[Machine],
    replacements: Mapping[str, list[str]],
) -> list[Application]:
    """The applications with their input and their speeds on the `new` machines.

    `replacements` gives each machine that stays, followed by its copies. They share its input
    in turn. The input of a machine that is removed is spread over all machines of its type.
    """
    of_type = defaultdict(list)
    for machine in new:
        of_type[machine.type].append(machine.name)
    rotations = {kind: cycle(names) for kind, names in of_type.items()}
    anywhere = cycle(machine.name for machine in new)
    turns = {machine.name: rotations.get(machine.type, anywhere) for machine in old}
    turns |= {name: cycle(names) for name, names in replacements.items()}
    gone = {key for machine in old for key in (machine.name, machine.type)} - {
        *replacements,
        *of_type,
    }

    def change(stage: Stage) -> dict[str, Any]:
        hosts = (
            tuple(next(turns[name]) if name in turns else name for name in names)
            for names in stage.hosts
        )
        speeds = {
            name: speed
            for key, speed in stage.speeds.items()
            if key not in gone
            for name in replacements.get(key, [key])
        }
        return {"hosts": tuple(hosts), "speeds": speeds}

    return [with_stages(application, change) for application in applications]


def _with_fixed_executors(application: Application, count: int | None, warn: Warn) -> Application:
    """Turn dynamic allocation off. If the application states a number of executors, use `count`."""
    if SparkSettings(application.settings)["dynamicAllocation.enabled"]:
        warn(
            "on another cluster, dynamic allocation is off and every executor is there from the "
            "start, unless --conf or an option of the policy turns it on again"
        )
    settings = {
        k: v for k, v in application.settings.items() if k not in (_DYNAMIC, _MAX_EXECUTORS)
    }
    if SparkSettings(application.settings)["dynamicAllocation.enabled"]:
        settings.pop(_INSTANCES, None)  # it was only the initial number
    elif count and _INSTANCES in settings:
        settings[_INSTANCES] = str(count)
    return updated(application, settings=settings)
