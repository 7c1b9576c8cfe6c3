"""Describes each effect that was found, with its size and the evidence."""

from collections.abc import Iterable, Iterator, Sequence

from workloads.effects.estimates import Estimates
from workloads.model import Stage
from workloads.model.causes import DRIVER_CAUSES, split_pause
from workloads.readers.observations import Observations
from workloads.text import plural
from workloads.trace import Effect

_MAX_NAMED_HOSTS = 5
_MIN_LISTED_PAUSE = 0.1


def describe(stages: Sequence[Stage], observed: Observations, found: Estimates) -> Iterator[Effect]:
    """The effects in the fitted `stages` and on the machines."""
    yield from _losses(stages, observed)
    yield from _slow_nodes(found)
    if warmups := [*found.executor_warmups.values()]:
        size = f"{_range(warmups)} s on {plural(len(warmups), 'executor')}"
        yield Effect("warm-up", f"{size}: the very first tasks there took that much longer")
    if warmups := [seconds for seconds in found.application_warmups.values() if seconds]:
        size = f"{_range(warmups)} s on each executor of {plural(len(warmups), 'application')}"
        yield Effect("warm-up", f"{size}: the very first tasks there took that much longer")
    profiles = [stage.profile for stage in stages if stage.profile]
    if warmups := [seconds for profile in profiles for seconds in profile.cold_starts.values()]:
        size = f"{_range(warmups)} s more in {plural(len(warmups), 'task')}"
        yield Effect("warm-up", f"{size}, spent in deserialization on a cold executor")
    if warmups := [*found.stage_warmups.values()]:
        place = "executor" if observed.system == "spark" else "host"
        size = f"{_range(warmups)} s on each {place} for {plural(len(warmups), 'stage')}"
        yield Effect("warm-up", f"{size}: the stage's first tasks there took that much longer")
    if percents := [100 * share for share in found.contention.values()]:
        size = f"each neighbour adds {_range(percents)}% in {plural(len(percents), 'stage')}"
        evidence = "similar tasks took longer when more tasks ran beside them"
        if found.used_cpu_time:
            evidence = "similar tasks spent that much time off the processor"
        yield Effect("contention", f"{size}: {evidence}")
    yield from _locality(stages, observed, found)
    delays = (split_pause(stage.delay, stage.delay_causes, "driver") for stage in stages)
    own = (sum(parts.get(cause, 0.0) for cause in DRIVER_CAUSES) for parts in delays)
    pauses = [seconds for seconds in own if seconds >= _MIN_LISTED_PAUSE]
    if pauses and observed.system == "spark":
        size = f"{plural(len(pauses), 'pause')} of 0.1 s or more, {sum(pauses):.4g} s in all"
        yield Effect("driver", f"{size}, before stages were submitted or launched")


def _losses(stages: Sequence[Stage], observed: Observations) -> Iterator[Effect]:
    if failed := [
        attempt.seconds
        for application in observed.applications
        for stage in application.values()
        for task in stage.tasks
        for attempt in (*task.failed, *task.killed)
    ]:
        count = plural(len(failed), "attempt")
        yield Effect("failures", f"{count} failed or had to run again, {sum(failed):,.4g} s in all")
    lost = "an executor on" if observed.system == "spark" else "host"
    for host, time in observed.lost_hosts[:_MAX_NAMED_HOSTS]:
        yield Effect("failures", f"{lost} {host!r:.80} was lost at {time:,.0f} s")
    if rest := observed.lost_hosts[_MAX_NAMED_HOSTS:]:
        yield Effect("failures", f"{len(rest):,} more were lost")
    if count_overtaken := sum(len(s.stragglers.keys() - s.failures.keys()) for s in stages):
        yield Effect(
            "slow-machines", f"speculative copies overtook {plural(count_overtaken, 'straggler')}"
        )


def _slow_nodes(found: Estimates) -> Iterator[Effect]:
    slowest = sorted(found.slow_nodes.items(), key=lambda item: -item[1].factor)
    for node, (factor, tasks, is_lower_bound) in slowest[:_MAX_NAMED_HOSTS]:
        times = f"at least {factor:.3g}" if is_lower_bound else f"{factor:.3g}"
        size = f"{node!r:.80} takes {times} times as long as the others"
        yield Effect("slow-machines", f"{size}, measured on {plural(tasks, 'task')}")
    if rest := slowest[_MAX_NAMED_HOSTS:]:
        size = f"by up to {rest[0][1].factor:.3g} times"
        yield Effect("slow-machines", f"{plural(len(rest), 'more machine')}, {size}")


def _locality(
    stages: Sequence[Stage], observed: Observations, found: Estimates
) -> Iterator[Effect]:
    placed = sum(bool(hosts) for stage in stages for hosts in stage.hosts)
    if found.nominal_input_mb and found.mb_per_s:
        seconds = found.nominal_input_mb / found.mb_per_s
        cost = f"a remote read adds {seconds:.3g} s (the log has no sizes, so the MB are nominal)"
    elif found.mb_per_s:
        cost = f"a remote read adds 1 s for each {found.mb_per_s:,.4g} MB"
    elif placed and observed.system == "spark":
        cost = "the log does not show that a remote read takes longer"
    else:
        return
    yield Effect("locality", f"the input of {plural(placed, 'task')} has a host; {cost}")


def _range(values: Iterable[float]) -> str:
    ordered = sorted(values)
    low, high = f"{ordered[0]:.3g}", f"{ordered[-1]:.3g}"
    return low if low == high else f"{low} to {high}"
