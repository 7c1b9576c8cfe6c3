"""Warns when a what-if changes whether an application's cached data fits in memory.

Spark computes a partition again each time that it is missing from the cache. One log does not show
what that costs, so we warn and do not predict it.
"""

from typing import NamedTuple

from workloads.model import Application
from workloads.readers.spark.settings import SparkSettings

_MAX_FILL = 0.9
"""The share of storage memory at which the cache overflows. Blocks are not spread evenly."""
_RESERVED_HEAP_MB = 300.0
"""Spark keeps this much of the heap for itself, and gives a share of the rest to the cache."""


class CacheChange(NamedTuple):
    overflows: bool
    """True if the data no longer fits, or fits even less. False if more of it fits."""
    warning: str


def cache_change(
    before: Application, after: Application, old_executors: float, new_executors: float
) -> CacheChange | None:
    """How the fit of the cached data differs between two versions of an application, if at all."""
    profiles = [stage.profile for stage in before.stages if stage.profile]
    if not (per_executor := max((profile.storage_mb for profile in profiles), default=0.0)):
        return None
    old_storage = old_executors * per_executor
    new_storage = new_executors * per_executor * _heap_ratio(before, after)
    old_fill, new_fill = _cached_mb(before) / old_storage, _cached_mb(after) / new_storage
    if max(old_fill, new_fill) <= _MAX_FILL or abs(new_fill / old_fill - 1) < 0.01:
        return None
    sizes = f"{_cached_mb(after):,.0f} MB in {new_storage:,.0f} MB of storage memory"
    if old_fill <= _MAX_FILL:
        change = f"will probably no longer fit in the cache ({sizes})"
    elif new_fill <= _MAX_FILL:
        change = f"did not fit in the recorded cache, and now fits ({sizes})"
    else:
        change = f"fits neither the recorded cache nor the new one ({sizes})"
    result = "slower" if new_fill > old_fill else "faster"
    return CacheChange(
        new_fill > old_fill,
        f"the cached data of {before.name!r:.80} {change}. The prediction leaves this out, so a "
        f"real run may be several times {result}",
    )


def _heap_ratio(before: Application, after: Application) -> float:
    """The factor by which a new `spark.executor.memory` changes an executor's storage memory."""
    old, new = (SparkSettings(run.settings)["executor.memory"] for run in (before, after))
    return float(max(1.0, new - _RESERVED_HEAP_MB) / max(1.0, old - _RESERVED_HEAP_MB))


def _cached_mb(application: Application) -> float:
    return max(stage.profile.cached_mb if stage.profile else 0.0 for stage in application.stages)
