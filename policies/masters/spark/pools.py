"""The order in which an application's stages are offered cores: FIFO, or FAIR among pools."""

import re
from bisect import insort
from collections.abc import Iterable, Iterator, Mapping
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from policies.config_files import read_xml
from policies.masters.spark.task_set import TaskSet
from workloads import InputError


class PoolSettings(NamedTuple):
    mode: str = "fifo"
    weight: int = 1
    min_share: int = 0


def read_pools(path: Path) -> tuple[dict[str, PoolSettings], list[str]]:
    """The pools in a fairscheduler.xml, and a warning for each thing that Spark would ignore."""
    pools: dict[str, PoolSettings] = {}
    warnings = []
    for element in read_xml(path, "allocations"):
        name = element.get("name", "")
        if element.tag != "pool":
            warnings.append(f"the pools file has <{element.tag:.40}>, which Spark ignores")
            continue
        if not name or name in pools:
            raise InputError(
                f"the pool {name!r:.80} appears twice" if name else "a pool has no name"
            )
        text = {child.tag: (child.text or "").strip() for child in element}
        mode = text.pop("schedulingMode", "").lower() or "fifo"
        if mode not in ("fifo", "fair"):
            raise InputError(f"pool {name!r:.80}: schedulingMode is FIFO or FAIR, not {mode!r:.40}")
        numbers = []
        for key, least in ("weight", 1), ("minShare", 0):
            value = text.pop(key, "") or str(least)
            if not re.fullmatch(r"\+?[0-9]{1,10}", value) or int(value) < least:
                wanted = f"a whole number from {least}"
                raise InputError(f"pool {name!r:.80}: {key} must be {wanted}, not {value!r:.40}")
            numbers.append(int(value))
        pools[name] = PoolSettings(mode, *numbers)
        warnings += [f"pool {name!r:.80} has <{tag:.40}>, which Spark ignores" for tag in text]
    if not pools:
        raise InputError("it has no <pool>; YARN's queues are for the policy 'fair'")
    return pools, warnings


class _Pool:
    def __init__(self, name: str, settings: PoolSettings) -> None:
        self.name, self.settings = name, settings
        self.running = 0
        self.waiting: list[TaskSet] = []
        """The task sets that have pending tasks, by job and then by stage."""

    def rank(self) -> tuple[bool, float, str]:
        """Pools below their minimum share come first, by running tasks over that minimum.

        The others are ordered by running tasks over their weight.
        """
        _, weight, minimum = self.settings
        needy = self.running < minimum
        return not needy, self.running / (minimum if needy else weight), self.name


class Pools:
    """One application's task sets. With no `settings` they form one FIFO queue."""

    def __init__(self, settings: Mapping[str, PoolSettings] | None) -> None:
        self._settings = settings
        self._fifo = _Pool("default", PoolSettings())  # the only queue if there are no settings
        self._pools: dict[str, _Pool] = {}
        self._active: dict[_Pool, None] = {}

    def __bool__(self) -> bool:
        return bool(self._active)

    def add(self, task_set: TaskSet) -> None:
        pool = self._pool(task_set)
        insort(pool.waiting, task_set, key=attrgetter("rank"))
        self._active[pool] = None

    def remove(self, task_set: TaskSet) -> None:
        pool = self._pool(task_set)
        pool.waiting.remove(task_set)
        if not pool.waiting:
            del self._active[pool]

    def count(self, task_set: TaskSet, attempts: int) -> None:
        """Add `attempts`, which may be negative, to the running attempts of `task_set`."""
        task_set.running += attempts
        if self._settings is not None:  # a single queue is never ranked
            self._pool(task_set).running += attempts

    def in_order(self) -> Iterable[TaskSet]:
        """The task sets in the order of this moment. Add or remove none while it is read."""
        return self._fifo.waiting if self._settings is None else self._in_fair_order()

    def _in_fair_order(self) -> Iterator[TaskSet]:
        for pool in sorted(self._active, key=_Pool.rank):
            if pool.settings.mode == "fair":
                yield from sorted(pool.waiting, key=attrgetter("running", "stage.name"))
            else:
                yield from pool.waiting

    def _pool(self, task_set: TaskSet) -> _Pool:
        if self._settings is None:
            return self._fifo
        name = task_set.stage.spec.pool or "default"
        if name not in self._pools:
            self._pools[name] = _Pool(name, self._settings.get(name, PoolSettings()))
        return self._pools[name]
