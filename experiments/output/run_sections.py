"""The sections of text that describe one run: its length, its causes and its critical path."""

from collections.abc import Mapping, Sequence
from math import isclose

from experiments.analysis.breakdown import STRAGGLER
from experiments.analysis.run_analysis import RunAnalysis
from experiments.analysis.streams import stream_results
from experiments.output.names import call_site, machine_noun
from experiments.output.sections import Item, Section
from experiments.output.text import listing, seconds, shown
from policies.registry import built_in_name
from workloads import Application, Trace
from workloads.incident_warnings import incident_warnings
from workloads.text import plural
from workloads.tolerances import ROUNDING
from workloads.whatif import recorded_size

_MEANINGS = {
    "startup": ("start-up", "from the submission until the first stage could run"),
    "executors": ("waiting for executors", "the application had no executor for its tasks"),
    "queueing": ("queueing", "tasks or the master were ready, but had no container"),
    "scheduling": ("scheduling", "a stage was submitted, but no task had been launched yet"),
    "driver": ("the driver", "no stage was submitted and nothing was running"),
    "other_stages": ("other stages", "the next stage was submitted only while others were running"),
    "trigger": ("the trigger", "the stream was idle until its next batch was due"),
    "setup": ("set-up", "launching and warming up"),
    "transfer": ("transfers", "fetching input or state from other machines"),
    "work": ("work", "tasks running"),
    "stragglers": ("stragglers", f"tasks that took over {STRAGGLER} times their stage's median"),
    "lost": ("lost work", "attempts that failed, were killed, or had to be done again"),
    "restart": ("restart", "from one attempt of the application to the work of the next"),
    "unknown": ("unknown", "stages were running, but the log lacks their tasks' events"),
    "shutdown": ("shut-down", "from the last task to the application's end"),
}
_MIN_SHARE_SHOWN = 0.005  # of the time; a smaller cause would read as 0%
_MAX_QUEUES_SHOWN = 5
_MAX_STAGES_SHOWN = 3
_MAX_INCIDENT_CHARACTERS = 1000
_MAX_SIMILAR_SHARE = 0.1  # a simulated duration within this share of the record stands for it


def incidents(applications: Sequence[Application]) -> list[Section]:
    """How the recorded runs ended and what went wrong in them. These come before any figure."""
    sentences = incident_warnings(applications)
    if len(applications) == 1 and applications[0].incomplete:
        sentences.append("The figures below cover only the part that ran.")
    return [Section("", shown(sentence, _MAX_INCIDENT_CHARACTERS)) for sentence in sentences]


def outcome(analysis: RunAnalysis, trace: Trace | None) -> Section:
    """How long the simulation took, and how long the recorded run did."""
    result, applications = analysis.result, analysis.result.applications
    time, policy = seconds(analysis.completion_time), shown(result.policy, 60)
    machines = plural(recorded_size(result.workload), machine_noun(result.workload))
    if not analysis.chosen:
        return Section("", "No task has any work.")
    whole = ""
    if seconds(analysis.duration) != time:
        whole = f", or {seconds(analysis.duration)} with start-up and shut-down"
    if analysis.single:
        text = f"{_name(analysis)} takes {time} on {machines} under {policy}{whole}."
    else:
        first = min(applications[index].arrival for index in analysis.chosen)
        text = (
            f"{len(analysis.chosen):,} applications take {time} on average from arrival to finish, "
            f"on {machines} under {policy}{whole}. The last ends "
            f"{seconds(result.makespan - first)} after the first arrives."
        )
    return Section("", text + (_record(analysis, trace) if trace else ""))


def _name(analysis: RunAnalysis) -> str:
    """The featured application's id, with its name for people if it has one."""
    application = analysis.result.applications[analysis.featured]
    if application.label in (None, application.name):
        return shown(application.name, 60)
    return f"{shown(application.name, 60)} ({shown(application.label or '', 60)})"


def _record(analysis: RunAnalysis, trace: Trace) -> str:
    if not (time := analysis.recorded_time(trace)):
        return ""
    text = f" The recorded run took {seconds(time)}"
    if not analysis.single:
        text += " on average"
    if (whole := analysis.mean_of(trace.durations)) and seconds(whole) != seconds(time):
        extent = "in all" if analysis.single else "with start-up and shut-down"
        text += f", or {seconds(whole)} {extent}"
    if trace.cluster_origin.kind == "default":
        text += ", on a cluster that the trace does not describe"
    return f"{text}."


def where(analysis: RunAnalysis) -> list[Section]:
    """Where the time went, from submission to end. Streams and queues get sections of their own."""
    total = analysis.duration
    items = [
        Item(seconds(time), f"{name} ({time / total:.0%}): {meaning}", time / total)
        for name, meaning, time in _largest_causes(analysis.duration_causes)
    ]
    title = "Where the time went" if analysis.single else "Where the time went, on average"
    sections = [Section(title, items=items)] if items else []
    sections += [*_recorded_causes(analysis), *_streams(analysis), *_locality(analysis)]
    if len(analysis.queues) > 1:
        queues = [_queue(analysis, name) for name in list(analysis.queues)[:_MAX_QUEUES_SHOWN]]
        text = ""
        if len(queues) < len(analysis.queues):
            text = f"the {len(queues)} of {len(analysis.queues):,} that spent most time."
        sections.append(Section("By queue", text, queues))
    return sections


