"""Why a run took as long as it did, and which changes would shorten it."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

from experiments.advice import candidates
from experiments.advice.scenario import Scenario, command
from experiments.analysis.critical_path import stage_spans
from experiments.analysis.run_analysis import RunAnalysis, mean_completion_time
from experiments.output import run_sections
from experiments.output.sections import Item, Section, as_html, as_text
from experiments.output.text import count, listing, seconds
from experiments.processes import Call, Stopped, can_fork, in_forks, usable_cores
from experiments.single_run import collected_warnings
from simulator import Policy, PolicyError, Result
from workloads import InputError, Trace
from workloads.errors import unknown
from workloads.progress import track

EXPLANATION_VERSION = 1

WORTHWHILE = 0.01
"""The least saving that counts as help, as a share of the time. Predictions are no finer."""
_AFFORDABLE = 0.05  # a loss of time, as a share, for which half the machines are worth a mention
_TRUSTED = 0.1  # the error of a replay beyond which the output warns
_MOST_SHOWN = 5
_WORTH_A_PROCESS = 5_000  # tasks
_MOST_AT_ONCE = 4  # each run needs its own memory


class Finding(NamedTuple):
    """A change that was simulated.

    >>> import fracsched as fs
    >>> best = fs.explain("chain", "fifo").findings[0]
    >>> best.arguments, best.makespan == fs.run("chain", "pipeline").makespan
    (['--policy', 'pipeline'], True)
    """

    kind: str
    """An effect's name, "cluster", "policy" or "precedence"."""
    name: str
    """The change in a few words."""
    text: str
    makespan: float
    completion_time: float
    """That of the explained application, or the mean over all."""
    saving: float
    """The seconds by which that completion time falls."""
    arguments: list[str]
    """The words to add to `fracsched run WORKLOAD` to get these figures."""
    machines: int
    job_saving: float | None
    """How much sooner Spark's jobs end, on average; None if there are none."""


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What `explain` found. It prints as the command does, and shows itself in a notebook.

    >>> import fracsched as fs
    >>> explanation = fs.explain("chain", "fifo")
    >>> sum(explanation.breakdown.values()) == explanation.makespan
    True
    """

    result: Result
    """The run that is explained."""
    trace: Trace
    findings: Sequence[Finding]
    """The changes that save at least 1%, largest saving first."""
    no_help: Sequence[Finding]
    """The other changes that were tried."""
    remarks: Sequence[str]
    """A sentence for each other change, which says why it has no figure."""
    _analysis: RunAnalysis = field(kw_only=True)
    _machines: int = field(kw_only=True)
    _as_recorded: bool = field(kw_only=True)

    @property
    def makespan(self) -> float:
        """The time at which the last task ends."""
        return self.result.makespan

    @property
    def completion_time(self) -> float:
        """From arrival to finish: that of the explained application, or the mean over all."""
        return self._analysis.completion_time

    @property
    def breakdown(self) -> dict[str, float]:
        """The makespan by cause, along the critical path of the last application to end."""
        last = self._analysis.last
        arrival = min(self.result.applications[last].arrival, self.makespan)
        return {"arrival": arrival, **self._analysis.causes([last])}

    @property
    def critical_path(self) -> list[dict[str, Any]]:
        """The stages that decided when the explained application, or the last, finished."""
        schedule = self.result.schedule
        starts, ends = (column.tolist() for column in stage_spans(schedule))
        return [
            {"application": each.name, "stage": stage.name, "start": starts[at], "end": ends[at]}
            for at, *_ in self._analysis.paths[self._analysis.featured]
            for each, stage in [schedule.stages[at]]
        ]

    def to_dict(self) -> dict[str, Any]:
        """The object that `explain --json` prints."""
        analysis = self._analysis
        queues = ((name, each, analysis.causes(each)) for name, each in analysis.queues.items())
        return {
            "version": EXPLANATION_VERSION,
            "policy": self.result.policy,
            "checked": self.result.checked,
            "makespan": self.makespan,
            "breakdown": self.breakdown,
            "application": self.result.applications[analysis.featured].name
            if analysis.single
            else None,
            "completion_time": self.completion_time,
            "completion_breakdown": analysis.causes(analysis.chosen),
            "queues": [
                {
                    "name": name,
                    "applications": len(members),
                    "completion_time": sum(causes.values()),
                    "completion_breakdown": causes,
                }
                for name, members, causes in queues
            ],
            "locality": self.result.locality._asdict(),
            "critical_path": self.critical_path,
            "findings": [finding._asdict() for finding in self.findings],
            "no_help": [finding._asdict() for finding in self.no_help],
            "remarks": list(self.remarks),
            "warnings": list(self.trace.warnings),
        }

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `report.html` and `explanation.json`, as `explain --out` does."""
        from experiments.output.folder import write_all, write_json
        from experiments.output.report.page import write_report

        writers = {
            "explanation.json": lambda path: write_json(self.to_dict(), path),
            "report.html": lambda path: write_report(
                [self.result], path, self.trace, self._sections(len(self.findings))
            ),
        }
        write_all(writers, folder, force)

    def _sections(self, most: int = _MOST_SHOWN) -> list[Section]:
        analysis = self._analysis
        return [
            run_sections.outcome(analysis, self.trace),
            *self._doubt(),
            *run_sections.where(analysis),
            *run_sections.critical_path(analysis),
            *self._help(most),
            *self._no_help(),
        ]

    def _doubt(self) -> Iterator[Section]:
        recorded = self._analysis.recorded_time(self.trace) if self._as_recorded else None
        if recorded and abs(error := self.completion_time / recorded - 1) > _TRUSTED:
            miss = f"is {abs(error):.0%} too {'slow' if error > 0 else 'quick'}"
            miss = f"takes {1 + error:.3g} times as long" if error > 1 else miss
            yield Section("", f"The simulation {miss}, so take the figures below as rough.")

    def _help(self, most: int) -> Iterator[Section]:
        if self.findings:
            items = [self._item(finding) for finding in self.findings[:most]]
            mean = "; the times are means" * (not self._analysis.single)
            rest = [f"{each.name} ({seconds(each.saving)})" for each in self.findings[most:]]
            yield Section("What would help", f"each change was simulated by itself{mean}.", items)
            if rest:
                yield Section("What would help less", f"{listing(rest)}.")
        for each in self.no_help:
            loss = -each.saving / self.completion_time
            if (sooner := each.job_saving or 0) > _AFFORDABLE * self.completion_time:
                text = f"{each.text} The jobs end that much sooner on average, but not the last."
                item = Item(
                    f"−{seconds(sooner)}", text, command=command(self.trace, each.arguments)
                )
                yield Section("What would help the short jobs", items=[item])
            if each.machines < self._machines and loss <= _AFFORDABLE:
                time = f"{loss:.0%} longer" if loss >= WORTHWHILE else "no longer"
                text = f"{count(each.machines, 'machine')} in place of {self._machines:,}"
                item = Item(time, text, command=command(self.trace, each.arguments))
                yield Section("What would cost less", items=[item])

    def _item(self, finding: Finding) -> Item:
        share = finding.saving / self.completion_time
        text = f"{finding.text} That leaves {seconds(finding.completion_time)}."
        typed = command(self.trace, finding.arguments)
        return Item(f"−{seconds(finding.saving)}", text, share, typed)

    def _no_help(self) -> Iterator[Section]:
        names = [
            each.name + f" (+{loss:.0%})" * (loss >= WORTHWHILE)
            for each in self.no_help
            for loss in [-each.saving / self.completion_time]
            if each.machines >= self._machines or loss > _AFFORDABLE
        ]
        sentences = [f"{listing(names, 'or')}."] if names else []
        if sentences or self.remarks:
            yield Section("What would not help", " ".join([*sentences, *self.remarks]))

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def explain(
    workload: object,
    policy: str | Policy | None = None,
    *,
    application: str | None = None,
    check: bool = True,
    **reading: Any,
) -> Explanation:
    """Say where the time went, and simulate the changes that might save some.

    `workload` and the other keywords are those of `read_trace`, whose result is taken too. The
    answer is about the mean completion time of all applications, or about the one named.

    >>> import fracsched as fs
    >>> fs.explain("chain", "fifo").findings[0].text
    'Schedule with pipeline.'
    """
    base = Scenario.read(workload, policy, check, reading)
    names = [each.name for each in base.workload.applications]
    if application is not None and application not in names:
        raise InputError(unknown("application", application, names))
    base = replace(base, assumed=base.spec)
    analysis = RunAnalysis(base.run(), application)
    with collected_warnings():  # they would be about runs that nobody asked for
        tried, remarks = _try_changes(base, analysis)
    tried.sort(key=lambda finding: -finding.saving)
    helpful = sum(each.saving >= WORTHWHILE * analysis.completion_time for each in tried)
    parts = analysis.result, base.trace, tried[:helpful], tried[helpful:], remarks
    options = (word for word in base.arguments() if word.startswith("--"))
    as_recorded = all(word.startswith(("--max-", "--format", "--plain")) for word in options)
    return Explanation(*parts, _analysis=analysis, _machines=base.size, _as_recorded=as_recorded)


