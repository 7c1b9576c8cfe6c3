"""Our side of the harness's master: MapReduce's, which also holds pools of long-lived containers.

A pool's target changes at given times, as the number of Spark's executors does. The master then
asks for more containers, or cancels requests and releases its newest containers.
"""

from policies.masters.mapreduce.master import MapReduceMaster
from policies.masters.mapreduce.settings import JobSettings


class PoolingMaster(MapReduceMaster):
    def __init__(self, application, context, spec):
        super().__init__(JobSettings(application, context.options), context)
        self._specs = {i: stage for i, stage in enumerate(spec["stages"]) if stage.get("targets")}
        self._times = {target["time"] for s in self._specs.values() for target in s["targets"]}
        some = application.stages[0]
        self._first_priority = some.index - int(some.name)
        self.pools = {}  # the containers held for each request

    def stage_of(self, request):
        return request.priority - self._first_priority

    def start(self, client, container):
        super().start(client, container)
        if not self.pools:
            for index, stage in self._specs.items():
                priority = self._first_priority + index
                self.pools[client.new_request(stage["vcores"], stage["memory"], priority)] = []
            for time in sorted(self._times):
                if time > self._sim.now:
                    client.wake(time)
        self.heartbeat()

    def heartbeat(self):
        for request, held in self.pools.items():
            targets = self._specs[self.stage_of(request)]["targets"]
            past = [0, *(target["count"] for target in targets if target["time"] <= self._sim.now)]
            while len(held) > past[-1]:
                self._client.release(held.pop())
            if request.count != past[-1] - len(held):
                self._client.ask(request, past[-1] - len(held))

    def granted(self, container):
        if container.request in self.pools:
            self.pools[container.request].append(container)
        else:
            super().granted(container)

    def lost(self, container, cause):
        if container.request in self.pools:
            self.pools[container.request].remove(container)
            self.heartbeat()
        else:
            super().lost(container, cause)

    @property
    def stalled(self):
        return super().stalled and max(self._times, default=0) <= self._sim.now
