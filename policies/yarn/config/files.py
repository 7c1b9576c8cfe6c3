"""From a policy's `config` and `site` options to its settings."""

from collections.abc import Iterator
from contextlib import contextmanager

from policies.config_files import ConfigFile
from policies.yarn.config import validation
from policies.yarn.config.capacity_xml import PREFIX, read_capacity
from policies.yarn.config.fair_xml import default_rules, read_fair
from policies.yarn.config.properties import read_properties
from policies.yarn.config.settings import SchedulerConfig
from policies.yarn.config.site import read_site
from workloads import InputError


def read_settings(
    scheduler: str, config: ConfigFile | None, site: ConfigFile | None
) -> SchedulerConfig:
    """Read a policy's files. If both state a Capacity Scheduler property, `config` wins."""
    settings, values = SchedulerConfig(), dict[str, str]()
    if config is None and site is None:
        return settings
    lists = {"site": site, "config": config if scheduler == "capacity" else None}
    for option, path in lists.items():
        if path is not None:
            with _naming(option, path):
                found = read_properties(path)
            values |= found.values
            settings.files[:0] = found.files
            settings.remarks += found.warnings
    with _naming(*(("config", config) if lists["config"] else ("site", site))):
        settings.site = read_site(values, scheduler, settings)
        settings.refused(*validation.of_site(settings.site, scheduler))
        if scheduler == "capacity" and (config or f"{PREFIX}root.queues" in values):
            read_capacity(values, settings)
    if scheduler == "fair":
        settings.rules = default_rules(settings.site)
        if config:
            with _naming("config", config):
                read_fair(config, settings, site_given=site is not None)
    return settings


@contextmanager
def _naming(option: str, path: ConfigFile | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{option} {str(path)!r}: {error}") from None
