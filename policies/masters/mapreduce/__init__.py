"""MapReduce's application master, which starts one task in each container that it is granted.

It also runs any workload that has no master of its own, such as a generated DAG. Begin with
`master`, which handles strict edges. `slow_start_master` extends it with reduces that start early,
and `speculating_master` extends that with speculation, blacklists and limits on running tasks.
"""

from math import inf

from policies.masters.mapreduce.context import RunContext
from policies.masters.mapreduce.master import MapReduceMaster
from policies.masters.mapreduce.settings import JobSettings, MasterOptions
from policies.masters.mapreduce.slow_start_master import SlowStartMaster
from policies.masters.mapreduce.speculating_master import SpeculatingMaster
from simulator import ApplicationState

__all__ = ["MasterOptions", "RunContext", "new_master"]


def new_master(application: ApplicationState, context: RunContext) -> MapReduceMaster:
    """Create the simplest of the three masters that can run `application`."""
    settings, stages = JobSettings(application, context.options), application.stages
    overlaps = any(any(stage.leads.values()) for stage in stages)
    if overlaps:
        context.slowstarts[settings.slowstart[0]] += 1
    may_blacklist = not context.sim.predictable and settings.failures_per_node < inf
    if may_blacklist or (
        (settings.recorded or context.options.speculation)
        and any(settings.speculates(s) or settings.running_limit(s) < inf for s in stages)
    ):
        return SpeculatingMaster(settings, context)
    if overlaps and settings.slowstart[0] < 1:
        return SlowStartMaster(settings, context)
    return MapReduceMaster(settings, context)
