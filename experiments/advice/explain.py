"""`explain`: why a run took as long as it did, and which changes would shorten it."""

import os
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from experiments.advice import candidates
from experiments.advice.candidates import Candidate
from experiments.advice.scenario import Scenario
from experiments.analysis.explanation import MIN_SAVING, ExplanationData, Finding
from experiments.analysis.run_analysis import RunAnalysis, job_spans, mean_completion_time
from experiments.checked_run import collected_warnings
from experiments.output import changes as words
from experiments.output.explanation import explanation_sections
from experiments.output.sections import as_html, as_text
from policies.registry import built_in_name
from simulator import Policy, PolicyError, Result
from workloads import InputError
from workloads.errors import unknown
from workloads.processes import call_all, worker_count
from workloads.progress import track

_MIN_TASKS_FOR_WORKERS = 5_000  # on a smaller workload, forking takes longer than it saves
_MAX_WORKERS = 4  # each run needs its own memory


class Explanation(ExplanationData):
    """What `explain` found. It prints as the command does, and shows itself in a notebook.

    >>> import fracsched as fs
    >>> explanation = fs.explain("chain", "fifo")
    >>> sum(explanation.breakdown.values()) == explanation.makespan
    True
    """

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `report.html` and `explanation.json`, as `explain --out` does."""
        from experiments.output.folder import write_all, write_json
        from experiments.output.report.page import write_report

        writers = {
            "explanation.json": lambda path: write_json(self.to_dict(), path),
            "report.html": lambda path: write_report(
                [self.result], path, self.trace, explanation_sections(self, len(self.findings))
            ),
        }
        write_all(writers, folder, force)

    def __repr__(self) -> str:
        return as_text(explanation_sections(self))

    def _repr_html_(self) -> str:
        return as_html(explanation_sections(self))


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
    names = [known.name for known in base.workload.applications]
    if application is not None and application not in names:
        raise InputError(unknown("application", application, names))
    base = replace(base, fallback=base.spec)
    analysis = RunAnalysis(base.run(), application)
    with collected_warnings():  # they would be about runs that the user did not ask for
        tried, remarks = _try_changes(base, analysis)
    tried.sort(key=lambda finding: -finding.saving)
    helpful = sum(finding.saving >= MIN_SAVING * analysis.completion_time for finding in tried)
    changed = base.input.options.changed().keys() - {
        "format",
        "plain",
        "limits",
        "max_applications",
    }
    return Explanation(
        *(analysis.result, base.trace, tried[:helpful], tried[helpful:], remarks),
        _account=analysis,
        _machines=base.size,
        _as_recorded=not changed and policy is None,
    )


def _try_changes(base: Scenario, analysis: RunAnalysis) -> tuple[list[Finding], list[str]]:
    """A finding for each change that could be simulated, and a remark for each of the others."""
    if not analysis.completion_time:
        return [], []
    remarks = []
    changes = [
        *candidates.effects(base, analysis),
        *candidates.clusters(base),
        *candidates.precedence(base),
    ]
    if _least_time(analysis) > (1 - MIN_SAVING) * analysis.completion_time:
        remarks.append(words.NO_POLICY_CAN_HELP)
    else:
        changes += candidates.policies(base, analysis.result)
    workers = 1  # a user's own policy stays in this process
    if base.workload.task_count >= _MIN_TASKS_FOR_WORKERS and built_in_name(base.spec):
        workers = min(worker_count(), _MAX_WORKERS)
    calls = [partial(_try, change, analysis) for change in changes]
    outcomes: dict[int, Finding | str] = {}
    with track("Trying changes", len(calls)) as report:
        for index, outcome in call_all(calls, workers):
            outcomes[index] = outcome or words.not_simulated(changes[index].wording, "no memory")
            report(len(outcomes))
    ordered = [outcomes[index] for index in range(len(calls))]
    remarks += [outcome for outcome in ordered if isinstance(outcome, str)]
    return [outcome for outcome in ordered if isinstance(outcome, Finding)], remarks


def _try(change: Candidate, analysis: RunAnalysis) -> Finding | str:
    """Simulate a change. Return its finding, or a sentence that says why it has none."""
    try:
        finding = _finding(change, analysis)
        least = MIN_SAVING * analysis.completion_time
        if change.control is None or abs(finding.saving) < least:
            return finding
        # The change came with another policy, which may be the real cause of the difference.
        if finding.saving > 0:
            alone = mean_completion_time(change.control.run(), analysis.chosen)
            if alone - finding.completion_time >= least:
                if (saving := analysis.completion_time - alone) < least:
                    return finding
                wording = words.with_saving_of_policy(change.wording, saving)
                return finding._replace(text=f"{wording.text}.")
    except (InputError, PolicyError) as error:
        return words.not_simulated(change.wording, error)
    return words.saves_nothing_itself(change.wording, str(change.control.spec))


def _least_time(analysis: RunAnalysis) -> float:
    """A completion time that no policy can beat on this cluster."""
    result = analysis.result
    if len(result.applications) == 1 and result.lower_bound:
        return result.lower_bound - result.applications[0].arrival
    return fmean(result.alone[index] for index in analysis.chosen) if result.alone else 0.0


def _job_saving(analysis: RunAnalysis, result: Result) -> float | None:
    before, after = job_spans(analysis.result), job_spans(result)
    return fmean(before[job][1] - after[job][1] for job in before) if before else None


def _finding(change: Candidate, analysis: RunAnalysis) -> Finding:
    scenario = replace(change.scenario)  # a copy, so that its workload is freed afterwards
    result = scenario.run()
    time = mean_completion_time(result, analysis.chosen)
    return Finding(
        kind=change.kind,
        name=change.wording.name,
        text=f"{change.wording.text}.",
        makespan=result.makespan,
        completion_time=time,
        saving=analysis.completion_time - time,
        arguments=scenario.arguments(),
        machines=scenario.size,
        job_saving=_job_saving(analysis, result),
    )
