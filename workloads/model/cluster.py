"""The cluster: its machines, their network and the costs of setting a task up."""

from collections.abc import Sequence
from dataclasses import dataclass

from workloads.errors import InputError, unknown
from workloads.model.checks import amount, factor, named, sequence, store

DEPARTURES = ("lost", "released", "decommissioned")


@dataclass(frozen=True)
class Machine:
    """A node of the cluster.

    >>> Machine("m1", vcores=4, rack="r1", available=[(0, 600), (900, None)]).available
    ((0.0, 600.0), (900.0, None))
    """

    name: str
    speed: float = 1.0
    vcores: float = 1.0
    memory_mb: float | None = None
    """The machine's memory. `None` means unlimited."""
    type: str | None = None
    rack: str | None = None
    """The name of its rack. All machines with no rack count as one rack."""
    available: Sequence[tuple[float, float | None]] | None = None
    """The periods in which the machine is in the cluster, as (from, until).

    `None` means no end. By default the machine is always there.
    """
    slowdown: float = 1.0
    """Work here takes this many times longer than `speed` implies. Policies cannot see this."""
    warmup: float = 0.0
    """Seconds of set-up, paid unless some task has finished here since the machine joined."""
    host: str | None = None
    """The host that it shares with other machines, such as a host's second Spark executor."""
    departure: str = "lost"
    """Why it leaves when a period in `available` ends: it is "lost", or "released" when idle.

    A machine that is "decommissioned" hands its tasks' output to others before it leaves.
    """
    physical_vcores: float | None = None
    """Its real vcores, if a scheduler that ignores vcores has raised `vcores` for one run.

    The checker holds that run to the raised number. Any new run starts from the real one again.
    """

    def __post_init__(self) -> None:
        owner = named("machine", self.name)
        store(
            self,
            speed=amount(owner, "speed", self.speed),
            vcores=amount(owner, "vcores", self.vcores, positive=True),
            slowdown=factor(owner, "slowdown", self.slowdown),
            warmup=amount(owner, "warmup", self.warmup),
        )
        if self.memory_mb is not None:
            store(self, memory_mb=amount(owner, "memory_mb", self.memory_mb))
        if self.physical_vcores is not None:
            real = amount(owner, "physical_vcores", self.physical_vcores, positive=True)
            store(self, physical_vcores=real)
        if self.type is not None:
            named("machine type", self.type)
        if self.rack is not None:
            named("rack", self.rack)
        if self.available is not None:
            store(self, available=_periods(owner, self.available))
        if self.host is not None:
            named("host", self.host)
        if self.departure not in DEPARTURES:
            raise InputError(f"{owner}: {unknown('departure', str(self.departure), DEPARTURES)}")

    @property
    def host_name(self) -> str:
        """The name of its host. This is the machine's own name unless `host` is set."""
        return self.host or self.name


def _periods(owner: str, value: object) -> tuple[tuple[float, float | None], ...] | None:
    periods: list[tuple[float, float | None]] = []
    for period in sequence(owner, "available", value):
        if len(period := sequence(owner, "each period in available", period)) != 2:
            raise InputError(f"{owner}: each period in available is a start and an end (or null)")
        start = amount(owner, "a time in available", period[0])
        end = None if period[1] is None else amount(owner, "a time in available", period[1])
        previous = periods[-1][1] if periods else -1.0
        if previous is None or start < previous or (end is not None and end <= start):
            raise InputError(f"{owner}: the times in available must rise")
        periods.append((periods.pop()[0] if start == previous else start, end))
    return None if periods == [(0.0, None)] else tuple(periods)


@dataclass(frozen=True)
class Network:
    """The speed of one transfer within a rack and between racks.

    With `uplink_mb_per_s`, transfers share each direction of each rack's uplink, max-min fairly.

    >>> Network(rack_mb_per_s=100, cluster_mb_per_s=50).uplink_mb_per_s is None
    True
    """

    rack_mb_per_s: float
    cluster_mb_per_s: float
    uplink_mb_per_s: float | None = None

    def __post_init__(self) -> None:
        for name in ("rack_mb_per_s", "cluster_mb_per_s", "uplink_mb_per_s"):
            if (value := getattr(self, name)) is not None or name != "uplink_mb_per_s":
                store(self, **{name: amount("network", name, value, positive=True)})


@dataclass(frozen=True)
class Costs:
    """Set-up seconds: `launch` for a task with no progress, `switch` to resume or move one.

    >>> Costs(launch=2)
    Costs(launch=2.0, switch=0.0)
    """

    launch: float = 0.0
    switch: float = 0.0

    def __post_init__(self) -> None:
        store(
            self,
            launch=amount("costs", "launch", self.launch),
            switch=amount("costs", "switch", self.switch),
        )
