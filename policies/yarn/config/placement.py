"""Which queue an application runs in. A path is the list of queues from the root to a leaf."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from policies.yarn.config.settings import (
    MAX_QUEUE_DEPTH,
    NOTHING,
    QueueSettings,
    Rule,
    SchedulerConfig,
)
from workloads import Application

Path = list[QueueSettings]

# The leaf for applications that name a parent. No real queue has an empty name.
_EXTRA_LEAF = ""
# The Capacity Scheduler creates at most a parent and a leaf for one application.
_MAX_QUEUES_CREATED = 2


class QueuePlacement(NamedTuple):
    """Where applications run, by their names.

    `names` has the queue of each application that a rule moved, and `notes` what to warn about.
    """

    paths: dict[str, Path]
    names: dict[str, str]
    notes: dict[str, list[str]]


def _parts(name: str) -> list[str]:
    parts = [part.strip() for part in name.split(".", MAX_QUEUE_DEPTH - 1) if part.strip()]
    return parts[1:] if parts[:1] == ["root"] else parts


class _Placer:
    """Applies the rules in turn, as the Fair Scheduler does, and adds missing queues."""

    undeclared = "it declares no such leaf queues, so they are created"

    def __init__(self, settings: SchedulerConfig) -> None:
        self.settings = settings
        self.notes: dict[str, list[str]] = {}

    def note(self, text: str, name: str) -> None:
        self.notes.setdefault(text, []).append(name)

    def name_for(self, application: Application) -> str:
        for rule in self.settings.rules:
            if not self._matches(rule, application):
                continue
            if name := self.apply(rule, application):
                return name
            if rule.otherwise == "default":
                return "default"
            if rule.otherwise == "reject":
                self.note("the rules reject these applications, which run here", application.name)
                break
        return application.queue

    def apply(self, rule: Rule, application: Application) -> str | None:
        if rule.queue == "%specified" and application.queue == "default":
            return None
        parent = self.apply(rule.parent, application) if rule.parent else "root"
        if parent is None or ((found := self._declared(parent)) and found.kind == "leaf"):
            return None
        for name in self.expand(rule.queue, application):
            name = f"{parent}.{name}" if rule.parent else name
            if rule.create or self._declared(name):
                return name
        return None

    def expand(self, template: str, application: Application) -> list[str]:
        """Fill in the placeholders of a rule's queue name.

        Only `%secondary_group` gives several names.
        """
        if "_group" in template and not self._groups(application):
            return []
        groups = (
            [_clean(group) for group in self._groups(application)] if "_group" in template else [""]
        )
        name = template.replace("%user", _clean(application.user)).replace(
            "%primary_group", groups[0]
        )
        name = name.replace("%specified", application.queue).replace(
            "%application", application.name
        )
        if "%secondary_group" in template:
            # The Fair Scheduler tries the primary group too.
            others = groups[1:] if self.settings.declared_only else groups
            return [name.replace("%secondary_group", group) for group in others]
        return [name] if name else []

    def _groups(self, application: Application) -> list[str]:
        if not (groups := self.settings.site.groups.get(application.user, [])):
            self.note(
                "rules about groups are skipped for these users, whose groups are not in "
                "hadoop.user.group.static.mapping.overrides",
                application.user,
            )
        return groups

    def _matches(self, rule: Rule, application: Application) -> bool:
        if rule.kind == "group":
            return rule.matches in self._groups(application)
        return rule.matches in ("*", application.user if rule.kind == "user" else application.name)

    def _declared(self, name: str) -> QueueSettings | None:
        queue: QueueSettings | None = self.settings.root
        for part in _parts(name):
            queue = queue and queue.children.get(part)
        return queue if queue and queue.kind else None

    def paths(self, names: list[str], asked: set[str]) -> dict[str, Path]:
        """Map each queue name to the path of a leaf queue, and create any queue that is missing.

        If the name is a parent queue, a new leaf is added to it. If the name lies below an existing
        leaf, that leaf is used.
        """
        paths = {}
        for name in names:
            path = paths[name] = [self.settings.root]
            for part in _parts(name):
                if path[-1].kind == "leaf":
                    break
                path.append(_child(path[-1], part))
        for name, path in paths.items():
            parent = path[-1].children or path[-1].kind == "parent"
            if parent:
                path.append(_child(path[-1], _EXTRA_LEAF))
            if self.settings.root.kind and path[-1].kind is None and (parent or name in asked):
                self.note(self.undeclared, name)
        return paths


def _clean(name: str) -> str:
    return name.strip().replace(".", "_dot_")


def _child(parent: QueueSettings, name: str) -> QueueSettings:
    if name not in parent.children:
        parent.children[name] = QueueSettings(maximum=parent.child_maximum)
    return parent.children[name]


class _CapacityPlacer(_Placer):
    """The Capacity Scheduler's placement.

    It finds a queue by its full path or by its unique short name, or else creates the queue from a
    template.
    """

    undeclared = (
        "these are not running leaf queues there, so their applications go to 'default' or, "
        "without it, to a queue with no guarantee"
    )

    unmapped = (
        "with auto-create-child-queue, Hadoop rejects applications that name these queues "
        "themselves and not through a mapping; here they run"
    )

    def __init__(self, settings: SchedulerConfig) -> None:
        super().__init__(settings)
        self._by_parts = dict(_running((), [settings.root]))
        self._by_last: dict[str, list[Path]] = {}
        for parts, path in self._by_parts.items():
            self._by_last.setdefault("".join(parts[-1:]), []).append(path)

    def name_for(self, application: Application) -> str:
        if application.queue in ("default", "root.default") or self.settings.override:
            return super().name_for(application)
        path = self._find(application.queue)
        if path and path[-1].automatic and not path[-2].automatic and not path[-2].parent_template:
            self.note(self.unmapped, application.queue)
        return application.queue

    def apply(self, rule: Rule, application: Application) -> str | None:
        if rule.queue == "%specified" and application.queue == "default":
            return None
        names = self.expand(rule.queue, application)
        return next((name for name in names if self._find(name, rule.create)), None)

    def _find(self, name: str, create: bool = True) -> Path | None:
        parts = tuple(_parts(name))
        for new in range(min(len(parts), _MAX_QUEUES_CREATED if create else 0) + 1):
            known = parts[: len(parts) - new]
            short = self._by_last.get(known[0], []) if len(known) == 1 else []
            if path := self._by_parts.get(known, short[0] if len(short) == 1 else None):
                if new:
                    return (
                        _created(path, parts[-new:]) if known or name.startswith("root.") else None
                    )
                return path if path[-1].kind == "leaf" else None
        return None

    def paths(self, names: list[str], asked: set[str]) -> dict[str, Path]:
        """Find each name's leaf. Unknown names get "default", or a queue with no guarantee."""
        found, root = {}, self.settings.root
        for name in names:
            if not (path := self._find(name)):
                self.note(self.undeclared, name)
                path = self._find("default")
            found[name] = path or [
                root,
                root.children.setdefault(_EXTRA_LEAF, QueueSettings(capacity=NOTHING)),
            ]
        return found


