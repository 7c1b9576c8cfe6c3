"""The Gymnasium environment: a checked run that stops whenever a task could start."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from experiments.checked_run import Source, as_workload
from experiments.learning.observation import FEATURES, GRAPH, graph, longest_paths
from simulator import MachineState, Result, StageState, SteppedRun, TaskState
from workloads import InputError

Observation = dict[str, Any]


class SchedulingEnv(gymnasium.Env[Observation, int]):
    """Action i starts the longest idle task of node i, on the fastest machine with room.

    The last action starts nothing until the next event. An action that the mask forbids is
    replaced by action 0, and `info["replaced"]` says so. Tasks run whole, after all their leads.
    """

    features = FEATURES

    def __init__(self, workload: Source | Callable[[int], Source], max_stages: int) -> None:
        if type(max_stages) is not int or max_stages < 1:
            raise InputError(f"max_stages must be a whole number from 1, not {max_stages!r:.40}")
        self._workload = workload if callable(workload) else as_workload(workload)
        self._wait = max_stages
        self.action_space = spaces.Discrete(max_stages + 1)  # type: ignore[assignment]
        self.observation_space = spaces.Dict(
            graph=GRAPH,
            free_vcores=spaces.Box(0.0, 1.0, (1,), np.float64),
            action_mask=spaces.MultiBinary(max_stages + 1),
        )
        self._choices: list[tuple[StageState, MachineState]] = []
        self._running = 0
        self._result: Result | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. A function that makes workloads gets `seed`, or else a random one."""
        super().reset(seed=seed)
        workload: Source = self._workload
        if callable(workload):
            workload = workload(int(self.np_random.integers(2**31)) if seed is None else seed)
        self._run = SteppedRun(as_workload(workload))
        self._idle: dict[StageState, list[TaskState]] = {}  # the longest last
        self._path: dict[StageState, float] = {}
        self._running, self._cost = 0, 0.0
        self._advance(wait=True)
        if not self._choices:
            raise InputError("nothing to decide: no task of the workload has any work")
        return self._observe(), {"time": self._run.sim.now}

    def step(self, action: int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Take an action, and simulate up to the next decision.

        The reward is −1 for each second that each unfinished application spends in the cluster.
        """
        if not self._choices:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset()")
        if not self.action_space.contains(action):
            raise InputError(f"an action is a whole number from 0 to {self._wait}, not {action!r}")
        if replaced := not self.action_masks()[action]:
            action = 0
        if action != self._wait:
            stage, machine = self._choices[action]
            self._run.sim.start(self._idle[stage].pop(), machine)
            self._running += 1
        self._advance(wait=action == self._wait)
        reward, self._cost = -self._cost, 0.0
        if over := not self._choices:
            self.result()  # the checker has the last word
        info = {"time": self._run.sim.now, "replaced": replaced}
        return self._observe(), reward, over, False, info

    def action_masks(self) -> NDArray[np.int8]:
        """A 1 for each action that is allowed now. Waiting is allowed only while a task runs."""
        mask = np.zeros(self._wait + 1, np.int8)
        mask[: len(self._choices)] = 1
        mask[self._wait] = self._running > 0
        return mask

    def result(self) -> Result:
        """The checked schedule of an episode that is over, and its figures."""
        if self._result is None:
            self._result = self._run.result("agent")
        return self._result

    def _advance(self, wait: bool) -> None:
        """Run until a task could start, or to the end."""
        self._result = None
        if wait:
            self._next_event()
        while True:
            self._choices = list(islice(self._startable(), self._wait))
            if self._choices or not self._next_event():
                return

    def _next_event(self) -> bool:
        sim = self._run.sim
        before, present = sim.now, len(sim.applications)
        if not self._run.step():
            return False
        self._cost += present * (sim.now - before)
        for application in sim.arrived:
            self._path |= longest_paths(application)
            for stage in application.stages:
                self._idle[stage] = sorted(stage.tasks, key=lambda task: (task.work, -task.index))
        for loss in sim.lost:
            self._idle[loss.task.stage].append(loss.task)
        self._running -= len(sim.finished) + sum(loss.cause != "output" for loss in sim.lost)
        return True

    def _startable(self) -> Iterator[tuple[StageState, MachineState]]:
        sim = self._run.sim
        with_room = [machine for machine in sim.machines if machine.free_vcores > 0]
        for application in sim.applications.values() if with_room else ():
            for stage in application.stages:
                if stage.open and not stage.leads and self._idle[stage]:
                    fitting = (machine for machine in with_room if machine.fits(stage))
                    if machine := max(fitting, key=stage.speed, default=None):
                        yield stage, machine

    def _observe(self) -> Observation:
        sim = self._run.sim
        free = sum(max(0.0, machine.free_vcores) for machine in sim.machines)
        share = min(1.0, free / sum(machine.spec.vcores for machine in sim.machines))
        return {
            "graph": graph(sim, [stage for stage, _ in self._choices], self._idle, self._path),
            "free_vcores": np.array([share]),
            "action_mask": self.action_masks(),
        }
