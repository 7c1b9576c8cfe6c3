"""Checks on the generators' arguments."""

from workloads.errors import InputError

_MAX_ITEMS = 20_000_000  # tasks, speeds or pairs of jobs: more would not fit in memory


def require(*, size: int = 0, **counts: int) -> None:
    """Refuse a count below 1, and a workload of `size` items if that is too many."""
    for name, count in counts.items():
        if not isinstance(count, int) or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}")
    if size > _MAX_ITEMS:
        raise InputError(
            f"that workload is too large to generate: {size:,} tasks, speeds and edges, "
            f"where {_MAX_ITEMS:,} is the most"
        )


def require_share(**shares: float) -> None:
    """Refuse a value outside 0 to 1."""
    for name, share in shares.items():
        if not 0 <= share <= 1:
            raise InputError(f"{name} must lie between 0 and 1, not {share!r}")
