"""The Capacity Scheduler's properties, capacity-scheduler.xml."""

from collections import defaultdict
from math import inf

from policies.yarn.config import document, validation
from policies.yarn.config.document import choice, count, flag, is_flag, number
from policies.yarn.config.mappings import read_json_rules, read_mappings
from policies.yarn.config.settings import (
    MAX_QUEUE_DEPTH,
    MAX_QUEUES,
    NOTHING,
    UNLIMITED,
    QueueSettings,
    Resources,
    SchedulerConfig,
)
from policies.yarn.config.site import SWITCHED_OFF
from workloads import InputError

PREFIX = "yarn.scheduler.capacity."
_CALCULATORS = {
    "defaultresourcecalculator": "DefaultResourceCalculator",
    "dominantresourcecalculator": "DominantResourceCalculator",
}
_STATES = {"running": "RUNNING", "stopped": "STOPPED", "draining": "STOPPED"}
_ORDERS = {
    **dict.fromkeys(("fifo", "fifoorderingpolicy"), "fifo"),
    **dict.fromkeys(("fair", "fairorderingpolicy"), "fair"),
}
# Settings that decide who may do what, or that only qualify another setting.
_IRRELEVANT = (
    "acl_", "application.fail-fast", "legacy-queue-mode", "mapping-rule-format", "user-metrics.",
    "schedule-asynchronously.maximum-", "schedule-asynchronously.scheduling-interval-ms",
    "default.minimum-user-limit-percent",  # Ambari writes it, and Hadoop does not read it
)  # fmt: skip
# How the other properties of a queue begin, as far as Hadoop knows them.
_UNMODELLED = (
    "accessible-node-labels", "acl_", "allow-zero-", "auto-", "average-capacity",
    "default-application-lifetime", "default-node-label-", "instantaneous-", "intra-queue-",
    "leaf-queue-template", "maximum-allocation", "maximum-application-lifetime", "multi-node-",
    "ordering-policy", "reserva", "show-reservations-", "user-settings",
)  # fmt: skip
_INHERITED = ("minimum-user-limit-percent", "user-limit-factor")
_OF_A_QUEUE = ("capacity", "maximum-capacity", "state", "queues", "ordering-policy", *_INHERITED)
_LEGACY, _FLEXIBLE = "leaf-queue-template.", "auto-queue-creation-v2."
_DEFAULT_MAX_APPLICATIONS = 10_000


def read_capacity(values: dict[str, str], settings: SchedulerConfig) -> None:
    """Read the properties. As in Hadoop, those of a queue that is not declared are skipped."""
    properties = {k.removeprefix(PREFIX): v for k, v in values.items() if k.startswith(PREFIX)}
    settings.declared_only, settings.max_submitted = True, _DEFAULT_MAX_APPLICATIONS
    queues = {"root": settings.root}
    _declare("root", properties, queues)
    own = _by_queue(properties, queues, settings.unknown)
    inherited = {key: own[""].pop(key) for key in _INHERITED if key in own[""]}
    strict = own[""].get("legacy-queue-mode.enabled", "").lower() != "false"
    _read_cluster(own[""], settings)
    for name, queue in queues.items():
        _read_templates(name, own[name], inherited, queue, settings)
        _read_queue(name, inherited | own[name], queue, settings)
        settings.refused(*validation.of_capacity_queue(name, own[name], queue, strict))
    settings.refused(*validation.of_mappings(settings.rules, settings.root))
    if settings.root.kind == "leaf":
        causes = [f"{PREFIX}root.queues is missing or empty", *settings.remarks[:3]]
        raise InputError(f"it declares no queue: {'; '.join(causes)}")
    for name, queue in queues.items():
        if queue.children and strict:
            _check_children(name, queue, settings)


