"""Finds the YARN scheduler's configuration among the files of a cluster's history."""

import re
from collections.abc import Sequence

from workloads.readers.interface import Context
from workloads.readers.streams.source import Source

# For each policy, a pattern that the start of its queue configuration matches.
_QUEUE_FILES = {
    "capacity": re.compile(r"(<name>\s*+|^)yarn\.scheduler\.capacity\.root\.", re.MULTILINE),
    "fair": re.compile(r"<allocations\b"),
}


def find_scheduler(files: Sequence[Source], context: Context) -> None:
    """Set `context.recorded_policy` if the files hold one queue configuration.

    If there is one for each scheduler, `yarn-site.xml` decides between them.
    """
    sites = [file for file in files if file.name.rpartition("/")[2] == "yarn-site.xml"]
    configs = [
        (policy, file)
        for file in files
        if file.name.endswith((".xml", ".properties")) and not file.name.endswith("_conf.xml")
        for policy, pattern in _QUEUE_FILES.items()
        if pattern.search(file.head)
    ]
    if len(configs) > 1 and len(sites) == 1:
        in_use = "fair" if "FairScheduler" in "".join(sites[0].text_chunks()) else "capacity"
        configs = [(policy, file) for policy, file in configs if policy == in_use]
    if not configs:
        return
    policy, config = configs[0]
    options = {"config": config, "site": sites[0]} if len(sites) == 1 else {"config": config}
    # A policy reads its files from the disk, and a comma would end the option.
    if len(configs) > 1 or any(not file.path or "," in file.name for file in options.values()):
        context.warn(
            f"the queue configuration {config.name!r} is not used; "
            f"name it as a file on disk with --policy {policy}:config=PATH"
        )
        return
    context.findings.companions.update(file.name for file in options.values())
    arguments = ",".join(f"{option}={file.name}" for option, file in options.items())
    context.recorded_policy = policy, arguments
