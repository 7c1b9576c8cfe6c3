"""Describes the public interface as plain data. Each `interface.json` is what a release gave."""

import contextlib
import dataclasses
import inspect
import io
import json
from importlib import import_module
from pathlib import Path

PACKAGES = ("workloads", "simulator", "policies", "experiments")
RUMEN_JOB = {
    "jobID": "job_1_0001",
    "submitTime": 1000,
    "launchTime": 1000,
    "finishTime": 5000,
    "outcome": "SUCCESS",
    "reduceTasks": [],
    "mapTasks": [
        {
            "taskID": "task_1_0001_m_000000",
            "attempts": [
                {"result": "SUCCESS", "hostName": "/r/h", "startTime": 2000, "finishTime": 4000}
            ],
        }
    ],
}


def parameters(function):
    """For each parameter: its position if it has one, and its default if it has one."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with no constructor of its own
        return {}
    return {
        each.name: {
            **({} if each.kind == each.KEYWORD_ONLY else {"position": position}),
            **(
                {"required": True}
                if each.default is each.empty
                else {"default": repr(each.default)}
            ),
        }
        for position, each in enumerate(listed)
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }


def described(value):
    found = {"parameters": parameters(value)}
    if inspect.isclass(value):
        own = [base for base in value.__mro__ if base.__module__.split(".")[0] in PACKAGES]
        names = {name for base in own for name in vars(base) if not name.startswith("_")}
        if dataclasses.is_dataclass(value):
            names |= {field.name for field in dataclasses.fields(value)}
        members = {name: getattr(value, name, None) for name in sorted(names)}
        found["members"] = {
            k: parameters(v) if inspect.isfunction(v) else {} for k, v in members.items()
        }
        found["bases"] = {
            base.__name__: True for base in value.__mro__ if base.__name__[0].isupper()
        }
    return found


def names():
    found = {
        f"{package}.{name}": getattr(import_module(package), name)
        for package in PACKAGES
        for name in import_module(package).__all__
    }
    for name in "paper", "mapreduce", "layered", "stream", "with_data", "with_faults":
        found[f"workloads.generators.{name}"] = getattr(import_module("workloads.generators"), name)
    # Only the engine makes these. What a policy reads of them is in `test_promises`.
    views = ("Simulation", "State")
    return {k: {} if k.endswith(views) else described(v) for k, v in found.items()}


def flags(command):
    found = {flag: {} for each in command.params for flag in each.opts}
    return found | {name: flags(each) for name, each in getattr(command, "commands", {}).items()}


def keys(value):
    """The nested keys of a JSON value; a list stands for its first item."""
    if isinstance(value, list):
        return keys(value[0]) if value else {}
    return {key: keys(each) for key, each in value.items()} if isinstance(value, dict) else {}


def view_attributes():
    """The public attributes of the objects that the engine hands to a policy."""
    import fracsched as fs

    found = {}

    class Inspect(fs.Policy):
        def schedule(self, sim):
            for task in list(sim.ready_tasks()):
                stage, [machine] = task.stage, sim.machines
                for view in sim, machine, stage.application, stage, task:
                    public = [name for name in dir(view) if not name.startswith("_")]
                    found[type(view).__name__] = {name: {} for name in public}
                sim.start(task, machine)

    fs.run(fs.Workload([fs.Machine("m")], [fs.Application("a", [fs.Stage("s", [4])])]), Inspect())
    return found


def outputs(main):
    """The keys that each command prints. It writes to the current folder."""

    def printed(line):
        with contextlib.redirect_stdout(io.StringIO()) as text:
            assert main([*line.split(), "--json"]) == 0
        return json.loads(text.getvalue())

    Path("rumen.json").write_text(json.dumps(RUMEN_JOB))
    with Path("s.csv").open("w") as file:
        file.write("application,stage,task,machine,start,end\n")
        file.write("etl,extract,0,a,0,10\netl,transform,0,a,10,18\netl,load,0,a,18,24\n")
    specs = ["pipeline", "lp-bvn:slot=2", "heuristic", "heft", "fifo", "fair", "capacity"]
    lines = [f"run chain --policy {spec}" for spec in (*specs, "pipeline:objective=completion")]
    lines += [
        "compare chain --policy lp-bvn:slot=1e-7 --policy fifo",
        "compare chain --policy fifo",
    ]
    lines += ["info chain", "validate rumen.json", "check chain s.csv", "policies"]
    lines += [
        "run chain --policy srpt",
        "run spark-straggler-speculation",
        "info spark-failures-executor",
        "validate spark-pools-fair",
        "explain spark-straggler-slow",
        "size wordcount --deadline 1000",
    ]
    options = {p["name"]: {o["name"]: {} for o in p["options"]} for p in printed("policies")}
    return {line: keys(printed(line)) for line in lines} | {"options of policies": options}
