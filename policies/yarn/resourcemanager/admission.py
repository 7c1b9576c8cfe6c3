"""Limits on how many applications run at once, in a queue or for a user."""

from collections import deque
from heapq import heappop, heappush

from policies.yarn.config.settings import SchedulerConfig
from policies.yarn.resourcemanager.state import SchedulerApp, SchedulerQueue

_Start = tuple[float, int]
# Applications under the same limits, in order of arrival.
_Group = deque[tuple[_Start, SchedulerApp]]


class RunningLimit:
    """A limit on running applications. A limit of 0 is treated as 1."""

    def __init__(self, most: int) -> None:
        self.free = max(1, most)
        self.waiting: list[
            tuple[_Start, tuple[RunningLimit, ...]]
        ] = []  # a heap of the groups it stops


class Admission:
    """Lets in the earliest applications that none of their limits holds back."""

    def __init__(self, settings: SchedulerConfig) -> None:
        self._settings = settings
        self._known: dict[SchedulerQueue | str, RunningLimit] = {}
        self._groups: dict[tuple[RunningLimit, ...], _Group] = {}

    def enter(self, application: SchedulerApp) -> list[SchedulerApp]:
        """Add an application.

        Return it in a list if it may begin now, and otherwise an empty list.
        """
        admitted: list[SchedulerApp] = []
        limits = self._limits(application)
        group = self._groups.setdefault(limits, deque())
        group.append((application.start, application))
        if len(group) == 1:
            self._try(limits, admitted, None)
        return admitted

    def leave(self, application: SchedulerApp) -> list[SchedulerApp]:
        """Remove an application. Return those that may begin now, in order of arrival."""
        admitted: list[SchedulerApp] = []
        eased = list(self._limits(application))
        for limit in eased:
            limit.free += 1
        while eased := [limit for limit in eased if limit.free and limit.waiting]:
            earliest = min(eased, key=lambda limit: limit.waiting[0][0])
            self._try(heappop(earliest.waiting)[1], admitted, earliest)
        return admitted

    def _limits(self, application: SchedulerApp) -> tuple[RunningLimit, ...]:
        user, by_user = application.state.user, self._settings.user_max_applications
        most: dict[SchedulerQueue | str, int | None] = {
            queue: self._settings.most_running(queue.settings) for queue in application.queue.path
        }
        most[user] = by_user.get(user, by_user.get(None))
        return tuple(
            self._known.setdefault(owner, RunningLimit(number))
            for owner, number in most.items()
            if number is not None
        )

    def _try(
        self,
        limits: tuple[RunningLimit, ...],
        admitted: list[SchedulerApp],
        eased: RunningLimit | None,
    ) -> None:
        """Admit a group's first application if its limits allow, and queue the next one."""
        group = self._groups[limits]
        full = next((limit for limit in limits if not limit.free), None)
        if full is None:
            admitted.append(group.popleft()[1])
            for limit in limits:
                limit.free -= 1
        if group and (stop := full or eased):
            heappush(stop.waiting, (group[0][0], limits))
