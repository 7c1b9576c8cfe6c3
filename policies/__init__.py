"""The scheduling policies, and the lower bounds against which they are measured.

Begin with `registry`, which lists the built-in policies and turns a SPEC into one. Each policy has
a package of its own. `common/`, `planning/`, `lp/`, `speeds` and `timers` hold what they share.
"""

import _fracsched_packages
from policies.bounds.makespan import lower_bound, strict_lower_bound
from policies.paper.birkhoff import birkhoff
from policies.paper.matrices import SlotPlan, from_matrices, lp_bvn
from policies.registry import make_policy, policy_names

__path__ = _fracsched_packages.with_users_folders(__name__)

__all__ = [
    "SlotPlan",
    "birkhoff",
    "from_matrices",
    "lower_bound",
    "lp_bvn",
    "make_policy",
    "policy_names",
    "strict_lower_bound",
]
