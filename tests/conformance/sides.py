"""The two sides. Each answers a scenario with its events: [time, "grant" or "kill", application,
stage or -1 for the master, node]."""

import json
import socket
import subprocess
import sys
from collections import Counter
from pathlib import Path
from unittest.mock import patch

from policies.yarn import Capacity, Fair, Fifo
from policies.yarn.resourcemanager.manager import ResourceManager
from policies.yarn.resourcemanager.scheduler import YarnScheduler
from policies.yarn.resourcemanager.sizes import ContainerSpec
from simulator import simulate
from tests.conformance.pooling_master import PoolingMaster
from workloads import Application, Machine, Network, Stage, Workload

HARNESS = Path(__file__).parent / "harness"
# Hadoop does not free all of a stopped ResourceManager, so the heap fills as scenarios are played.
_MAX_SCENARIOS_PER_JVM = 200


def _build():
    built = HARNESS / "target/built"
    sources = [HARNESS / "pom.xml", *HARNESS.glob("src/**/*.java")]
    if not built.exists() or any(each.stat().st_mtime > built.stat().st_mtime for each in sources):
        subprocess.run(["mvn", "-B", "-q", "compile"], cwd=HARNESS, stdout=sys.stderr, check=True)
        built.touch()


class Hadoop:
    """The harness, which plays any number of scenarios."""

    def __init__(self, folder):
        _build()
        # With a file of hosts, the JVM asks no name server.
        hosts = folder / "hosts"
        hosts.write_text(f"127.0.0.1 localhost {socket.gethostname()}\n")
        path = f"{HARNESS}/target/classes:{(HARNESS / 'target/classpath.txt').read_text()}"
        options = [
            f"-Djdk.net.hosts.file={hosts}",
            "-Xmx1g",
            "-XX:+UseSerialGC",
            "-XX:+ExitOnOutOfMemoryError",
            "-XX:+DisplayVMOutputToStderr",
            "-XX:TieredStopAtLevel=1",
            # Capacity's preemption keeps queues in a hash set by identity, whose order would vary
            # from run to run. With one hash code for all objects, it is the order of insertion.
            "-XX:+UnlockExperimentalVMOptions",
            "-XX:hashCode=2",
        ]
        self._command = ["java", *options, "-cp", path, "fracsched.Main", folder]
        self._start()

    def _start(self):
        pipe = subprocess.PIPE
        self._jvm = subprocess.Popen(self._command, stdin=pipe, stdout=pipe, text=True)
        self._plays = 0

    def play(self, scenario):
        if self._plays == _MAX_SCENARIOS_PER_JVM:
            self.close()
            self._start()
        self._plays += 1
        print(json.dumps(scenario), file=self._jvm.stdin, flush=True)
        if not (line := self._jvm.stdout.readline()):
            raise RuntimeError("the harness has stopped")
        return json.loads(line)

    def close(self):
        self._jvm.stdin.close()
        self._jvm.wait()


def workload_of(scenario):
    machines = [
        Machine(f"n{i}", vcores=node["vcores"], memory_mb=node["memory"], rack=node["rack"])
        for i, node in enumerate(scenario["nodes"])
    ]

    def stage(index, spec):
        hosts = [[f"n{host}" for host in task["hosts"]] for task in spec["tasks"]]
        return Stage(
            str(index),
            [task["seconds"] for task in spec["tasks"]] or [0],
            {} if spec["after"] is None else {str(spec["after"]): 0},
            vcores=spec["vcores"],
            memory_mb=spec["memory"],
            hosts=hosts if any(hosts) else (),
        )

    def application(index, spec):
        settings = {"yarn.app.mapreduce.am.resource.mb": str(spec["master"])}
        if spec["priority"] is not None:
            settings["mapreduce.job.priority"] = str(spec["priority"])
        stages = [stage(*each) for each in enumerate(spec["stages"])]
        return Application(
            str(index), stages, spec["arrival"], 1, spec["queue"], spec["user"], settings
        )

    applications = [application(*each) for each in enumerate(scenario["applications"])]
    return Workload(machines, applications, network=Network(100, 100))


def policy_of(scenario, folder):
    site, allocations = folder / "site.properties", folder / "allocations.xml"
    site.write_text("".join(f"{name}={value}\n" for name, value in scenario["properties"].items()))
    options = {"site": site, "masters": None if scenario["masters"] else False}
    if scenario["scheduler"] == "fair":
        allocations.write_text(scenario["allocations"])
        return Fair(allocations, **options)
    return (Fifo if scenario["scheduler"] == "fifo" else Capacity)(**options)


def ours(scenario, folder):
    """Tasks' events come from the checked schedule. The other containers are watched."""
    events, grant, kill = [], YarnScheduler.grant, ResourceManager._kill

    def note(kind, ask, node):
        application = ask.application
        if ask.for_master or ask in application.master.pools:
            stage = -1 if ask.for_master else application.master.stage_of(ask)
            events.append([policy.sim.now, kind, application.state.index, stage, node.index])

    def granting(self, ask, node, number=0):
        note("grant", ask, node)
        grant(self, ask, node, number)

    def killing(self, container, cause):
        note("kill", container.request, container.node)
        kill(self, container, cause)

    def new_master(application, context):
        return PoolingMaster(application, context, scenario["applications"][application.index])

    def container_sizes(application, masks):
        return [ContainerSpec(stage.vcores, stage.memory_mb) for stage in application.stages]

    policy = policy_of(scenario, folder)
    with (
        patch.object(YarnScheduler, "grant", granting),
        patch.object(ResourceManager, "_kill", killing),
        patch("policies.yarn.policy.new_master", new_master),
        patch("policies.yarn.policy.container_sizes", container_sizes),
        patch("policies.yarn.container_sizes.container_sizes", container_sizes),
    ):
        result = simulate(workload_of(scenario), policy)
    for row in result.schedule:
        where = int(row.application), int(row.stage), int(row.machine[1:])
        events.append([row.start, "grant", *where])
        if row.kind == "lost":
            events.append([row.end, "kill", *where])
    return events


def differences(theirs, mine):
    """The events that only one side has, earliest first, each with that side's name."""
    first, second = Counter(map(tuple, theirs)), Counter(map(tuple, mine))
    only = [(*each, "hadoop") for each in first - second]
    return sorted(only + [(*each, "fracsched") for each in second - first])
