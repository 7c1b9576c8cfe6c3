"""The answer of `explain`, as sections of text."""

from collections.abc import Iterator

from experiments.analysis.explanation import MIN_SAVING, ExplanationData, Finding
from experiments.output import run_sections
from experiments.output.sections import Item, Section
from experiments.output.text import listing, run_command, seconds
from workloads.text import plural

MAX_FINDINGS_SHOWN = 5
_ACCEPTABLE_SLOWDOWN = 0.05  # a smaller cluster is suggested if it adds at most this share of time
_MAX_TRUSTED_ERROR = 0.1


def explanation_sections(answer: ExplanationData, limit: int = MAX_FINDINGS_SHOWN) -> list[Section]:
    """The whole answer. Findings beyond the first `limit` are only named."""
    return [
        run_sections.outcome(answer.analysis, answer.trace),
        *_replay_warning(answer),
        *run_sections.where(answer.analysis),
        *run_sections.critical_path(answer.analysis),
        *_helpful(answer, limit),
        *_trade_offs(answer),
        *_not_helpful(answer),
    ]


def _replay_warning(answer: ExplanationData) -> Iterator[Section]:
    recorded = answer.analysis.recorded_time(answer.trace) if answer.as_recorded else None
    if recorded and abs(error := answer.completion_time / recorded - 1) > _MAX_TRUSTED_ERROR:
        miss = f"is {abs(error):.0%} too {'slow' if error > 0 else 'quick'}"
        miss = f"takes {1 + error:.3g} times as long" if error > 1 else miss
        yield Section("", f"The simulation {miss}, so take the figures below as rough.")


def _helpful(answer: ExplanationData, limit: int) -> Iterator[Section]:
    if not answer.findings:
        return
    text = "each change was simulated by itself."
    if not answer.analysis.single:
        text += " The times are means."
    yield Section("What would help", text, [_item(answer, f) for f in answer.findings[:limit]])
    if rest := answer.findings[limit:]:
        names = (f"{finding.name} (−{seconds(finding.saving)})" for finding in rest)
        yield Section("What would help less", f"{listing(names)}.")


def _item(answer: ExplanationData, finding: Finding) -> Item:
    before, after = seconds(answer.completion_time), seconds(finding.completion_time)
    return Item(
        f"−{seconds(finding.saving)}",
        f"{finding.text.removesuffix('.')}: {before} → {after}.",
        finding.saving / answer.completion_time,
        run_command(answer.trace, finding.arguments),
    )


def _trade_offs(answer: ExplanationData) -> Iterator[Section]:
    """Changes that do not shorten the run, but that help short jobs or need fewer machines."""
    for finding in answer.no_help:
        command = run_command(answer.trace, finding.arguments)
        if (sooner := finding.job_saving or 0) > _ACCEPTABLE_SLOWDOWN * answer.completion_time:
            text = f"{finding.text} Jobs end this much sooner on average, but the last does not."
            item = Item(f"−{seconds(sooner)}", text, command=command)
            yield Section("What would help the short jobs", items=[item])
        if _is_cheaper(answer, finding):
            slowdown = -finding.saving / answer.completion_time
            time = f"{slowdown:.0%} longer" if slowdown >= MIN_SAVING else "no longer"
            text = f"{plural(finding.machines, 'machine')} instead of {answer.machines:,}"
            yield Section("What would cost less", items=[Item(time, text, command=command)])


def _is_cheaper(answer: ExplanationData, finding: Finding) -> bool:
    slowdown = -finding.saving / answer.completion_time
    return finding.machines < answer.machines and slowdown <= _ACCEPTABLE_SLOWDOWN


def _not_helpful(answer: ExplanationData) -> Iterator[Section]:
    names = []
    for finding in answer.no_help:
        if not _is_cheaper(answer, finding):
            slowdown = -finding.saving / answer.completion_time
            slower = f" (+{slowdown:.0%})" if slowdown >= MIN_SAVING else ""
            names.append(finding.name + slower)
    sentences = [f"{listing(names, 'or')}."] if names else []
    if sentences or answer.remarks:
        yield Section("What would not help", " ".join([*sentences, *answer.remarks]))
