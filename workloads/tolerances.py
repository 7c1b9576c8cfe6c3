"""How far apart two floating-point numbers may lie and still count as equal.

The checker keeps its own tolerances, so that no change here can loosen it.
"""

ROUNDING = 1e-9
"""The relative error that long sums of doubles gather. Anything smaller is taken for 0."""

FIT = 1 - ROUNDING
"""A container fits if this share of its size is free. It allows for rounding in sums of vcores."""

CLOCK_STEP = 2.3e-16
"""The relative distance between two neighbouring doubles: the finest step of the clock."""

SIMULTANEOUS = 1e-11
"""Two times count as simultaneous if they differ by less than this share of the delay to them."""

SOLVER = 1e-8
"""The relative error in the optimum of a linear program: ten times what the solver is held to."""

SHARE_ROUNDING = 1e-10
"""The error in a sum of many shares of one whole, such as the pieces of a task in a plan."""

NEGLIGIBLE = 1e-12
"""A share of a task's work too small to be worth a start: the engine could hardly measure it."""

SAME_ON_PAPER = 1e-13
"""Planners treat two numbers as equal if they differ by less than this share."""

EQUAL_DIGITS = 11
"""Planners round ratios to this many decimal places, so that rounding errors do not break ties."""

LEAST_SHARE = 1e-15
"""The remaining share that planners assume for an unfinished task whose progress rounds to 1."""

STANDSTILL = 1e-12
"""The clock counts as standing still if it has grown by less than this share of its value."""

CREEP = 1e-7
"""A step of less than this share of a task is no progress, so a policy may be stuck."""

WHOLE = 1e-6
"""The tolerance within which a number of containers that fit is rounded to a whole number."""

BELOW_BOUND = 1e-6
"""The share by which a schedule may end before its lower bound, as a file's times
may be rounded.
"""

EARLIEST_FAILURE = 1e-5
"""The least progress at which an attempt can fail, so that it still has a row in the schedule."""
