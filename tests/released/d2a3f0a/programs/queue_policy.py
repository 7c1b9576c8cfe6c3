from heapq import heappop, heappush
from typing import Literal

from fracsched import Policy


class Queue(Policy):
    """One queue of ready tasks, which waits for its head to fit.

    first: which tasks to serve first
    """

    def __init__(self, first: Literal["short", "long"] = "short"):
        self.sign = 1 if first == "short" else -1

    def setup(self, sim):
        self.ready = []

    def schedule(self, sim):
        for stage in sim.unblocked:
            for task in stage.tasks:
                heappush(self.ready, (self.sign * task.work, stage.index, task.index, task))
        while self.ready:
            task = self.ready[0][-1]
            machine = next((each for each in sim.machines if each.fits(task.stage)), None)
            if machine is None:
                break
            sim.start(heappop(self.ready)[-1], machine)
