"""The errors for a run that cannot continue. The engine never corrects a policy's mistake."""

from simulator.errors import PolicyError
from simulator.state import ClusterState, ExecutorState, TaskState
from workloads import InputError
from workloads.tolerances import CREEP


def policy_error(now: float, cause: str) -> PolicyError:
    return PolicyError(f"policy error at t={now:.10g}: {cause}")


def tiny_steps_error(now: float, task: TaskState) -> PolicyError:
    return PolicyError(
        f"the policy is stuck at t={now:.10g}: {task} creeps on at progress "
        f"{task.progress:.4g}, in steps of less than {CREEP:g}; give the steps a minimum size"
    )


def stuck_error(cluster: ClusterState, executors: list[ExecutorState]) -> PolicyError | InputError:
    """The error for a run in which nothing more will happen. `executors` are still open."""
    if executors and not cluster.applications:
        return policy_error(
            cluster.now, f"all tasks have finished, but {executors[0]} is still open"
        )
    stages = [s for app in cluster.applications.values() for s in app.stages if s.unfinished]
    for stage in stages:
        if not any(machine.available and stage.speed(machine) for machine in cluster.machines):
            return InputError(
                f"by t={cluster.now:.10g}, every machine that can run {stage} has left the "
                "cluster; keep one for longer, or use --without failures"
            )
    left = [task for stage in stages for task in stage.tasks if task.status != "finished"]
    named = [
        f"{task} is {f'held on {task.machine}' if task.status != 'idle' else 'idle'} "
        f"at progress {task.progress:.4g}"
        for task in left[:3]
    ]
    if len(left) > 3:
        named.append(f"and {len(left) - 3:,} more")
    return PolicyError(
        f"the policy is stuck at t={cluster.now:.10g}, with work left and none being done: "
        f"{'; '.join(named)}"
    )
