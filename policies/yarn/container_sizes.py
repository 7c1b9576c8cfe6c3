"""The containers that an application's master will ask for, before YARN rounds them up."""

from policies.masters.machine_masks import MachineMasks
from policies.yarn.config.document import number
from policies.yarn.config.settings import Site
from policies.yarn.resourcemanager.sizes import ContainerSpec
from workloads import Application

_MASTER = "yarn.app.mapreduce.am.resource."


def master_size(application: Application, site: Site) -> ContainerSpec:
    """The container of the master itself."""
    vcores, memory = site.master_vcores, site.master_mb
    if text := application.settings.get(f"{_MASTER}cpu-vcores"):
        vcores = number(f"{_MASTER}cpu-vcores of {application.name!r}", text)
    if text := application.settings.get(f"{_MASTER}mb"):
        memory = number(f"{_MASTER}mb of {application.name!r}", text)
    return ContainerSpec(vcores or 1.0, memory)


def container_sizes(application: Application, masks: MachineMasks) -> list[ContainerSpec]:
    """Each kind of container in which its tasks run."""
    stages = {stage.needs: stage for stage in application.stages if stage.work}
    return [ContainerSpec(s.vcores, s.memory_mb, masks.of(s)) for s in stages.values()]
