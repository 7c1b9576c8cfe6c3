"""`srpt`: the application with the least work left goes first, and nothing is preempted.

1. Applications go in order of  cluster time left / weight + aging × arrival.
2. Within one, the stage with the longest path to the end goes first, and its longest task.
3. A large application leaves a reserve free, so that a small one need not wait for its tasks.
4. A follower starts early only when it can keep busy until its leads end.
5. A stage warms up one more machine only if that saves more than it costs the others.
"""

from heapq import heapify, heappop, heappush

from policies.common.demands import Demand, Demands
from policies.common.ranks import graph_without_lags, tails
from policies.common.wait_queue import WaitQueue
from policies.srpt.estimates import Estimates
from policies.srpt.followers import EarlyFollowers
from policies.srpt.placement import MachineSelector
from policies.srpt.reserve import Reserve, length_class
from simulator import ApplicationState, MachineState, Policy, Simulation, StageState, TaskState
from workloads import InputError
from workloads.model import SMALLEST

# A follower starts when its leads' remaining time is at most this many times as long as the part
# of its own work that may overlap them.
_EARLY_START_FACTOR = 2

# Stages that fit in the same places: the vcores, memory, set of machines and `length_class`.
_Group = tuple[float, float, int, int]


class Srpt(Policy):
    """Short completion times from estimates alone, with whole tasks and no preemption.

    reserve: the largest share of the containers that is kept for small applications to come
    aging: seconds of cluster time by which an application seems smaller for each second it waits
    """

    handles_losses = True
    handles_buffers = False

    def __init__(self, reserve: float = 0.35, aging: float = 0.002) -> None:
        if not 0 <= reserve < 1:
            raise InputError(f"reserve must be at least 0 and below 1, not {reserve:g}")
        if not 0 <= aging <= 1e6:
            raise InputError(f"aging must lie between 0 and 1e6, not {aging:g}")
        self.reserve, self.aging = reserve, aging

    def setup(self, sim: Simulation) -> None:
        self._sim = sim
        self._demands = Demands([machine.spec for machine in sim.machines])
        self._estimates, self._reserve = Estimates(), Reserve(self.reserve)
        self._selector, self._followers = MachineSelector(sim, self._demands), EarlyFollowers(sim)
        self._waiting: WaitQueue[_Group, StageState] = WaitQueue()
        self._has_warmup = False
        self._queued: set[StageState] = set()
        self._demand: dict[StageState, Demand] = {}
        self._rank: dict[StageState, int] = {}
        self._idle: dict[StageState, list[TaskState]] = {}  # the longest last
        self._running: dict[StageState, dict[TaskState, float]] = {}  # and when its work began

    def schedule(self, sim: Simulation) -> None:
        if sim.arrived:
            self._reserve.arrive(sim.now, min(map(self._admit, sim.arrived)))
        for task in sim.finished:
            self._finish(task)
        if not sim.predictable:
            self._take_back_lost_tasks()
        for stage in (*self._followers.advance(), *sim.unblocked):
            self._queue(stage)
        self._serve(sharing=len(sim.applications))
        if self._has_warmup:
            # Second pass: leftover containers may warm up, since no other application wants them.
            self._serve(sharing=1)
        self._followers.set_timers()

    # The rules

    def _key(self, application: ApplicationState) -> float:
        left = max(0.0, self._estimates.left[application])
        return left / (application.weight or SMALLEST) + self.aging * application.arrival

    def _length(self, stage: StageState) -> float:
        """How long the stage's next task is expected to work."""
        return self._estimates.work(self._idle[stage][-1]) / self._demand[stage].fastest

    def _is_ready(self, stage: StageState) -> bool:
        """Whether the stage has a task to start, and each lead has finished or is about to.

        No task of such a lead still needs a container, so followers cannot starve it.
        """
        if not (stage.open and self._idle[stage]):
            return False
        if any(lead.leads or self._idle[lead] for lead in stage.leads):
            return False
        length = self._length(stage)
        return all(
            self._time_left(task, began) <= _EARLY_START_FACTOR * overlap * length
            for lead, overlap in stage.leads.items()
            for task, began in reversed(self._running[lead].items())  # the latest most often fails
        )

    def _time_left(self, task: TaskState, began: float) -> float:
        """The time until a running task ends, at the rate of progress that it has shown."""
        if progress := task.progress:
            return (self._sim.now - began) * (1 / progress - 1)
        return self._estimates.work(task) / self._demand[task.stage].fastest

    def _pays_to_warm_up(self, task: TaskState, setup: float, sharing: int) -> bool:
        """Whether the work left for each of the stage's containers exceeds the cost of a warm-up.

        A warm-up delays each of the applications that are `sharing` the cluster.
        """
        stage, warmup = task.stage, task.stage.spec.warmup
        if not (warmup and self._running[stage]) or setup < warmup + self._sim.costs.launch:
            return True
        work = len(self._idle[stage]) * self._length(stage)
        warm = next(iter(self._running[stage].values()))
        return max(0.0, warm - self._sim.now) + work / len(self._running[stage]) > warmup * sharing

    # Serving the queue

    def _serve(self, sharing: int) -> None:
        """Start tasks in order, until no kind of container finds room."""
        if not self._selector.with_room:
            return
        heads = [self._head(group) for group in self._waiting.groups]
        heapify(heads)
        passed_over = []
        while heads and self._selector.with_room:
            *_, stage, group = heappop(heads)
            started = False
            if self._is_ready(stage):
                if not (machine := self._machine_for(stage)):
                    continue  # nor would the rest of its group get one
                started = self._start(stage, machine, sharing)
            if not (started and self._idle[stage]):
                self._waiting.pop(group, stage.application.index)
                self._queued.remove(stage)
                passed_over.append(stage)
            if group in self._waiting.groups:
                heappush(heads, self._head(group))
        for stage in passed_over:
            self._queue(stage)
        self._selector.end_round()
        self._reserve.end_round()

    def _machine_for(self, stage: StageState) -> MachineState | None:
        demand, length = self._demand[stage], self._length(stage)
        if self._reserve.admits(
            self._sim.now, demand, length, self._estimates.left[stage.application]
        ):
            return self._selector.best(self._idle[stage][-1], demand, length * demand.fastest)
        return None

    def _head(self, group: _Group) -> tuple[float, int, StageState, _Group]:
        stage = self._waiting.head(group)
        assert stage is not None
        return self._key(stage.application), self._rank[stage], stage, group

    def _queue(self, stage: StageState) -> None:
        if stage not in self._queued and self._is_ready(stage):
            self._queued.add(stage)
            demand = self._demand[stage]
            group = (
                demand.vcores,
                demand.memory,
                demand.machine_set,
                length_class(self._length(stage)),
            )
            key = self._key(stage.application)
            self._waiting.push(group, stage, self._rank[stage], stage.application.index, key)

    # Bookkeeping

    def _admit(self, application: ApplicationState) -> float:
        """Add an application, and return the cluster time that it needs."""
        lengths: dict[StageState, float] = {}
        for stage in reversed(application.stages):
            self._demand[stage] = demand = self._demands.of(stage.spec)
            self._estimates.add(stage, demand.throughput)
            self._idle[stage] = idle = sorted(stage.tasks, key=lambda t: (t.work, -t.index))
            self._running[stage] = {}
            self._has_warmup |= bool(stage.spec.warmup)
            lengths[stage] = demand.least_time(stage.work, idle[-1].work)
        tail = tails(graph_without_lags(application), lengths.__getitem__)
        for stage in sorted(application.stages, key=lambda s: lengths[s] + tail[s], reverse=True):
            self._rank[stage] = len(self._rank)
        return self._estimates.left[application]

    def _start(self, stage: StageState, machine: MachineState, sharing: int) -> bool:
        """Start the stage's next task, unless its warm-up would not pay."""
        task = self._idle[stage][-1]
        setup = self._sim.setup_time(task, machine)
        if not self._pays_to_warm_up(task, setup, sharing):
            return False
        self._reserve.start(task, self._demand[stage], self._length(stage))
        self._running[stage][self._idle[stage].pop()] = self._sim.now + setup
        self._followers.start(task, machine, setup)
        self._selector.update(machine)
        return True

    def _stop(self, task: TaskState) -> float:
        """Note that a task has left its container, and return its work at the speed there."""
        assert task.machine
        self._followers.stop(task)
        self._selector.update(task.machine)
        self._reserve.stop(task)
        began = self._running[task.stage].pop(task)
        return max(0.0, self._sim.now - began) * task.stage.speed(task.machine)

    def _finish(self, task: TaskState) -> None:
        took = self._stop(task)
        if task in self._followers.started_early:  # its time includes waiting for its leads
            took = self._estimates.work(task)
        self._estimates.finish(task, took)
        self._waiting.set_key(task.stage.application.index, self._key(task.stage.application))

    def _take_back_lost_tasks(self) -> None:
        sim = self._sim
        for machine in (*sim.joined, *sim.left):
            self._selector.update(machine)
        for loss in sim.lost:
            if loss.cause == "output":
                self._estimates.restore(loss.task)
            else:
                self._stop(loss.task)
            self._idle[loss.task.stage].append(loss.task)
        stages = dict.fromkeys(loss.task.stage for loss in sim.lost)
        for task in self._followers.kill(list(stages)):
            self._stop(task)
            self._idle[task.stage].append(task)
            stages[task.stage] = None
        for stage in stages:
            self._queue(stage)
