"""The containers that an application's master will ask for, before YARN rounds them up."""

from dataclasses import replace
from math import ceil

from policies.masters.machine_masks import MachineMasks
from policies.yarn.config.document import number
from policies.yarn.config.settings import Site
from policies.yarn.resourcemanager.sizes import ContainerSpec
from workloads import Application, Workload
from workloads.readers.spark import settings as spark
from workloads.tolerances import FIT

_MASTER = "yarn.app.mapreduce.am.resource."  # the readers store Tez's sizes under these keys too
_TEZ_MASTER_MB = 1024.0


def has_spark_master(application: Application, workload: Workload) -> bool:
    """Whether the application asks YARN for executors.

    It does not if the machines are executors.
    """
    is_spark = application.master is not None and application.master.kind == "spark"
    return is_spark and not workload.machines_are_executors


def master_size(application: Application, site: Site) -> ContainerSpec:
    """The container of the master itself."""
    vcores, memory = site.master_vcores, site.master_mb
    if application.master and application.master.kind == "spark":
        return ContainerSpec(*spark.master_size(spark.SparkSettings(application.settings)))
    if application.master:
        vcores, memory = 1.0, _TEZ_MASTER_MB
    if text := application.settings.get(f"{_MASTER}cpu-vcores"):
        vcores = number(f"{_MASTER}cpu-vcores of {application.name!r}", text)
    if text := application.settings.get(f"{_MASTER}mb"):
        memory = number(f"{_MASTER}mb of {application.name!r}", text)
    return ContainerSpec(vcores or 1.0, memory)


def container_sizes(application: Application, masks: MachineMasks) -> list[ContainerSpec]:
    """Each kind of container in which its tasks run."""
    stages = {stage.needs: stage for stage in application.stages if stage.work}
    return [ContainerSpec(s.vcores, s.memory_mb, masks.of(s)) for s in stages.values()]


def without_vcore_limits(workload: Workload, site: Site) -> Workload:
    """Give each machine so many vcores that its memory always runs out first.

    This is how a scheduler that counts only memory sees the cluster. The real number is kept in
    `Machine.physical_vcores`. Nothing changes if a machine or a container states no memory.
    """
    masks, specs = MachineMasks(workload.machines), set[ContainerSpec]()
    for application in workload.applications:
        if has_spark_master(application, workload):
            settings = spark.SparkSettings(application.settings)
            specs.add(ContainerSpec(*spark.executor_size(settings)))
        else:
            specs.update(container_sizes(application, masks))
    if not specs or not all(spec.memory_mb for spec in specs) or workload.machines_are_executors:
        return workload
    if site.masters:
        specs.update(master_size(application, site) for application in workload.applications)
    if any(machine.memory_mb is None for machine in workload.machines):
        return workload
    vcores_per_mb = max(spec.vcores / site.rounded(spec.memory_mb) for spec in specs)
    most_vcores = max(spec.vcores for spec in specs)  # for a container that fills a small machine
    machines = list(workload.machines)
    for index, machine in enumerate(machines):
        needed = max(most_vcores, ceil(vcores_per_mb * (machine.memory_mb or 0) * FIT))
        if needed > machine.vcores:
            machines[index] = replace(machine, vcores=needed, physical_vcores=machine.vcores)
    if not any(machine.physical_vcores for machine in machines):
        return workload
    return replace(workload, machines=machines)