def _try_changes(base: Scenario, analysis: RunAnalysis) -> tuple[list[Finding], list[str]]:
    """A finding for each change that could be simulated, and the reasons for the others."""
    if not analysis.completion_time:
        return [], []
    remarks = []
    changes = [
        *candidates.effects(base, analysis),
        *candidates.clusters(base),
        *candidates.precedence(base),
    ]
    if _least_time(analysis) > (1 - WORTHWHILE) * analysis.completion_time:
        remarks.append("No policy could save 1%, as the lower bound shows.")
    else:
        changes += candidates.policies(base, analysis.result)
    calls = [partial(_try, change, analysis) for change in changes]
    outcomes: dict[int, Finding | str] = {}
    # Asked before the progress bar has a thread. A user's policy stays in this process.
    forks = base.workload.task_count >= _WORTH_A_PROCESS and base.built_in and can_fork()
    with track("Trying changes", len(calls)) as report:
        for position, outcome in _outcomes(
            calls, min(usable_cores(), _MOST_AT_ONCE) if forks else 1
        ):
            outcomes[position] = outcome
            report(len(outcomes))
    ordered = [outcomes[position] for position in range(len(calls))]
    remarks += [each for each in ordered if isinstance(each, str)]
    return [each for each in ordered if isinstance(each, Finding)], remarks


