"""What the MapReduce masters of one run share: options, the cluster, and counts for the user."""

from collections import Counter
from typing import Any

from policies.masters.machine_masks import MachineMasks
from policies.masters.mapreduce.settings import DEFAULT_SLOWSTART, MasterOptions
from policies.masters.protocol import Place
from simulator import Simulation


class RunContext:
    """One object for each run, which every master reads and adds its counts to."""

    def __init__(self, sim: Simulation, options: MasterOptions) -> None:
        self.sim = sim
        self.options = options
        self.masks = MachineMasks([machine.spec for machine in sim.machines])
        self.places: dict[str, tuple[Place, Place]] = {
            machine.name: (machine.index, (machine.spec.rack,)) for machine in sim.machines
        }
        """The index and the rack of each machine, by its name."""
        self.slowstarts: Counter[float] = Counter()
        """How many applications used each slow start. Only those with a fractional edge count."""
        self.copies = self.failures = self.killed_reduces = 0
        self.blacklisted = 0
        """The machines that some application has avoided, as a bit mask."""
        self.failed: dict[str, float] = {}
        """When Hadoop would have failed each application, by its name."""

    def details(self) -> dict[str, Any]:
        """The figures for the run's summary."""
        slowstart = self.options.slowstart
        if self.slowstarts:
            slowstart = self.slowstarts.most_common(1)[0][0]
        optional = {
            "speculative_copies": self.copies,
            "blacklisted_nodes": self.blacklisted.bit_count(),
            "failed_applications": list(self.failed),
        }
        return {
            "slowstart": DEFAULT_SLOWSTART if slowstart is None else slowstart,
            "killed_reduces": self.killed_reduces,
            **{key: value for key, value in optional.items() if value},
        }

    def warn_at_end(self) -> None:
        """Warn of options that had no effect, and of applications that Hadoop would have failed."""
        warn, options = self.sim.warn, self.options
        for name in ("slowstart", "rampup"):
            if getattr(options, name) is not None and not self.slowstarts:
                warn(f"{name} changes nothing: no edge of the workload lets its ends overlap")
        for name in ("max_attempts", "blacklist"):
            if getattr(options, name) is not None and not self.failures:
                warn(f"{name} changes nothing: no attempt failed")
        if options.speculation and not self.copies:
            warn("speculation changes nothing: no task lagged enough to get a copy")
        if self.failed:
            name, time = next(iter(self.failed.items()))
            others = f" (and {len(self.failed) - 1:,} more)" if len(self.failed) > 1 else ""
            warn(
                f"Hadoop would have failed application {name!r:.80} at {time:,.6g} s{others}, "
                "as tasks ran out of attempts; here every task is retried until it succeeds"
            )
