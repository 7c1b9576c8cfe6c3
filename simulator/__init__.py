"""Runs a workload under a policy, checks the schedule, and computes its figures.

Begin with `run`, whose `simulate` puts the parts together. A `policy` sees the `state` of the
cluster and acts through a `simulation`. The `engine` carries out its calls, and the independent
`checker` verifies them. The outcome is a `result`, with a `schedule` and its `metrics`.
"""

from simulator.checker import check_schedule
from simulator.errors import PolicyError, ScheduleError, Violation
from simulator.metrics import ApplicationResult
from simulator.policy import Policy
from simulator.result import Result
from simulator.run import SteppedRun, simulate
from simulator.schedule import Executor, Schedule, Segment
from simulator.schedule_file import read_schedule, write_schedule
from simulator.simulation import Simulation
from simulator.state import ApplicationState, ExecutorState, MachineState, StageState, TaskState

__all__ = [
    "ApplicationResult",
    "ApplicationState",
    "Executor",
    "ExecutorState",
    "MachineState",
    "Policy",
    "PolicyError",
    "Result",
    "Schedule",
    "ScheduleError",
    "Segment",
    "Simulation",
    "StageState",
    "SteppedRun",
    "TaskState",
    "Violation",
    "check_schedule",
    "read_schedule",
    "simulate",
    "write_schedule",
]
