"""`pipeline`, our own scheduler. Begin with `makespan`, which chooses a method by trial runs.

`policy` holds the options, and passes the run to `makespan` or to `completion/`. `methods` lists
the methods for the makespan. Each is a policy of its own:

- `interleaved` cuts tasks into pieces, by the `staircase` or by an LP;
- `searched/` searches for a plan of whole tasks or whole chunks;
- `adaptive_heft` and `staggered` plan whole tasks;
- `list_scheduler/` makes no plan.
"""

from policies.pipeline.policy import Pipeline

__all__ = ["Pipeline"]
