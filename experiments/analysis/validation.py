"""The recorded and simulated completion times of each application, and the errors between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import TYPE_CHECKING, Any, NamedTuple

from simulator import Result
from simulator.data_frames import data_frame

if TYPE_CHECKING:
    import pandas

VALIDATION_VERSION = 1


class ValidatedApplication(NamedTuple):
    """One application's completion times, in seconds."""

    name: str
    recorded: float
    simulated: float
    error: float
    """Simulated / recorded − 1: below 0 where the simulation is too fast."""


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """How close a simulation came to the recorded run.

    >>> from experiments import run
    >>> errors = [ValidatedApplication("etl", recorded=30, simulated=24, error=-0.2)]
    >>> Validation(errors, run("chain", "fifo"))
    <Validation of fifo: median error 20.0% over 1 applications>
    """

    applications: Sequence[ValidatedApplication]
    """The applications that have work and a recorded completion time, in input order."""
    result: Result
    caveat: str | None = None
    """Why the errors do not measure the simulator's accuracy, if they do not."""
    durations: Mapping[str, float] = field(default_factory=dict)
    """Each application's recorded time from submission to end, if the trace has it."""

    @property
    def median_error(self) -> float:
        """The median of the applications' errors, without their signs."""
        return median(abs(application.error) for application in self.applications)

    @property
    def left_out(self) -> int:
        """How many applications have no work or no recorded completion time."""
        return len(self.result.applications) - len(self.applications)

    def to_dict(self) -> dict[str, Any]:
        """The object that `validate --json` prints."""
        labels = {app.name: app.label for app in self.result.workload.applications}
        return {
            "version": VALIDATION_VERSION,
            "policy": self.result.policy,
            "checked": self.result.checked,
            "median_error": self.median_error,
            "left_out": self.left_out,
            "caveat": self.caveat,
            "applications": [
                application._asdict()
                | {
                    "label": labels.get(application.name),
                    "duration": self.durations.get(application.name),
                }
                for application in self.applications
            ],
            "warnings": list(self.result.warnings),
        }

    def to_pandas(self) -> "pandas.DataFrame":
        """A DataFrame with a row for each application."""
        return data_frame(self.to_dict()["applications"])

    def __repr__(self) -> str:
        return (
            f"<Validation of {self.result.policy}: median error {self.median_error:.1%} "
            f"over {len(self.applications):,} applications>"
        )
