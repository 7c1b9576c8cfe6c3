"""Graham's list scheduling: whenever there is room, start the task with the longest path ahead.

It keeps no plan, so it costs the same however often applications arrive, and loses nothing when
tasks take longer than expected, fail, or lose their machine. A follower runs behind its leads, up
to a limit, and then waits in its container until a task that can work needs the room.
"""

from collections import defaultdict
from collections.abc import Iterable
from heapq import heapify, heappop, heappush
from itertools import chain

from policies.common.demands import Demand, Demands
from policies.pipeline.list_scheduler.chunk_limits import ChunkLimits
from policies.pipeline.list_scheduler.placement import FreeMachines
from policies.pipeline.list_scheduler.ready import ReadyList
from simulator import ApplicationState, MachineState, Policy, Simulation, StageState, TaskState
from workloads.tolerances import FIT, ROUNDING


class ListScheduler(Policy):
    """Longest remaining path first. It can take over a run from any other policy.

    Without `preempt`, it treats every edge as strict and never displaces a task.
    """

    handles_losses = True

    def __init__(self, preempt: bool = True) -> None:
        self._preempt = preempt

    def setup(self, sim: Simulation) -> None:
        self._sim = sim
        self._demands = Demands([machine.spec for machine in sim.machines])
        self._free = FreeMachines(sim, self._demands)
        self._ready = ReadyList(self._demands, sim.costs.launch)
        self._limits = ChunkLimits(sim)
        self._at_limit: dict[StageState, dict[TaskState, None]] = defaultdict(dict)
        self._waiting: dict[TaskState, MachineState] = {}  # in a container, with nothing to do
        self._touched: dict[MachineState, None] = {}  # where room may have come free
        self._no_room: set[Demand] = set()  # these fit nowhere, unless on a touched machine
        self._backlog = 0.0  # the time that the whole cluster needs for the unfinished tasks
        # Where a new container may cost set-up, a follower takes one early and keeps it.
        self._keeps_containers = bool(sim.costs.launch or sim.costs.switch or not sim.predictable)
        self._has_taken_over = False

    def schedule(self, sim: Simulation) -> None:
        if self._has_taken_over:
            self._note_ends(sim)
            self._admit(sim.arrived)
            self._open(chain(sim.opened, sim.unblocked))
        else:
            self._take_over(sim)
        for stage in self._limits.raised():
            self._resume(stage)
        self._free.update(self._touched)
        self._serve()
        self._limits.set_timers()

    # Events

    def _take_over(self, sim: Simulation) -> None:
        self._has_taken_over = True
        self._free.update(sim.machines)
        self._admit(sim.applications.values())
        for task in [task for machine in sim.machines for task in machine.tasks]:
            if task.stage.open:
                self._advance(task, task.machine)
            elif task.status != "idle":
                self._evict(task)
        self._open(s for app in sim.applications.values() for s in app.stages if s.open)

    def _admit(self, applications: Iterable[ApplicationState]) -> None:
        for application in applications:
            self._ready.admit(application)
            for stage in application.stages:
                left = sum(task.work for task in stage.tasks if task.status != "finished")
                self._backlog += left / self._demands.of(stage.spec).throughput

    def _open(self, stages: Iterable[StageState]) -> None:
        """Advance the tasks of stages that have opened, or whose last lead has finished."""
        for stage in dict.fromkeys(stages):
            self._limits.watch(stage)
            self._at_limit.pop(stage, None)
            for task in stage.tasks:
                if task.status == "idle" or task in self._waiting:
                    self._advance(task, self._waiting.get(task))
                elif task.status != "finished" and not stage.leads:
                    self._advance(task, task.machine)

    def _note_ends(self, sim: Simulation) -> None:
        for task in sim.finished:
            assert task.machine
            self._touched[task.machine] = None
            self._free.warmups.note_end(task.stage, task.machine, sim.now)
            self._limits.note_stop(task)
            self._backlog -= task.work / self._demands.of(task.stage.spec).throughput
        self._touched |= dict.fromkeys(chain(sim.joined, sim.left))
        for machine in sim.left:
            self._free.warmups.note_departure(machine)
        for task, machine, cause in sim.lost:
            self._touched[machine] = None
            self._waiting.pop(task, None)
            if cause == "output":
                self._backlog += task.work / self._demands.of(task.stage.spec).throughput
        for lead in dict.fromkeys(loss.task.stage for loss in sim.lost):
            for stage in (lead, *lead.followers):
                self._limits.watch(stage)
        for task in chain(sim.paused, (loss.task for loss in sim.lost)):
            if task.status in ("idle", "wait", "setup"):
                assert task.machine
                self._touched[task.machine] = None
                self._limits.note_stop(task)
                self._advance(task, None if task.status == "idle" else task.machine)

    def _resume(self, stage: StageState) -> None:
        for task in self._at_limit.pop(stage, ()):
            if task.status == "idle" or task in self._waiting:
                self._advance(task, self._waiting.get(task))

    def _advance(self, task: TaskState, machine: MachineState | None) -> None:
        """Run `task` on `machine` as far as its leads allow.

        With no machine, put it on the ready list.
        """
        stage = task.stage
        if not self._preempt:
            self._advance_whole(task, machine)
            return
        can_work = self._limits.lets_work(task)
        if not can_work:
            self._at_limit[stage][task] = None
        self._waiting.pop(task, None)
        self._ready.remove(task)
        if not machine:
            if can_work or self._keeps_containers:
                will_pause = bool(stage.leads) and self._is_costly_to_preempt(stage)
                if any(lead.spec.buffer for lead in stage.leads):
                    will_pause = False  # it must be able to displace a lead whose buffer is full
                demand = self._ready.add(task, spare_room_only=will_pause or not can_work)
                self._no_room.discard(demand)
            return
        if can_work:
            goal = self._limits.goal(task)
            self._sim.start(task, machine, progress=goal, hold=self._keeps_containers and goal < 1)
            self._limits.note_start(task, machine)
        else:
            self._sim.wait(task, machine)
            self._waiting[task] = machine
            self._touched[machine] = None
            self._limits.note_stop(task)

    def _advance_whole(self, task: TaskState, machine: MachineState | None) -> None:
        """Like `_advance`, without preemption. `_open` brings back a task that must wait."""
        self._ready.remove(task)
        if task.stage.leads or not task.stage.open:
            if task.status != "idle":  # its lead has lost output, so it cannot go on
                self._sim.kill(task)
        elif machine:
            self._sim.start(task, machine)
        else:
            self._no_room.discard(self._ready.add(task, spare_room_only=True))

    def _is_costly_to_preempt(self, stage: StageState) -> bool:
        spec, sim = stage.spec, self._sim
        return bool(sim.costs.switch or spec.warmup or (sim.network and spec.state_mb))

    # Handing out room

    def _serve(self) -> None:
        """Start tasks in order of rank, until no kind of container finds room."""
        touched, self._touched = list(self._touched), {}
        self._victims: list[TaskState] | None = None
        heads = [
            entry
            for entry in self._ready.heads()
            if entry.demand not in self._no_room or self._may_fit(entry.task.stage, touched)
        ]
        heapify(heads)
        while heads:
            spare_room_only, _, _, task, demand = heappop(heads)
            machine = self._free.best(task, self._sim.now)
            if not (machine or spare_room_only):
                machine = self._evict_waiting(task.stage) or self._preempt_for(task)
            if not machine:
                self._no_room.add(demand)
                continue
            self._advance(self._prefer_local(task, machine), machine)
            self._free.update([machine])
            if entry := self._ready.head(demand):
                heappush(heads, entry)

    def _may_fit(self, stage: StageState, machines: list[MachineState]) -> bool:
        return any(m.fits(stage) or self._waiting_in_the_way(stage, m) for m in machines)

    def _prefer_local(self, task: TaskState, machine: MachineState) -> TaskState:
        """A task of the same stage whose input is on `machine`, or else `task` itself.

        `task` is not replaced if it is so long that delaying it would delay its stage.
        """
        stage, spec = task.stage, task.stage.spec
        if not (self._sim.network and spec.hosts and spec.input_mb) or stage.leads or task.progress:
            return task
        if machine.name in spec.hosts[task.index]:
            return task
        if task.work * self._demands.of(spec).containers >= 2 * stage.remaining:
            return task
        return self._ready.local_task(stage, machine) or task

    def _waiting_in_the_way(self, stage: StageState, machine: MachineState) -> list[TaskState]:
        """The waiting tasks on `machine` that must give up their containers for a task of `stage`.

        The list is empty if they do not hold enough.
        """
        found, vcores, memory = [], machine.free_vcores, machine.free_memory_mb
        for task in reversed(machine.tasks) if self._waiting and stage.speed(machine) else ():
            if task in self._waiting:
                found.append(task)
                vcores, memory = vcores + task.stage.vcores, memory + task.stage.memory_mb
                if vcores >= stage.vcores * FIT and memory >= stage.memory_mb * FIT:
                    return found
        return []

    def _evict_waiting(self, stage: StageState) -> MachineState | None:
        for machine in reversed(self._waiting.values()):
            if tasks := self._waiting_in_the_way(stage, machine):
                break
        else:
            return None
        for task in tasks:
            self._evict(task)
        return machine

    def _preempt_for(self, task: TaskState) -> MachineState | None:
        """Preempt the least urgent running task to make room for `task`, and return its machine.

        This is done only when a stage has just opened, switches are free, and the task's remaining
        path is longer than the cluster's backlog. Otherwise return None.
        """
        rank, stage = self._ready.rank(task), task.stage
        if not self._sim.opened or self._sim.costs.switch or rank <= self._backlog:
            return None
        if self._victims is None:
            working = (t for m in self._sim.machines for t in m.tasks if t.status == "work")
            cheap = (
                t
                for t in working
                if not (t.stage.spec.chunks or self._is_costly_to_preempt(t.stage))
            )
            self._victims = sorted(cheap, key=self._ready.rank, reverse=True)
        while self._victims and self._ready.rank(self._victims[-1]) < rank * (1 - ROUNDING):
            victim = self._victims.pop()
            machine, other = victim.machine, victim.stage
            assert machine
            vcores, memory = machine.free_vcores + other.vcores, machine.free_memory_mb
            fits = vcores >= stage.vcores * FIT
            if fits and memory + other.memory_mb >= stage.memory_mb * FIT and stage.speed(machine):
                self._evict(victim)
                return machine
        return None

    def _evict(self, task: TaskState) -> None:
        assert task.machine
        self._sim.preempt(task)
        self._touched[task.machine] = None
        self._limits.note_stop(task)
        self._advance(task, None)
