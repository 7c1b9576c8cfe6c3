"""Simulates the changes that `explain` tries, and keeps the findings that are worth reporting."""

from collections.abc import Sequence
from functools import partial
from statistics import fmean
from typing import Any

from experiments.advice import candidates, properties
from experiments.advice.candidates import Candidate
from experiments.advice.scenario import Scenario
from experiments.analysis.explanation import MIN_SAVING, Finding, cost_of
from experiments.analysis.run_analysis import RunAnalysis, job_spans, mean_completion_time
from experiments.analysis.streams import keeps_up
from experiments.output import changes as words
from experiments.replay import Assessment
from policies.registry import traits_of
from simulator import PolicyError, Result
from workloads import InputError
from workloads.processes import call_all
from workloads.progress import track

# All simulated changes together have at most this many tasks, but a few changes are always tried.
_MAX_TASKS_TO_SIMULATE = 500_000
_MIN_CHANGES = 4

_MAX_COMBINED = 3
_MIN_GAIN_OF_COMBINATION = 0.1  # of the time that the best single setting leaves
_MIN_CHANGE_OF_DURATION = 0.1  # an application whose duration changes less is not listed
_MAX_APPLICATIONS_LISTED = 4


class ChangeSearch:
    """Simulates each change alone, and then the best settings together."""

    def __init__(self, base: Scenario, analysis: RunAnalysis, assessment: Assessment) -> None:
        self.base, self.analysis, self.assessment = base, analysis, assessment
        self.min_saving = MIN_SAVING * analysis.completion_time
        self.tried: list[tuple[Candidate, Finding]] = []
        self.remarks: list[str] = []
        self.not_tried: list[str] = []
        self._job_spans = job_spans(analysis.result)

    def run(self, all_changes: bool) -> None:
        changes = self._candidates()
        tasks = max(1, self.base.workload.task_count)
        limit = max(_MIN_CHANGES, _MAX_TASKS_TO_SIMULATE // tasks)
        if all_changes:
            limit = len(changes) + _MAX_COMBINED
        self._try_all(changes[:limit])
        combinations = self._combinations()
        room = max(0, limit - len(changes))
        self._try_all(combinations[:room])
        self.not_tried = [change.wording.name for change in changes[limit:] + combinations[room:]]
        self._drop_inferior()

    def _candidates(self) -> list[Candidate]:
        """Every change to try. Those that can be deployed on a real system come first."""
        base, analysis = self.base, self.analysis
        changes = [*candidates.effects(base, analysis)]
        if all(application.outcome == "failed" for application in analysis.applications):
            self.remarks.append(words.FIX_THE_FAILURE_FIRST)
            return changes
        # Only the models of real schedulers read the properties.
        if traits_of(base.spec).real_scheduler and candidates.is_recorded(base):
            changes += properties.for_neighbours(analysis)
            changes += properties.for_applications(base, analysis)
        changes += [*candidates.clusters(base), *candidates.precedence(base)]
        if _least_time(analysis) > analysis.completion_time - self.min_saving:
            self.remarks.append(words.NO_POLICY_CAN_HELP)
        else:
            changes += candidates.policies(base, analysis.result)
        distinct: dict[str, Candidate] = {}
        for change in sorted(changes, key=lambda change: (change.secondary, change.theoretical)):
            distinct.setdefault(f"{change.application} {change.wording.text}", change)
        return list(distinct.values())

    def _combinations(self) -> list[Candidate]:
        """The best two and the best three settings that can be made together."""
        parts: list[Candidate] = []
        for change, finding in sorted(self.tried, key=lambda pair: -pair[1].saving):
            helps = change.settings and finding.saving >= self.min_saving
            if helps and all(_can_combine(change, part) for part in parts):
                parts.append(change)
        sizes = range(2, min(len(parts), _MAX_COMBINED) + 1)
        return [candidates.combination(parts[:size])._replace(group="combined") for size in sizes]

    def _drop_inferior(self) -> None:
        """Keep only the best value of each property, and the combinations that beat every single
        setting.
        """
        alone = [f for change, f in self.tried if change.settings and f.kind != "combination"]
        to_beat = (1 - _MIN_GAIN_OF_COMBINATION) * min(
            (f.completion_time for f in alone), default=0
        )
        best: dict[object, tuple[Candidate, Finding]] = {}
        for index, (change, finding) in enumerate(self.tried):
            if change.kind == "combination" and finding.completion_time > to_beat:
                continue
            # Earlier candidates are the more usual choices, so a later one must be clearly better.
            key = change.group or index
            if key not in best or finding.saving >= best[key][1].saving + self.min_saving:
                best[key] = change, finding
        self.tried = list(best.values())

    def _try_all(self, changes: Sequence[Candidate]) -> None:
        workers = self.base.workers()
        outcomes: dict[int, Finding | str | None] = {}
        with track("Trying changes", len(changes)) as report:
            for index, outcome in call_all([partial(self._try, c) for c in changes], workers):
                outcomes[index] = outcome
                report(len(outcomes))
        for index, change in enumerate(changes):
            if isinstance(outcome := outcomes[index], Finding):
                self.tried.append((change, outcome))
            else:
                self.remarks.append(outcome or words.not_simulated(change.wording, "out of memory"))

    def _try(self, change: Candidate) -> Finding | str:
        """Simulate a change. Return its finding, or a sentence that says why it has none."""
        try:
            finding = self._finding(change)
            if change.control is None or abs(finding.saving) < self.min_saving:
                return finding
            # The change came with another policy, which may be the real cause of the difference.
            if finding.saving > 0:
                control = self.base.with_policy(change.control).run().result
                alone = mean_completion_time(control, self.analysis.chosen)
                if alone - finding.completion_time >= self.min_saving:
                    if (saving := self.analysis.completion_time - alone) < self.min_saving:
                        return finding
                    wording = words.with_saving_of_policy(change.wording, saving)
                    return finding._replace(text=f"{wording.text}.")
        except (InputError, PolicyError) as error:
            return words.not_simulated(change.wording, error)
        return words.saves_nothing_itself(change.wording, change.control)

    def _finding(self, change: Candidate) -> Finding:
        scenario = change.apply(self.base)
        run = scenario.run()
        result, before = self.assessment.annotate(run), self.analysis.result
        time = mean_completion_time(result, self.analysis.chosen)
        return Finding(
            kind=change.kind,
            name=change.wording.name,
            text=f"{change.wording.text}.",
            makespan=result.makespan,
            completion_time=time,
            saving=self.analysis.completion_time - time,
            arguments=scenario.arguments(),
            machines=scenario.size,
            job_saving=self._job_saving(result),
            settings=dict(change.settings),
            application=change.application,
            theoretical=change.theoretical,
            interval=result.interval_of(time),
            executor_seconds=cost_of(result, self.analysis, change.application),
            executor_seconds_before=cost_of(before, self.analysis, change.application),
            others_saving=_others_saving(before, result, change.application),
            keeps_up=keeps_up(result),
            applications=_changed_durations(before, result),
        )

    def _job_saving(self, result: Result) -> float | None:
        if not self._job_spans or len(result.applications) > 1:
            return None
        before, after = self._job_spans, job_spans(result)
        return fmean([before[job][1] - after[job][1] for job in before if job in after] or [0.0])


def _can_combine(one: Candidate, other: Candidate) -> bool:
    """Whether two changes are for the same application, and set different things."""
    both_executors = {one.kind, other.kind} <= {"cluster", "executors", "idle-executors"}
    shared_keys = one.settings.keys() & other.settings.keys()
    return one.application == other.application and not shared_keys and not both_executors


def _least_time(analysis: RunAnalysis) -> float:
    """A completion time that no policy can beat on this cluster."""
    result = analysis.result
    if len(result.applications) == 1 and result.lower_bound:
        return result.lower_bound - result.applications[0].arrival
    return fmean(result.alone[index] for index in analysis.chosen) if result.alone else 0.0


def _others_saving(before: Result, after: Result, application: str | None) -> float | None:
    if application is None:
        return None
    pairs = zip(before.applications, after.applications, strict=True)
    others = [(old, new) for old, new in pairs if application not in (old.name, old.label)]
    return fmean(old.duration - new.duration for old, new in others) if others else None


def _changed_durations(before: Result, after: Result) -> list[dict[str, Any]]:
    """The applications of a shared cluster that gain most, and those that lose most."""
    if len(before.applications) == 1:
        return []
    changes: list[dict[str, Any]] = [
        {"name": spec.name, "label": spec.label, "before": old.duration, "after": new.duration}
        for spec, old, new in zip(
            before.workload.applications, before.applications, after.applications, strict=True
        )
        if abs(new.duration - old.duration) > _MIN_CHANGE_OF_DURATION * old.duration
    ]
    changes.sort(key=lambda change: change["after"] - change["before"])
    losses = [change for change in changes if change["after"] > change["before"]]
    gains = changes[: len(changes) - len(losses)]
    losses = losses[-max(_MAX_APPLICATIONS_LISTED - len(gains), _MAX_APPLICATIONS_LISTED // 2) :]
    return gains[: _MAX_APPLICATIONS_LISTED - len(losses)] + losses
