"""Finds the fewest machines that meet a deadline, in few simulations."""

import math
from collections.abc import Callable

_MAX_STEP = 8  # the search changes the size by at most this factor at a time


class Search:
    """Searches the sizes. `simulate` gives the time for a size, or infinity if it cannot run."""

    def __init__(self, simulate: Callable[[int], float], deadline: float, floor: float) -> None:
        self._simulate, self.deadline, self.floor = simulate, deadline, floor
        self.times: dict[int, float] = {}

    def time(self, size: int) -> float:
        if size not in self.times:
            self.times[size] = self._simulate(size)
        return self.times[size]

    @property
    def fewest(self) -> int | None:
        """The smallest size so far that met the deadline."""
        return min((n for n, time in self.times.items() if time <= self.deadline), default=None)

    def grow(self, most: int) -> None:
        """Add machines until the deadline is met, or eight times as many have gained nothing."""
        least_factor = 1  # the first guess may be a small step
        while self.fewest is None and (size := max(self.times)) < most:
            if self._gained_nothing(size, _MAX_STEP):
                return
            factor = _MAX_STEP if self._gained_nothing(size, 2) else least_factor
            guess = max(size + 1, factor * size, self._guess(size))
            self.time(math.ceil(min(guess, _MAX_STEP * size, most)))
            least_factor = 2

    def _gained_nothing(self, size: int, factor: int) -> bool:
        """Whether `size` is no quicker than the nearest size that is `factor` times smaller."""
        earlier = self.times.get(self._below(size // factor + 1), math.inf)
        return earlier < math.inf and earlier <= self.times[size]

    def narrow(self) -> None:
        """Find a size that meets the deadline, where one machine fewer does not."""
        widths = [math.inf, math.inf]
        while (high := self.fewest) and high - (low := self._below(high)) > 1:
            widths.append(high - low)
            if not low:
                guess = min(self._guess(high), high / 2 if len(widths) > 4 else high)
                guess = max(guess, high / _MAX_STEP)
            elif widths[-1] > widths[-3] / 2 or self.times[low] == math.inf:
                guess = math.sqrt(low * high)
            else:  # the line through both ends, as time falls with 1 / size
                share = (self.times[low] - self.deadline) / (self.times[low] - self.times[high])
                guess = 1 / (1 / low + share * (1 / high - 1 / low))
            self.time(min(max(math.ceil(guess), low + 1), high - 1))

    def _below(self, size: int) -> int:
        return max((n for n in self.times if n < size), default=0)

    def _guess(self, size: int) -> float:
        """Estimate the size that meets the deadline.

        We assume that time = floor + b / machines, and take b from the simulated time at `size`.
        """
        room = self.deadline - self.floor
        return size * (self.times[size] - self.floor) / room if room > 0 else math.inf
