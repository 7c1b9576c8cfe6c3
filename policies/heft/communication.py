"""HEFT's communication costs: a task waits for the data that its leads send it.

An edge's data is divided evenly among the pairs of a lead task and a follower task. Each part
leaves when its lead task ends and takes no time on the same machine. As in the published model,
transfers overlap with work and do not slow each other down.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from policies.common.transfers import Transfers
from policies.lp.solver import Floats
from simulator import StageState

# For each machine that holds some of a stage's output, the time at which the last of it was ready.
Outputs = dict[int, float]


def part_mb(lead: StageState, follower: StageState) -> float:
    """What one task of `lead` sends to one task of `follower`."""
    return lead.spec.output_mb.get(follower.name, 0.0) / (len(lead.tasks) * len(follower.tasks))


def data_ready(
    stage: StageState,
    leads: Iterable[StageState],
    outputs: Mapping[StageState, Outputs],
    transfers: Transfers,
) -> Floats:
    """When a task of `stage` has all its data from `leads`, on each machine."""
    ready = transfers.seconds(0.0, ())
    for lead in leads:
        if mb := part_mb(lead, stage):
            for machine, end in outputs.get(lead, {}).items():
                ready = np.maximum(ready, end + transfers.seconds(mb, [machine]))
    return ready