def _read_templates(
    path: str,
    properties: dict[str, str],
    inherited: dict[str, str],
    queue: QueueSettings,
    settings: SchedulerConfig,
) -> None:
    """Read the templates for queues that are auto-created below this one, and remove their
    properties.
    """

    def template(base: QueueSettings, *prefixes: str) -> QueueSettings:
        for prefix in prefixes:
            own = {k.removeprefix(prefix): v for k, v in properties.items() if k.startswith(prefix)}
            _read_queue(f"{path}.*", own, base, settings)
        return base

    if properties.pop("auto-create-child-queue.enabled", "").lower() == "true":
        leaf = QueueSettings(kind="leaf", capacity=Resources.both(0, "%"), user_factor=1.0)
        _read_queue(path, inherited, leaf, settings)
        queue.leaf_template = template(leaf, _LEGACY)
    elif properties.pop(f"{_FLEXIBLE}enabled", "").lower() == "true":
        both, for_leaves = f"{_FLEXIBLE}template.", f"{_FLEXIBLE}leaf-template."
        queue.leaf_template = template(QueueSettings(kind="leaf", master_share=1), both, for_leaves)
        below = template(QueueSettings(kind="leaf", master_share=1), f"*.{both}", f"*.{for_leaves}")
        parent = QueueSettings(kind="parent", leaf_template=below)
        queue.parent_template = template(parent, both, f"{_FLEXIBLE}parent-template.")
    if queue.leaf_template:
        queue.kind = "parent"
    for key in list(properties):
        if key.removeprefix("*.").startswith((_LEGACY, _FLEXIBLE)):
            del properties[key]


def _declare(path: str, properties: dict[str, str], queues: dict[str, QueueSettings]) -> None:
    queue = queues[path]
    for name in filter(None, map(str.strip, properties.get(f"{path}.queues", "").split(","))):
        if "." in name or len(name) > 255:
            raise InputError(f"a queue's name is short and has no dot, unlike {name[:80]!r}")
        if path.count(".") >= MAX_QUEUE_DEPTH:
            raise InputError(f"its queues are nested more than {MAX_QUEUE_DEPTH} deep")
        if len(queues) > MAX_QUEUES:
            raise InputError(f"it declares more than {MAX_QUEUES:,} queues")
        if name not in queue.children:
            queue.children[name] = queues[f"{path}.{name}"] = QueueSettings(
                capacity=Resources.both(0, "%"), user_factor=1.0
            )
            _declare(f"{path}.{name}", properties, queues)
    queue.kind = "parent" if queue.children else "leaf"


def _by_queue(
    properties: dict[str, str], queues: dict[str, QueueSettings], unknown: list[str]
) -> defaultdict[str, dict[str, str]]:
    """Group the properties by queue path, and strip that path from their names.

    Properties of the whole cluster are under the empty path.
    """
    own: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for name, value in properties.items():
        owner, key = "", name
        while "." in key:
            first, _, rest = key.partition(".")
            path = f"{owner}.{first}" if owner else first
            if path not in queues:
                break
            owner, key = path, rest
        first, _, rest = key.partition(".")
        undeclared = owner and rest.rpartition(".")[2] in _OF_A_QUEUE
        if not undeclared or first.startswith(("leaf-queue-template", "auto-", "accessible-", "*")):
            own[owner][key] = value
        elif rest == "capacity":  # a queue that was forgotten in its parent's list
            unknown.append(name)
    return own


def _read_cluster(properties: dict[str, str], settings: SchedulerConfig) -> None:
    for key, text in properties.items():
        what = repr(key[:80])
        if key == "resource-calculator":
            settings.dominant = choice(what, text, _CALCULATORS).startswith("Dominant")
        elif key == "max-parallel-apps":
            settings.max_applications = count(what, text)
        elif key == "maximum-am-resource-percent":
            settings.master_share = number(what, text)
        elif key == "maximum-applications":
            settings.max_submitted = count(what, text)
        elif key == "queue-mappings-override.enable" and is_flag(text):
            settings.override = flag(what, text)
        elif key in ("queue-mappings", "mapping-rule-json"):
            as_json = properties.get("mapping-rule-format", "").lower() == "json"
            if as_json == key.endswith("json"):
                settings.rules = read_json_rules(text) if as_json else read_mappings(text)
        elif key.startswith("user.") and key.endswith(".max-parallel-apps"):
            user = key.removesuffix(".max-parallel-apps").removeprefix("user")[1:]
            settings.user_max_applications[user or None] = count(what, text)
        elif key == "queue-mappings-override.enable":
            settings.unknown.append(f"{key}={text}")
        elif not _is_irrelevant(key, text):
            settings.unmodelled.append(key)


