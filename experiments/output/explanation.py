"""The answer of `explain`, as sections of text."""

from collections.abc import Iterable, Iterator, Sequence

from experiments.analysis.explanation import MIN_SAVING, ExplanationData, Finding
from experiments.analysis.memory import MemorySymptom
from experiments.analysis.sharing import Wait, Waste
from experiments.output import accuracy, run_sections
from experiments.output.names import application_name, stage_name
from experiments.output.sections import Item, Section
from experiments.output.text import as_sentence, listing, run_command, seconds, shown
from workloads import Application, Workload
from workloads.readers.spark.settings import is_local
from workloads.text import plural
from workloads.whatif.conf import system_of
from workloads.whatif.partitions import partition_settings

_MAX_ITEMS = 4  # in each section; the report shows all findings
_MAX_NAMES = 8
_ACCEPTABLE_SLOWDOWN = 0.05  # a cheaper run is suggested if it adds at most this share of time
_MIN_COST_SAVING = 0.05
_MB_PER_GB = 1024

_MEMORY_PROPERTIES = {
    "spark": "spark.executor.memory",
    "mapreduce": "mapreduce.map.memory.mb, mapreduce.reduce.memory.mb",
    "tez": "tez.task.resource.memory.mb",
}


def explanation_sections(answer: ExplanationData, limit: int = _MAX_ITEMS) -> list[Section]:
    """The whole answer. In each section, the findings beyond the first `limit` are only named."""
    return [
        *run_sections.incidents(answer.analysis.applications),
        run_sections.outcome(answer.analysis, answer.trace),
        *_accuracy(answer),
        *run_sections.where(answer.analysis),
        *run_sections.critical_path(answer.analysis),
        *_memory(answer),
        *_waits(answer),
        *_waste(answer),
        *_helpful(answer, limit),
        *_trade_offs(answer, limit),
        *_not_helpful(answer),
        *_method(answer),
    ]


def _accuracy(answer: ExplanationData) -> Iterator[Section]:
    result, sentences = answer.result, []
    if not answer.as_recorded and (interval := result.interval_of(answer.completion_time)):
        time = accuracy.predicted(answer.completion_time, interval)
        sentences.append(f"This run is a prediction. Expect a real one to take {time}.")
        sentences += map(as_sentence, result.assumptions)
    if result.idealised:
        sentences.append(f"This is an idealisation: the policy {accuracy.IDEALISED}.")
    sentences.append(accuracy.replay_note(result.replay_error, len(result.applications)))
    if any(sentences):
        yield Section("", " ".join(filter(None, sentences)))


def _memory(answer: ExplanationData) -> Iterator[Section]:
    if not (symptoms := answer.memory[:_MAX_ITEMS]):
        return
    items = [Item(seconds(s.run_seconds), _symptom(s, answer.analysis.single)) for s in symptoms]
    application = symptoms[0].application
    advice = []
    if any(symptom.spill_mb or symptom.has_much_gc for symptom in symptoms):
        raised = _properties_to_raise(application, answer.result.workload)
        advice.append(
            f"Garbage collection and spill usually shrink if you raise {listing(raised, 'or')}."
        )
    if any(symptom.has_long_fetches for symptom in symptoms):
        advice.append(
            "Waits for shuffle data usually shrink with fewer and larger executors, or with a "
            "higher spark.reducer.maxSizeInFlight."
        )
    advice.append("We cannot predict how much time that would save.")
    yield Section("Memory symptoms, by the task time of each stage", items=items)
    yield Section("", " ".join(advice))


def _properties_to_raise(application: Application, workload: Workload) -> list[str]:
    """The property for the memory of the application's tasks, and those for their number."""
    system = system_of(application, workload) or "spark"
    memory = "spark.driver.memory" if is_local(application.settings) else _MEMORY_PROPERTIES[system]
    partitions = list(partition_settings(application))
    if system == "spark" and not partitions:
        partitions = ["spark.sql.shuffle.partitions"]
    return [memory, *partitions]


def _symptom(symptom: MemorySymptom, single: bool) -> str:
    parts = []
    if symptom.has_much_gc:
        share = symptom.gc_seconds / symptom.run_seconds
        parts.append(f"spent {share:.0%} of its task time in garbage collection (GC)")
    if symptom.has_long_fetches:
        share = symptom.fetch_wait_seconds / symptom.run_seconds
        parts.append(f"waited {share:.0%} of its task time for shuffle fetches")
    if symptom.spill_mb:
        parts.append(f"spilled {_size(symptom.spill_mb)} to disk")
    owner = "" if single else f" of {application_name(symptom.application)}"
    return f"{stage_name(symptom.stage)}{owner} {listing(parts)}."


