"""The FIFO Scheduler: each application in turn takes all that fits, and never waits."""

from policies.yarn.config.settings import QueueSettings
from policies.yarn.resourcemanager.scheduler import NodesToPoll, YarnScheduler
from policies.yarn.resourcemanager.state import SchedulerApp, SchedulerNode, SchedulerQueue


class FifoScheduler(YarnScheduler[SchedulerQueue]):
    def new_queue(
        self, name: str, settings: QueueSettings, parent: SchedulerQueue | None
    ) -> SchedulerQueue:
        return SchedulerQueue(name, settings, parent)

    def node_heartbeat(self, node: SchedulerNode) -> None:
        self.refused(NodesToPoll.WITH_ROOM)
        for application in self.root.applications.candidates():
            self._fill(application, node)
            if not self.is_open(node):
                return

    def _fill(self, application: SchedulerApp, node: SchedulerNode) -> None:
        """Grant all that fits. An ask that gets nothing keeps the less urgent ones waiting."""
        for ask in application.asks.copy():
            if node.suits(ask.shape) and ask.count:
                if not node.has_room(ask.shape):
                    return
                while ask.count and node.has_room(ask.shape):
                    self.grant(ask, node)
                    self.root.applications.do_not_skip_similar()

    def offer(self, node: SchedulerNode | None) -> bool:
        for application in self.root.applications.candidates():
            for ask, found in self.asks_with_nodes(application):
                if found:
                    self.grant(ask, found)
                    return True
        return False
