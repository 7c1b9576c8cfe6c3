"""Random scenarios: a configuration, nodes and applications, as the harness reads them.

Times are multiples of 1/8 s, which both floats and Hadoop's milliseconds hold exactly.
"""

from itertools import count
from random import Random

FAIR, CAPACITY = "yarn.scheduler.fair.", "yarn.scheduler.capacity."
MONITOR = "yarn.resourcemanager.monitor.capacity.preemption."
DOMINANT = "org.apache.hadoop.yarn.util.resource.DominantResourceCalculator"
USERS = ["ann", "bob", "cy"]


def draw(seed):
    """The scenario with this seed, which may be any number or text."""
    random = Random(seed)
    scheduler = random.choice(["fifo"] + ["fair", "capacity"] * 6)
    feature = random.choice(["plain", "preemption", "locality"])
    drf = scheduler != "fifo" and random.random() < 0.35
    masters = random.random() < 0.6
    nodes = [
        {
            "memory": 1024 * random.choice([4, 6, 8, 8, 12]),
            "vcores": random.choice([4, 4, 6, 8]),
            "rack": f"r{random.randrange(3)}",
        }
        for _ in range(random.randint(fewest_nodes(masters, drf), 7))
    ]
    # A key that is left out has Hadoop's default.
    properties = _some(
        random,
        0.5,
        **{
            "yarn.scheduler.minimum-allocation-mb": [1024, 1024, 512],
            "yarn.resourcemanager.nodemanagers.heartbeat-interval-ms": [1000, 500],
            "yarn.cluster.max-application-priority": [0, 2, 9],
        },
    )
    properties["hadoop.user.group.static.mapping.overrides"] = "ann=eng,ops;bob=ops;cy=eng"
    scenario = {
        "scheduler": scheduler,
        "masters": masters,
        "nodes": nodes,
        "properties": properties,
    }
    queues = ["default"]
    if scheduler == "fair":
        scenario["allocations"], queues = _fair(random, properties, feature, drf, masters)
    elif scheduler == "capacity":
        queues = _capacity(random, properties, feature, drf, masters, nodes)
    arrivals = sorted(
        random.choice([0, random.randrange(200)]) / 8 for _ in range(random.randint(2, 7))
    )
    scenario["applications"] = [
        {
            "arrival": arrival,
            "queue": random.choice(queues),
            "user": random.choice(USERS),
            "priority": random.choice([None, None, 0, 1, 3]),
            "master": random.choice([1024, 1024, 1536, 2048, 3072, 4096]),
            "stages": _stages(random, feature, len(nodes), arrival),
        }
        for arrival in arrivals
    ]
    scenario["properties"] = {
        name: str(value).lower() if isinstance(value, bool) else str(value)
        for name, value in properties.items()
    }
    return scenario


def fewest_nodes(masters, drf):
    """Hadoop limits even unmanaged masters, to one where a guarantee rounds to no vcore at all."""
    return 5 if drf and not masters else 2


def _stages(random, feature, nodes, arrival):
    stages = []
    for index in range(random.choice([1, 1, 2, 3])):
        located = feature == "locality" and random.random() < 0.8
        longest = 320 if feature == "preemption" else 100
        tasks = [
            {
                "seconds": random.randint(8, longest) / 8,
                "hosts": random.sample(range(nodes), random.randint(1, 2)) if located else [],
            }
            for _ in range(random.randint(1, 12))
        ]
        if feature == "preemption":  # which task is tried again first is the master's affair
            tasks = [tasks[0]] * len(tasks)
        stages.append(
            {
                "after": random.choice([None, index - 1]) if index else None,
                "memory": random.choice([1024, 1024, 1024, 1500, 2048, 3072]),
                "vcores": random.choice([1, 1, 2, 3]),
                "tasks": tasks,
            }
        )
    if random.random() < 0.35:
        pool = _pool(random, arrival)
        if random.random() < 0.5:
            return [*stages, pool]
        for stage in stages:
            stage["after"] = None if stage["after"] is None else stage["after"] + 1
        return [pool, *stages]
    return stages


def _pool(random, arrival):
    """Long-lived containers. A lower target cancels requests, and then releases containers."""
    targets, time = [], arrival
    for size in [*(random.randint(0, 8) for _ in range(random.randint(1, 4))), 0]:
        targets.append({"time": time, "count": size})
        time += random.randint(1, 160) / 8
    memory, vcores = random.choice([1024, 1408, 2048, 2432]), random.choice([1, 2])
    return {"after": None, "memory": memory, "vcores": vcores, "tasks": [], "targets": targets}