def _running(parts: tuple[str, ...], path: Path) -> Iterator[tuple[tuple[str, ...], Path]]:
    if not path[-1].stopped:
        yield parts, path
        for name, child in path[-1].children.items():
            yield from _running((*parts, name), [*path, child])


def _created(path: Path, names: tuple[str, ...]) -> Path | None:
    """Create a leaf, or a parent and its leaf, from templates.

    Return the path, or None if not allowed.
    """
    for position, name in enumerate(names, 1):
        parent, last = path[-1], position == len(names)
        template = parent.leaf_template if last else parent.parent_template
        if template and name not in parent.children:
            parent.children[name] = replace(template, children={}, automatic=True)
        child = parent.children.get(name)
        if not (child and child.automatic and child.kind == ("leaf" if last else "parent")):
            return None
        path = [*path, child]
    return path


def place(settings: SchedulerConfig, applications: list[Application]) -> QueuePlacement:
    """Choose each application's queue, and add any missing queues to `settings`."""
    placer = (_CapacityPlacer if settings.declared_only else _Placer)(settings)
    names = {application.name: placer.name_for(application) for application in applications}
    asked = {application.queue for application in applications}
    paths = placer.paths(list(dict.fromkeys(names.values())), asked)
    if not settings.declared_only:
        for _, queue in settings.root.walk():
            queue.children = dict(sorted(queue.children.items()))
    moved = {
        app.name: names[app.name]
        for app in applications
        if names[app.name] != app.queue and _parts(names[app.name]) != _parts(app.queue)
    }
    return QueuePlacement({app: paths[name] for app, name in names.items()}, moved, placer.notes)
