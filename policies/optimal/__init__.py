"""`optimal`: the best schedule without preemption, from OR-Tools' CP-SAT solver.

`problem` lists the tasks and their times, `model` states that problem for the solver, and `policy`
carries out the solution. Only `model` imports OR-Tools, which is the optional extra `exact`.
"""

from policies.optimal.policy import Optimal

__all__ = ["Optimal"]