def _size(megabytes: float) -> str:
    if megabytes >= _MB_PER_GB:
        return f"{megabytes / _MB_PER_GB:,.1f} GB"
    return f"{megabytes:,.0f} MB" if megabytes >= 10 else f"{megabytes:.2g} MB"


def _waits(answer: ExplanationData) -> Iterator[Section]:
    if answer.waits:
        yield Section("Longest waits in the queue", items=[_wait(wait) for wait in answer.waits])


def _wait(wait: Wait) -> Item:
    holders = (
        f"{application_name(holder, with_id=False)} ({share:.0%})" for holder, share in wait.holders
    )
    text = f"{application_name(wait.application)} queued behind {listing(holders)}."
    return Item(seconds(wait.seconds), text)


def _waste(answer: ExplanationData) -> Iterator[Section]:
    if answer.waste:
        items = [_waste_item(answer, entry) for entry in answer.waste[:_MAX_ITEMS]]
        yield Section("Memory held but not used", items=items)


def _waste_item(answer: ExplanationData, entry: Waste) -> Item:
    idle = entry.idle_memory_mb_seconds
    text = (
        f"{application_name(entry.application)} left {idle / entry.memory_mb_seconds:.0%} of its "
        "memory idle."
    )
    names = entry.application.name, entry.application.label
    for finding in (*answer.findings, *answer.no_help):
        if finding.kind == "idle-executors" and finding.application in names:
            if (saving := finding.others_saving or 0) >= MIN_SAVING * answer.completion_time:
                time = f"about {accuracy.two_digits(saving)} s"
                text += f" Releasing idle executors saves the others {time} on average."
            else:
                text += " Releasing idle executors would not make the others faster."
    return Item(f"{idle / _MB_PER_GB:,.0f} GB·s", text)


def _helpful(answer: ExplanationData, limit: int) -> Iterator[Section]:
    """The findings that can be deployed come first, and the theoretical ones last."""
    real = [finding for finding in answer.findings if not finding.theoretical]
    groups = {
        "Settings that would help": [finding for finding in real if finding.settings],
        "Changes to the cluster that would help": [f for f in real if not f.settings],
        "What would help in theory": [f for f in answer.findings if f.theoretical],
    }
    if not (answer.trace.completion_times or answer.result.workload.scheduler):
        groups = {"What would help": list(answer.findings)}  # nothing real is there to deploy to
    for title, findings in groups.items():
        if findings:
            items = [_item(answer, finding) for finding in findings[:limit]]
            if rest := findings[limit:]:
                names = (f"{finding.name} (−{_saving(finding)})" for finding in rest)
                items.append(Item("", f"Smaller savings: {listing(names)}.", 0.0))
            yield Section(title, items=items)


def _saving(finding: Finding) -> str:
    """The saving, rounded as the predicted time is."""
    if finding.interval:
        _, text = accuracy.rounded_change(finding.completion_time, finding.saving, finding.interval)
        return f"{text} s"
    return seconds(finding.saving)


def _item(answer: ExplanationData, finding: Finding) -> Item:
    before = seconds(answer.completion_time)
    after = seconds(finding.completion_time)
    if finding.interval:
        time, _ = accuracy.rounded_change(finding.completion_time, finding.saving, finding.interval)
        after = f"about {time} s ({accuracy.interval_text(finding.interval)})"
    text = f"{finding.text.removesuffix('.')}: {before} → {after}."
    share = finding.saving / answer.completion_time
    return _with_details(answer, finding, Item(f"−{_saving(finding)}", text, share))


def _with_details(answer: ExplanationData, finding: Finding, item: Item) -> Item:
    """Add who gains and who loses, the cost, the settings to paste and the command to check."""
    sentences = [item.text]
    if finding.applications:
        changes = (
            f"{shown(change['label'] or change['name'], 40)} {change['before']:,.0f} s → "
            f"{change['after']:,.0f} s"
            for change in finding.applications
        )
        sentences.append(f"Durations: {', '.join(dict.fromkeys(changes))}.")
    old, new = finding.executor_seconds_before, finding.executor_seconds
    if old and new is not None and not finding.theoretical:
        before, after = accuracy.two_digits(old), accuracy.two_digits(new)
        costs = f"still {after}" if before == after else f"{before} → {after}"
        sentences.append(f"Cost: {costs} executor-seconds.")
    return item._replace(
        text=" ".join(sentences),
        command=run_command(answer.trace, finding.arguments),
        settings=[_setting(key, value) for key, value in finding.settings.items()],
    )


