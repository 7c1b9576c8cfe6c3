"""Puts a workload, a policy, the engine and the checker together."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from simulator.checker import Checker, check_again
from simulator.errors import PolicyError
from simulator.policy import Policy
from simulator.resubmission import Resubmissions
from simulator.result import Result
from simulator.schedule import SegmentLog
from simulator.simulation import Simulation
from workloads import InputError, Workload
from workloads.chunks import has_buffers
from workloads.progress import track


class SteppedRun:
    """A run that its caller advances one decision at a time, acting on `sim` in between.

    >>> from workloads import load
    >>> run = SteppedRun(load("chain"))
    >>> while run.step():
    ...     for task in run.sim.ready_tasks():
    ...         run.sim.start(task, run.sim.machines[0])
    >>> run.result().checked
    True
    """

    def __init__(self, workload: Workload, *, check: bool = True) -> None:
        self._workload = workload
        self._checker = Checker(workload) if check else None
        self._log = SegmentLog()
        self.sim = Simulation(workload, self._log, self._checker)

    def step(self) -> bool:
        """Run to the next instant at which something happens. Returns False once all is over."""
        return self.sim._engine.advance()

    def result(self, policy: str = "stepped") -> Result:
        """The schedule of a run that is over, and its figures, under the name `policy`."""
        engine = self.sim._engine
        if self.sim.applications or engine.stages.expected or engine.open_executors:
            raise PolicyError(f"the run has no result yet: work is left at t={self.sim.now:.10g}")
        schedule = self._log.schedule(self._workload)
        if self._checker:
            self._checker.finish(self.sim.now)
            check_again(schedule, self._checker)
        details = {"warnings": list(self.sim._warnings)} if self.sim._warnings else {}
        checked = self._checker is not None
        return Result(
            policy, schedule, engine.event_count, checked, details, reported_usage=self.sim._usage
        )


def simulate(workload: Workload, policy: Policy, *, check: bool = True) -> Result:
    """Run `workload` under `policy`.

    Raises `Violation` if the schedule breaks a rule, `PolicyError` if the policy is stuck or asks
    for the impossible, and `InputError` if it refuses the workload.

    >>> from policies import make_policy
    >>> from workloads import load
    >>> len(simulate(load("chain"), make_policy("fifo")).schedule)
    3
    """
    workload = policy.adapt(_with_physical_vcores(workload))
    _require_support(workload, policy)
    run = SteppedRun(workload, check=check)
    sim, engine = run.sim, run.sim._engine
    policy.accept(sim._seen)
    if policy.runs_masters:
        engine.stages.expect_masters_without_work()
    if not (sim.predictable or policy.handles_losses):
        sim._resubmissions = Resubmissions()
    with track("Simulating", workload.task_count) as report:
        policy.setup(sim)
        reported = 0
        while engine.advance():
            if engine.event_count > reported:
                report(engine.finished_count)
                reported = engine.event_count + 1000
            if sim._resubmissions:
                sim._resubmissions.announce(sim)
            policy.schedule(sim)
    result = run.result(type(policy).__name__)
    details = _as_json(policy.details(result) or {})
    if sim._warnings:
        own = details.get("warnings") or []
        details["warnings"] = [*sim._warnings, *(own if isinstance(own, list) else [own])]
    return replace(result, details=details)


def _with_physical_vcores(workload: Workload) -> Workload:
    """Undo what an earlier run's policy did to ignore vcores. A run folder stores that workload."""
    if not any(machine.physical_vcores for machine in workload.machines):
        return workload
    machines = [
        replace(machine, vcores=machine.physical_vcores or machine.vcores, physical_vcores=None)
        for machine in workload.machines
    ]
    return replace(workload, machines=machines)


def _require_support(workload: Workload, policy: Policy) -> None:
    """Refuse chunks and buffers for a policy that says it cannot obey them."""
    if not policy.handles_chunks and any(stage.chunks for stage in workload.stages):
        raise InputError(
            "this policy preempts tasks inside chunks; use pipeline:objective=makespan or heft"
        )
    if not policy.handles_buffers and has_buffers(workload):
        raise InputError(
            "this policy runs a lead to its end, so it would overfill a buffer. Use the "
            "policy pipeline with preemption, or add @strict to this policy's name to run it on "
            "strict edges, which have no buffers"
        )


def _as_json(details: Mapping[str, Any]) -> dict[str, Any]:
    """The same figures as strict JSON: NumPy's numbers become Python's, and NaN becomes None."""

    def simplified(value: Any) -> object:
        return value.tolist() if hasattr(value, "tolist") else repr(value)

    try:
        text = json.dumps(dict(details), default=simplified)
    except (TypeError, ValueError) as error:
        raise PolicyError(f"the policy's details must be a dict of JSON values: {error}") from None
    return dict(json.loads(text, parse_constant=lambda constant: None))
