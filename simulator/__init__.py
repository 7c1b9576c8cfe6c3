"""The SimPy engine, the policy interface, the checker, results and metrics."""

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