def _setting(key: str, value: str) -> str:
    """A property in the form that its system takes."""
    if key.startswith("spark."):
        return f"--conf {key}={value}"
    if key.startswith(("yarn.resourcemanager.", "yarn.scheduler.")):
        return f"in yarn-site.xml: {key}={value}"
    return f"-D {key}={value}"


def _trade_offs(answer: ExplanationData, limit: int) -> Iterator[Section]:
    """Changes that do not shorten the run, but that help a part of it or cost less."""
    groups: dict[str, list[Item]] = {}
    for finding in answer.no_help:
        if trade_off := _trade_off(answer, finding):
            title, item = trade_off
            groups.setdefault(title, []).append(_with_details(answer, finding, item))
    for title, items in groups.items():
        yield Section(title, items=items[:limit])


def _trade_off(answer: ExplanationData, finding: Finding) -> tuple[str, Item] | None:
    """The title and the item for a change that is worth a mention although it saves no time."""
    if finding.theoretical:
        return None
    slowdown = -finding.saving / answer.completion_time
    time = f"{slowdown:.0%} longer" if slowdown >= MIN_SAVING else "same time"
    gains = (change["before"] - change["after"] for change in finding.applications)
    if finding.settings and max(gains, default=0) > 0 and not answer.analysis.single:
        change = f"mean {slowdown:+z.0%}"
        return "What would help some applications, but not the mean", Item(change, finding.text)
    if (sooner := finding.job_saving or 0) > _ACCEPTABLE_SLOWDOWN * answer.completion_time:
        text = f"{finding.text} Jobs end this much sooner on average, but the last does not."
        return "What would help the short jobs", Item(f"−{seconds(sooner)}", text)
    old, new = finding.executor_seconds_before, finding.executor_seconds
    is_cheaper = bool(old and new is not None and new <= (1 - _MIN_COST_SAVING) * old)
    # Fewer nodes cost less. Fewer executors may not, because they can be held for longer.
    if finding.machines < answer.machines and not answer.result.workload.machines_are_executors:
        is_cheaper = True
    acceptable = slowdown <= _ACCEPTABLE_SLOWDOWN
    if finding.keeps_up is not None:
        acceptable, time = finding.keeps_up, "keeps up"
    if is_cheaper and acceptable:
        return "What would cost less", Item(time, finding.text)
    return None


def _not_helpful(answer: ExplanationData) -> Iterator[Section]:
    useless = [finding for finding in answer.no_help if not _trade_off(answer, finding)]
    names = list(_names(answer, useless))
    if len(names) > _MAX_NAMES + 1:
        names[_MAX_NAMES:] = [f"{len(names) - _MAX_NAMES} other changes that --json lists"]
    sentences = [f"{listing(names, 'or')}."] if names else []
    if sentences or answer.remarks:
        title = "What would not help" if sentences else ""
        yield Section(title, " ".join([*sentences, *answer.remarks]))
    if answer.not_tried:
        text = f"{listing(answer.not_tried)}. Add --all-changes to simulate these too."
        yield Section("Not tried, because the workload is large", text)


def _names(answer: ExplanationData, findings: Sequence[Finding]) -> Iterable[str]:
    for finding in findings:
        slowdown = -finding.saving / answer.completion_time
        yield f"{finding.name} (+{slowdown:.0%})" if slowdown >= MIN_SAVING else finding.name


def _method(answer: ExplanationData) -> Iterator[Section]:
    sentences = []
    if len(answer.findings) > 1:
        sentences.append("Savings do not add up, because each line was simulated by itself.")
    if answer.findings and not answer.analysis.single:
        count = plural(len(answer.analysis.chosen), "application")
        sentences.append(f"The times are means over {count}.")
    if any(finding.interval for finding in answer.findings):
        sentences.append("We expect 80% of real runs to fall in the range in brackets.")
    if sentences:
        yield Section("", " ".join(sentences))
