"""The rule for workflows: an application arrives only after those that it waits for have ended."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

from simulator.checker.state import CheckedStage
from workloads import Application, Workload


class Workflows:
    """Works out the real arrivals, and keeps a waiting application's stages from starting."""

    def __init__(self, workload: Workload, stages: Sequence[CheckedStage]) -> None:
        self.arrivals = {app.name: app.arrival for app in workload.applications}
        """The arrival of each application. It is infinite while the application still waits."""
        self._followers: dict[str, list[Application]] = defaultdict(list)
        self._ends: dict[str, float] = {}
        self._unfinished: dict[str, set[CheckedStage]] = defaultdict(set)
        self._held: dict[str, dict[CheckedStage, float]] = defaultdict(dict)
        for application in workload.applications:
            for lead in application.waits_for:
                self._followers[lead].append(application)
                self.arrivals[application.name] = inf
        for stage in stages if self._followers else ():
            application = stage.application
            if stage.work:
                self._unfinished[application.name].add(stage)
            if application.waits_for:
                self._held[application.name][stage] = stage.earliest - application.arrival
                stage.earliest = inf
        for application in workload.applications if self._followers else ():
            if not (application.waits_for or self._unfinished[application.name]):
                self._end(application, application.arrival)

    def finish_stage(self, now: float, stage: CheckedStage) -> None:
        if stage in (unfinished := self._unfinished.get(stage.application.name, set())):
            unfinished.remove(stage)
            if not unfinished:
                self._end(stage.application, now)

    def _end(self, application: Application, time: float) -> None:
        """The application's last task has ended. One that has no task ends when it arrives."""
        pending = [(application, time)]
        while pending:
            ended, time = pending.pop()
            self._ends[ended.name] = time + ended.shutdown
            for follower in self._followers[ended.name]:
                if all(lead in self._ends for lead in follower.waits_for):
                    last = max(self._ends[lead] for lead in follower.waits_for)
                    arrival = max(follower.arrival, last + follower.delay + follower.startup)
                    self.arrivals[follower.name] = arrival
                    for stage, delay in self._held[follower.name].items():
                        stage.earliest = arrival + delay
                    if not self._unfinished[follower.name]:
                        pending.append((follower, arrival))
