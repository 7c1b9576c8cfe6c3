"""Finds settings that we can read but Hadoop 3.4.1 refuses. Each function yields reasons."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from policies.yarn.config.settings import QueueSettings, Rule, Site

_ORDERS = {
    "leaf": ("fifo", "fair", "fifo-with-partitions", "fifo-for-pending-apps"),
    "parent": ("utilization", "priority-utilization"),
}
_WHOLE = re.compile(r"maxRunningApps|\w+MaxAppsDefault|\w+PreemptionTimeout")
_RESOURCES = ("minResources", "maxResources", "maxChildResources", "queueMaxResourcesDefault")


def of_site(site: Site, scheduler: str) -> Iterator[str]:
    if site.minimum_mb == 0 and scheduler != "fair":
        yield "the minimum allocation is 0"
    if (site.minimum_mb or 0) > site.maximum_mb:
        yield "the minimum allocation is above the maximum"


def of_capacity_queue(
    path: str, properties: dict[str, str], queue: QueueSettings, legacy: bool
) -> Iterator[str]:
    where = f"of queue {path[-80:]!r}"
    for key in ("capacity", "maximum-capacity"):
        text = properties.get(key, "")
        vector = text.startswith("[")
        misspelt = re.search(r"\d(g|t|[kmgt]i)\b", text) if vector else text.endswith(("%", "W"))
        if misspelt or (legacy and vector and re.search(r"%|\d\.\d", text)):
            yield f"it cannot read {text[:80]!r} as the {key} {where}"
    least, most = queue.capacity.memory, (queue.maximum or queue.capacity).memory
    if not (least.unit or most.unit) and least.value > most.value:
        yield f"the capacity {where} is above its maximum"
    if properties.get("state", "").upper() == "DRAINING":
        yield f"the state {where} is 'DRAINING'"
    kind = queue.kind or "leaf"
    order = properties.get("ordering-policy", _ORDERS[kind][0])
    if order not in _ORDERS[kind] and "." not in order:
        yield f"{order[:80]!r} is no ordering-policy for the {kind} queue {path[-80:]!r}"
    names = [name.strip() for name in properties.get("queues", "").split(",") if name.strip()]
    if len(set(names)) < len(names):
        yield f"a child {where} is listed twice"


def of_mappings(rules: list[Rule], root: QueueSettings) -> Iterator[str]:
    """Yield an error for each mapping whose queue is neither a leaf nor in a parent that creates
    queues.
    """
    if not (fixed := [rule.queue for rule in rules if rule.queue and "%" not in rule.queue]):
        return
    leaves, creating = set[str](), set[str]()
    for path, queue in root.walk():
        names = path, path.removeprefix("root."), path.rpartition(".")[2]
        leaves.update(names if queue.kind == "leaf" else ())
        creating.update(names if queue.leaf_template else ())
    for name in fixed:
        if name not in leaves and creating.isdisjoint(name.rsplit(".", n)[0] for n in (1, 2)):
            yield f"a mapping names {name[:80]!r}, which is no leaf queue"


def of_allocations(allocations: Element) -> Iterator[str]:
    for element in allocations.iter():
        tag, text = element.tag, (element.text or "").strip()
        if (tag in _RESOURCES and not _are_resources(text.lower())) or (
            _WHOLE.fullmatch(tag) and not re.fullmatch(r"[-+]?\d+", text)
        ):
            yield f"it cannot read {text[:80]!r} as {tag[:80]}"
        elif tag == "queuePlacementPolicy":
            yield from _of_rules(element.findall("rule"))


def _are_resources(text: str) -> bool:
    """Whether Hadoop accepts this text: both resources, or `name=value` pairs of numbers or
    percentages.
    """
    if "=" in text:
        pairs = [
            re.fullmatch(r"([\w./-]+)=[\d.]+(%?)", p.replace(" ", "")) for p in text.split(",")
        ]
        units = {pair and pair[2] for pair in pairs}
        misnamed = any(pair and pair[1] in ("memory", "mb", "cpu", "vcore") for pair in pairs)
        return len(units) == 1 and None not in units and not misnamed
    if "%" in text:
        return text.endswith("%") or ("cpu" in text and "memory" in text)
    return "mb" in text and "vcores" in text and "disk" not in text


def _of_rules(rules: list[Element]) -> Iterator[str]:
    """Yield an error unless the last rule, and no other, places every application."""
    if any(rule.get("name") == "nestedUserQueue" and rule.find("rule") is None for rule in rules):
        yield "its placement rule 'nestedUserQueue' has no rule inside"
    elif any(map(_is_final, rules[:-1])):
        yield "one of its placement rules can never be reached"
    elif not (rules and _is_final(rules[-1])):
        yield "an application could pass its last placement rule"


def _is_final(rule: Element) -> bool:
    name = rule.get("name", "").strip()
    creates = rule.get("create", "").strip().lower() in ("", "true")
    always = name in ("user", "primaryGroup", "nestedUserQueue", "default") and creates
    return name == "reject" or (always and all(map(_is_final, rule.findall("rule"))))
