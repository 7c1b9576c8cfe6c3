"""The master of an application in which some stage may start before its leads have finished.

In any DAG, the *maps* are the tasks whose leads have all finished, and the *reduces* are those
that trail a stage of maps. A reduce becomes a map when its last lead finishes.

Maps are never killed, and after each instant an application with reduces has a running map
(`starved` is false). So some task is always on its way to its end: no deadlock, no livelock.
"""

from bisect import bisect_left

from policies.masters.mapreduce.master import Context, Headroom, Master
from policies.masters.mapreduce.rules import (
    maps_before_reduces,
    ramp,
    reduces_to_kill,
    released_by_tez,
)
from policies.masters.mapreduce.settings import Settings
from policies.masters.mapreduce.shuffle import Follower, Lead
from policies.yarn.allocation.cluster import Size
from policies.yarn.allocation.index import Fits
from policies.yarn.allocation.request import Request
from policies.yarn.allocation.shapes import Shape, Shapes
from simulator import MachineState, StageState, TaskState


class SlowStartMaster(Master):
    """Also asks for reduces, one stage at a time. Under MapReduce they go ahead of the maps."""

    attentive = True

    def __init__(self, settings: Settings, queue: Headroom, serial: int, context: Context) -> None:
        super().__init__(settings, queue, serial, context)
        self._slowstart, self._rampup = settings.slowstart, settings.rampup
        self._leads: dict[StageState, Lead] = {}
        self._news: dict[Lead, None] = {}
        self._followers: dict[StageState, Follower] = {}
        self._set_back: dict[StageState, None] = {}  # stages that lost progress in this instant
        self._due: list[tuple[int, Request]] = []  # stages past slow start that have idle tasks
        self._asking: Request | None = None
        self._asked = 0  # unserved requests for tasks of `_asking`
        self._lead_tasks = self._lead_tasks_done = 0  # of the unfinished leads
        self._maps = [0.0, 0.0, 0.0]  # the size of all unfinished maps
        self._reduces = [0.0, 0.0, 0.0]  # the size of the reduces that hold containers
        self._miscounted = False  # lost output has put the counts of maps out of date

    # What happens to the application

    def offer(self, stage: StageState) -> None:
        super().offer(stage)
        # A stage that has been ready, and is blocked again, just waits for its leads.
        if stage.leads and self.requests[stage].early:
            if stage in self._followers:
                self._set_back[stage] = None
            else:
                self._followers[stage] = Follower(self.requests[stage], self._leads)
                self._advance(self._followers[stage])

    def ready(self, request: Request) -> None:
        if not request.early:
            self._miscounted = True
        else:
            self._become_maps(request)
        super().ready(request)

    def _become_maps(self, request: Request) -> None:
        stage = request.stage
        if follower := self._followers.pop(stage, None):
            self._update_due(follower)
            _add(self._reduces, request.size, -len(follower.held))
            for task, machine in follower.held.items():
                self.context.sim.start(task, machine)
        _add(self._maps, request.size, len(stage.tasks))
        if any(stage.followers.values()):
            gate = maps_before_reduces(self._slowstart[0], len(stage.tasks))
            lead = self._leads[stage] = Lead(stage, gate)
            self._lead_tasks += len(stage.tasks)
            if not gate:
                self._news[lead] = None

    def finished(self, task: TaskState) -> None:
        stage = task.stage
        _add(self._maps, self.requests[stage].size, -1)
        if stage.leads:
            self._miscounted = True
        if lead := self._leads.get(stage):
            self._lead_tasks_done += 1
            if lead.finish():
                self._news[lead] = None

    def lost(self, task: TaskState, machine: MachineState, cause: str) -> None:
        stage = task.stage
        if (follower := self._followers.get(stage)) and task in follower.held:
            if cause == "failure":
                self._count_failure(task)
            self._take_back(follower, task)
        else:
            super().lost(task, machine, cause)
        if cause == "output":
            self._miscounted = True
            if lead := self._leads.get(stage):
                lead.lose_output()
                self._news[lead] = None
            for each in stage.followers:
                if each in self._followers:
                    self._set_back[each] = None

    def blocked(self, stage: StageState) -> None:
        super().blocked(stage)
        self._set_back[stage] = None
        self._miscounted = True

    def paused(self, task: TaskState) -> None:
        follower = self._followers.get(task.stage)
        if follower and task in follower.held and task.stage not in self._set_back:
            follower.resume(self.context.sim, task)

    def heartbeat(self) -> None:
        for lead in self._news:
            lead.announce()
        if self._set_back:
            self._fall_back()
        if self._news:
            self._tell_followers()
        if self._miscounted:
            self._count_maps()
        if self._due:
            self._ramp()

    def _fall_back(self) -> None:
        for stage in self._set_back:
            if follower := self._followers.get(stage):
                follower.fall_back(self.context.sim)
                self._update_due(follower)
        self._set_back.clear()

    def _tell_followers(self) -> None:
        for lead in self._news:
            for stage, overlap in lead.stage.followers.items():
                if overlap and (follower := self._followers.get(stage)):
                    if lead.gate <= 0:
                        follower.closed.discard(lead.stage)
                    self._advance(follower)
            if not lead.stage.unfinished:
                self._lead_tasks -= len(lead.stage.tasks)
                self._lead_tasks_done -= len(lead.stage.tasks)
        self._news.clear()

    def _advance(self, follower: Follower) -> None:
        if not follower.closed:
            follower.advance(self.context.sim)
            self._update_due(follower)

    def _count_maps(self) -> None:
        self._maps, self._miscounted = [0.0, 0.0, 0.0], False
        for stage, request in self.requests.items():
            if not stage.leads:
                _add(self._maps, request.size, stage.unfinished)
        leads = [stage for stage in self._leads if stage.unfinished]
        self._lead_tasks = sum(len(stage.tasks) for stage in leads)
        self._lead_tasks_done = self._lead_tasks - sum(stage.unfinished for stage in leads)

    # Asking for reduces

    def _update_due(self, follower: Follower) -> None:
        """Keep a stage in `_due` while it is past slow start and has idle tasks to start early."""
        request, stage = follower.request, follower.request.stage
        position = bisect_left(self._due, (stage.index,))
        listed = self._due[position : position + 1] == [(stage.index, request)]
        if stage in self._followers and stage.open and request.idle and not follower.closed:
            if not listed:
                self._due.insert(position, (stage.index, request))
        elif listed:
            del self._due[position]
            if request is self._asking:
                self._ask(None, 0)

    def _ramp(self) -> None:
        request = self._due[0][1]
        wanted = self._tez_release(request) if self.settings.tez else self._ramp_up(request)
        count = int(max(0, min(len(request.idle), wanted, self.room(request.stage))))
        if count != self._asked or (count and request is not self._asking):
            self._ask(request, count)

    def _ramp_up(self, request: Request) -> int:
        """How many reduces MapReduce asks for: all, once no map waits for a container."""
        if not self.pending.items:
            return len(request.idle)
        asked = self._asked if request is self._asking else 0
        reduces = _add(self._reduces.copy(), request.size, asked) if asked else self._reduces
        share = min(self._lead_tasks_done / self._lead_tasks, self._rampup)
        return asked + ramp(self._total(), share, self._maps, reduces, request.size)

    def _tez_release(self, request: Request) -> int:
        stage = request.stage
        finished = min(
            (len(lead.tasks) - lead.unfinished) / len(lead.tasks) for lead in stage.leads
        )
        released = released_by_tez(len(stage.tasks), finished, *self._slowstart)
        return released - len(self._followers[stage].held)

    def _total(self) -> Size:
        """What the application holds, and its headroom."""
        vcores, memory, usage = self.queue.headroom()
        return (
            self.vcores + vcores if vcores > 0 else self.vcores,
            self.memory + memory if memory > 0 else self.memory,
            self.usage + usage if usage > 0 else self.usage,
        )

    def _ask(self, request: Request | None, count: int) -> None:
        self._asking, self._asked = request if count else None, count
        self.update_parent()

    def _maps_go_first(self) -> bool:
        """Tez serves earlier vertices first, and MapReduce the maps that it retries."""
        if self.settings.tez:
            return True
        return bool(self._retries and self.pending.items and self.pending.head().key < 0)

    def _holds_back_maps(self, reduces: Request) -> bool:
        """A more urgent request keeps the others off every machine that it could use."""
        return not (self.context.usable & ~reduces.shape[2] or self._maps_go_first())

    def asks(self) -> list[tuple[Request, int]]:
        asks = super().asks()
        if self._asking:
            ahead = sum(self.settings.tez or request.key < 0 for request, _ in asks)
            asks.insert(ahead, (self._asking, self._asked))
        return asks

    def head(self) -> Request | None:
        return None if self._asking else super().head()

    def wants(self) -> Shapes:
        if self._asking is None:
            return self.pending.shapes
        shapes = self._asking.shapes
        return shapes if self._holds_back_maps(self._asking) else shapes + self.pending.shapes

    def first(self, fits: Fits, fitting: Shape | None) -> Request | None:
        reduces = self._asking
        maps_first = reduces and self._maps_go_first()
        request: Request | None = self.pending.first(fits, fitting) if maps_first else None
        if request:
            return request
        if reduces and (reduces.shape is fitting or fits(reduces.shape)):
            return reduces
        held_back = reduces and self._holds_back_maps(reduces)
        request = None if held_back else self.pending.first(fits, fitting)
        if request is None:
            self.shapes = self.wants()
        return request

    def launch(self, request: Request, machine: MachineState) -> TaskState:
        if not request.early:
            return super().launch(request, machine)
        follower = self._followers[request.stage]
        task = follower.launch(self.context.sim, machine)
        _add(self._reduces, request.size, 1)
        self._asked -= 1
        if not self._asked:
            self._ask(None, 0)
        if not request.idle:
            self._update_due(follower)
            if self._due:
                self._ramp()
        return task

    # Making way for maps

    @property
    def starved(self) -> bool:
        return self.vcores == self._reduces[0] and bool(self.vcores or self._asked)

    def make_way(self) -> None:
        """Withdraw the unserved reduces and kill some others, the least advanced first."""
        self._ask(None, 0)
        victims = [(task, each) for each in self._followers.values() for task in each.held]
        if not victims:
            return
        victims.sort(key=lambda v: (round(v[0].progress, 9), -v[0].stage.index, -v[0].index))
        size = victims[0][1].request.size
        count = reduces_to_kill(self._total(), self.pending.head().size, self._maps, size)
        for task, follower in victims[:count]:
            self._kill(task)
            self._take_back(follower, task)

    def _kill(self, task: TaskState) -> None:
        self.context.kill(task)

    def _take_back(self, follower: Follower, task: TaskState) -> None:
        """An early reduce has lost its container, and needs another."""
        del follower.held[task]
        _add(self._reduces, follower.request.size, -1)
        follower.request.put(task)
        self._update_due(follower)


def _add(amount: list[float], size: Size, count: int) -> list[float]:
    amount[0] += size[0] * count
    amount[1] += size[1] * count
    amount[2] += size[2] * count
    return amount
