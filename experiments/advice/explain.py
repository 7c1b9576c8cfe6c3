"""`explain`: why a run took as long as it did, and which changes would shorten it."""

import os
from dataclasses import replace
from typing import Any

from experiments.advice.change_search import ChangeSearch
from experiments.advice.scenario import Scenario
from experiments.analysis.explanation import ExplanationData
from experiments.analysis.run_analysis import RunAnalysis
from experiments.checked_run import collected_warnings, with_bounds
from experiments.output.explanation import explanation_sections
from experiments.output.sections import as_html, as_text
from experiments.replay import assess
from simulator import Policy
from workloads import InputError, Workload
from workloads.errors import unknown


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

        command = ["explain"]
        if self.analysis.single and len(self.result.applications) > 1:
            command += ["--application", self.result.applications[self.analysis.featured].name]
        sections = explanation_sections(self, len(self.findings) + len(self.no_help))
        writers = {
            "explanation.json": lambda path: write_json(self.to_dict(), path),
            "report.html": lambda path: write_report(
                [self.result], path, self.trace, sections, command=command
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
    all_changes: bool = False,
    **reading: Any,
) -> Explanation:
    """Say where the time went, and simulate the changes that might save some.

    `workload` and the other keywords are those of `read_trace`, whose result is taken too. The
    answer is about the mean completion time of all applications, or about the one whose id or
    name is `application`. On a large workload, only the most promising changes are simulated,
    unless `all_changes` is true.

    >>> import fracsched as fs
    >>> fs.explain("chain", "fifo").findings[0].text
    'Schedule with pipeline.'
    """
    with collected_warnings(show=True) as warnings:
        base = Scenario.read(workload, policy, check, reading)
        chosen = None if application is None else _application_id(application, base.workload)
        base = replace(base, fallback=base.spec)
        run = base.run()
        run = run._replace(result=with_bounds(run.result))
        assessment = assess(base.input, [run], check)
    result = replace(assessment.annotate(run), warnings=tuple(warnings))
    analysis = RunAnalysis(result, chosen)
    search = ChangeSearch(base, analysis, assessment)
    if analysis.completion_time:
        with collected_warnings():  # they would be about runs that the user did not ask for
            search.run(all_changes)
    findings = sorted((finding for _, finding in search.tried), key=lambda f: -f.saving)
    helpful = sum(finding.saving >= search.min_saving for finding in findings)
    return Explanation(
        result,
        base.trace,
        findings=findings[:helpful],
        no_help=findings[helpful:],
        remarks=search.remarks,
        not_tried=search.not_tried,
        _account=analysis,
        _machines=base.size,
        _as_recorded=run.result is assessment.replay_result,
    )


def _application_id(name: str, workload: Workload) -> str:
    """The id of the application that has this id or this name."""
    applications = workload.applications
    if any(application.name == name for application in applications):
        return name
    ids = [application.name for application in applications if application.label == name]
    if len(ids) > 1:
        some = ", ".join(f"{identifier!r:.80}" for identifier in ids[:3])
        raise InputError(
            f"{len(ids):,} applications have the name {name!r:.80}; give an id, such as {some}"
        )
    if not ids:
        known = [text for app in applications for text in (app.label, app.name) if text]
        raise InputError(unknown("application", name, dict.fromkeys(known)))
    return ids[0]
