"""The linear programming that the bounds and the planning policies share.

Start at `assignment`, the best preemptive schedule without edges. `pooling` makes its input small,
and `solver` calls HiGHS.
"""
