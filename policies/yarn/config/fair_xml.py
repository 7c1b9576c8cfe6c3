"""The Fair Scheduler's allocation file, fair-scheduler.xml."""

from math import inf
from xml.etree.ElementTree import Element

from policies.config_files import ConfigFile, read_xml
from policies.yarn.config import validation
from policies.yarn.config.document import amount, choice, count, number
from policies.yarn.config.properties import follow_includes
from policies.yarn.config.settings import (
    MAX_QUEUE_DEPTH,
    MAX_QUEUES,
    NOTHING,
    UNLIMITED,
    QueueSettings,
    Rule,
    SchedulerConfig,
    Site,
)
from workloads import InputError
from workloads.readers.properties import text_of

_ORDERS = {
    **dict.fromkeys(("fair", "fairsharepolicy"), "fair"),
    **dict.fromkeys(("drf", "dominantresourcefairnesspolicy"), "drf"),
    **dict.fromkeys(("fifo", "fifopolicy"), "fifo"),
}
_UNMODELLED = (
    "maxContainerAllocation", "reservation", "reservation-agent", "reservation-planner",
    "reservation-policy",
)  # fmt: skip
_PREEMPTION = {
    "minSharePreemptionTimeout": "minimum_timeout",
    "fairSharePreemptionTimeout": "share_timeout",
    "fairSharePreemptionThreshold": "share_threshold",
}
_DEFAULTS = {f"default{tag[0].upper()}{tag[1:]}": name for tag, name in _PREEMPTION.items()}
_RULES = {
    "specified": "%specified",
    "user": "%user",
    "nestedUserQueue": "%user",
    "primaryGroup": "%primary_group",
    "secondaryGroupExistingQueue": "%secondary_group",
    "default": "default",
    "reject": "",
}


def read_fair(path: ConfigFile, settings: SchedulerConfig, site_given: bool) -> None:
    """Read an allocation file. As in Hadoop, letter case matters and the last of a tag counts."""
    allocations, root = read_xml(path, "allocations"), settings.root
    files, warnings = follow_includes(allocations, path)
    settings.files[:0] = files
    settings.remarks += warnings
    if sum(element.tag in ("queue", "pool") for element in allocations.iter()) > MAX_QUEUES:
        raise InputError(f"it declares more than {MAX_QUEUES:,} queues")
    defaults = QueueSettings()
    for element in allocations:
        if element.tag in _DEFAULTS:
            _read_preemption(_DEFAULTS[element.tag], element.tag, text_of(element), defaults)
        else:
            _read_top(element, settings)
    for name in _PREEMPTION.values():
        if getattr(root, name) is None:
            setattr(root, name, getattr(defaults, name))
    root.kind = "parent"
    _note_refusals(allocations, settings)
    if settings.has_timeouts and not site_given:
        settings.site.preemption = True


def default_rules(site: Site) -> list[Rule]:
    """The placement rules when the file has none: an application with no queue goes
    to its user's.
    """
    own = [Rule("%user", site.allow_undeclared)] if site.user_as_default_queue else []
    return [Rule("%specified", site.allow_undeclared), *own, Rule("default")]


def _read_top(element: Element, settings: SchedulerConfig) -> None:
    tag, text = element.tag, text_of(element)
    match tag:
        case "queue" | "pool" if _is_root(element):
            _read_queue(element, "root", settings.root, settings)
        case "queue" | "pool":
            _read_child(element, "root", settings.root, settings)
        case "user":
            _read_user(element, settings)
        case "userMaxAppsDefault":
            settings.user_max_applications[None] = count(tag, text)
        case "queueMaxAppsDefault":
            settings.max_applications = count(tag, text)
        case "queueMaxResourcesDefault":
            settings.maximum = amount(tag, text, UNLIMITED, settings.unmodelled)
        case "queueMaxAMShareDefault":
            settings.master_share = _master_share(tag, text)
        case "defaultQueueSchedulingPolicy" | "defaultQueueSchedulingMode":
            settings.order = choice(tag, text, _ORDERS)
        case "queuePlacementPolicy":
            rules = [_read_rule(child, settings) for child in element if child.tag == "rule"]
            settings.rules = [rule for rule in rules if rule]
        case _:
            _skip(element, settings)


def _is_root(element: Element) -> bool:
    return element.get("name", "").strip() == "root"


def _read_rule(element: Element, settings: SchedulerConfig) -> Rule | None:
    name = element.get("name", "").strip()
    if name not in _RULES:
        settings.refused(f"it has no placement rule {name[:80]!r}")
        return None
    inner = element.find("rule")
    return Rule(
        element.get("queue", "").strip() or _RULES[name] if name == "default" else _RULES[name],
        create=element.get("create", "").strip().lower() in ("", "true")
        and "secondary" not in name,
        parent=None if inner is None else _read_rule(inner, settings),
        otherwise="reject" if name == "reject" else "skip",
    )


