"""The one warning that a run gives about its configuration."""

from collections.abc import Iterable

from policies.yarn.config.placement import Path
from policies.yarn.config.settings import QueueSettings, SchedulerConfig, Site

_MAX_NAMES_LISTED = 20
_DELAYS = {
    "node_threshold": "locality.threshold.node",
    "rack_threshold": "locality.threshold.rack",
    "node_delay": "node-locality-delay",
    "rack_delay": "rack-locality-additional-delay",
    "full_reset": "rack-locality-full-reset",
}


def warning_about(
    settings: SchedulerConfig, paths: dict[str, Path], placing: dict[str, list[str]], located: bool
) -> str:
    """A warning about settings that we do not model or that Hadoop would refuse.

    It may be empty.
    """
    if not settings.files:
        return ""
    site = settings.site
    used = {queue for path in paths.values() for queue in path}
    shut = [
        name
        for name, queue in settings.root.walk()
        if queue in used and _has_zero_limit(queue, settings)
    ]
    notes = {
        "these settings are not modelled": settings.unmodelled,
        "these are unknown or misplaced, and Hadoop skips them too": settings.unknown,
        "these do nothing, because the workload has no hosts or no network": [
            key
            for name, key in _DELAYS.items()
            if getattr(site, name) != getattr(Site, name) and not located
        ],
        **placing,
        "these queues have a limit of 0, which is taken as one at a time": shut,
    }
    lines = [f"{note}: {_listed(items)}" for note, items in notes.items() if items]
    lines = [*list(dict.fromkeys(settings.remarks))[:_MAX_NAMES_LISTED], *lines]
    return f"{str(settings.files[0])!r}: {'; '.join(lines)}" if lines else ""


def _has_zero_limit(queue: QueueSettings, settings: SchedulerConfig) -> bool:
    maximum = queue.maximum or settings.maximum
    return settings.most_running(queue) == 0 or not all(quantity.value for quantity in maximum)


def _listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MAX_NAMES_LISTED
    listed = ", ".join(repr(name[:80]) for name in distinct[:_MAX_NAMES_LISTED])
    return f"{listed} and {more:,} more" if more > 0 else listed
