"""What the user should know of a run under `spark`: assumptions, and options that cannot act."""

from collections.abc import Collection, Iterator, Mapping

from workloads import Application, Workload
from workloads.readers.spark.settings import SparkSettings


def warnings(
    workload: Workload, given: Mapping[str, object], pools: Collection[str], startup: float
) -> Iterator[str]:
    """`given` holds the settings that options override, and `pools` the names in the pools file."""
    stages = [stage for each in workload.applications for stage in each.stages]
    settings = [SparkSettings({**each.settings, **given}) for each in workload.applications]
    for application, own in zip(workload.applications, settings, strict=True):
        yield from own.faults
        yield from _about(application, own, pools)
    if any(overlap for stage in stages for overlap in stage.after.values()):
        yield "spark starts a stage only when its leads have ended, so overlaps gain nothing"
    if "spark.locality.wait" in given:
        if not any(any(stage.hosts) for stage in stages):
            yield "locality_wait changes nothing: no task has hosts"
        elif not workload.network:
            yield "the workload has no network, so a remote read costs nothing; see --network"
    if given.get("spark.speculation") and len(workload.machines) < 2:
        yield "speculation changes nothing: a copy needs a second host"
    if given.get("spark.speculation") is False and any(
        SparkSettings(each.settings)["speculation"] for each in workload.applications
    ):
        yield "the recorded run killed its slowest attempts, so without speculation it takes longer"
    if pools and given["spark.scheduler.mode"] == "fifo":
        yield "config changes nothing with mode=fifo"
    pooled = "default" in pools or any(each.pool not in (None, "default") for each in stages)
    if given.get("spark.scheduler.mode") == "fair" and not pooled:
        yield "mode=fair changes nothing: all jobs are in the pool 'default', which is FIFO"
    elastic = any(each["dynamicAllocation.enabled"] for each in settings)
    if startup and not elastic:
        yield "executor_startup changes nothing without dynamic_allocation=true"
    if given.get("spark.dynamicAllocation.enabled") and not startup:
        yield "a new executor is taken to start at once; set executor_startup to your cluster's"
    if given.get("spark.dynamicAllocation.enabled") is False and not any(
        SparkSettings(each.settings)["dynamicAllocation.enabled"] for each in workload.applications
    ):
        yield (
            "dynamic_allocation=false changes nothing: a log's executors come when they did; "
            "with --resize, all are there from the start"
        )


def _about(
    application: Application, settings: SparkSettings, pools: Collection[str]
) -> Iterator[str]:
    used = {stage.pool or "default" for stage in application.stages}
    unknown = sorted(used - {*pools, "default"})
    if settings["scheduler.mode"] == "fair" and len(used) > 1 and unknown:
        names = ", ".join(f"{name!r:.40}" for name in unknown[:3]) + ", ..." * (len(unknown) > 3)
        source = "the pools file lacks" if pools else "without spark:config=POOLS.xml, nothing sets"
        yield f"{source} {names}; such a pool is FIFO, with weight 1 and no minimum"