def _outcomes(
    calls: Sequence[Callable[[], Finding | str]], cores: int
) -> Iterator[tuple[int, Finding | str]]:
    """Each call's position and value."""
    if cores == 1:
        yield from enumerate(call() for call in calls)
        return
    forks = [Call(call, may_stop=False) for call in calls]
    for position, value in in_forks(forks, cores, (0, 0), ()):
        # A process that died, for want of memory, has another chance by itself.
        yield position, calls[position]() if isinstance(value, Stopped) else value


def _try(change: candidates.Change, analysis: RunAnalysis) -> Finding | str:
    """The change's finding, or a sentence on why it has none."""
    try:
        finding = _finding(change, analysis)
        least = WORTHWHILE * analysis.completion_time
        if change.control is None or abs(finding.saving) < least:
            return finding
        # The change brought another policy with it, which may deserve the credit or the blame.
        if finding.saving > 0:
            alone = mean_completion_time(change.control.run(), analysis.chosen)
            if alone - finding.completion_time >= least:
                own = analysis.completion_time - alone
                share = f", which alone saves {seconds(own)}" * (own >= least)
                return finding._replace(text=f"{change.text}{share}.")
    except (InputError, PolicyError) as error:
        return f"Not simulated: {change.name} ({error})."
    return f"{change.name.capitalize()} itself saves nothing under {change.control.spec}."


def _least_time(analysis: RunAnalysis) -> float:
    """A completion time that no policy can beat on this cluster."""
    result = analysis.result
    if len(result.applications) == 1 and result.lower_bound:
        return result.lower_bound - result.applications[0].arrival
    return fmean(result.alone[index] for index in analysis.chosen) if result.alone else 0.0


def _job_saving(analysis: RunAnalysis, result: Result) -> float | None:
    before, after = candidates.job_spans(analysis.result), candidates.job_spans(result)
    return fmean(before[job][1] - after[job][1] for job in before) if before else None


def _finding(change: candidates.Change, analysis: RunAnalysis) -> Finding:
    scenario = replace(change.scenario)  # a copy, so that its workload is not kept
    result = scenario.run()
    time = mean_completion_time(result, analysis.chosen)
    figures = result.makespan, time, analysis.completion_time - time
    words = change.kind, change.name, f"{change.text}."
    return Finding(
        *words, *figures, scenario.arguments(), scenario.size, _job_saving(analysis, result)
    )
