"""What the masters of one run have to tell the user."""

from collections import Counter
from typing import Any

from policies.masters.mapreduce.settings import Options


class Notes:
    """Gathered during a run, for the policy's `details`."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.slowstarts: Counter[float] = Counter()
        """The slow starts of the applications that have an edge on which it can act."""
        self.copies = self.failures = 0
        self.blacklisted = 0
        """The machines that some application has avoided, as a bit mask."""
        self.failed: dict[str, float] = {}
        """When Hadoop would have given up each application."""

    def details(self) -> dict[str, Any]:
        """Only what there is to tell, as plain JSON values."""
        found = {
            "speculative_copies": self.copies,
            "blacklisted_nodes": self.blacklisted.bit_count(),
            "failed_applications": list(self.failed),
            "warnings": self._warnings(),
        }
        usual = {"slowstart": self.slowstarts.most_common(1)[0][0]} if self.slowstarts else {}
        return usual | {key: value for key, value in found.items() if value}

    def _warnings(self) -> list[str]:
        found = [
            f"{name} changes nothing: no edge of the workload lets its ends overlap"
            for name in ("slowstart", "rampup")
            if getattr(self.options, name) is not None and not self.slowstarts
        ]
        found += [
            f"{name} changes nothing: no attempt failed"
            for name in ("max_attempts", "blacklist")
            if getattr(self.options, name) is not None and not self.failures
        ]
        if self.options.speculation and not self.copies:
            found.append("speculation changes nothing: no task lagged enough to get a copy")
        if self.failed:
            name, time = next(iter(self.failed.items()))
            others = f" (and {len(self.failed) - 1:,} more)" * (len(self.failed) > 1)
            found.append(
                f"Hadoop would have failed application {name!r:.80} at {time:,.6g} s{others}, "
                "as tasks ran out of attempts; here every task is retried until it succeeds"
            )
        return found
