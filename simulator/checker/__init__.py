"""The checker follows the events of a run, and raises `Violation` at the first broken rule.

It reads only the plain fields of the workload, and shares no code with the engine or a policy.
Begin with `rules`, which receives the events. It passes them to the modules for each group of
rules: `machines`, `executors`, `work`, `precedence`, `setup`, `pipelines` and `workflows`. `state`
holds what the checker knows so far. `replay` makes the same events from a finished schedule.
"""

from simulator.checker.replay import check_again, check_schedule
from simulator.checker.rules import Checker
from simulator.checker.tolerances import TOLERANCE

__all__ = ["TOLERANCE", "Checker", "check_again", "check_schedule"]
