"""Small workloads and configuration files for the tests of the YARN policies."""

from functools import partial
from random import Random

from policies.yarn import Capacity, Fair
from simulator import simulate
from workloads import Application, Costs, Machine, Stage, Workload

# These follow a file's queues, but grant at once and give masters no containers.
ideal_fair = partial(Fair, heartbeat=0, masters=False)
ideal_capacity = partial(Capacity, heartbeat=0, masters=False)


def job(name, count, work=10.0, *, vcores=1, memory=0, **fields):
    """An application of one stage."""
    return Application(
        name, [Stage("s", [work] * count, vcores=vcores, memory_mb=memory)], **fields
    )


def node(vcores, memory=None):
    return [Machine("node", vcores=vcores, memory_mb=memory)]


def grants(policy, machines, applications):
    """(time, application, stage, task, machine) of each container, in the order of granting."""
    granted = []

    def watch(sim, call):
        def watched(task, machine, **limits):
            if task.status == "idle":
                names = task.stage.application.name, task.stage.name
                granted.append((sim.now, *names, task.index, machine.name))
            call(task, machine, **limits)

        return watched

    def schedule(sim):
        # Only the policy's calls count: the engine itself calls `wait` when a reduce pauses.
        sim.start, sim.wait = watch(sim, sim.start), watch(sim, sim.wait)
        type(policy).schedule(policy, sim)
        del sim.start, sim.wait

    policy.schedule = schedule
    simulate(Workload(machines, applications), policy)
    del policy.schedule
    return granted


def first_wave(policy, machines, applications):
    """The applications that get containers at time 0, in order, as one string."""
    return "".join(name for time, name, *_ in grants(policy, machines, applications) if not time)


def fair_file(folder, body):
    path = folder / "fair-scheduler.xml"
    path.write_text(f'<?xml version="1.0"?>\n<allocations>{body}</allocations>', encoding="utf-8")
    return path


def unrounded_site(folder):
    """A site file under which the Fair Scheduler gives containers exactly what they ask for."""
    path = folder / "site.properties"
    path.write_text(
        "yarn.scheduler.minimum-allocation-mb=1\nyarn.scheduler.increment-allocation-mb=1"
    )
    return path


def queue(name, *inner, **settings):
    """One `queue` element."""
    body = "".join(f"<{tag}>{value}</{tag}>" for tag, value in settings.items())
    return f'<queue name="{name}">{body}{"".join(inner)}</queue>'


def capacity_file(folder, properties):
    body = "".join(
        f"<property><name>yarn.scheduler.capacity.{name}</name><value>{value}</value></property>"
        for name, value in properties.items()
    )
    path = folder / "capacity-scheduler.xml"
    path.write_text(f"<configuration>{body}</configuration>", encoding="utf-8")
    return path


QUEUES = ["a", "b", "root.p.x", "p.y", "p", "missing", "a.below", "root"]


def mapreduce_like(seed):
    """Chains of MapReduce rounds with mixed containers, crowded onto a small cluster."""
    random = Random(seed)
    cores = random.choice([1, 1, 2, 3, 8])
    memory = random.choice([None, 3072, 4096, 16384])
    machines = [
        Machine(f"m{i}", random.choice([1, 1, 2]), cores, memory)
        for i in range(random.choice([1, 1, 2, 3]))
    ]
    applications = []
    for index in range(random.randint(1, 5)):
        stages = []
        for number in range(random.choice([2, 2, 2, 3])):
            count = random.randint(1, 5 if number else 20)
            stages.append(
                Stage(
                    f"s{number}",
                    [random.choice([4, random.uniform(1, 9)]) for _ in range(count)],
                    {f"s{number - 1}": random.choice([0.33, 1])} if number else {},
                    vcores=min(cores, random.choice([0.5, 1, 1, 2])),
                    memory_mb=random.choice([0, 1024, 1024, 2048, 3072]),
                    delay=random.choice([0, 0, 0, 2]),
                )
            )
        arrival, weight = random.choice([0, random.uniform(0, 30)]), random.choice([0, 1, 1, 3])
        names = random.choice(QUEUES), random.choice("uvw")
        applications.append(Application(f"a{index}", stages, arrival, weight, *names))
    return Workload(machines, applications, Costs(random.choice([0, 0, 1]), random.choice([0, 1])))