def _master_share(what: str, text: str) -> float:
    """Parse `maxAMShare`. The value -1 means no limit, and any other is clamped to 0 to 1."""
    stated = number(what, text, least=-1)
    return stated if stated == -1 else min(1.0, max(0.0, stated))


def _read_preemption(name: str, what: str, text: str, queue: QueueSettings) -> None:
    if (value := number(what, text, least=-1)) >= 0:
        setattr(queue, name, min(value, 1.0) if name == "share_threshold" else value)


def _note_refusals(allocations: Element, settings: SchedulerConfig) -> None:
    settings.refused(*validation.of_allocations(allocations))
    queues = [child for child in allocations if child.tag in ("queue", "pool")]
    if len(queues) > 1 and any(map(_is_root, queues)):
        settings.refused("it has a queue beside 'root'")
    maxima = [settings.maximum, *(queue.maximum for _, queue in settings.root.walk())]
    if any(m and m.vcores.value == inf > m.memory.value and not m.memory.unit for m in maxima):
        settings.remarks.append(
            "where a maximum gives megabytes but no vcores, Hadoop rejects every application"
        )
    if settings.order == "fifo":
        settings.refused("the default policy is 'fifo'")
    for _, parent in settings.root.walk():
        for name, child in parent.children.items():
            if (child.order or settings.order) == "drf" != (parent.order or settings.order):
                settings.remarks.append(
                    f"Hadoop does not create queue {name[:80]!r}, because it has the policy 'drf' "
                    "and its parent does not"
                )


def _read_user(user: Element, settings: SchedulerConfig) -> None:
    name = user.get("name", "").strip()
    for element in user:
        if element.tag == "maxRunningApps":
            what = f"maxRunningApps of user {name[:80]!r}"
            settings.user_max_applications[name] = count(what, text_of(element))
        else:
            _skip(element, settings)


def _read_child(
    element: Element, path: str, parent: QueueSettings, settings: SchedulerConfig
) -> None:
    name = element.get("name", "").strip()
    if not name or "." in name:
        raise InputError(f"a queue in {path[:80]!r} needs a name with no dot, not {name[:80]!r}")
    if path.count(".") >= MAX_QUEUE_DEPTH:
        raise InputError(f"its queues are nested more than {MAX_QUEUE_DEPTH} deep")
    child = parent.children.setdefault(name, QueueSettings())
    _read_queue(element, f"{path}.{name[:80]}", child, settings)


def _read_queue(
    source: Element, path: str, queue: QueueSettings, settings: SchedulerConfig
) -> None:
    for element in source:
        what, text = f"{element.tag} of queue {path[-80:]!r}", text_of(element)
        match element.tag:
            case "queue" | "pool":
                _read_child(element, path, queue, settings)
            case "weight":
                queue.weight = number(what, text)
            case "minResources":
                queue.minimum = amount(what, text, NOTHING, settings.unmodelled)
                if any(quantity.unit for quantity in queue.minimum):
                    queue.minimum = NOTHING
                    settings.remarks.append(f"{what} is a percentage, which Hadoop takes as none")
            case "maxResources":
                queue.maximum = amount(what, text, UNLIMITED, settings.unmodelled)
            case "maxChildResources":
                queue.child_maximum = amount(what, text, UNLIMITED, settings.unmodelled)
            case "maxRunningApps":
                queue.max_applications = count(what, text)
            case "schedulingPolicy" | "schedulingMode":
                queue.order = choice(what, text, _ORDERS)
            case "maxAMShare":
                queue.master_share = _master_share(what, text)
            case "allowPreemptionFrom":
                queue.preemptable = text.lower() == "true"
            case tag if tag in _PREEMPTION:
                _read_preemption(_PREEMPTION[tag], what, text, queue)
            case _:
                _skip(element, settings)
    is_parent = queue.children or source.get("type", "").strip().lower() == "parent"
    queue.kind = "parent" if is_parent else "leaf"
    if queue.children and queue.order == "fifo":
        raise InputError(f"queue {path[-80:]!r} has queues in it, so its policy cannot be 'fifo'")


def _skip(element: Element, settings: SchedulerConfig) -> None:
    """Note an element that is not read, unless it is about access or is switched off."""
    tag = element.tag
    if tag in _UNMODELLED:
        if text_of(element) not in ("-1", "-1.0", "-1.0f"):
            settings.unmodelled.append(element.tag)
    elif not tag.startswith("acl"):
        settings.unknown.append(element.tag)
