"""The error for everything that a user can get wrong, and the wording that it shares."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or usage. The message is one line that names the cause.

    >>> from workloads import Machine
    >>> Machine("m1", vcores=0)
    Traceback (most recent call last):
    workloads.errors.InputError: machine 'm1': vcores must be finite and above 0, not 0
    """


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `what`, and suggest the nearest one or list a few."""
    by_case = {choice.lower(): choice for choice in known}
    message = f"unknown {what} {name[:80]!r}"
    if nearest := get_close_matches(name[:80].lower(), by_case, n=1):
        return f"{message}; did you mean {by_case[nearest[0]]!r}?"
    if 0 < len(by_case) <= 12:
        return f"{message}; choose from {', '.join(map(repr, by_case.values()))}"
    return message


def lead_elsewhere(lead: str, its_application: str, application: str) -> str:
    """The error for an edge to another application.

    Names are quoted to show invisible characters.
    """
    return (
        f"the lead {lead!r:.80} belongs to application {its_application!r:.80}, "
        f"not to {application!r:.80}; an edge joins stages of one application"
    )
