"""What a policy can see of an application's containers and service."""

import pytest

from policies import make_policy
from simulator import Policy, SteppedRun, simulate
from tests.random_workloads import cluster_like, with_effects
from workloads import Application, Machine, Stage, Workload


def test_an_executor_counts_as_one_container_and_its_tasks_do_not():
    stage = Stage("s", [4, 4], memory_mb=100)
    run = SteppedRun(Workload([Machine("m", vcores=8)], [Application("a", [stage], arrival=1)]))
    run.step()
    sim, [application] = run.sim, run.sim.arrived
    executor = sim.open_executor(application, sim.machines[0], 3, 500)
    for task in list(sim.ready_tasks()):
        sim.start(task, executor)
    assert (application.containers, application.vcores, application.memory_mb) == (1, 3, 500)
    run.step()
    sim.close_executor(executor)
    assert (sim.now, application.containers, application.service) == (5, 0, 12)


class Watched(Policy):
    """`fifo`, with a check of the counts at each call."""

    handles_losses = True

    def accept(self, workload):
        self.fifo, self.applications = make_policy("fifo"), []
        self.fifo.accept(workload)

    def setup(self, sim):
        self.fifo.setup(sim)

    def schedule(self, sim):
        self.applications += sim.arrived
        self.fifo.schedule(sim)
        for application in self.applications:
            held = [t for m in sim.machines for t in m.tasks if t.stage.application is application]
            assert application.containers == len(held)
            assert application.vcores == pytest.approx(sum(task.stage.vcores for task in held))


@pytest.mark.parametrize("seed", range(8))
def test_the_service_is_the_vcore_seconds_of_the_schedule(seed):
    policy = Watched()
    result = simulate(with_effects(cluster_like(seed), seed), policy)
    service = {application.name: application.service for application in policy.applications}
    assert service == pytest.approx({app.name: app.vcore_seconds for app in result.applications})