def _tree(random):
    """Each parent's children, by path. Leaves are named so that a hash table keeps their order."""
    tree, buckets = {}, count(1, 2)

    def grow(path, depth):
        tree[path] = []
        for letter in "abc"[: random.randint(2, 3 - depth)]:
            if not depth and random.random() < 0.3:
                grow(f"{path}.{letter}", 1)
                tree[path].append(letter)
            else:
                bucket, names = next(buckets), (f"{letter}{number}" for number in count())
                tree[path].append(next(n for n in names if _bucket(f"{path}.{n}") == bucket))

    grow("root", 0)
    return tree


def _bucket(text):
    """Where a Java HashSet of 16 buckets keeps a string."""
    code = 0
    for character in text:
        code = (31 * code + ord(character)) % 2**32
    return (code ^ code >> 16) % 16


def _some(random, chance, **choices):
    """Each setting with this chance, and then with one of its values."""
    return {k: random.choice(values) for k, values in choices.items() if random.random() < chance}


def _fair(random, properties, feature, drf, masters):
    tree, leaves = _tree(random), []

    def elements(settings):
        return "".join(f"<{tag}>{value}</{tag}>" for tag, value in settings.items())

    def queue(path, name):
        settings = _some(
            random,
            0.35,
            weight=[0.5, 2, 3, 1.7],
            minResources=["2048mb,2vcores", "6144mb,4vcores", "10240mb,1vcores", "50%"],
            maxResources=["8192mb,8vcores", "12288mb,6vcores", "70%"],
        ) | _some(random, 0.15, maxRunningApps=[1, 2])
        if feature == "preemption":
            settings |= _some(
                random, 0.2, allowPreemptionFrom=["false"], fairSharePreemptionTimeout=[0, 6]
            )
        if path in tree:
            inner = "".join(queue(f"{path}.{child}", child) for child in tree[path])
        else:
            leaves.append(path)
            inner = elements(
                _some(random, 0.3, schedulingPolicy=["fifo", "fair"], maxAMShare=[0.4, 0.8, -1])
            )
        return f'<queue name="{name}">{elements(settings)}{inner}</queue>'

    body = "".join(queue(f"root.{child}", child) for child in tree["root"])
    top = _some(
        random, 0.15, userMaxAppsDefault=[1, 2], queueMaxResourcesDefault=["16384mb,16vcores"]
    )
    top |= {"defaultQueueSchedulingPolicy": "drf"} if drf else {}
    own = _some(random, 0.5, assignmultiple=[True]) | _some(
        random,
        0.25,
        **{
            "dynamic.max.assign": [False],
            "max.assign": [2, 3],
            "reservable-nodes": [0.5, 1],
            "user-as-default-queue": [False],
            "allow-undeclared-pools": [False],
        },
    )
    if feature == "preemption":
        top["defaultFairSharePreemptionTimeout"] = random.choice([0, 2, 5])
        top |= _some(
            random,
            0.6,
            defaultMinSharePreemptionTimeout=[0, 3],
            defaultFairSharePreemptionThreshold=[0.8, 1],
        )
        own |= {"preemption": True, "waitTimeBeforeKill": random.choice([0, 2000, 15000])}
        own |= _some(
            random,
            0.5,
            **{
                "preemption.cluster-utilization-threshold": [0, 0.5],
                "waitTimeBeforeNextStarvationCheck": [1000],
            },
        )
    if feature == "locality" and random.random() < 0.8:
        own |= {
            f"locality.threshold.{level}": random.choice([0, 0.3, 0.5, 1])
            for level in ("node", "rack")
        }
    properties |= {FAIR + name: value for name, value in own.items()}
    if random.random() < 0.25:
        body += '<queue name="eng" type="parent"/><queue name="ops" type="parent"/>'
        top["queuePlacementPolicy"] = (
            random.choice(_FAIR_RULES) + f'<rule name="default" queue="{leaves[0]}"/>'
        )
    return f"<allocations>{body}{elements(top)}</allocations>", [*leaves, *leaves, "default", "new"]


_FAIR_RULES = [
    '<rule name="specified" create="false"/>',
    '<rule name="specified"/><rule name="user" create="false"/>',
    '<rule name="specified" create="false"/><rule name="nestedUserQueue">'
    '<rule name="primaryGroup" create="false"/></rule>',
    '<rule name="nestedUserQueue"><rule name="secondaryGroupExistingQueue" create="false"/></rule>'
    '<rule name="specified" create="false"/>',
]