def tangled(seed):
    """DAGs with many overlapping stages and unequal machines, some of which a stage cannot use."""
    random = Random(seed)
    machines = [Machine("m0", 1, random.choice([2, 3]), 4096, "c")] + [
        Machine(f"m{i}", random.choice([0.5, 2]), random.choice([1, 4]), 1024 << i % 4, "cg"[i % 2])
        for i in range(1, random.choice([1, 2, 4, 20]))
    ]
    applications = []
    for index in range(random.randint(1, 4)):
        stages = []
        for number in range(random.randint(2, 6)):
            leads = random.sample(stages, min(len(stages), random.randint(0, 3)))
            works = [random.choice([0, 3, random.uniform(0.1, 9)]) for _ in range(12)]
            stages.append(
                Stage(
                    f"s{number}",
                    [2, *works[: random.randint(0, 12)]],
                    {lead.name: random.choice([0, 1, 1, random.random()]) for lead in leads},
                    {"g": 0} if machines[1:] and random.random() < 0.3 else {},
                    vcores=random.choice([0.1, 0.7, 1, 2]),
                    memory_mb=random.choice([0, 1024, random.uniform(1, 4096)]),
                    delay=random.choice([0, 0, 0, 3]),
                )
            )
        random.shuffle(stages)
        arrival, weight = random.choice([0, random.uniform(0, 30)]), random.choice([0, 1, 1, 3])
        names = random.choice(QUEUES), random.choice("uvw")
        applications.append(Application(f"a{index}", stages, arrival, weight, *names))
    return Workload(machines, applications, Costs(random.choice([0, 0, 1]), random.choice([0, 1])))


def random_fair_file(folder, seed):
    random = Random(seed)

    def limited(name, *inner):
        settings = {
            "weight": random.choice([0, 0.5, 1, 3]),
            "minResources": random.choice(["0mb,0vcores", "2048 mb, 2 vcores", "50%"]),
            "maxResources": random.choice(["100%", "50%", "0%", "2048mb,1vcores", "vcores=2"]),
            "maxRunningApps": random.choice([0, 1, 2, 100]),
            "schedulingPolicy": random.choice(
                ["fair", "drf"] if inner else ["fair", "drf", "fifo"]
            ),
        }
        chosen = {tag: value for tag, value in settings.items() if random.random() < 0.6}
        return queue(name, *inner, **chosen)

    queues = limited("root", limited("a"), limited("b"), limited("p", limited("x"), limited("y")))
    users = f"<userMaxAppsDefault>{random.choice([1, 2, 100])}</userMaxAppsDefault>"
    return fair_file(folder, queues + users)


def random_capacity_file(folder, seed):
    random = Random(seed)
    shares = [*random.choice([(0, 50, 50), (10, 20, 70), (100, 0, 0)]), 25, 75]
    calculator = random.choice(["Default", "Dominant"]) + "ResourceCalculator"
    properties = {"root.queues": "a,b,p", "root.p.queues": "x,y", "resource-calculator": calculator}
    for name, share in zip(["a", "b", "p", "p.x", "p.y"], shares, strict=True):
        settings = {
            "capacity": share,
            "maximum-capacity": random.choice([100, 100, 50, 0, -1]),
            "minimum-user-limit-percent": random.choice([100, 50, 10, 0]),
            "user-limit-factor": random.choice([0, 1, 1, 2, -1]),
            "ordering-policy": random.choice(["fifo", "fair"]),
            "state": random.choice(["RUNNING"] * 5 + ["STOPPED"]),
            "max-parallel-apps": random.choice([1, 2, 100, 100]),
        }
        properties |= {f"root.{name}.{key}": value for key, value in settings.items()}
    return capacity_file(folder, properties)
