"""The master of an application in which some stage may start before its leads have finished.

MapReduce's rules are applied to any DAG. The *maps* are the tasks whose leads have all finished.
The *reduces* are the tasks that follow a stage of maps and may start early. A reduce becomes a map
when its last lead finishes.

The master never kills a map, and it kills reduces whenever they keep all maps from running. So
some task is always on its way to its end, and the application cannot deadlock.
"""

from bisect import bisect_left
from operator import attrgetter

from policies.masters.mapreduce.context import RunContext
from policies.masters.mapreduce.master import (
    EARLY_REDUCE_PRIORITY,
    EARLY_TEZ_PRIORITY,
    MapReduceMaster,
)
from policies.masters.mapreduce.pending_tasks import PendingTasks
from policies.masters.mapreduce.rules import (
    maps_before_reduces,
    ramp,
    reduces_to_kill,
    released_by_tez,
)
from policies.masters.mapreduce.settings import JobSettings
from policies.masters.mapreduce.shuffle import Follower, Lead
from policies.masters.protocol import Container, Size
from simulator import MachineState, StageState, TaskState


class SlowStartMaster(MapReduceMaster):
    """Also asks for reduces, one stage at a time. Under MapReduce they go ahead of the maps."""

    wants_heartbeats = True

    def __init__(self, settings: JobSettings, context: RunContext) -> None:
        super().__init__(settings, context)
        self._slowstart, self._rampup = settings.slowstart, settings.rampup
        self._leads: dict[StageState, Lead] = {}
        self._followers: dict[StageState, Follower] = {}
        self._to_announce: dict[Lead, None] = {}  # leads whose followers need their progress
        self._set_back: dict[StageState, None] = {}  # stages that lost progress in this instant
        self._past_slow_start: list[tuple[int, PendingTasks]] = []  # with idle tasks, by index
        self._asking: PendingTasks | None = None  # the reduces that it asks for now
        self._lead_tasks = self._lead_tasks_done = 0  # of the unfinished leads
        # Total sizes: of all containers held, of unfinished maps, and of reduces with containers.
        self._held, self._maps, self._reduces = [0.0] * 3, [0.0] * 3, [0.0] * 3
        self._reduce_count = 0
        self._recount_maps = False  # lost output has put the counts of maps out of date
        self._starved_since: float | None = None

    # Events

    def stage_blocked(self, stage: StageState) -> None:
        super().stage_blocked(stage)
        self._set_back[stage] = None
        self._recount_maps = True

    def task_finished(self, task: TaskState) -> None:
        super().task_finished(task)
        stage = task.stage
        _add(self._maps, self._pending[stage].request.size, -1)
        self._count_held(stage, -1)
        if stage.leads:
            self._recount_maps = True
        if lead := self._leads.get(stage):
            self._lead_tasks_done += 1
            if lead.finish():
                self._to_announce[lead] = None

    def task_paused(self, task: TaskState) -> None:
        follower = self._followers.get(task.stage)
        if follower and task in follower.held and task.stage not in self._set_back:
            follower.resume(self._sim, task)

    def heartbeat(self) -> None:
        super().heartbeat()
        for lead in self._to_announce:
            lead.announce()
        if self._set_back:
            self._fall_back()
        if self._to_announce:
            self._tell_followers()
        if self._recount_maps:
            self._count_maps()
        if self._past_slow_start:
            self._ramp()

    def _opened_early(self, pending: PendingTasks) -> None:
        stage = pending.stage
        if not pending.early:  # it has been ready before, and now just waits for its leads again
            return
        if stage in self._followers:
            self._set_back[stage] = None
            return
        priority = EARLY_TEZ_PRIORITY if self._settings.tez else EARLY_REDUCE_PRIORITY
        pending.request.priority = priority + stage.index
        self._followers[stage] = Follower(pending, self._leads, self._place)
        self._advance(self._followers[stage])

    def _became_ready(self, pending: PendingTasks) -> None:
        if pending.early:
            self._become_maps(pending)
        else:
            self._recount_maps = True
        super()._became_ready(pending)

    def _become_maps(self, pending: PendingTasks) -> None:
        stage, request = pending.stage, pending.request
        if follower := self._followers.pop(stage, None):
            self._update_candidates(follower)
            request.priority, request.blocking = stage.index, False
            self._count_reduces(request.size, -len(follower.held))
            for task, machine in follower.held.items():
                self._sim.start(task, self._place(task, machine))
        _add(self._maps, request.size, len(stage.tasks))
        if any(stage.followers.values()):
            needed = maps_before_reduces(self._slowstart[0], len(stage.tasks))
            lead = self._leads[stage] = Lead(stage, needed)
            self._lead_tasks += len(stage.tasks)
            if not needed:
                self._to_announce[lead] = None

    def _launch(self, task: TaskState, container: Container, pending: PendingTasks) -> None:
        self._count_held(pending.stage, 1)
        if not pending.early:
            super()._launch(task, container, pending)
            return
        follower = self._followers[pending.stage]
        follower.launch(self._sim, task, container.machine)
        self._count_reduces(pending.request.size, 1)
        if not pending.idle:
            self._update_candidates(follower)
            if self._past_slow_start:
                self._ramp()

    def _retry(self, task: TaskState, machine: MachineState, cause: str) -> None:
        stage = task.stage
        if cause != "output":
            self._count_held(stage, -1)
        if (follower := self._followers.get(stage)) and task in follower.held:
            if cause == "failure":
                self._count_failure(task)
            del follower.held[task]
            self._count_reduces(follower.pending.request.size, -1)
            follower.pending.put(task)
            self._update_candidates(follower)
        else:
            super()._retry(task, machine, cause)
        if cause == "output":
            self._recount_maps = True
            if lead := self._leads.get(stage):
                lead.lose_output()
                self._to_announce[lead] = None
            for later in stage.followers:
                if later in self._followers:
                    self._set_back[later] = None

    # How far the reduces may go

    def _fall_back(self) -> None:
        for stage in self._set_back:
            if follower := self._followers.get(stage):
                follower.fall_back(self._sim)
                self._update_candidates(follower)
        self._set_back.clear()

    def _tell_followers(self) -> None:
        for lead in self._to_announce:
            for stage, overlap in lead.stage.followers.items():
                if overlap and (follower := self._followers.get(stage)):
                    if lead.tasks_before_followers <= 0:
                        follower.before_slow_start.discard(lead.stage)
                    self._advance(follower)
            if not lead.stage.unfinished:
                self._lead_tasks -= len(lead.stage.tasks)
                self._lead_tasks_done -= len(lead.stage.tasks)
        self._to_announce.clear()

    def _advance(self, follower: Follower) -> None:
        if not follower.before_slow_start:
            follower.advance(self._sim)
            self._update_candidates(follower)

    def _count_maps(self) -> None:
        self._maps, self._recount_maps = [0.0] * 3, False
        for stage, pending in self._pending.items():
            if not stage.leads:
                _add(self._maps, pending.request.size, stage.unfinished)
        leads = [stage for stage in self._leads if stage.unfinished]
        self._lead_tasks = sum(len(stage.tasks) for stage in leads)
        self._lead_tasks_done = self._lead_tasks - sum(stage.unfinished for stage in leads)

    def _count_held(self, stage: StageState, change: int) -> None:
        _add(self._held, self._pending[stage].request.size, change)

    def _count_reduces(self, size: Size, change: int) -> None:
        _add(self._reduces, size, change)
        self._reduce_count += change

    # Asking for reduces

    def _update_candidates(self, follower: Follower) -> None:
        """List the stage in `_past_slow_start` if it may start a task. Otherwise remove it."""
        pending, stage, listed = follower.pending, follower.pending.stage, self._past_slow_start
        position = bisect_left(listed, (stage.index,))
        is_listed = listed[position : position + 1] == [(stage.index, pending)]
        may_start = stage in self._followers and stage.open and not follower.before_slow_start
        if may_start and pending.idle:
            if not is_listed:
                listed.insert(position, (stage.index, pending))
        elif is_listed:
            del listed[position]
            if pending is self._asking:
                self._cancel_reduces()

    def _ramp(self) -> None:
        """Ask for as many reduces of the first stage past slow start as the rules allow."""
        pending = self._past_slow_start[0][1]
        stage, request = pending.stage, pending.request
        wanted = self._tez_release(stage) if self._settings.tez else self._ramp_up(pending)
        count = int(max(0, min(len(pending.idle), wanted, self._containers_allowed(stage))))
        if pending is not self._asking:
            self._cancel_reduces()
            self._asking = pending
        if count != request.count:
            # As in YARN, a more urgent request keeps the others off the machines that it can use.
            request.blocking = not self._context.masks.usable & ~request.machines
            self._client.ask(request, count)

    def _ramp_up(self, pending: PendingTasks) -> int:
        """How many reduces MapReduce asks for. Once no map waits, that is all of them."""
        if not self._waiting:
            return len(pending.idle)
        asked, size = pending.request.count, pending.request.size
        reduces = _add(self._reduces.copy(), size, asked) if asked else self._reduces
        share = min(self._lead_tasks_done / self._lead_tasks, self._rampup)
        return asked + ramp(self._held_and_headroom(), share, self._maps, reduces, size)

    def _tez_release(self, stage: StageState) -> int:
        finished = min(
            (len(lead.tasks) - lead.unfinished) / len(lead.tasks) for lead in stage.leads
        )
        released = released_by_tez(len(stage.tasks), finished, *self._slowstart)
        return released - len(self._followers[stage].held)

    def _held_and_headroom(self) -> list[float]:
        vcores, memory, usage = self._client.headroom()
        held = self._held
        return [held[0] + max(0, vcores), held[1] + max(0, memory), held[2] + max(0, usage)]

    def _cancel_reduces(self) -> None:
        if self._asking and self._asking.request.count:
            self._client.ask(self._asking.request, 0)
        self._asking = None

    # Killing reduces for starved maps

    @property
    def stalled(self) -> bool:
        return super().stalled and not self._maps_are_starved()

    def after_grants(self) -> bool:
        """Kill reduces if the maps have been starved for as long as a grant can take."""
        if not self._maps_are_starved():
            self._starved_since = None
            return False
        now, delay = self._sim.now, self._client.grant_delay
        if self._starved_since is None and now + delay > now:
            self._starved_since = now
            self._client.wake(now + delay)
        if self._starved_since is not None and self._starved_since + delay > now:
            return False
        self._starved_since = None
        self._kill_reduces()
        return True

    def _maps_are_starved(self) -> bool:
        """True if it holds or asks for reduces while none of its maps holds a container."""
        if len(self._containers) != self._reduce_count:
            return False
        return bool(self._containers or (self._asking and self._asking.request.count))

    def _kill_reduces(self) -> None:
        """Cancel the requests for reduces, and kill some that run, the least advanced first."""
        self._cancel_reduces()
        victims = [pair for follower in self._followers.values() for pair in follower.held.items()]
        if not victims:
            return
        victims.sort(key=lambda v: (round(v[0].progress, 9), -v[0].stage.index, -v[0].index))
        one_reduce = self._pending[victims[0][0].stage].request.size
        one_map = min(self._waiting, key=attrgetter("priority")).size
        count = reduces_to_kill(self._held_and_headroom(), one_map, self._maps, one_reduce)
        for task, machine in victims[:count]:
            self._context.killed_reduces += 1
            self._sim.kill(task)
            self._release(task, machine)
            self._retry(task, machine, "preemption")


def _add(total: list[float], size: Size, count: int) -> list[float]:
    total[0] += size[0] * count
    total[1] += size[1] * count
    total[2] += size[2] * count
    return total
