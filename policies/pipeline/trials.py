"""Trial runs: simulations of the unfinished work, by which `pipeline` compares its methods."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

from policies.pipeline.methods import Method
from simulator import Policy, Simulation, StageState, simulate
from workloads import Application, InputError, Stage, Workload
from workloads.model import SMALLEST
from workloads.progress import shown_on, track
from workloads.tolerances import ROUNDING


class Trial(NamedTuple):
    """The outcome of a trial run."""

    end: float
    """When the work would end. It is infinite if the method refused the workload."""
    method: Method
    policy: Policy

    @classmethod
    def run(cls, method: Method, workload: Workload) -> "Trial":
        """Simulate `workload` without the checker, which checks the real run instead."""
        policy = method.make_policy()
        try:
            with track(f"Trying {method.name}"), shown_on(None):
                return cls(simulate(workload, policy, check=False).makespan, method, policy)
        except InputError:
            return cls(inf, method, policy)


def shortest(trials: list[Trial], now: float) -> Trial:
    """The trial that ends first. Of those that differ only by rounding, the first in the list."""
    least = min(trial.end for trial in trials) - now
    return next(trial for trial in trials if trial.end - now <= least * (1 + ROUNDING))


def unfinished_work(sim: Simulation, whole: Workload, has_begun: bool) -> Workload | None:
    """The unfinished part of `whole`, as a workload that arrives now on the available machines.

    It is None if some stage cannot run on those machines. Once work has begun, it is only an
    approximation: it leaves out buffers, where tasks are, and what set-up they have paid.
    """
    applications = []
    for application in sim.applications.values():
        if not has_begun:
            applications.append(replace(application.spec, arrival=sim.now, waits_for=(), delay=0))
        else:
            stages = [_rest_of(stage, sim.now) for stage in application.stages if stage.unfinished]
            applications.append(Application(application.name, stages, sim.now))
    machines = [machine.spec for machine in sim.machines if machine.available]
    try:
        return replace(whole, machines=machines, applications=applications, estimate_error=None)
    except InputError:
        return None


def _rest_of(stage: StageState, now: float) -> Stage:
    spec, done = stage.spec, min(stage.progress, 1 - ROUNDING)
    tasks = [task for task in stage.tasks if task.status != "finished"]
    # The rounding turns an overlap that is used up into a strict edge.
    after = {
        lead.name: round(max(0, (overlap - done) / (1 - done)), 9)
        for lead, overlap in stage.leads.items()
    }
    followers = {follower.name for follower in stage.followers if follower.unfinished}
    return Stage(
        stage.name,
        [max(task.remaining, SMALLEST) for task in tasks],
        after,
        spec.speeds,
        spec.vcores,
        spec.memory_mb,
        delay=spec.delay if 0 in stage.leads.values() else max(0.0, stage.earliest - now),
        warmup=spec.warmup,
        contention=spec.contention,
        hosts=spec.hosts and [spec.hosts[task.index] for task in tasks],
        input_mb=spec.input_mb and [spec.input_of(task.index) for task in tasks],
        state_mb=spec.state_mb,
        output_mb={name: mb for name, mb in spec.output_mb.items() if name in followers},
        chunks=spec.chunks and max(1, round(spec.chunks * (1 - done))),
    )
