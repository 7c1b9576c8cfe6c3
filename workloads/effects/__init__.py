"""One model of task times for Spark, MapReduce and Tez, fitted to a recorded run.

A recorded time is a task's own work plus effects: warm-up, remote reads, slow machines and
contention. Start with `apply.fit`, which separates them. The engine adds the effects back wherever
a task runs in the simulation.

`estimates` decides the order of the tests, which are in `contention`, `slow_nodes`, `warmup` and
`samples`. `task_time` divides the remaining work into an overhead and a part that follows the
data. `workloads.whatif` uses it to predict other runs.
"""

from workloads.effects.apply import fit

__all__ = ["fit"]
