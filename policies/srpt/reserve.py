"""The containers that a large application must leave to the small ones that are yet to come."""

from bisect import bisect_left
from collections import defaultdict, deque
from math import floor, frexp, sqrt

from policies.common.demands import Demand
from simulator import TaskState
from workloads.tolerances import ROUNDING

# The arrival rate is estimated from this many recent arrivals.
_ARRIVALS_REMEMBERED = 50
# An application counts as small next to one that has this many times as much work left.
_SMALL_APPLICATION_RATIO = 10


def length_class(seconds: float) -> int:
    """Group task lengths into classes. Lengths in one class differ by less than a factor of 4.

    >>> [length_class(seconds) for seconds in (2, 7, 8, 100)]
    [1, 1, 2, 3]
    """
    return frexp(seconds)[1] // 2


class Reserve:
    """Keeps some containers free for small applications that have yet to arrive.

    Without preemption, a wave of long tasks would shut them out. If n small applications are
    expected while a task runs, the tasks of its length class must leave 2√n containers to shorter
    tasks. The reserve is at most `share` of the containers that longer tasks have left. If one
    application is refused a container, the longer tasks of those behind it are refused too.
    """

    def __init__(self, share: float) -> None:
        self._share = share
        self._arrivals: deque[tuple[float, float]] = deque(
            maxlen=_ARRIVALS_REMEMBERED
        )  # time and size
        self._sizes: list[float] = []  # of all but the first, sorted
        self._running: dict[TaskState, tuple[Demand, int]] = {}
        # By set of machines and by length class, the share of the containers that is held.
        self._held: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        self._refused: dict[
            int, int
        ] = {}  # by set of machines, the least length class in this round

    def arrive(self, now: float, size: float) -> None:
        """Record an arrival. Applications that arrive together count as one."""
        self._arrivals.append((now, size))
        self._sizes = sorted(size for _, size in list(self._arrivals)[1:])

    def admits(self, now: float, demand: Demand, length: float, left: float) -> bool:
        """Whether a task of this length may start, if its application has this much `left`."""
        own = length_class(length)
        if own >= self._refused.get(demand.machine_set, own + 1):
            return False
        if not self._leaves_enough(now, demand, length, left):
            self._refused[demand.machine_set] = own
        return self._refused.get(demand.machine_set) != own

    def end_round(self) -> None:
        """Forget this round's refusals, because the next round starts at the head of the queue."""
        self._refused.clear()

    def _leaves_enough(self, now: float, demand: Demand, length: float, left: float) -> bool:
        if (
            not (small := bisect_left(self._sizes, left / _SMALL_APPLICATION_RATIO))
            or now <= self._arrivals[0][0]
        ):
            return True
        expected = length * small / (now - self._arrivals[0][0])
        own, held = length_class(length), self._held[demand.machine_set]
        rest = 1 - sum(share for other, share in held.items() if other > own)
        kept = floor(min(self._share * rest * demand.containers + ROUNDING, 2 * sqrt(expected)))
        return not kept or (rest - held[own] + ROUNDING) * demand.containers >= kept + 1

    def start(self, task: TaskState, demand: Demand, length: float) -> None:
        """Record that a task takes a container for about `length` seconds."""
        self._running[task] = demand, length_class(length)
        self._held[demand.machine_set][length_class(length)] += 1 / demand.containers

    def stop(self, task: TaskState) -> None:
        """Record that a task leaves its container."""
        demand, own = self._running.pop(task)
        self._held[demand.machine_set][own] -= 1 / demand.containers
