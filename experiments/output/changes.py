"""The words for each change that `explain` tries, and for the reasons why one has no figure."""

from collections.abc import Sequence
from typing import NamedTuple

from experiments.analysis.run_analysis import RunAnalysis
from experiments.output.names import application_name, machine_noun, stage_name
from experiments.output.text import listing, seconds, shown
from workloads import Application, Stage, Workload
from workloads.model.profile import REDUCES, SHUFFLE_PARTITIONS
from workloads.readers.spark.settings import is_local
from workloads.text import plural


class Wording(NamedTuple):
    """How a change is described."""

    name: str
    """A few words that fit in a list."""
    text: str
    """A sentence without its full stop."""

    def plus(self, words: str) -> "Wording":
        """The same wording with more words at the end of the sentence."""
        return self._replace(text=self.text + words)

    def on(self, target: str) -> "Wording":
        """Say which applications the change is for. `target` may be empty."""
        return Wording(f"{self.name} for {target}", f"{self.text} for {target}") if target else self


_WITHOUT = {
    "contention": Wording(
        "removing contention", "Stop tasks on one machine from slowing each other"
    ),
    "warm-up": Wording("avoiding warm-up", "Avoid executor warm-up"),
    "locality": Wording("local input", "Store each task's input on the machine where it runs"),
    "driver": Wording("a faster driver", "Remove the pauses of the driver or application master"),
}

SPECULATION = Wording("speculation", "Turn speculation on")

# By the policy's option and its new value.
_POLICY_OPTIONS = {
    ("speculation", "false"): Wording("no speculation", "Turn speculation off"),
    ("speculation", "true"): SPECULATION,
    ("preemption", "true"): Wording("preemption", "Turn preemption on, with its default timing"),
    ("preemption", "false"): Wording("no preemption", "Turn preemption off"),
    ("blacklist", "0"): Wording("no blacklist", "Keep using the machines on which attempts failed"),
    ("mode", "fifo"): Wording("FIFO mode", "Schedule the jobs in FIFO mode"),
    ("mode", "fair"): Wording("FAIR mode", "Schedule the jobs in FAIR mode"),
    ("locality_wait", "0"): Wording("no locality wait", "Do not wait for a machine with the input"),
    ("locality_wait", "30"): Wording(
        "a long locality wait", "Wait up to 30 s for a machine with the input"
    ),
    ("slowstart", "1"): Wording("a late slow start", "Start reduces only when all maps are done"),
    ("slowstart", "0.05"): Wording("an early slow start", "Start reduces when 5% of maps are done"),
}

FIX_THE_FAILURE_FIRST = (
    "No settings were tried, because they would only make the run fail sooner. Fix the failure "
    "first, and then explain a run that succeeded."
)
NO_POLICY_CAN_HELP = "The lower bound shows that no other policy could save 1%."


def without_effect(kind: str, analysis: RunAnalysis) -> Wording:
    """Describe removing one kind of effect from the analysed run."""
    workload = analysis.result.workload
    match kind:
        case "failures":
            return Wording("preventing failures", f"Prevent the failures ({_failures(workload)})")
        case "slow-machines":
            return Wording("replacing slow hosts", _slow_hosts(workload))
        case "skew":
            return Wording(
                "removing skew", f"Remove the skew between tasks{_most_skewed(analysis)}"
            )
    return _WITHOUT.get(kind) or Wording(f"no {kind}", f"Remove the effect {kind}")


def _failures(workload: Workload) -> str:
    failed = sum(len(times) for stage in workload.stages for times in stage.failures.values())
    periods = (period for machine in workload.machines for period in machine.available or ())
    lost = sum(end is not None for _, end in periods)
    counts = {
        "restart": sum("restart" in stage.delay_causes for stage in workload.stages),
        "failed attempt": failed,
        "wasted task": sum(len(stage.wasted_tasks) for stage in workload.stages),
        "lost machine": lost,
    }
    return listing([plural(n, noun) for noun, n in counts.items() if n] or ["lost work"])


def _slow_hosts(workload: Workload) -> str:
    slow = [machine for machine in workload.machines if machine.slowdown > 1]
    if not slow:
        stragglers = sum(len(stage.stragglers) for stage in workload.stages)
        return f"Fix what slowed down {plural(stragglers, 'attempt')}"
    worst = max(slow, key=lambda machine: machine.slowdown)
    host = f"{shown(worst.host_name, 60)}, where tasks take {worst.slowdown:.2g} times as long"
    if (hosts := len({machine.host_name for machine in slow})) == 1:
        return f"Replace or exclude the slow host {host}"
    return f"Replace or exclude {hosts:,} slow hosts, especially {host}"


