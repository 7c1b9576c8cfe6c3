"""The interface between the engine and a scheduler."""

from abc import ABC, abstractmethod
from typing import Any

from simulator.result import Result
from simulator.simulation import Simulation
from workloads import Workload


class Policy(ABC):
    """A scheduler. Only `schedule` is required; its options are its constructor's arguments.

    >>> from simulator import simulate
    >>> from workloads import load
    >>> class Greedy(Policy):
    ...     def schedule(self, sim):
    ...         for task in list(sim.ready_tasks()):
    ...             if free := [m for m in sim.machines if m.fits(task.stage)]:
    ...                 sim.start(task, free[0])
    >>> simulate(load("chain"), Greedy()).checked
    True
    """

    handles_losses = False
    """Whether it reads `sim.lost` and `sim.blocked`. If not, lost tasks come back to it through
    `ready_tasks`, and as a resubmitted stage in `opened` and `unblocked`."""

    runs_masters = False
    """Whether it runs application masters. If so, an application that has a master but no tasks
    is listed in `sim.arrived` too, because it still holds containers."""

    handles_chunks = True
    """Whether it pauses and moves tasks only between their chunks. If not, `simulate` refuses a
    workload with chunks."""

    handles_buffers = True
    """Whether it holds a lead back while its buffer is full, as `StageState.ceiling` does. If not,
    `simulate` refuses a workload with buffers, and `compare` runs the policy on strict edges."""

    def adapt(self, workload: Workload) -> Workload:
        """The workload to simulate, for a policy that sees the cluster differently.

        For example, the Capacity Scheduler ignores vcores by default. The checker and the result
        use the workload that this returns.
        """
        return workload

    def accept(self, workload: Workload) -> None:  # noqa: B027 (optional hook)
        """Raise `InputError`, saying what to use instead, if the policy cannot run this workload.

        The workload includes applications that will arrive later. An online policy must not use
        them for its decisions, or its results are not comparable with other policies'. It learns
        of each application from `sim.arrived`.
        """

    def setup(self, sim: Simulation) -> None:  # noqa: B027 (optional hook)
        """Prepare for a run. The machines are known, but nothing has arrived."""

    @abstractmethod
    def schedule(self, sim: Simulation) -> None:
        """Start and stop tasks. Called once per instant at which something happened."""

    def details(self, result: Result) -> dict[str, Any]:
        """The policy's own figures for the summary, as plain JSON values."""
        return {}
