"""The staircase: a plan that repeats one short round, with each follower a few rounds behind.

The assignment LP gives a schedule of length C that ignores the edges. We shrink it K times to get a
*round*, in which every task does 1 / K of its work.

Each stage has an *offset* o, and runs in rounds o + 1 to o + K. A follower has its lead's offset if
all of the lead's pieces in a round end before its own begin. Otherwise its offset is one more.
Either way, part k of the lead ends before part k of the follower starts.

If the longest path has D edges, no offset exceeds D. So the plan has at most K + D rounds, and
takes at most (1 + D / K)·C.
"""

from policies.lp.solver import Floats
from policies.planning.phase import Phase
from policies.planning.rounds import Piece, lay_out
from workloads.tolerances import SIMULTANEOUS


class Staircase:
    """One `round` of pieces, each with its offset. `steps` is the largest offset."""

    def __init__(self, phase: Phase, shares: Floats) -> None:
        timed = lay_out(phase, shares)
        first = [float("inf")] * len(phase.stages)
        last = [0.0] * len(phase.stages)
        for start, piece in timed:
            stage = phase.tasks[piece.task].stage
            first[stage] = min(first[stage], start)
            last[stage] = max(last[stage], start + piece.seconds)
        offsets: list[int] = []
        for stage, leads in enumerate(phase.leads):
            # A lead that ends as its follower begins counts as before it, if it began earlier.
            behind = [last[lead] > first[stage] * (1 + SIMULTANEOUS) for lead in leads]
            offsets.append(
                max((offsets[k] + b for k, b in zip(leads, behind, strict=True)), default=0)
            )
        self.round = [(offsets[phase.tasks[piece.task].stage], piece) for _, piece in timed]
        self.steps = max(offsets)

    def plan(self, parts: int) -> list[Piece]:
        """The plan that cuts every task into K = `parts`."""
        small = [(offset, piece.part(1 / parts, piece.place)) for offset, piece in self.round]
        return [
            piece
            for turn in range(parts + self.steps)
            for offset, piece in small
            if offset <= turn < offset + parts
        ]
