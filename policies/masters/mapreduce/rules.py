"""The arithmetic of the MapReduce and Tez masters: slow start, killing reduces, and failures.

Amounts are sequences with one entry for each resource. One that a reduce does not ask for, or
that has no bound, does not count.
"""

from collections.abc import Sequence
from math import ceil, inf
from struct import pack, unpack

from workloads.tolerances import WHOLE

Amount = Sequence[float]

# The share of a job's resources that one round of kills may take from its reduces.
_MAX_SHARE_KILLED = 0.5
# From this percentage of the nodes on, a blacklist is ignored.
_MAX_BLACKLISTED_PERCENT = 33


def _single(number: float) -> float:
    return float(unpack("f", pack("f", number))[0])


def maps_before_reduces(slowstart: float, maps: int) -> int:
    """How many maps must finish before a reduce is requested: ⌈slowstart × maps⌉.

    As in Hadoop the product is a 32-bit float, so 0.3 of 100 maps is 31.
    """
    needed = ceil(_single(_single(slowstart) * _single(maps)))
    return min(maps, max(needed, int(slowstart > 0)))


def ramp(total: Amount, share: float, maps: Amount, reduces: Amount, size: Amount) -> int:
    """How many more reduces to request while maps wait; if negative, how many to withdraw.

    Of the `total` T that the job holds or could get, reduces may have max(T × share, T − maps),
    where `share` is the share of maps that have finished, cut to the ramp-up limit, and `maps` is
    what the unfinished ones need. `reduces` is what is requested or running, each of `size`.
    """
    more = inf
    for whole, needed, taken, one in zip(total, maps, reduces, size, strict=True):
        if one and whole < inf:
            more = min(more, (max(whole * share, whole - needed) - taken) / one)
    return int(more + WHOLE if more > 0 else more - WHOLE)


def released_by_tez(tasks: int, finished: float, first: float, last: float) -> int:
    """How many of a vertex's `tasks` may start: ⌈tasks × clamp((f − first) / (last − first))⌉.

    f is the smallest `finished` share among the vertices that it shuffles from.
    """
    if finished >= last:
        return tasks
    return ceil(tasks * (finished - first) / (last - first) - WHOLE) if finished > first else 0


def reduces_to_kill(total: Amount, one_map: Amount, all_maps: Amount, size: Amount) -> int:
    """How many reduces of `size` are killed for starved maps: min(max(A, B), C).

    A makes room for one map, B is half of the job's `total`, and C makes room for all its maps.
    """

    def containers(amount: Amount, share: float = 1.0) -> int:
        pairs = zip(amount, size, strict=True)
        most = max(whole * share / one for whole, one in pairs if one and whole < inf)
        return max(1, ceil(most - WHOLE))

    return min(max(containers(one_map), containers(total, _MAX_SHARE_KILLED)), containers(all_maps))


def fails_application(failed: int, tasks: int, tolerated_percent: float) -> bool:
    """Whether the application fails when this many of a stage's tasks are out of attempts."""
    return failed * 100 > tolerated_percent * tasks


def ignores_blacklist(listed: int, nodes: int) -> bool:
    """Whether the blacklist covers so much of the cluster that Hadoop ignores it."""
    return 100 * listed >= _MAX_BLACKLISTED_PERCENT * nodes
