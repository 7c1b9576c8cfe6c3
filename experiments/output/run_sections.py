"""The sections of text that describe one run: its length, its causes and its critical path."""

from experiments.analysis.breakdown import STRAGGLER
from experiments.analysis.critical_path import Link
from experiments.analysis.run_analysis import RunAnalysis
from experiments.output.sections import Item, Section
from experiments.output.text import listing, seconds, shown
from policies.registry import built_in_name
from workloads import Trace
from workloads.text import plural
from workloads.tolerances import ROUNDING
from workloads.whatif import recorded_size

_MEANINGS = {
    "queueing": ("queueing", "tasks were ready, but had no container"),
    "driver": ("the driver", "pauses of the driver or application master between stages"),
    "setup": ("set-up", "launching and warming up"),
    "transfer": ("transfers", "fetching input or state from other machines"),
    "work": ("work", "tasks running"),
    "stragglers": (
        "stragglers",
        f"tasks running on, to over {STRAGGLER} times their stage's median",
    ),
    "lost": ("lost work", "attempts that failed or were killed"),
}
_MIN_SHARE_SHOWN = 0.005  # of the time; a smaller cause would read as 0%
_MAX_QUEUES_SHOWN = 5
_MAX_STAGES_SHOWN = 3


def outcome(analysis: RunAnalysis, trace: Trace | None) -> Section:
    """How long it took, beside the record."""
    result, applications = analysis.result, analysis.result.applications
    names = [applications[index].name for index in analysis.chosen]
    time, policy = seconds(analysis.completion_time), shown(result.policy, 60)
    machines = plural(recorded_size(result.workload), "machine")
    if not names:
        return Section("", "No task has any work.")
    if analysis.single:
        text = f"{shown(names[0], 60)} takes {time} on {machines} under {policy}."
    else:
        first = min(applications[index].arrival for index in analysis.chosen)
        text = (
            f"{len(names):,} applications take {time} on average from arrival to finish, on "
            f"{machines} under {policy}. The last ends {seconds(result.makespan - first)} "
            "after the first arrives."
        )
    return Section("", text + (_record(analysis, trace) if trace else ""))


def _record(analysis: RunAnalysis, trace: Trace) -> str:
    if not (time := analysis.recorded_time(trace)):
        return ""
    text = f" The recorded run took {seconds(time)}" + " on average" * (not analysis.single)
    if (whole := analysis.mean_of(trace.durations)) and seconds(whole) != seconds(time):
        text += f" from first task to last, and {seconds(whole)} in all"
    if trace.cluster_origin.kind == "default":
        text += ", on a cluster that the trace does not describe"
    return f"{text}."


def where(analysis: RunAnalysis) -> list[Section]:
    """Where the time went, and for several queues, where each one's did."""
    causes, total = analysis.causes(analysis.chosen), analysis.completion_time
    items = [
        Item(seconds(time), f"{name} ({time / total:.0%}): {meaning}", time / total)
        for cause, time in sorted(causes.items(), key=lambda item: -item[1])
        for name, meaning in [_MEANINGS[cause]]
        if time > _MIN_SHARE_SHOWN * total
    ]
    title = "Where the time went" + ", on average" * (not analysis.single)
    sections = [Section(title, items=items)] * bool(items)
    sections += _locality(analysis)
    if len(analysis.queues) > 1:
        queues = [_queue(analysis, name) for name in list(analysis.queues)[:_MAX_QUEUES_SHOWN]]
        hidden = f"the {len(queues)} of {len(analysis.queues):,} that spent most time."
        sections.append(Section("By queue", hidden * (len(queues) < len(analysis.queues)), queues))
    return sections


def _locality(analysis: RunAnalysis) -> list[Section]:
    node, rack, remote, moved = analysis.result.locality
    if node is None:
        return [Section("Locality", f"{moved:,.0f} MB of state were moved.")] * bool(moved)
    if not (analysis.result.workload.network or built_in_name(analysis.result.policy) == "spark"):
        return []  # a remote read costs nothing, so the policy made no effort to avoid one
    text = f"{node:.0%} of attempts ran on a machine with their input"
    if len({machine.rack for machine in analysis.result.workload.machines}) > 1:
        text += f", {rack:.0%} in its rack and {remote:.0%} elsewhere"
    text += f"; {moved:,.0f} MB were moved" * (moved >= 1)
    return [Section("Locality" + " of the whole run" * _among_others(analysis), f"{text}.")]


def _among_others(analysis: RunAnalysis) -> bool:
    return analysis.single and len(analysis.result.applications) > 1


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
    """The featured application's path: whole if it is short, or else its longest stages."""
    if not (path := analysis.paths[analysis.featured] if analysis.paths else []):
        return []

    def named(link: Link) -> str:
        name = shown(analysis.result.schedule.stages[link.stage][1].name, 40)
        time = link.until - link.ready
        hidden = link.until - link.since <= ROUNDING * analysis.completion_time
        return f"{name} ({'ends with its lead' if hidden else seconds(time)})"

    text = " → ".join(map(named, path)) + "."
    if len(path) > _MAX_STAGES_SHOWN + 2:
        longest = sorted(path, key=lambda link: link.ready - link.until)[:_MAX_STAGES_SHOWN]
        text = f"{len(path):,} stages, of which the longest are {listing(map(named, longest))}."
    name = shown(analysis.result.applications[analysis.featured].name, 40)
    return [Section("Critical path" + f" of {name}, the last to end" * (not analysis.single), text)]
