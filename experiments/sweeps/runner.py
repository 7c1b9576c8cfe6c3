"""Does one run of a sweep, inside a worker process."""

import pickle
import random
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from experiments.checked_run import (
    as_workload,
    collected_warnings,
    describe_error,
    run_bounded,
    warn,
)
from experiments.output.accuracy import IDEALISED
from experiments.sweeps.inputs import File, Generated, Loaded, PolicyInput, digest, software
from policies.bounds.makespan import Bounds, bounds
from policies.plugins import load_file, user_error
from policies.registry import policy_class
from simulator import Policy, Result, ScheduleError
from workloads import InputError, Workload


@dataclass(frozen=True)
class RunSpec:
    """Everything that decides a run's figures."""

    workload: Loaded | Generated
    costs: Mapping[str, float]
    """The fields of `Costs` that replace the workload's own."""
    precedence: str
    policy: PolicyInput
    seed: int | None = None
    """If set, it replaces the seed from which the workload draws its estimate errors."""

    @cached_property
    def key(self) -> str:
        """A hash of the content of the inputs and of our code. File names do not count."""
        setting = [self.workload.identity, self.costs, self.precedence, self.seed]
        return digest([software(), setting, self.policy.identity])


@dataclass(frozen=True)
class Outcome:
    """The figures of one run, or the reason why there are none."""

    status: Literal["ok", "refused", "failed"]
    """"refused" if the policy declined the workload or the workload could not be made."""
    figures: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    wall_seconds: float | None = None
    cpu_seconds: float | None = None
    final: bool = False
    """Whether running it again must give the same outcome. False after a crash or an exception."""


class Runner:
    """Does runs one at a time. It caches the last workload and its bounds for the next run."""

    def __init__(self, scratch: Path) -> None:
        """`scratch` is a folder for copies of the files that this machine lacks."""
        self._scratch = scratch
        self._setting: object = None
        self._prepared: tuple[Workload, Bounds, list[str]]

    def execute(self, spec: RunSpec) -> Outcome:
        try:
            outcome = self._outcome(spec)
        except InputError as error:
            outcome = Outcome("failed", error=describe_error(error))
        except BaseException as error:  # no error may stop the other runs
            outcome = Outcome("failed", error=f"{type(error).__name__}: {error}")

        def portable(text: str) -> str:
            """Make a message the same on every machine: one line, with the study's own paths."""
            for file in spec.policy.files:
                for path in (file.copy_in(self._scratch), file.path):
                    text = text.replace(str(path), file.name)
            return _encodable(" ".join(text.splitlines()))

        warnings = [portable(warning) for warning in outcome.warnings]
        return replace(outcome, error=portable(outcome.error), warnings=warnings)

    def _outcome(self, spec: RunSpec) -> Outcome:
        try:
            workload, known, noted = self._prepare(spec)
        except InputError as error:
            return Outcome("refused", error=str(error))
        if spec.seed is not None:
            workload = replace(workload, seed=spec.seed)
        # A policy that draws from the global generators must not depend on the runs before it.
        seed = int(digest([spec.workload.identity, str(spec.policy.options.get("seed"))])[:8], 16)
        random.seed(seed)
        np.random.seed(seed)
        with collected_warnings() as warnings:
            policy = instantiate(spec.policy, self._scratch)
            wall, cpu = time.perf_counter(), time.process_time()
            try:
                result = run_bounded(workload, policy, spec.precedence, True, known)
                if result.idealised:
                    warn(f"{spec.policy.name} is an idealisation here: it {IDEALISED}")
                outcome = Outcome("ok", _figures(result), final=True)
            except InputError as error:
                outcome = Outcome("refused", error=describe_error(error), final=True)
            except ScheduleError as error:
                outcome = Outcome(
                    "failed", error=describe_error(error), final=error.__cause__ is None
                )
        return replace(
            outcome,
            warnings=list(dict.fromkeys(noted + warnings)),
            wall_seconds=round(time.perf_counter() - wall, 4),
            cpu_seconds=round(time.process_time() - cpu, 4),
        )

    def _prepare(self, spec: RunSpec) -> tuple[Workload, Bounds, list[str]]:
        setting = (spec.workload.identity, spec.costs, spec.precedence)
        if setting != self._setting:
            with collected_warnings() as warnings:
                workload = as_workload(spec.workload.workload())
                workload = replace(workload, costs=replace(workload.costs, **spec.costs))
                workload = workload.with_precedence(spec.precedence)
                self._prepared = workload, bounds(workload), warnings
            self._setting = setting
        return self._prepared


def instantiate(given: PolicyInput, scratch: Path) -> Policy:
    """Create the policy. Files that it needs and this machine lacks are written to `scratch`."""
    if given.pickled:
        copy: Policy = pickle.loads(given.pickled)
        return copy
    paths = given.on_disk(scratch)
    if given.file:
        chosen = load_file(str(paths[given.file]), given.name)
    else:
        chosen = policy_class(given.name)
    options = {
        key: paths[value] if isinstance(value, File) else value
        for key, value in given.options.items()
    }
    try:
        return chosen(**options)
    except InputError as error:
        raise InputError(f"policy {given.name!r}: {error}") from None
    except Exception as error:
        cause = user_error(error, chosen)
        raise InputError(f"policy {given.name!r} cannot be made: {cause}") from error


def _figures(result: Result) -> dict[str, Any]:
    """The run's figures, and those of the policy's `details` that are numbers or text."""
    figures = {k: v for k, v in result.figures().items() if k not in ("policy", "precedence")}
    for key, value in result.details.items():
        value = value.item() if isinstance(value, np.generic) else value
        if type(value) in (bool, int, float, str):
            figures[_encodable(f"details.{key}")] = (
                _encodable(value) if type(value) is str else value
            )
    return figures


def _encodable(text: str) -> str:
    return text.encode("utf-8", "backslashreplace").decode()