def _read_queue(
    path: str, properties: dict[str, str], queue: QueueSettings, settings: SchedulerConfig
) -> None:
    for key, text in properties.items():
        what = f"{key[:80]!r} of queue {path[-80:]!r}"
        match key:
            case "queues":
                pass
            case "capacity":
                queue.capacity = _capacity(what, text, settings)
            case "maximum-capacity":
                queue.maximum = _maximum(what, text, settings)
            case "minimum-user-limit-percent":
                queue.user_percent = number(what, text, most=100)
            case "user-limit-factor":
                queue.user_factor = inf if number(what, text, -1) == -1 else number(what, text)
            case "max-parallel-apps":
                queue.max_applications = count(what, text)
            case "state":
                queue.stopped = choice(what, text, _STATES) == "STOPPED"
            case "ordering-policy" if text.rpartition(".")[2].lower() in _ORDERS:
                queue.order = choice(what, text, _ORDERS)
            case "ordering-policy" if text.lower() in ("utilization", "priority-utilization"):
                queue.by_priority = text.lower() != "utilization"
            case "priority":
                queue.priority = number(what, text, -(2**31))
            case "default-application-priority":
                queue.default_priority = count(what, text)
            case "maximum-am-resource-percent":
                queue.master_share = number(what, text)
            case "maximum-applications" if text != "-1":
                queue.max_submitted = count(what, text)
            case "disable_preemption" if is_flag(text):
                queue.preemptable = not flag(what, text)
            case _ if not _is_irrelevant(key, text):
                (settings.unmodelled if key.startswith(_UNMODELLED) else settings.unknown).append(
                    key
                )


def _capacity(what: str, text: str, settings: SchedulerConfig) -> Resources:
    if text.startswith("["):
        return document.resources(what, text.strip("[]"), NOTHING, settings.unmodelled)
    if text.lower().endswith("w"):
        return Resources.both(number(what, text[:-1].strip()), "w")
    return Resources.both(number(what, text.removesuffix("%").strip(), most=100), "%")


def _maximum(what: str, text: str, settings: SchedulerConfig) -> Resources:
    if text.startswith("["):
        return document.amount(what, text.strip("[]"), UNLIMITED, settings.unmodelled)
    text = text.removesuffix("%").strip()
    if number(what, text, -1, 100) == -1:
        return UNLIMITED
    return Resources.both(number(what, text, most=100), "%")


def _is_irrelevant(key: str, text: str) -> bool:
    if key.startswith(_IRRELEVANT):
        return "default_priority" not in text
    any_label = key == "accessible-node-labels" and text == "*"
    return any_label or text.lower() in SWITCHED_OFF or key.endswith("-override.enable")


def _check_children(path: str, queue: QueueSettings, settings: SchedulerConfig) -> None:
    """Check that the children's percentages add up to 100, or to 0 if the parent has
    no capacity.
    """
    shares = [child.capacity.memory for child in queue.children.values()]
    total, where = sum(share.value for share in shares), f"the queues in {path[-80:]!r}"
    if len({share.unit for share in shares if share.value}) > 1:
        settings.refused(f"{where} mix percentages, weights or amounts")
    elif all(share.unit == "%" for share in shares) and abs(total - 100) > 0.051:
        if total or path == "root":
            raise InputError(f"the capacities of {where} add up to {total:g}%, not to 100%")
        if queue.capacity.memory.value:
            settings.refused(f"the capacities of {where} add up to 0%")