def _capacity(random, properties, feature, drf, masters, nodes):
    tree, leaves = _tree(random), []
    own = {"resource-calculator": DOMINANT} if drf else {}
    unit = random.choice(["percent", "percent", "weight", "absolute"])
    # Absolute capacities may add up to less or more than the cluster has.
    scale = random.choice([0.6, 1, 1, 1.5])
    amounts = {"root": [scale * sum(node[key] for node in nodes) for key in ("memory", "vcores")]}
    # An unmanaged master still counts towards the limit, which is then set out of reach.
    if not masters:
        own["maximum-am-resource-percent"] = 1000
    elif random.random() < 0.7:
        own["maximum-am-resource-percent"] = random.choice([0.1, 0.3, 0.6])
    for path, children in tree.items():
        own[f"{path}.queues"] = ",".join(children)
        own |= _some(random, 0.15, **{f"{path}.ordering-policy": ["priority-utilization"]})
        splits = (
            [(50, 50), (30, 70), (87.5, 12.5) if masters else (62.5, 37.5)]
            if len(children) == 2
            else [(20, 30, 50), (40, 40, 20)]
        )
        for child, percent in zip(children, random.choice(splits), strict=True):
            name = f"{path}.{child}"
            settings = {"capacity": f"{percent / 10}w" if unit == "weight" else percent}
            settings |= _some(
                random, 0.3, **{"maximum-capacity": [90, max(70, percent)], "priority": [1, 2]}
            )
            if unit == "absolute":
                amounts[name] = [amount * percent // 100 for amount in amounts[path]]
                settings["capacity"] = _absolute(amounts[name])
                if most := settings.get("maximum-capacity"):
                    larger = (max(1, amount * most // 100) for amount in amounts[path])
                    settings["maximum-capacity"] = _absolute(map(max, larger, amounts[name]))
            if name not in tree:
                leaves.append(name)
                settings |= _leaf(random, feature)
            own |= {f"{name}.{key}": value for key, value in settings.items()}
    own |= _some(
        random,
        0.25,
        **{
            "per-node-heartbeat.maximum-offswitch-assignments": [2, 10],
            "per-node-heartbeat.maximum-container-assignments": [2, 3],
            "reservations-continue-look-all-nodes": [False],
        },
    ) | _some(random, 0.1, **{"per-node-heartbeat.multiple-assignments-enabled": [False]})
    if feature == "locality":
        own |= _some(
            random,
            0.5,
            **{
                "node-locality-delay": [-1, 1, 3],
                "rack-locality-additional-delay": [0, 2],
                "rack-locality-full-reset": [False],
            },
        )
    if feature == "preemption":
        properties["yarn.resourcemanager.scheduler.monitor.enable"] = True
        monitor = _some(
            random,
            0.7,
            monitoring_interval=[1000, 2000],
            max_wait_before_kill=[0, 2000, 5000],
            total_preemption_per_round=[0.3, 1],
            natural_termination_factor=[0.5, 1],
            max_ignored_over_capacity=[0, 0.3],
        )
        properties |= {MONITOR + name: value for name, value in monitor.items()}
    elif unit != "absolute" and random.random() < 0.35:
        # With preemption, the names of automatic queues would be in no known order.
        leaves = _automatic(random, own, leaves, unit == "weight")
    properties |= {CAPACITY + name: value for name, value in own.items()}
    return leaves


def _absolute(amounts):
    memory, vcores = amounts
    return f"[memory={memory:.0f},vcores={vcores:.0f}]"


def _leaf(random, feature):
    settings = _some(random, 0.75, **{"user-limit-factor": [2, 1.5, 10, -1]})
    settings |= _some(
        random, 0.3, **{"minimum-user-limit-percent": [10, 25, 50], "ordering-policy": ["fair"]}
    )
    settings |= _some(
        random, 0.12, **{"max-parallel-apps": [1, 2], "default-application-priority": [2]}
    )
    return settings | (
        _some(random, 0.15, disable_preemption=[True]) if feature == "preemption" else {}
    )


def _automatic(random, own, leaves, weights):
    """Turn the last leaf into a parent of users' queues, to which mappings send applications."""
    *leaves, parent = leaves
    own.pop(f"{parent}.ordering-policy", None)
    if weights:
        own[f"{parent}.auto-queue-creation-v2.enabled"] = True
        own |= _some(random, 0.5, **{f"{parent}.auto-queue-creation-v2.template.capacity": ["2w"]})
    else:
        own[f"{parent}.auto-create-child-queue.enabled"] = True
        own[f"{parent}.leaf-queue-template.capacity"] = random.choice([25, 30])
        own[f"{parent}.leaf-queue-template.user-limit-factor"] = random.choice([1, 4])
    first = random.choice(["", f"u:bob:{leaves[0]},", f"g:eng:{leaves[0]},"])
    own["queue-mappings"] = f"{first}u:%user:{parent}.%user"
    own |= _some(random, 0.2, **{"queue-mappings-override.enable": [True]})
    return [*leaves, "default", "default"]
