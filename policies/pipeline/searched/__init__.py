"""`pipeline`'s best plans for whole tasks and whole chunks.

`graph` turns the work into a graph of pieces that run without a pause. `search` plans such a graph,
and knows nothing of the simulator. `policy` carries the plan out.
"""

from policies.pipeline.searched.policy import SearchedPlan, most_pieces

__all__ = ["SearchedPlan", "most_pieces"]
