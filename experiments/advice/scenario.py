"""One way to run an input that was read once, and the command that runs it the same way."""

import logging
import os
import shlex
from collections.abc import Callable, Container, Iterator, Mapping
from copy import deepcopy
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property, partial
from typing import Any

from experiments.policy_choice import default_policy
from experiments.single_run import as_workload, run_bounded, split_precedence
from policies.registry import BUILT_IN, split_spec
from simulator import Policy, Result
from workloads import Limits, Trace, Workload, read_trace, whatif
from workloads.model import Network
from workloads.whatif.effects import kinds_named


@dataclass(frozen=True, eq=False)
class Scenario:
    """An input with its what-ifs. `dataclasses.replace` gives another, without reading again."""

    recorded: Trace
    """The input, read with every option but those below."""
    options: tuple[str, ...]
    """The words for the options that it was read with."""
    policy: str | Policy | None
    check: bool
    precedence: str
    resize: int | None
    without: tuple[str, ...]
    calibrated: Callable[..., Trace] | None = None
    """Reads the input again with `calibrate`, which has to know the size of the cluster."""
    assumed: str | Policy | None = None
    """The policy to keep where none is named, though `run` might choose another."""

    @classmethod
    def read(
        cls, source: object, policy: str | Policy | None, check: bool, reading: Mapping[str, Any]
    ) -> "Scenario":
        """Read `source` with the keywords of `read_trace`, and log the warnings."""
        reading = dict(reading)
        precedence = reading.pop("precedence", "recorded")
        resize, without = reading.pop("resize", None), reading.pop("without", None)
        if policy is not None:
            policy, precedence = split_precedence(policy, precedence)
        first = reading if reading.get("cluster") else reading | {"calibrate": ()}
        trace = _read(source, **first)
        as_workload(trace.workload)
        again = None
        if reading.get("calibrate"):
            is_path = isinstance(source, str | os.PathLike)  # an open file can be read only once
            again = partial(_read, source if is_path else trace, **reading)
            if not trace.workload.network and (priced := again()).workload.network:
                trace = priced  # the price of a remote read holds on the recorded cluster too
        kinds, words = tuple(kinds_named(without or ())), tuple(_words(reading))
        scenario = cls(trace, words, policy, check, precedence, resize, kinds, again)
        scenario.warn()
        return scenario

    def warn(self, known: Container[str] = ()) -> None:
        """Log the warnings of reading and of the what-ifs, but for those `known`."""
        for warning in self.trace.warnings:
            if warning not in known:
                logging.getLogger("fracsched").warning("%s", warning)

    @cached_property
    def trace(self) -> Trace:
        """The input with the what-ifs applied."""
        if self.precedence == "recorded" and self.resize is None and not self.without:
            return self.recorded
        read = self.calibrated if self.calibrated and self.resize else partial(_read, self.recorded)
        return read(precedence=self.precedence, resize=self.resize, without=self.without)

    @property
    def workload(self) -> Workload:
        return self.trace.workload

    @property
    def size(self) -> int:
        """The number of machines, as `--resize` counts them."""
        return self.resize or whatif.recorded_size(self.workload)

    @cached_property
    def spec(self) -> str | Policy:
        """The policy that runs: the given one, or the one that `run` would choose."""
        return self.policy or self.assumed or default_policy(self.workload)[0]

    @property
    def built_in(self) -> str | None:
        """The name of the policy, if it is one of ours."""
        path, name, _ = split_spec(self.spec) if isinstance(self.spec, str) else (None, "", "")
        return name.lower() if not path and name.lower() in BUILT_IN else None

    def run(self) -> Result:
        """A run with its bound. A `Policy` is copied, so that no run inherits another's state."""
        return run_bounded(self.workload, deepcopy(self.spec), self.precedence, self.check)

    def arguments(self) -> list[str]:
        """The words to add to `fracsched run WORKLOAD` for this run."""
        what_ifs = {"without": self.without, "resize": self.resize, "precedence": self.precedence}
        named = self.policy or self.spec != default_policy(self.workload)[0]
        return [*self.options, *_words(what_ifs | {"policy": self.spec if named else None})]


def command(trace: Trace, arguments: list[str]) -> str:
    """The line to type for a run of `trace` with these arguments."""
    name = f"./{trace.name}" if trace.name.startswith("-") else trace.name
    return shlex.join(["fracsched", "run", name or "WORKLOAD", *arguments])


def _read(trace: object, **reading: Any) -> Trace:
    """`read_trace`, which also takes a `Trace` and keeps what that says of the recorded run."""
    if not isinstance(trace, Trace):
        return read_trace(trace, **reading)
    changed = read_trace(trace.workload, **reading)
    cluster = trace.cluster
    if reading.get("resize") or reading.get("cluster"):
        cluster = f"{changed.cluster.partition(', ')[0]}, in place of {cluster}"
    return replace(
        trace,
        workload=changed.workload,
        warnings=tuple(dict.fromkeys(trace.warnings + changed.warnings)),
        cluster=cluster,
        effects=tuple(e for e in trace.effects if e.kind not in reading.get("without", ())),
    )


def _words(reading: Mapping[str, Any]) -> Iterator[str]:
    """Keywords of `read_trace` as options of the command. Defaults need none."""
    for key, value in reading.items():
        option = f"--{key.replace('_', '-')}"
        match value:
            case None | False | "" | "recorded" | ():
                pass
            case True:
                yield option
            case Limits():
                usual = asdict(Limits())
                yield from _words({k: v for k, v in asdict(value).items() if v != usual[k]})
            case Network():
                yield from (option, ",".join(str(speed) for speed in astuple(value) if speed))
            case Mapping() if key == "network":
                yield from _words({key: Network(**value)})
            case Mapping():
                yield from (word for k, v in value.items() for word in (option, f"{k}={v}"))
            case [*kinds] if key == "without":
                yield from (option, ",".join(kinds))
            case [*files] if key == "calibrate":
                yield from (word for file in files for word in _words({key: file}))
            case str() | int() | float() | os.PathLike():
                yield from (option, str(value))
            case _:  # an object, which the command can only be given as a file
                yield from (option, "FILE")
