"""`pipeline`: its options, and the choice of objective."""

from typing import Any, Literal

from policies.pipeline.completion import Completion
from policies.pipeline.makespan import Makespan
from simulator import Policy, Result, Simulation
from workloads import InputError, Workload
from workloads.errors import unknown


class Pipeline(Policy):
    """Ours: within 1 + epsilon of the best makespan from one small LP, or short completion times.

    epsilon: the gap to the lower bound to aim for; a larger one needs fewer preemptions
    objective: makespan, or completion for the weighted completion time of applications
    max_segments: the most pieces to plan at once, which bounds time and memory
    preempt: if false, every task runs from its start to its end without a pause
    """

    def __init__(
        self,
        epsilon: float = 0.01,
        objective: Literal["makespan", "completion"] = "makespan",
        max_segments: int = 5_000_000,
        preempt: bool = True,
    ) -> None:
        if not 1e-6 <= epsilon <= 1e6:
            raise InputError(f"epsilon must lie between 1e-6 and 1e6, not {epsilon:g}")
        if max_segments < 1:
            raise InputError(f"max_segments must be 1 or more, not {max_segments}")
        if objective not in ("makespan", "completion"):
            raise InputError(unknown("objective", objective, ["makespan", "completion"]))
        if objective == "completion" and not preempt:
            raise InputError("objective=completion needs preemption; without it, use srpt")
        self._policy: Policy = (
            Makespan(epsilon, max_segments, preempt) if objective == "makespan" else Completion()
        )
        self.handles_buffers = self._policy.handles_buffers
        self.handles_losses = self._policy.handles_losses
        self.handles_chunks = self._policy.handles_chunks

    def accept(self, workload: Workload) -> None:
        self._policy.accept(workload)

    def setup(self, sim: Simulation) -> None:
        self._policy.setup(sim)

    def schedule(self, sim: Simulation) -> None:
        self._policy.schedule(sim)

    def details(self, result: Result) -> dict[str, Any]:
        return self._policy.details(result)
