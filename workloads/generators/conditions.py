"""Adds data placement and faults to a synthetic workload."""

import inspect
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from itertools import takewhile
from random import Random
from typing import Any

from workloads.docstrings import meanings
from workloads.errors import InputError
from workloads.generators.arguments import require, require_share
from workloads.model import Application, Machine, Network, Stage, Workload
from workloads.model.checks import amount, factor
from workloads.model.edits import edited, with_stages
from workloads.readers.clusters import critical_path
from workloads.whatif.steps import parse_network

_DEFAULT_NETWORK = Network(100, 50)  # about gigabit Ethernet, oversubscribed twice between racks
_MAX_FAILURES = 3  # Hadoop and Spark give a task four attempts


def with_data(
    workload: Workload,
    *,
    input_mb: float = 0.0,
    state_mb: float = 0.0,
    racks: int = 1,
    replicas: int = 3,
    network: str = "",
    seed: int = 0,
) -> Workload:
    """`workload` with racks, a network, and a block of input for each task that has no lead.

    Blocks are placed as HDFS does: one replica on any machine, the second in another rack, the
    third beside the second, and others anywhere.

    input_mb: size of the block that each task with no lead reads
    state_mb: what a preempted task carries to another machine
    racks: number of racks
    replicas: machines that hold each block
    network: MB/s as RACK,CLUSTER[,UPLINK]; 100,50 if there is data to move
    seed: seed of the random draws

    >>> from workloads.generators import mapreduce
    >>> maps = with_data(mapreduce(), input_mb=128, racks=2).applications[0].stages[0]
    >>> len(maps.hosts[0]), maps.input_mb
    (3, 128.0)
    """
    require(racks=racks, replicas=replicas)
    input_mb, state_mb = amount("data", "input_mb", input_mb), amount("data", "state_mb", state_mb)
    machines = workload.machines
    if racks > len(machines):
        raise InputError(f"{racks:,} racks need more than {len(machines):,} machines")
    if racks > 1:
        count = len(machines)
        machines = [replace(m, rack=f"r{i * racks // count}") for i, m in enumerate(machines)]
    by_rack = defaultdict(list)
    for machine in machines:
        by_rack[machine.rack].append(machine)
    random = Random(f"data {seed}")

    def change(stage: Stage) -> dict[str, Any]:
        values: dict[str, Any] = {"state_mb": state_mb} if state_mb else {}
        if input_mb and not stage.after:
            hosts = [_replicas(machines, by_rack, replicas, random) for _ in stage.tasks]
            values |= {"hosts": hosts, "input_mb": input_mb}
        return values

    chosen = parse_network(network or None) or workload.network
    chosen = chosen or (_DEFAULT_NETWORK if input_mb or state_mb else None)
    return edited(workload, change, machines=machines, network=chosen)


def _replicas(
    machines: Sequence[Machine],
    by_rack: dict[str | None, list[Machine]],
    count: int,
    random: Random,
) -> list[str]:
    chosen = {(first := random.choice(machines)).name: first}
    last = first
    while len(chosen) < min(count, len(machines)):
        beside_second = len(chosen) == 2 and len(by_rack[last.rack]) > 1 and len(by_rack) > 1
        machine = random.choice(by_rack[last.rack] if beside_second else machines)
        wrong_rack = len(chosen) == 1 and len(by_rack) > 1 and machine.rack == first.rack
        if machine.name not in chosen and not wrong_rack:
            chosen[machine.name] = last = machine
    return list(chosen)


