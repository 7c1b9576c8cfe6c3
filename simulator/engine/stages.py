"""When stages may run: arrivals, edges and delays, and the edges that lost output restores."""

from collections import defaultdict
from dataclasses import replace

from simulator.chunk_counts import ChunkCounts
from simulator.engine.events import EventQueue
from simulator.engine.outputs import consumers
from simulator.state import ApplicationState, ClusterState, StageState
from workloads import Application, Stage, Workload
from workloads.precedence import arrival_after


class Stages:
    """Lets applications arrive, and opens and unblocks their stages."""

    def __init__(
        self, workload: Workload, seen: Workload, cluster: ClusterState, events: EventQueue
    ) -> None:
        self.specs: list[Stage] = []
        """Every stage with its true work and faults, by `StageState.index`."""
        self.expected = 0
        """How many arrivals and ends of delays are still to come."""
        self._seen, self._cluster, self._events = seen.applications, cluster, events
        self._first_stages: list[int] = []
        self._followers: dict[str, list[int]] = defaultdict(list)  # those that wait for each name
        self._ends: dict[str, float] = {}
        self._runs_masters = False
        self._held_back: list[tuple[int, float]] = []  # with a master and no tasks, and due
        for index, application in enumerate(workload.applications):
            self._first_stages.append(len(self.specs))
            self.specs += application.stages
            for lead in application.waits_for:
                self._followers[lead].append(index)
        for index, application in enumerate(workload.applications):
            if not application.waits_for:
                self._release([(index, application.arrival)])

    def expect_masters_without_work(self) -> None:
        """Let applications arrive that have a master and no tasks, such as an unused notebook."""
        self._runs_masters = True
        for index, arrival in self._held_back:
            self._expect(index, arrival)

    def _release(self, due: list[tuple[int, float]]) -> None:
        """Plan the arrivals of the applications at these positions.

        One with no work ends as it arrives, which may release others in turn.
        """
        while due:
            index, arrival = due.pop()
            application = self._seen[index]
            if any(stage.work for stage in application.stages):
                self._expect(index, arrival)
                continue
            if application.master and self._runs_masters:
                self._expect(index, arrival)
            elif application.master:
                self._held_back.append((index, arrival))
            due += self._freed_by(application, arrival)

    def _expect(self, index: int, arrival: float) -> None:
        self.expected += 1
        self._events.at(arrival, self._on_arrival, (index, arrival))

    def _freed_by(self, application: Application, finish: float) -> list[tuple[int, float]]:
        """Record an application's end.

        Return the positions and arrival times of the applications that now have nothing left to
        wait for.
        """
        self._ends[application.name] = finish + application.shutdown
        freed = []
        for index in reversed(self._followers.get(application.name, ())):
            follower = self._seen[index]
            if all(lead in self._ends for lead in follower.waits_for):
                lead_ends = (self._ends[lead] for lead in follower.waits_for)
                freed.append((index, arrival_after(follower, lead_ends)))
        return freed

    def finish(self, stage: StageState) -> None:
        """The last task of `stage` has finished."""
        cluster = self._cluster
        for follower, overlap in stage.followers.items():
            if follower.leads.pop(stage, None) is None:
                continue  # the stage ran again, for other followers
            if not overlap:
                lag = follower._lags.pop(stage, 0.0)
                follower.earliest = max(follower.earliest, cluster.now + lag)
                follower._strict -= 1
                self._open(follower)
            elif follower.open and follower.unfinished and not follower.leads:
                cluster.unblocked.append(follower)
        stage.application.unfinished -= 1
        if not stage.application.unfinished:
            del cluster.applications[stage.application.name]
            if self._followers:
                self._release(self._freed_by(stage.application.spec, cluster.now))

    def reopen(self, stage: StageState) -> None:
        """Reopen a finished stage that has a task to run again.

        Its followers must wait for it once more.
        """
        stage.application.unfinished += 1
        blocked = [stage] if stage.leads else []
        for follower in consumers(stage):
            if follower.open and follower.unfinished:
                blocked.append(follower)
            follower.leads[stage] = overlap = stage.followers[follower]
            if not overlap:
                follower._strict += 1
                follower.open = False
        cluster = self._cluster
        cluster.blocked += [other for other in blocked if other not in cluster.blocked]
        cluster.opened = [other for other in cluster.opened if other.open]
        cluster.unblocked = [other for other in cluster.unblocked if not other.leads]

    def _on_arrival(self, due: tuple[int, float], number: int) -> bool:
        self.expected -= 1
        index, arrival = due
        spec = self._seen[index]
        if spec.waits_for:  # to a policy it is like any other application that arrives now
            spec = replace(spec, arrival=arrival, waits_for=(), delay=0.0)
        application = ApplicationState(spec, index, self._first_stages[index], self._cluster)
        if application.unfinished:
            self._cluster.applications[application.name] = application
        self._cluster.arrived.append(application)
        for stage in application.stages:
            stage._works, stage._total = self.specs[stage.index].tasks, self.specs[stage.index].work
            if stage.spec.chunks:
                stage._chunk_counts = ChunkCounts(stage.spec.chunks, stage._works)
            self._open(stage)
        return True

    def _open(self, stage: StageState) -> None:
        """Open a stage if its strict leads have finished, now or when its delay has passed."""
        cluster = self._cluster
        if stage._strict or stage.open:
            return
        if stage.earliest > cluster.now:
            self.expected += 1
            self._events.at(stage.earliest, self._on_delay_end, stage)
            return
        stage.open = True
        if stage.unfinished:
            cluster.opened.append(stage)
            if not stage.leads:
                cluster.unblocked.append(stage)

    def _on_delay_end(self, stage: StageState, number: int) -> bool:
        self.expected -= 1
        self._open(stage)
        return True
