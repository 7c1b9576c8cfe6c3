"""Moves the effects that a run shows out of its tasks' work and into fields of the workload."""

from collections.abc import Mapping
from dataclasses import replace

from workloads.effects.descriptions import describe
from workloads.effects.estimates import Estimates, estimate_effects
from workloads.effects.losses import lost_work
from workloads.effects.samples import Samples
from workloads.effects.warmup import cold_start
from workloads.model import Machine, Master, Network, Stage
from workloads.readers.interface import Context, Recording
from workloads.readers.observations import ObservedStage


def fit(recording: Recording, context: Context, *, plain: bool = False) -> Recording:
    """The recording with its effects separated from its tasks' work, and listed in `context`.

    With `plain`, or for a format that records no attempts, the recording stays as it is.
    """
    if not (observed := recording.observed):
        return recording
    if plain:
        _count_ignored_attempts(recording, context)
        return recording
    samples = Samples(observed)
    found = estimate_effects(observed, samples)
    network = Network(found.mb_per_s, found.mb_per_s) if found.mb_per_s else None
    records = []
    for position, record in enumerate(recording.applications):
        stages = observed.applications[position]
        fitted = [
            _fitted_stage(stage, stages[stage.name], samples, found)
            for stage in record.application.stages
        ]
        application = replace(record.application, stages=fitted)
        if seconds := found.application_warmups.get(position):
            master = replace(application.master or Master("spark"), executor_warmup=seconds)
            application = replace(application, master=master)
        records.append(record._replace(application=application))
    stages_fitted = [stage for record in records for stage in record.application.stages]
    for kind, text in describe(stages_fitted, observed, found):
        context.effect(kind, text)
    machines = [_fitted_machine(machine, observed.nodes, found) for machine in recording.machines]
    return replace(
        recording,
        applications=records,
        machines=machines,
        network=network,
        # A host that looks full mostly has memory left over, so YARN still offers it. If it has
        # none, the longer waits for locality are in the launch cost already.
        full_nodes_offer=network is not None and observed.system == "hadoop",
    )


def _count_ignored_attempts(recording: Recording, context: Context) -> None:
    if recording.observed and recording.observed.system == "spark":
        pairs = zip(recording.applications, recording.observed.applications, strict=True)
        for record, stages in pairs:
            spare = sum(len(stage.attempts) - len(stage.tasks) for stage in stages.values())
            where = f"in {record.application.name!r:.80}"
            context.skip("task attempt", "failed, killed or spare", where, spare)


def _fitted_machine(machine: Machine, nodes: Mapping[str, str], found: Estimates) -> Machine:
    if (node := nodes.get(machine.name)) is None:
        return machine
    slowdown = found.slow_nodes[node].factor if node in found.slow_nodes else 1.0
    return replace(machine, slowdown=slowdown, warmup=found.executor_warmups.get(node, 0.0))


def _fitted_stage(
    stage: Stage, observed: ObservedStage, samples: Samples, found: Estimates
) -> Stage:
    if not observed.tasks:
        return replace(stage, local_output=observed.local_output)
    failures, stragglers = lost_work(observed.tasks, samples)
    kept = [samples[task.kept] for task in observed.tasks]
    profile = stage.profile
    cold_starts = {index: time for index, sample in enumerate(kept) if (time := cold_start(sample))}
    if profile and cold_starts:
        profile = replace(profile, cold_starts=cold_starts)
    stage = replace(
        stage,
        tasks=[round(sample.seconds, 6) for sample in kept],
        profile=profile,
        warmup=found.stage_warmups.get(observed, 0.0),
        contention=found.contention.get(observed, 0.0),
        failures=failures,
        stragglers=stragglers,
        local_output=observed.local_output,
    )
    if not any(task.hosts for task in observed.tasks):
        return stage
    sizes = [round(found.nominal_input_mb or task.kept.input_mb, 6) for task in observed.tasks]
    return replace(stage, hosts=[task.hosts for task in observed.tasks], input_mb=sizes)
