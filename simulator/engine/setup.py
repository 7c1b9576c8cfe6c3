"""Set-up: what a task must do in a new container before it can work."""

from collections.abc import Iterator

from simulator.engine.attempts import Attempt
from simulator.engine.network import Transfer
from simulator.state import ExecutorState, MachineState, StageState
from workloads import Workload

Place = MachineState | ExecutorState


class SetUp:
    """Set-up is the sum of the launch or switch cost, warm-up and transfers.

    Warm-up is paid in each *place*: an executor, or a machine for tasks that run directly on it.
    """

    def __init__(self, workload: Workload) -> None:
        self._costs, self._network = workload.costs, workload.network
        self._racks = {machine.name: machine.rack for machine in workload.machines}
        self._warm: set[Place | tuple[StageState, Place]] = set()
        self.free = not (
            self._costs.launch
            or self._costs.switch
            or self._network
            or any(machine.warmup for machine in workload.machines)
            or any(stage.warmup for stage in workload.stages)
            or any(app.master and app.master.executor_warmup for app in workload.applications)
        )
        """True if no task of this workload ever needs set-up."""

    def due(self, attempt: Attempt, place: Place) -> tuple[float, list[Transfer]]:
        """Return the seconds of set-up, and the transfers over shared uplinks.

        The seconds do not include those transfers.
        """
        seconds = self._costs.switch if attempt.done else self._costs.launch
        machine = place if isinstance(place, MachineState) else place.machine
        if place not in self._warm:
            seconds += machine.spec.warmup
            if master := attempt.task.stage.application.spec.master:
                seconds += master.executor_warmup
        if attempt.spec.warmup and _stage_key(attempt.task.stage, place) not in self._warm:
            seconds += attempt.spec.warmup
        shared = []
        local = not attempt.spec.hosts or machine.name in attempt.spec.hosts[attempt.task.index]
        moves = attempt.worked_on is not machine and (attempt.worked_on or not local)
        if moves and (network := self._network):
            for mb, rack in self._reads(attempt, machine):
                if rack == machine.spec.rack:
                    seconds += mb / network.rack_mb_per_s
                elif network.uplink_mb_per_s is None:
                    seconds += mb / network.cluster_mb_per_s
                else:
                    shared.append(Transfer(mb, rack, machine.spec.rack))
        return seconds, shared

    def least_time(self, attempt: Attempt, machine: MachineState) -> float:
        """The seconds of set-up, if no other transfer shares the uplinks."""
        seconds, shared = self.due(attempt, machine)
        if (network := self._network) and network.uplink_mb_per_s:
            speed = min(network.cluster_mb_per_s, network.uplink_mb_per_s)
            seconds += sum(transfer.mb for transfer in shared) / speed
        return seconds

    def warm_up(self, stage: StageState, place: Place) -> None:
        """Note that a task of `stage` has finished in `place`."""
        self._warm.add(place)
        if stage.spec.warmup:
            self._warm.add(_stage_key(stage, place))

    def cool_down(self, machine: MachineState) -> None:
        """The machine has left, and must warm up again if it comes back."""
        self._warm.discard(machine)

    def _reads(self, attempt: Attempt, machine: MachineState) -> Iterator[tuple[float, str | None]]:
        """Yield the MB and source rack of the attempt's state and unread input, if
        they are remote.
        """
        spec, index = attempt.spec, attempt.task.index
        if spec.state_mb and attempt.worked_on:
            yield spec.state_mb, attempt.worked_on.spec.rack
        hosts = spec.hosts[index] if spec.hosts else ()
        if hosts and machine.name not in hosts and (mb := spec.input_of(index)):
            racks = [self._racks.get(host) for host in hosts]
            nearest = machine.spec.rack if machine.spec.rack in racks else racks[0]
            yield mb * (1 - attempt.done / attempt.work), nearest


def _stage_key(stage: StageState, place: Place) -> tuple[StageState, Place]:
    """Where a stage warms up. Under Tez that is each machine, and not each container on it."""
    master = stage.application.spec.master
    if master and master.kind == "tez" and isinstance(place, ExecutorState):
        return stage, place.machine
    return stage, place
