"""The warnings about recorded runs that failed, were restarted or did not finish."""

from collections.abc import Sequence

from workloads.model import Application
from workloads.text import plural


def incident_warnings(applications: Sequence[Application]) -> list[str]:
    """Every incident of a single application, or one warning for each kind among several.

    >>> incident_warnings([Application("etl", [], outcome="killed")])
    ["The recorded run's outcome is killed."]
    """
    if len(applications) == 1:
        return incidents_of(applications[0])
    troubled = [application for application in applications if incidents_of(application)]
    warnings = []
    for incomplete, what in (
        (True, "did not finish, and only the part that ran is simulated"),
        (False, "succeeded after losing work"),
    ):
        if some := [app for app in troubled if app.incomplete == incomplete]:
            count = f"{len(some):,} of {plural(len(applications), 'application')}"
            warnings.append(f"{count} {what}; {some[0].name!r:.80}: {incidents_of(some[0])[0]}")
    return warnings


def incidents_of(application: Application) -> list[str]:
    """The application's incidents. A hand-written workload may state only the outcome."""
    if application.incomplete and not application.incidents:
        return [f"The recorded run's outcome is {application.outcome}."]
    return list(application.incidents)