def _largest_causes(causes: Mapping[str, float]) -> list[tuple[str, str, float]]:
    """The name, meaning and seconds of each cause that is worth showing, largest first."""
    least = _MIN_SHARE_SHOWN * sum(causes.values())
    ranked = sorted(causes.items(), key=lambda item: -item[1])
    return [(*_MEANINGS[cause], time) for cause, time in ranked if time > least]


def _recorded_causes(analysis: RunAnalysis) -> list[Section]:
    """A section on where the recorded time went, if the simulated duration is far from it."""
    causes = analysis.recorded_causes
    if not causes or isclose(sum(causes.values()), analysis.duration, rel_tol=_MAX_SIMILAR_SHARE):
        return []
    parts = listing(f"{name} {seconds(time)}" for name, _, time in _largest_causes(causes))
    return [Section("Where the recorded time went", f"{parts}.")]


def _streams(analysis: RunAnalysis) -> list[Section]:
    names = {application.name for application in analysis.applications}
    streams = [stream for stream in stream_results(analysis.result) if stream.application in names]
    sections = []
    for stream in streams[:_MAX_QUEUES_SHOWN]:
        text = f"{plural(stream.batches, 'batch', 'batches')}. A batch takes "
        text += f"{seconds(stream.mean_batch_time)} on average"
        text += f" and at most {seconds(stream.longest_batch_time)}"
        if stream.interval is None:
            text += ". The log shows no trigger interval: the stream has none, or never caught up."
        else:
            share = stream.mean_batch_time / stream.interval
            verdict = "keeps up" if stream.keeps_up else "falls behind"
            text += f", against a trigger interval of {seconds(stream.interval)} ({share:.0%})."
            text += f" The stream {verdict}."
        title = f"Stream {shown(stream.stream, 40)}" if len(streams) > 1 else "Stream"
        sections.append(Section(title, text))
    return sections


def _locality(analysis: RunAnalysis) -> list[Section]:
    result = analysis.result
    node, rack, remote, moved = result.locality
    if node is None:
        return [Section("Locality", f"{moved:,.0f} MB of state were moved.")] if moved else []
    if not (result.workload.network or built_in_name(result.policy) == "spark"):
        return []  # a remote read costs nothing, so the policy made no effort to avoid one
    text = f"{node:.0%} of attempts ran on a machine with their input"
    if len({machine.rack for machine in result.workload.machines}) > 1:
        text += f", {rack:.0%} in its rack and {remote:.0%} elsewhere"
    if moved >= 1:
        text += f"; {moved:,.0f} MB were moved"
    among_others = analysis.single and len(result.applications) > 1
    return [Section("Locality of the whole run" if among_others else "Locality", f"{text}.")]


def _queue(analysis: RunAnalysis, name: str) -> Item:
    causes = analysis.causes(members := analysis.queues[name])
    total, largest = sum(causes.values()), sorted(causes, key=lambda cause: -causes[cause])[:2]
    shares = ", ".join(
        f"{_MEANINGS[cause][0]} {causes[cause] / total:.0%}"
        for cause in largest
        if causes[cause] > _MIN_SHARE_SHOWN * total
    )
    applications = plural(len(members), "application")
    return Item(seconds(total), f"{shown(name, 40)}, {applications}: {shares}")


def critical_path(analysis: RunAnalysis) -> list[Section]:
    """The featured application's path: whole if it is short, or else its longest stages.

    Each call site is listed once below the sentence, because many stages often share one.
    """
    if not (path := analysis.paths[analysis.featured] if analysis.paths else []):
        return []
    is_long = len(path) > _MAX_STAGES_SHOWN + 2
    links = path
    if is_long:
        links = sorted(path, key=lambda link: link.ready - link.until)[:_MAX_STAGES_SHOWN]

    steps, items = [], []
    first_stage_at: dict[str, str] = {}
    for link in links:
        stage = analysis.result.schedule.stages[link.stage][1]
        name = shown(stage.name, 40)
        hidden = link.until - link.since <= ROUNDING * analysis.completion_time
        time = "ends with its lead" if hidden else seconds(link.until - link.ready)
        steps.append(f"{name} ({time})")
        if site := call_site(stage):
            first = first_stage_at.setdefault(site, name)
            items.append(Item(name, site if first == name else f"the same as {first}"))

    text = f"{' → '.join(steps)}."
    if is_long:
        text = f"{len(path):,} stages, of which the longest are {listing(steps)}."
    if analysis.single:
        return [Section("Critical path", text, items)]
    return [Section(f"Critical path of {_name(analysis)}, the last to end", text, items)]