def with_faults(
    workload: Workload,
    *,
    failure_rate: float = 0.0,
    straggler_rate: float = 0.0,
    straggler_factor: float = 5.0,
    machine_loss_rate: float = 0.0,
    downtime: float = 0.2,
    seed: int = 0,
) -> Workload:
    """`workload` with failed attempts, stragglers and lost machines.

    For one seed, a higher rate keeps every fault of a lower one. An attempt fails at a uniform
    progress, and a task at most three times. A machine is lost at a uniform time in the run,
    whose length is estimated from the work, and takes its finished tasks' output with it.

    failure_rate: probability that an attempt fails
    straggler_rate: probability that a task's first attempt is slow
    straggler_factor: how many times as long a straggler takes
    machine_loss_rate: probability that a machine is lost during the run
    downtime: share of the run's length until a lost machine is back
    seed: seed of the random draws

    >>> from workloads.generators import paper
    >>> stages = with_faults(paper(), straggler_rate=1).applications[0].stages
    >>> stages[0].stragglers
    {0: 5.0}
    """
    require_share(failure_rate=failure_rate, straggler_rate=straggler_rate)
    require_share(machine_loss_rate=machine_loss_rate)
    factor("faults", "straggler_factor", straggler_factor)
    amount("faults", "downtime", downtime, positive=True)
    failing, slowing = Random(f"failures {seed}"), Random(f"stragglers {seed}")

    def failures() -> list[float]:
        draws = [(failing.random(), failing.random()) for _ in range(_MAX_FAILURES)]
        return [at for _, at in takewhile(lambda draw: draw[0] < failure_rate, draws)]

    def change(stage: Stage) -> dict[str, Any]:
        tasks, values = range(len(stage.tasks)), dict[str, Any]()
        if failure_rate:
            values["failures"] = {task: failures() for task in tasks}
        if straggler_rate:
            slow = (task for task in tasks if slowing.random() < straggler_rate)
            values["stragglers"] = dict.fromkeys(slow, straggler_factor)
        return values

    workload = edited(workload, change)
    if machine_loss_rate and (length := _estimated_length(workload)):
        losing, machines = Random(f"machines {seed}"), []
        for machine in workload.machines:
            lost, when = losing.random() < machine_loss_rate, length * (1 - losing.random())
            periods = (0.0, when), (when + downtime * length, None)
            machines.append(replace(machine, available=periods) if lost else machine)
        applications = list(map(_with_local_output, workload.applications))
        return replace(workload, machines=machines, applications=applications)
    return workload


def _with_local_output(application: Application) -> Application:
    leads = {lead for stage in application.stages for lead in stage.after}
    return with_stages(application, lambda stage: {"local_output": stage.name in leads})


def _estimated_length(workload: Workload) -> float:
    """Estimate the makespan from the total work and from the longest critical path."""
    applications = workload.applications
    work = math.fsum(stage.work * stage.vcores for app in applications for stage in app.stages)
    capacity = sum(machine.speed * machine.vcores for machine in workload.machines)
    paths = (app.arrival + critical_path(app) for app in applications)
    return max([work / (capacity or math.inf), *paths])


def under_conditions(generator: Callable[..., Workload]) -> Callable[..., Workload]:
    """Wrap `generator` so that it also takes the arguments of `with_data` and `with_faults`."""
    steps: list[Callable[..., Workload]] = [with_data, with_faults]
    # Each step's first argument is the workload, and its last is the seed.
    added = {step: list(inspect.signature(step).parameters.values())[1:-1] for step in steps}

    @wraps(generator)
    def generate(**arguments: Any) -> Workload:
        chosen = {
            step: {p.name: arguments.pop(p.name) for p in own if p.name in arguments}
            for step, own in added.items()
        }
        workload = generator(**arguments)
        for step, values in chosen.items():
            workload = step(workload, **values, seed=arguments.get("seed", 0))
        return workload

    signature = inspect.signature(generator)
    parameters = [*signature.parameters.values(), *(p for own in added.values() for p in own)]
    vars(generate)["__signature__"] = signature.replace(parameters=parameters)
    help_lines = (f"{name}: {text}" for step in steps for name, text in meanings(step).items())
    generate.__doc__ = "\n".join([inspect.getdoc(generator) or "", "", *help_lines])
    return generate
