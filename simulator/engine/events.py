"""Future events on a SimPy clock, handed out one instant at a time."""

from collections.abc import Callable
from math import inf, nextafter
from typing import Any

import simpy
from simpy.core import EmptySchedule
from simpy.events import NORMAL

from workloads.tolerances import CLOCK_STEP, SIMULTANEOUS

_TWO_STEPS = 1 + 2 * CLOCK_STEP

# Called with the event's subject and number; returns whether the policy must hear of it.
Handler = Callable[[Any, int], bool]
# An event's number, the latest time at which it may happen, its handler and its subject.
Event = tuple[int, float, Handler, object]


class _Timeout(simpy.Event):
    """A SimPy timeout that skips `Event.__init__`. This saves time, as each segment needs one."""

    _ok = True
    time: float
    event: Event
    __init__ = object.__init__


class EventQueue:
    """Events in the order of time and, within an instant, in the order they were scheduled.

    Times that should be equal can differ by floating-point errors. So an event may be postponed
    slightly to join the next one: by at most the share `SIMULTANEOUS` of its own delay, plus two
    steps of the clock. Delays count from `origin`, the first arrival, because a trace may use Unix
    times.
    """

    def __init__(self, origin: float = 0.0) -> None:
        self._origin = origin
        self._env = simpy.Environment()
        self._count = 0
        self._fired: list[Any] = []
        self._callbacks: list[Any] = [self._fired.append]
        self.now = 0.0

    def after(
        self, delay: float, handler: Handler, subject: object, slack: float = SIMULTANEOUS
    ) -> int:
        """Schedule an event for a later instant, however small `delay` is. Returns its number."""
        now = self.now
        if delay < now * CLOCK_STEP:
            delay = now * CLOCK_STEP
        self._count = number = self._count + 1
        timeout = _Timeout()
        timeout.time = time = now + delay
        counted = delay if now >= self._origin else max(0.0, time - self._origin)
        deadline = time * _TWO_STEPS + counted * slack
        timeout.event = number, deadline, handler, subject
        timeout.callbacks = self._callbacks
        self._env.schedule(timeout, NORMAL, delay)
        return number

    def at(
        self, time: float, handler: Handler, subject: object, slack: float = SIMULTANEOUS
    ) -> int:
        """Schedule an event that does not happen before `time`. Returns its number."""
        delay = time - self.now
        while self.now + delay < time:
            delay = nextafter(delay, inf)
        return self.after(delay, handler, subject, slack)

    def advance(self) -> list[Event]:
        """Move the clock to the next instant and return its events; none if nothing is left."""
        env, fired = self._env, self._fired
        try:
            env.step()
        except EmptySchedule:
            return []
        timeout = fired.pop()
        events, deadline = [timeout.event], timeout.event[1]
        if env.peek() <= deadline:
            while env.peek() <= deadline:
                env.step()
                timeout = fired.pop()
                events.append(timeout.event)
                deadline = min(deadline, timeout.event[1])
            events.sort()
        self.now = timeout.time
        return events
