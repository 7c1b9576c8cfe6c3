"""The arithmetic of chunks and buffers, which the engine, the planners and the bounds share.

A stage with `chunks` = N does each task in N equal chunks, numbered from 1. With a `buffer` of B,
its chunk k may begin only when every follower on a fractional edge has used up chunk k − B. A
follower has *used up* a chunk when it has done all the work that the chunk allows.
"""

from math import ceil, floor

from workloads.errors import InputError
from workloads.model import Application, Stage, Workload
from workloads.precedence import waits
from workloads.tolerances import ROUNDING


def whole_chunks(progress: float, chunks: int | None) -> float:
    """Round a progress down to the end of a chunk. Without chunks it stays as it is.

    >>> whole_chunks(0.7, 4), whole_chunks(0.7, None)
    (0.5, 0.7)
    """
    return floor(progress * chunks * (1 + ROUNDING)) / chunks if chunks else progress


def chunks_to_free(lead: Stage, k: int, follower: Stage, overlap: float) -> int:
    """How many chunks the follower must have finished before the lead's chunk k may begin.

    >>> lead, follower = Stage("a", [1], chunks=8, buffer=2), Stage("b", [1], chunks=8)
    >>> chunks_to_free(lead, 5, follower, overlap=1)
    3
    """
    assert lead.chunks and lead.buffer and follower.chunks
    allowed = overlap * max(0, k - lead.buffer) / lead.chunks
    return floor(allowed * follower.chunks * (1 + ROUNDING))


def buffer_limit(lead: Stage, follower: Stage, overlap: float, progress: float) -> float:
    """The progress that a lead may reach while the follower's slowest task is at `progress`.

    >>> buffer_limit(Stage("a", [1], chunks=8, buffer=2), Stage("b", [1], chunks=8), 1, 3 / 8)
    0.625
    """
    assert lead.chunks and lead.buffer
    if follower.chunks:
        # The lead's chunks are used up until the one that the follower's next chunk needs.
        next_chunk = whole_chunks(progress, follower.chunks) + 1 / follower.chunks
        used = ceil(next_chunk / overlap * lead.chunks * (1 - ROUNDING)) - 1
    else:
        used = floor(progress / overlap * lead.chunks * (1 + ROUNDING))
    return min(1.0, (used + lead.buffer) / lead.chunks)


def has_buffers(workload: Workload) -> bool:
    """Whether any buffer can fill up and make its stage wait."""
    return any(map(_buffered_edges, workload.applications))


def require_no_deadlock(workload: Workload) -> None:
    """Raise `InputError` if full buffers would stop an application under every policy.

    For example, take a lead with one follower on a fractional edge and another on a strict edge.
    If the first follower also waits for the second, it can never empty the lead's buffer.
    """
    for application in workload.applications:
        if edges := _buffered_edges(application):
            _run_until_blocked(application, edges)


def _buffered_edges(application: Application) -> list[tuple[int, int, float]]:
    """The lead's and follower's positions, and the overlap, of each edge whose buffer can fill."""
    stages = application.stages
    small = {p for p, s in enumerate(stages) if s.chunks and s.buffer and s.buffer < s.chunks}
    if not small:
        return []
    return [
        (lead, follower, overlap)
        for follower, constraints in waits(application).items()
        for lead, overlap in constraints.overlaps.items()
        if overlap and lead in small
    ]


def _run_until_blocked(application: Application, edges: list[tuple[int, int, float]]) -> None:
    """Advance every stage as far as its edges and buffers allow, until nothing moves."""
    stages, constraints = application.stages, waits(application)
    overlaps = {overlap for own in constraints.values() for overlap in own.overlaps.values()}
    if overlaps == {1} and len({stages[position].chunks for position in constraints}) == 1:
        return  # all stages can do chunk 1, then all can do chunk 2, and so on
    followers: dict[int, list[tuple[int, float]]] = {position: [] for position in constraints}
    for lead, follower, overlap in edges:
        followers[lead].append((follower, overlap))
    progress = dict.fromkeys(constraints, 0.0)

    def limit(lead: int, follower: int, overlap: float) -> float:
        return buffer_limit(stages[lead], stages[follower], overlap, progress[follower])

    before = None
    while progress != before:
        before = dict(progress)
        for position, own in constraints.items():
            limits = [o * progress[lead] for lead, o in own.overlaps.items() if progress[lead] < 1]
            limits += [limit(position, *edge) for edge in followers[position]]
            progress[position] = whole_chunks(min(limits, default=1.0), stages[position].chunks)
    for lead, follower, overlap in edges:
        if limit(lead, follower, overlap) <= progress[lead] < 1:
            raise InputError(
                f"application {application.name!r} would deadlock: stage {stages[lead].name!r} "
                f"fills its buffer of {stages[lead].buffer}, while its follower "
                f"{stages[follower].name!r} cannot go on without more input; use a larger buffer, "
                "or make that edge strict"
            )
