"""The paper's baseline, Algorithm 3.

`reference` has the algorithm, `incremental` a faster form for large clusters, and `policy` chooses
between them. Both take their jobs from `fractions`.
"""

from policies.paper.heuristic.policy import Heuristic

__all__ = ["Heuristic"]