def _most_skewed(analysis: RunAnalysis) -> str:
    application, stage = analysis.most_skewed_stage()
    if len(set(stage.tasks)) == 1:
        return ""
    owner = "" if analysis.single else f" of {application_name(application)}"
    return f", especially in {stage_name(stage)}{owner}"


def resize(old: int, new: int, dynamic: bool, workload: Workload) -> Wording:
    """Describe a new number of machines. `dynamic` is true if that turns dynamic allocation off."""
    name = plural(new, machine_noun(workload))
    wording = Wording(name, f"Use {name} instead of {old:,}")
    if workload.machines_are_executors and is_local(workload.applications[0].settings):
        cores = plural(new * workload.machines[0].vcores, "core")
        return wording.plus(f", which in local mode means {cores}")
    if dynamic or any(machine.available for machine in workload.machines):
        return wording.plus(", and keep them for the whole run")
    return wording


def machines_from_the_start(size: int, dynamic: bool, workload: Workload) -> Wording:
    """Describe keeping the machines for the whole run.

    `dynamic` is true under dynamic allocation.
    """
    noun = machine_noun(workload)
    text = f"Have all {size:,} {noun}s from the start" if size > 1 else f"Keep the {noun}"
    wording = Wording(f"all {noun}s from the start", text)
    return wording.plus(", without dynamic allocation") if dynamic else wording


def target(application: Application, runs: int) -> str:
    """The application, or all `runs` applications that have its name."""
    name = application_name(application, with_id=False)
    return name if runs == 1 else f"all {runs:,} runs of {name}"


def partitions(key: str, old: int, new: int, target: str, stage: Stage) -> Wording:
    """Describe a new value of a property that sets the number of tasks, mainly those of `stage`."""
    nouns = {SHUFFLE_PARTITIONS: "shuffle partition", REDUCES: "reduce"}
    name = plural(new, nouns.get(key, "partition"))
    wording = Wording(name, f"Use {name} instead of {old:,}").on(target)
    return wording.plus(f", which mainly changes {stage_name(stage)}")


def executors(old: int, new: int) -> Wording:
    """Another fixed number of executors."""
    name = plural(new, "executor")
    return Wording(name, f"Use {name} instead of {old:,}")


def executor_limit(peak: int, new: int) -> Wording:
    """Another limit for dynamic allocation. The application held up to `peak` executors."""
    name = f"at most {plural(new, 'executor')}"
    return Wording(name, f"Allow {name} instead of the peak of {peak:,}")


def keep_executors(count: int) -> Wording:
    name = f"at least {plural(count, 'executor')}"
    return Wording(name, f"Always keep {name}")


def release_idle_executors(target: str, timeout: float) -> Wording:
    text = f"Let {target} release executors that have been idle for {seconds(timeout)}"
    return Wording(f"releasing the idle executors of {target}", text)


def together(wordings: Sequence[Wording]) -> Wording:
    """Describe several changes that are made together."""
    name = listing(wording.name for wording in wordings)
    return Wording(f"{name} together", f"Combine {name}")


def policy_option(key: str, value: str, workload: Workload, recorded: bool) -> Wording:
    """Describe a new value for an option of the policy.

    `recorded` is true for a real run's trace.
    """
    wording = _POLICY_OPTIONS[key, value]
    if key == "locality_wait" and not workload.network:
        return wording.plus(
            " (best case: the log does not show what a remote read costs; --calibrate can learn it)"
        )
    if (key, value) == ("slowstart", "1") and recorded:
        return wording.plus(" (best case: a trace shows only a part of what this costs)")
    if (key, value) == ("speculation", "false") and recorded:
        return wording.plus(" (best case: the log does not show how long killed attempts needed)")
    return wording


def other_policy(spec: str, idealised: bool) -> Wording:
    """Describe a switch to another policy. It is `idealised` if it ignores the executors."""
    wording = Wording(spec, f"Schedule with {spec}")
    return wording.plus(", idealised to need no masters or executors") if idealised else wording


def fractional_precedence(policy: str | None, is_new_policy: bool) -> Wording:
    """Describe making every data edge fractional. `policy` is None for a user's own policy."""
    name, text = "fractional precedence", "Use fractional precedence"
    if is_new_policy:
        return Wording(name, f"{text} under {policy}")
    return Wording(f"{name} under {policy or 'this policy'}", text)


def with_saving_of_policy(wording: Wording, saving: float) -> Wording:
    return wording.plus(f" (the policy alone saves {seconds(saving)})")


def not_simulated(wording: Wording, error: object) -> str:
    return f"Not simulated: {wording.name} ({error})."


def saves_nothing_itself(wording: Wording, policy: str) -> str:
    return f"{wording.name.capitalize()} itself saves nothing under {policy}."
