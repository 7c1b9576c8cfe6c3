"""Finds the YARN scheduler's configuration among the files of a cluster's history."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import tostring

from workloads.errors import InputError
from workloads.readers.interface import Context
from workloads.readers.properties import parse_tree, property_elements, xml_properties
from workloads.readers.streams.source import Source

# For each policy, a pattern that the start of its queue configuration matches.
_QUEUE_FILES = {
    "capacity": re.compile(r"(<name>\s*+|^)yarn\.scheduler\.capacity\.root\.", re.MULTILINE),
    "fair": re.compile(r"<allocations\b"),
}
_SCHEDULER_CLASS = "yarn.resourcemanager.scheduler.class"
_POLICY_OF_CLASS = {"CapacityScheduler": "capacity", "FairScheduler": "fair"}
_SECRET = re.compile(r"password|secret|credential|token|auth|\.key\b", re.IGNORECASE)


def find_scheduler(files: Sequence[Source], context: Context) -> None:
    """Tell `context` which scheduler the files configure, and with which of them.

    `yarn-site.xml` decides between the schedulers. Among several queue configurations for one
    scheduler, the one with Hadoop's own file name counts.
    """
    chosen: dict[str, Source] = {}
    texts: dict[str, str] = {}
    policy = None
    sites = [file for file in files if _base_name(file) == "yarn-site.xml"]
    if len(sites) > 1:
        context.warn(
            f"{len(sites):,} files are called yarn-site.xml, so none is used; keep only one"
        )
    elif sites:
        try:
            text = _without_secrets("".join(sites[0].text_chunks()))
        except InputError as error:
            context.warn(f"{sites[0].name!r} is not used: {error}")
        else:
            chosen["site"], texts["site"] = sites[0], text
            class_name = xml_properties(text).get(_SCHEDULER_CLASS, "")
            policy = _POLICY_OF_CLASS.get(class_name.rpartition(".")[2])

    configs = _queue_files(files)
    policy = policy or next((name for name, found in configs.items() if found), None)
    if not policy:
        return
    standard = [file for file in configs[policy] if _base_name(file) == f"{policy}-scheduler.xml"]
    candidates = standard or configs[policy]
    if len(candidates) == 1:
        chosen["config"], texts["config"] = candidates[0], "".join(candidates[0].text_chunks())
    elif candidates:
        context.warn(
            f"{len(candidates):,} files configure the queues, such as {candidates[0].name!r}, so "
            f"none is used; choose one with --policy {policy}:config=PATH"
        )
    else:
        context.warn(
            f"yarn-site.xml names the {policy.title()} Scheduler, but there is no "
            f"{policy}-scheduler.xml, so all queues get equal shares"
        )
    context.scheduler, context.scheduler_files = policy, texts
    context.findings.companions.update(file.name for file in chosen.values())
    # Only a file on the disk can include other files. A comma in its path would end the option.
    if chosen and all(file.path and "," not in file.name for file in chosen.values()):
        arguments = ",".join(f"{option}={chosen[option].name}" for option in sorted(chosen))
        context.recorded_policy = f"{policy}:{arguments}"


def _base_name(file: Source) -> str:
    return file.name.rpartition("/")[2]


def _queue_files(files: Sequence[Source]) -> dict[str, list[Source]]:
    """The queue configurations for each policy. Hadoop's default scheduler comes first."""
    candidates = [
        file
        for file in files
        if file.name.endswith((".xml", ".properties")) and not file.name.endswith("_conf.xml")
    ]
    return {
        policy: [file for file in candidates if pattern.search(file.head)]
        for policy, pattern in _QUEUE_FILES.items()
    }


def _without_secrets(site: str) -> str:
    """Empty the properties that may hold a password, because a saved workload keeps this text."""
    root = parse_tree(site.lstrip())
    for element in list(root.iter("property")):
        if any(_SECRET.search(name) for name, _, _ in property_elements(element)):
            element.clear()
    return tostring(root, encoding="unicode")
