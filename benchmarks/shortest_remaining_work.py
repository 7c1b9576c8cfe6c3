"""The textbook rule on which `srpt` builds, as a baseline for what `srpt` adds to it."""

from collections import defaultdict, deque

from simulator import ApplicationState, Policy, Simulation, StageState, TaskState


class ShortestRemainingWork(Policy):
    """Free room goes to the application with the least remaining work. Nothing is preempted.

    Its stages start when their leads have finished, and each task takes the fastest free machine.
    """

    def setup(self, sim: Simulation) -> None:
        self._ready: dict[ApplicationState, dict[StageState, deque[TaskState]]] = defaultdict(dict)

    def schedule(self, sim: Simulation) -> None:
        for stage in sim.unblocked:
            self._ready[stage.application].setdefault(stage, deque()).extend(stage.tasks)
        if not (free := [machine for machine in sim.machines if machine.free_vcores > 0]):
            return
        for application in sorted(self._ready, key=lambda application: application.remaining):
            stages = self._ready[application]
            for stage, tasks in list(stages.items()):
                while tasks and (fitting := [machine for machine in free if machine.fits(stage)]):
                    sim.start(tasks.popleft(), max(fitting, key=stage.speed))
                if not tasks:
                    del stages[stage]
            if not stages:
                del self._ready[application]
