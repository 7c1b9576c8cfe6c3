"""When stages may run: arrivals, edges and delays, and the edges that lost output restores."""

from simulator.chunk_counts import ChunkCounts
from simulator.engine.events import EventQueue
from simulator.engine.outputs import consumers
from simulator.state import ApplicationState, ClusterState, StageState
from workloads import Stage, Workload


class Stages:
    """Lets applications arrive, and opens and unblocks their stages."""

    def __init__(
        self, workload: Workload, seen: Workload, cluster: ClusterState, events: EventQueue
    ) -> None:
        self.specs: list[Stage] = []
        """Every stage as it really is, by `StageState.index`."""
        self.expected = 0
        """How many arrivals and ends of delays are still to come."""
        self._seen, self._cluster, self._events = seen.applications, cluster, events
        self._without_work: list[tuple[int, int]] = []
        for index, application in enumerate(workload.applications):
            if any(stage.work for stage in application.stages):
                self._expect((index, len(self.specs)))
            elif application.master:
                self._without_work.append((index, len(self.specs)))
            self.specs += application.stages

    def expect_masters_without_work(self) -> None:
        """Let applications arrive that have a master and no tasks, such as an unused notebook."""
        for position in self._without_work:
            self._expect(position)

    def _expect(self, position: tuple[int, int]) -> None:
        """`position` holds the index of an application and that of its first stage."""
        self.expected += 1
        self._events.at(self._seen[position[0]].arrival, self._on_arrival, position)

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

    def reopen(self, stage: StageState) -> None:
        """A finished stage has a task to run again, so its data edges hold once more."""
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
        cluster.blocked += [each for each in blocked if each not in cluster.blocked]
        cluster.opened = [each for each in cluster.opened if each.open]
        cluster.unblocked = [each for each in cluster.unblocked if not each.leads]

    def _on_arrival(self, position: tuple[int, int], number: int) -> bool:
        self.expected -= 1
        application = ApplicationState(self._seen[position[0]], *position, self._cluster)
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
