"""Replays the recorded run behind an answer, so that the answer can say how far to trust it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from experiments.analysis.replay import Replay, compare_with_record, scaled_finishes
from experiments.analysis.streams import scale_of_whole_run
from experiments.checked_run import as_policy, collected_warnings, files_of, run_checked, warn
from experiments.output.accuracy import Interval, replay_warning
from experiments.policy_choice import recorded_policy
from policies.registry import built_in_name
from simulator import Policy, Result, ScheduleError
from workloads import InputError, Trace
from workloads.loading import Input
from workloads.options import Cluster
from workloads.progress import track
from workloads.whatif.intervals import for_other_policy, interval
from workloads.whatif.scale import Offset


class Run(NamedTuple):
    """A finished run that a user asked for."""

    trace: Trace
    cluster: Cluster | None
    """The value of the option `cluster` that gave this trace."""
    policy: str | Policy
    result: Result


class Assessment(NamedTuple):
    """What is known about the accuracy of some runs."""

    replay: Replay | None = None
    replay_result: Result | None = None
    """The run that served as the replay. It may be one of those that the user asked for."""

    @property
    def error(self) -> float | None:
        return self.replay.error if self.replay else None

    def annotate(self, run: Run) -> Result:
        """The run's result with its `replay_error`, `interval` and `assumptions`."""
        factors = None if run.result is self.replay_result else self.interval_factors(run)
        result = with_interval(run.result, factors)
        return replace(result, replay_error=self.error, assumptions=run.trace.assumptions)

    def interval_factors(self, run: Run) -> Interval | None:
        """What to multiply the run's times by to get their 80% interval, if it was recorded.

        If the replay is far off, the interval is widened to cover the same error.
        """
        if self.replay is None:
            return None
        other_policy = run.policy != self.replay.policy or run.result.precedence != "recorded"
        # On a shared cluster, any change also alters who gets containers when, as a policy does.
        shared = len(run.result.applications) > 1 and run.result is not self.replay_result
        if other_policy or shared:
            low, high = for_other_policy(run.trace.interval)
        elif run.trace.interval and run.result is not self.replay_result:
            low, high = run.trace.interval
        else:
            low, high = interval([Offset(0, 0, 0)])  # two real runs differ too
        correction = self.replay.correction if self.replay.untrusted else 1.0
        return low * min(1.0, correction), high * max(1.0, correction)


def with_interval(result: Result, factors: Interval | None) -> Result:
    """The result with an interval for its makespan and for its completion times."""
    if factors is None:
        return result
    low, high = (scale_of_whole_run(result, factor) for factor in factors)
    makespans = max(scaled_finishes(result, low)), max(scaled_finishes(result, high))
    return replace(result, interval=makespans, interval_factors=(low, high))


def assess(source: Input, runs: Sequence[Run], check: bool) -> Assessment:
    """Replay the recorded run, and warn if the error is large. One of `runs` may be the replay."""
    recorded = source.facts["completion_times"]
    if not recorded and any(run.trace.assumptions for run in runs):
        warn(
            "this prediction has no interval, because the workload holds no recorded end times; "
            "to get one, use the original log (in Python, its path or read_trace and not load)"
        )
    found = []
    for cluster, policy in _possible_setups(source, runs) if recorded else ():
        try:
            result = _replay(source, runs, cluster, policy, check)
        except (InputError, ScheduleError) as error:
            warn(f"the recorded run could not be replayed under {policy}: {error}")
            continue
        if replay := compare_with_record(result, recorded):
            found.append((abs(replay.error), replay, result))
            if not replay.untrusted:
                break
    if not found:
        return Assessment()
    _, replay, result = min(found, key=lambda entry: entry[0])
    if replay.untrusted:
        warn(replay_warning(replay))
    return Assessment(replay, result)


def _possible_setups(source: Input, runs: Sequence[Run]) -> Iterator[tuple[Cluster | None, str]]:
    """Each cluster and policy that may be the one of the recorded run.

    Logs often come without the scheduler's configuration, and some do not describe the cluster.
    If the user supplies those, they are tried first, and the closest replay counts.
    """
    with collected_warnings():  # the run itself warns about an unknown scheduler
        default = recorded_policy(runs[0].trace.workload) or "fifo"
    setups = []
    has_recorded_queues = "config" in runs[0].trace.workload.scheduler_files
    for run in () if has_recorded_queues else runs:
        if built_in_name(run.policy) and files_of(as_policy(run.policy)):
            setups.append((run.cluster, str(run.policy)))
        elif not source.recording.machines:
            setups.append((run.cluster, default))
    setups.append((None, default))
    yield from (setup for index, setup in enumerate(setups) if setup not in setups[:index])


def _replay(
    source: Input, runs: Sequence[Run], cluster: Cluster | None, policy: str, check: bool
) -> Result:
    for run in runs:
        what_ifs = set(run.trace.what_ifs)
        if cluster is not None:
            what_ifs.discard("cluster")
        same = run.cluster == cluster and run.policy == policy
        if same and not what_ifs and run.result.precedence == "recorded":
            return run.result
    with track("Replaying the recorded run"), collected_warnings():
        workload = source.unchanged_workload(cluster)
        trace = replace(runs[0].trace, what_ifs=())
        return run_checked(workload, policy, "recorded", check, trace)
