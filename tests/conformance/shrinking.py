"""From a scenario on which the two sides disagree to a small one on which they still do."""

import re
from copy import deepcopy

from tests.conformance.scenarios import DOMINANT, fewest_nodes


def shrink(scenario, disagrees):
    """Make one simplification after another, until none keeps the disagreement."""
    position, changed = 0, False
    while True:
        candidates = list(_simpler(scenario))
        while position < len(candidates) and not disagrees(candidates[position]):
            position += 1
        if position < len(candidates):
            scenario, changed = candidates[position], True
        elif changed:
            position, changed = 0, False
        else:
            return scenario


def _simpler(scenario):
    applications = scenario["applications"]
    if len(applications) > 1:
        for index in reversed(range(len(applications))):
            yield _with(
                scenario, ["applications"], applications[:index] + applications[index + 1 :]
            )
    stages = [stage for each in applications for stage in each["stages"]]
    hosts = {host for stage in stages for task in stage["tasks"] for host in task["hosts"]}
    fewest = fewest_nodes(scenario["masters"], DOMINANT in scenario["properties"].values())
    if len(scenario["nodes"]) > max(fewest, max(hosts, default=0) + 1):
        yield _with(scenario, ["nodes"], scenario["nodes"][:-1])
    for index, application in enumerate(applications):
        path = ["applications", index, "stages"]
        if any(stage["tasks"] for stage in application["stages"][:-1]):
            yield _with(scenario, path, application["stages"][:-1])
        for position, stage in enumerate(application["stages"]):
            tasks = stage["tasks"]
            if len(targets := stage.get("targets", [])) > 1:
                yield _with(scenario, [*path, position, "targets"], targets[1:])
            for kept in sorted({len(tasks) // 2, len(tasks) - 1} - {0, -1}):
                yield _with(scenario, [*path, position, "tasks"], tasks[:kept])
    properties = scenario["properties"]
    for name in properties:
        if not name.endswith(_NEEDED):
            yield _with(
                scenario, ["properties"], {k: v for k, v in properties.items() if k != name}
            )
    text = scenario.get("allocations", "")
    for element in re.finditer(r"<(\w+)>[^<]*</\1>", text):
        yield _with(scenario, ["allocations"], text[: element.start()] + text[element.end() :])


# Without these, a scenario would mean one thing to Hadoop and another to us.
_NEEDED = (".queues", ".capacity", "am-resource-percent", "mapping.overrides")


def _with(scenario, path, value):
    changed = inner = deepcopy(scenario)
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = value
    return changed
