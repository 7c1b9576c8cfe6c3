"""Small random workloads that reach the model's corners, for seeded property tests."""

from dataclasses import replace
from random import Random

from workloads import Application, Costs, InputError, Machine, Network, Stage, Workload
from workloads.chunks import require_no_deadlock


def paper_like(seed):
    """The paper's model, with zero speeds, zero work, one machine or more machines than jobs."""
    random = Random(seed)
    machines = [Machine(f"m{i}") for i in range(random.choice([1, 2, 3, 7]))]
    p = random.random()
    stages = []
    for job in range(random.randint(1, 6)):
        speeds = {m.name: random.choice([0, 1, random.uniform(0.1, 3)]) for m in machines}
        speeds[random.choice(machines).name] = random.uniform(0.1, 3)
        after = {lead.name: 1.0 for lead in stages if random.random() < p}
        stages.append(Stage(f"j{job}", [_work(random)], after, speeds))
    random.shuffle(stages)
    return Workload(machines, [Application("a", stages)])


def cluster_like(seed):
    """The whole model: many tasks, vcores, memory, arrivals, overlaps, delays and set-up."""
    random = Random(seed)
    machines = [
        Machine(
            f"m{i}",
            speed=random.choice([0.5, 1, 1, 2] if i == 0 else [0, 0.5, 1, 1, 2]),
            vcores=random.choice([2, 3, 4] if i == 0 else [1, 1.5, 2, 4]),
            memory_mb=random.choice([None, 4096] if i == 0 else [None, 1024, 3072]),
            type=random.choice(["cpu", "gpu"]) if i else "cpu",
        )
        for i in range(random.randint(1, 4))
    ]
    types = {machine.type for machine in machines}
    applications = []
    for index in range(random.randint(1, 3)):
        stages = []
        for number in range(random.randint(1, 4)):
            overlaps = [0, 1, 0.33, random.random()]
            stage = Stage(
                f"s{number}",
                [_work(random) for _ in range(random.choice([0, 1, 1, 2, 3, 6]))],
                {lead.name: random.choice(overlaps) for lead in stages if random.random() < 0.6},
                {"gpu": random.choice([0, 3])} if "gpu" in types and random.random() < 0.3 else {},
                vcores=random.choice([0.3, 1, 1, 1, 2]),
                memory_mb=random.choice([0, 0, 1024, 2048]),
                delay=random.choice([0, 0, 0, 1.5]),
            )
            stages.append(stage)
        stages.append(Stage("last", [random.uniform(0.5, 4)], {stages[-1].name: random.random()}))
        random.shuffle(stages)
        arrival = random.choice([0, 0, 2, random.uniform(0, 15)])
        queue, user = random.choice("ab"), random.choice("uv")
        weight = random.randint(1, 4)
        applications.append(Application(f"a{index}", stages, arrival, weight, queue, user))
    costs = Costs(random.choice([0, 0, 0.2, 1]), random.choice([0, 0, 0.05, 0.5]))
    return Workload(machines, applications, costs)


def with_effects(workload, seed):
    """The same work on a real cluster: each effect is there about half of the time.

    A machine that leaves comes back, unless the first machine, which stays, can do all its work.
    """
    random = Random(f"effects {seed}")
    kinds = "slow absent warmup contention failures stragglers output network order estimates"
    on = {kind for kind in kinds.split() if random.random() < 0.5}
    names = [machine.name for machine in workload.machines]
    stages = [stage for each in workload.applications for stage in each.stages]
    dispensable = all(stage.speed_on(workload.machines[0]) for stage in stages)

    def some(kind, *values, otherwise=0):
        return random.choice(values) if kind in on else otherwise

    def machine(old):
        leaves = random.choice([1, 2, random.uniform(0.1, 12)])
        back = (leaves + random.choice([1, random.uniform(0.1, 9)]), None)
        spare = dispensable and old.name != names[0]
        periods = [None, [back], [(0, leaves), back], [(0, leaves), *[back] * (not spare)]]
        return replace(
            old,
            slowdown=some("slow", 1, 1.5, 4, otherwise=1),
            available=some("absent", *periods, otherwise=None),
            warmup=some("warmup", 0, 0, 0.7),
            rack=some("network", None, "r1", "r2", otherwise=None),
        )

    def stage(old):
        tasks = range(len(old.tasks))
        picked = [task for task in tasks if random.random() < 0.4]
        ordered = [lead for lead in old.after if "order" in on and random.random() < 0.2]
        failures = [[0.5], [1], [0.9, 0.25], [random.random()]]
        return replace(
            old,
            after={lead: overlap for lead, overlap in old.after.items() if lead not in ordered},
            waits_for=ordered,
            warmup=some("warmup", 0, 0.5, 2),
            contention=some("contention", 0, 0.1, 1),
            failures={task: random.choice(failures) for task in picked if "failures" in on},
            stragglers={task: 3 for task in tasks if some("stragglers", 0, 0, 1)},
            local_output=bool(some("output", 0, 1, 1)),
            hosts=[random.sample(names, random.randint(0, min(2, len(names)))) for _ in tasks],
            input_mb=some("network", 0, 50, [random.uniform(0, 200) for _ in tasks]),
            state_mb=some("network", 0, 30),
        )

    return replace(
        workload,
        machines=[machine(each) for each in workload.machines],
        applications=[
            replace(each, stages=[stage(old) for old in each.stages])
            for each in workload.applications
        ],
        network=some("network", Network(100, 50), Network(100, 50, 60), otherwise=None),
        estimate_error=some("estimates", None, 0, 0.5, otherwise=None),
        seed=seed,
    )


def scaled(workload, factor):
    """The same workload with every work and time multiplied by `factor`."""

    def stage(old):
        return replace(old, tasks=[w * factor for w in old.tasks], delay=old.delay * factor)

    applications = [
        replace(each, stages=[stage(s) for s in each.stages], arrival=each.arrival * factor)
        for each in workload.applications
    ]
    costs = Costs(workload.costs.launch * factor, workload.costs.switch * factor)
    return Workload(workload.machines, applications, costs)


def _work(random):
    return random.choice([0, 1, 2, random.uniform(0.1, 10), random.uniform(0.1, 10)])


def with_pipelines(workload, seed, rules=("chunks", "buffers", "data")):
    """The same work with chunks, buffers and data on edges, as far as they are in `rules`.

    Half of the seeds give every stage the same chunks. Buffers that would deadlock are left out.
    """
    random = Random(f"pipelines {seed}")
    counts = [random.choice([1, 2, 4, 7])] if seed % 2 else [None, 1, 3, 4, 8]

    def stage(old, application):
        chunks = random.choice(counts) if "chunks" in rules else None
        buffer = random.choice([None, 1, 2]) if chunks and "buffers" in rules else None
        followers = [other.name for other in application.stages if old.name in other.after]
        data = {name: random.choice([0, 5, 300]) for name in followers if "data" in rules}
        return replace(old, chunks=chunks, buffer=buffer, output_mb=data)

    def application(old):
        new = replace(old, stages=[stage(spec, old) for spec in old.stages])
        try:
            require_no_deadlock(replace(workload, applications=[new]))
        except InputError:
            return replace(new, stages=[replace(spec, buffer=None) for spec in new.stages])
        return new

    network = workload.network or (Network(100, 50) if "data" in rules else None)
    return replace(
        workload, applications=list(map(application, workload.applications)), network=network
    )
