"""The longest path through the chunks, where a full buffer makes a lead wait for its follower.

Without buffers, `paths` gets the same result from one step for each edge.
"""

from collections.abc import Sequence
from math import ceil

from policies.bounds.paths import StageTimes, Window
from workloads.chunks import chunks_to_free
from workloads.tolerances import ROUNDING

# The path takes one step for each chunk of each stage and edge. Above this, it is left out.
_MAX_STEPS = 1_000_000


def end_with_buffers(graph: dict[int, StageTimes], windows: Sequence[Window]) -> float:
    """The earliest end of one application, if every chunk runs at once on its fastest machine.

    Only stages with one chunked task take part, since the others have no single chain of chunks.
    """
    chunks = {
        position: times.stage.chunks
        for position, times in graph.items()
        if times.stage.chunks and len(times.stage.tasks) == 1
    }
    edges = [
        (lead, follower, overlap)
        for follower in chunks
        for lead, overlap in graph[follower].waits.overlaps.items()
        if lead in chunks
    ]
    if sum(chunks.values()) + sum(chunks[follower] for _, follower, _ in edges) > _MAX_STEPS:
        return 0.0
    # needs[stage][k] lists the stages and numbers of finished chunks that chunk k + 1 waits for.
    needs: dict[int, list[list[tuple[int, int]]]] = {
        position: [[] for _ in range(count)] for position, count in chunks.items()
    }
    for lead, follower, overlap in edges:
        for k, own in enumerate(needs[follower], start=1):
            share = min(1.0, k / chunks[follower] / overlap) if overlap else 1.0
            own.append((lead, ceil(share * chunks[lead] * (1 - ROUNDING))))
        if overlap and graph[lead].stage.buffer:
            for k, own in enumerate(needs[lead], start=1):
                if count := chunks_to_free(graph[lead].stage, k, graph[follower].stage, overlap):
                    own.append((follower, count))

    # ends[stage][k] is the earliest time at which it has finished k chunks.
    ends = {position: [windows[graph[position].number].work] for position in chunks}
    placed = -1
    while placed < (placed := sum(map(len, ends.values()))):  # until a pass places no more chunks
        for position in chunks:
            own_ends, seconds = ends[position], graph[position].length / chunks[position]
            while len(own_ends) <= chunks[position]:
                waits_for = needs[position][len(own_ends) - 1]
                if any(len(ends[other]) <= count for other, count in waits_for):
                    break
                start = max([own_ends[-1], *(ends[other][count] for other, count in waits_for)])
                own_ends.append(start + seconds)
    return max((own_ends[-1] for own_ends in ends.values()), default=0.0)
