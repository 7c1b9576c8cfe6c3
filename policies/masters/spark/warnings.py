"""Warnings about the `spark` policy's options: what they assume, and when they have no effect."""

from collections.abc import Collection, Iterator

from policies.masters.spark.context import SparkOptions
from workloads import Application, Workload
from workloads.readers.spark.settings import SparkSettings

OVERLAP_WARNING = "spark starts a stage only when its leads have ended, so overlaps gain nothing"


def warnings(workload: Workload, options: SparkOptions) -> Iterator[str]:
    given, stages = options.settings, list(workload.stages)
    for application in workload.applications:
        settings = SparkSettings({**application.settings, **given})
        yield from settings.faults
        yield from _about_pools(application, settings, options.pools)
    if any(overlap for stage in stages for overlap in stage.after.values()):
        yield OVERLAP_WARNING
    if "spark.locality.wait" in given:
        if any(any(stage.hosts) for stage in stages):
            if not workload.network:
                yield "the workload has no network, so a remote read costs nothing; see --network"
        elif not any(stage.cached_from or stage.prefers_map_output for stage in stages):
            yield "locality_wait changes nothing: no task has hosts"
    if given.get("spark.speculation") and len(workload.machines) < 2:
        yield "speculation changes nothing: a copy needs a second host"
    if given.get("spark.speculation") is False and _recorded(workload, "speculation"):
        yield "the recorded run killed its slowest attempts, so without speculation it takes longer"
    if options.pools and given["spark.scheduler.mode"] == "fifo":
        yield "config changes nothing with mode=fifo"
    pooled = "default" in options.pools or any(s.pool not in (None, "default") for s in stages)
    if given.get("spark.scheduler.mode") == "fair" and not pooled:
        yield "mode=fair changes nothing: all jobs are in the pool 'default', which is FIFO"
    yield from _about_dynamic_allocation(workload, options)


def _about_dynamic_allocation(workload: Workload, options: SparkOptions) -> Iterator[str]:
    recorded = _recorded(workload, "dynamicAllocation.enabled")
    chosen = options.settings.get("spark.dynamicAllocation.enabled")
    masters = [app.master for app in workload.applications if app.master]
    on_nodes = masters and not workload.machines_are_executors
    if options.executor_startup and not (on_nodes or (recorded if chosen is None else chosen)):
        yield "executor_startup changes nothing without dynamic_allocation=true"
    if chosen and not (options.executor_startup or any(m.executor_startup for m in masters)):
        yield "a new executor is assumed to start at once; set executor_startup to your cluster's"
    if chosen is False and not recorded:
        yield "dynamic_allocation=false changes nothing: no application uses dynamic allocation"


def _recorded(workload: Workload, flag: str) -> bool:
    """Whether the settings of some application turn `flag` on."""
    return any(SparkSettings(app.settings)[flag] for app in workload.applications)


def _about_pools(
    application: Application, settings: SparkSettings, pools: Collection[str]
) -> Iterator[str]:
    used = {stage.pool or "default" for stage in application.stages}
    unknown = sorted(used - {*pools, "default"})
    if settings["scheduler.mode"] == "fair" and len(used) > 1 and unknown:
        names = ", ".join(f"{name!r:.40}" for name in unknown[:3])
        if len(unknown) > 3:
            names += ", ..."
        source = "the pools file lacks" if pools else "without spark:config=POOLS.xml, nothing sets"
        yield f"{source} {names}; such a pool is FIFO, with weight 1 and no minimum"
