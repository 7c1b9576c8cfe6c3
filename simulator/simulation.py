"""The calls with which a policy acts on the cluster."""

from collections.abc import Iterator
from math import inf
from typing import Literal

from simulator.engine.attempts import Attempt
from simulator.engine.core import Engine
from simulator.engine.errors import policy_error
from simulator.engine.segments import Observer
from simulator.metrics import Usage
from simulator.policy_view import is_predictable, policy_view
from simulator.resubmission import Resubmissions
from simulator.schedule import Executor, SegmentLog
from simulator.state import ApplicationState, ClusterState, ExecutorState, MachineState, TaskState
from workloads import Workload
from workloads.chunks import require_no_deadlock
from workloads.tolerances import FIT


class Simulation(ClusterState):
    """The cluster as a policy sees it, and the calls with which the policy acts on it.

    The lists of what has happened since the policy was last called, such as `unblocked` and
    `finished`, save it from scanning the cluster.

    >>> from simulator import SteppedRun
    >>> from workloads import load
    >>> run = SteppedRun(load("chain"))
    >>> run.step()
    True
    >>> [task] = run.sim.ready_tasks()
    >>> run.sim.start(task, run.sim.machines[0], progress=0.5)
    >>> run.step(), run.sim.paused == [task], task.progress
    (True, True, 0.5)
    """

    def __init__(self, workload: Workload, log: SegmentLog, observer: Observer | None) -> None:
        require_no_deadlock(workload)
        self._seen = policy_view(workload)
        super().__init__(self._seen, is_predictable(workload))
        self.full_nodes_offer = workload.full_nodes_offer
        self._engine = Engine(workload, self._seen, self, log, observer)
        self._resubmissions: Resubmissions | None = None
        self._warnings: dict[str, None] = {}
        self._usage: dict[str, Usage] = {}

    def ready_tasks(self) -> Iterator[TaskState]:
        """Idle tasks whose leads have all finished, by arrival. This scans every application."""
        for application in self.applications.values():
            for stage in application.stages:
                if stage.unfinished and stage.open and not stage.leads:
                    yield from (task for task in stage.tasks if task.status == "idle")

    def start(
        self,
        task: TaskState,
        machine: MachineState | ExecutorState,
        *,
        progress: float = 1.0,
        until: float = inf,
        hold: bool = False,
    ) -> None:
        """Run `task` on a machine or in an executor, after any set-up that is due.

        It pauses at `progress` or at the time `until`, whichever comes first, and then gives up
        its container, or waits in it if `hold`. A task that is already there gets the new limits.
        """
        if not until > self.now:
            raise policy_error(
                self.now, f"{task} cannot run until {until}, which is not in the future"
            )
        if self._resubmissions and self._resubmissions.fails_to_fetch(task, progress):
            return
        if self._engine.late.blocked and self._engine.fails_to_fetch(
            task, _machine_of(machine), progress
        ):
            return
        fresh = task._attempt is None and task.status == "idle"
        attempt = self._engine.new_attempt(task) if fresh else self._attempt(task, machine)
        goal = progress * attempt.work
        if not attempt.done < goal <= attempt.work:
            cause = f"{task} cannot run from progress {task.progress:.10g} to {progress:.10g}"
            raise policy_error(self.now, cause)
        attempt.goal, attempt.until, attempt.hold = goal, until, hold
        self._engine.segments.open(attempt, machine)

    def wait(self, task: TaskState, machine: MachineState | ExecutorState) -> None:
        """Have `task` hold a container on `machine` and, once set up, make no progress."""
        attempt = self._attempt(task, machine)
        attempt.goal, attempt.until, attempt.hold = 0.0, inf, True
        self._engine.segments.open(attempt, machine)

    def speculate(self, task: TaskState, machine: MachineState | ExecutorState) -> None:
        """Start a copy of a running task on another machine. The first attempt to finish wins.

        The task must have no limit on its progress or time, and no unfinished lead.
        Any later call on the task kills the copy.
        """
        original = task._attempt
        if not isinstance(original, Attempt) or not original.container:
            cause = f"it is {task.status}"
        elif original.copy:
            cause = "it has one"
        elif original.goal < original.work or original.until < inf or task.stage.leads:
            cause = "it is not free to run to its end"
        elif _machine_of(machine) is task.machine:
            cause = f"it is on {task.machine} itself"
        else:
            copy = self._engine.new_attempt(task)
            copy.goal, copy.until, copy.hold = copy.work, inf, False
            self._engine.segments.open(copy, machine)
            return
        raise policy_error(self.now, f"{task} cannot get a copy: {cause}")

    def preempt(self, task: TaskState) -> None:
        """Take away the container of `task`, which keeps its progress.

        If it is started on the same machine in the same instant, it has never left.
        """
        if task.status in ("idle", "finished"):
            raise policy_error(self.now, f"{task} cannot be preempted: it is {task.status}")
        assert isinstance(task._attempt, Attempt) and task._attempt.container
        self._attempt(task, task._attempt.container.place)

    def kill(self, task: TaskState) -> None:
        """Take away the progress of `task`, and its container if it has one."""
        if task.status == "finished":
            raise policy_error(self.now, f"{task} cannot be killed: it is finished")
        if isinstance(attempt := task._attempt, Attempt):
            self._engine.kill(attempt)

    def open_executor(
        self,
        application: ApplicationState,
        machine: MachineState,
        vcores: float,
        memory_mb: float,
        *,
        startup: float = 0.0,
        role: Literal["executor", "master"] = "executor",
    ) -> ExecutorState:
        """Give `application` a container on `machine` that it keeps until `close_executor`.

        The executor takes tasks after `startup` seconds. An application that has an executor must
        run all its tasks in executors. A container with the role "master" only takes room.
        """
        if role not in ("executor", "master"):
            cause = f"its role must be 'executor' or 'master', not {role!r:.40}"
        elif not all(0 <= amount < inf for amount in (vcores, memory_mb, startup)):
            cause = "its size and start-up time must be finite and not negative"
        elif not machine.available:
            cause = "the machine is not in the cluster"
        elif (
            max(0.0, machine.free_vcores) < vcores * FIT
            or max(0.0, machine.free_memory_mb) < memory_mb * FIT
        ):
            cause = f"the machine has no room for {vcores:g} vcores and {memory_mb:g} MB"
        else:
            record = Executor(
                application.name,
                role,
                machine.name,
                vcores,
                memory_mb,
                self.now,
                self.now + startup,
            )
            return self._engine.open_executor(application, machine, record)
        raise policy_error(self.now, f"{application} cannot get an executor on {machine}: {cause}")

    def close_executor(
        self, executor: ExecutorState, reason: str = "released", *, keep_output: bool = False
    ) -> None:
        """Give an executor's room back to its machine. The reason "preempted" counts as such.

        Its running attempts are lost. So is the output of its finished tasks, unless `keep_output`
        leaves that on the machine, as a shuffle service does. The policy is then called again
        at the same time, and finds these losses in `lost`.
        """
        if not executor.available:
            raise policy_error(self.now, f"{executor} cannot be closed: it is closed already")
        self._engine.close_executor(executor, reason, keep_output)

    def report_usage(
        self,
        application: ApplicationState,
        memory_mb_seconds: float,
        vcore_seconds: float,
        preempted_containers: int,
    ) -> None:
        """State what an application held, for a policy that counts containers in its own way.

        YARN, for example, rounds their sizes up. By default these figures come from the schedule.
        """
        self._usage[application.name] = Usage(
            memory_mb_seconds, vcore_seconds, preempted_containers
        )

    def wake(self, time: float) -> None:
        """Call the policy at `time`, even if nothing else happens then."""
        if not self.now < time < inf:
            raise policy_error(self.now, f"cannot wake at {time}, which is not in the future")
        self._engine.events.at(time, lambda subject, number: True, None)

    def warn(self, text: str) -> None:
        """Tell the user something about this run. A text that repeats is shown once.

        The warnings are printed after the run, and kept in `Result.details["warnings"]`.
        """
        self._warnings[text] = None

    def data_ready(self, task: TaskState, machine: MachineState, progress: float = 1.0) -> float:
        """When `machine` would have the data on edges that `task` needs to reach `progress`.

        It is `now` if the data is there, and infinite if the leads have not produced it yet. A
        task that is started before that time waits in set-up.
        """
        if not (edge_data := self._engine.segments.edge_data):
            return self.now
        return max(self.now, edge_data.ready(task.stage, machine, progress))

    def setup_time(self, task: TaskState, machine: MachineState) -> float:
        """The seconds of set-up for `task` in a new container there, if no uplink is shared."""
        attempt = task._attempt
        if not isinstance(attempt, Attempt):
            attempt = Attempt(task, task.stage.spec, 0, self.now)
        return self._engine.segments.setup.least_time(attempt, machine)

    def _attempt(self, task: TaskState, place: MachineState | ExecutorState) -> Attempt:
        """Prepare the task's attempt to go on in `place`: kill its copy and close its segment."""
        attempt, engine = task._attempt, self._engine
        if attempt is None:
            if task.status == "finished":
                raise policy_error(self.now, f"{task} cannot be started: it is finished")
            return engine.new_attempt(task)
        assert isinstance(attempt, Attempt)
        if attempt.copy:
            engine.lose(attempt.copy)
        if attempt.container:
            if (current := attempt.container.place) is not place:
                observer = engine.observer
                if observer and isinstance(place, MachineState):  # it names the broken rule
                    indices = task.stage.index, task.index, place.index
                    observer.begin(self.now, *indices, "wait", attempt.number)
                cause = f"{task} must leave {current} before it can start on {place}"
                raise policy_error(self.now, cause)
            engine.segments.close(attempt)
        return attempt


def _machine_of(place: MachineState | ExecutorState) -> MachineState:
    return place if isinstance(place, MachineState) else place.machine
