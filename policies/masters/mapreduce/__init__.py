"""The application master: which containers an application asks for, and when."""

from math import inf

from policies.masters.mapreduce.master import Context, Headroom, Master
from policies.masters.mapreduce.run_statistics import Notes
from policies.masters.mapreduce.settings import DEFAULT_SLOWSTART, Options, Settings
from policies.masters.mapreduce.slow_start_master import SlowStartMaster
from policies.masters.mapreduce.speculating_master import ConfiguredMaster
from simulator import ApplicationState

__all__ = ["DEFAULT_SLOWSTART", "Notes", "Options", "new_master"]


def new_master(
    application: ApplicationState, queue: Headroom, serial: int, context: Context
) -> Master:
    """The simplest master that can run `application`."""
    settings, stages = Settings(application, context.notes.options), application.stages
    overlaps = any(any(stage.leads.values()) for stage in stages)
    if overlaps:
        context.notes.slowstarts[settings.slowstart[0]] += 1
    kind = SlowStartMaster if overlaps and settings.slowstart[0] < 1 else Master
    may_blacklist = not context.sim.predictable and settings.failures_per_node < inf
    if may_blacklist or (
        (settings.recorded or context.notes.options.speculation)
        and any(settings.speculates(s) or settings.running_limit(s) < inf for s in stages)
    ):
        kind = ConfiguredMaster
    return kind(settings, queue, serial, context)
