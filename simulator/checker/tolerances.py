"""By how much a rule may be missed. No allowance grows with the number of a task's rows."""

TOLERANCE = 1e-6
"""The share of a task's work, or of a set-up time, by which a rule may be missed."""

CAPACITY = TOLERANCE / 1000
"""The share by which a machine's capacity may be exceeded.

It is far below `TOLERANCE`, so that it never lets in an extra container.
"""

CLOCK = 2e-15
"""Times are doubles: a segment that ends at t has a length known to within t × CLOCK seconds."""

EARLY = 1e-11
"""Another program's rounding may start a row too early, by at most this share of the time."""
