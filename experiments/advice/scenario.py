"""One way to run an input that was read once, and the arguments that run it the same way."""

import logging
from collections.abc import Container, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from experiments.checked_run import as_workload, run_bounded, split_precedence
from experiments.output.text import option_arguments
from experiments.policy_choice import default_policy
from simulator import Policy, Result
from workloads import Trace, Workload, whatif
from workloads.loading import Input, read_input


@dataclass(frozen=True, eq=False)
class Scenario:
    """An input, a policy and some what-ifs. `changed` gives another scenario of the same input."""

    input: Input
    policy: str | Policy | None
    check: bool
    changes: Mapping[str, Any] = field(default_factory=dict)
    """Options of `read_trace` that replace those of the input."""
    fallback: str | Policy | None = None
    """The policy to use if `policy` is None. Without it, the choice is the same as in `run`."""

    @classmethod
    def read(
        cls, source: object, policy: str | Policy | None, check: bool, options: Mapping[str, Any]
    ) -> "Scenario":
        """Read `source` with the options of `read_trace`, and log the warnings."""
        precedence = options.get("precedence", "recorded")
        if policy is not None:
            policy, precedence = split_precedence(policy, precedence)
        scenario = cls(read_input(source, **{**options, "precedence": precedence}), policy, check)
        as_workload(scenario.workload)
        scenario.warn()
        return scenario

    def changed(self, **options: Any) -> "Scenario":
        """This scenario with other values for some options of `read_trace`."""
        return replace(self, changes={**self.changes, **options})

    def option(self, name: str) -> Any:
        """The value of an option of `read_trace`."""
        return self.changes.get(name, getattr(self.input.options, name))

    def warn(self, known: Container[str] = ()) -> None:
        """Log the warnings of the reader and of the what-ifs, except those in `known`."""
        for warning in self.trace.warnings:
            if warning not in known:
                logging.getLogger("fracsched").warning("%s", warning)

    @cached_property
    def trace(self) -> Trace:
        """The input with the what-ifs applied."""
        return self.input.trace(**self.changes)

    @property
    def workload(self) -> Workload:
        return self.trace.workload

    @property
    def size(self) -> int:
        """The number of machines, as `--resize` counts them."""
        return self.option("resize") or whatif.recorded_size(self.workload)

    @cached_property
    def spec(self) -> str | Policy:
        """The policy that runs."""
        return self.policy or self.fallback or default_policy(self.workload)[0]

    def run(self) -> Result:
        """Simulate it. A `Policy` is copied first, so that no run inherits another's state."""
        policy = deepcopy(self.spec)
        return run_bounded(self.workload, policy, self.option("precedence"), self.check)

    def arguments(self) -> list[str]:
        """The arguments to add to `fracsched run WORKLOAD` for this run."""
        options = {**self.input.options.changed(), **self.changes}
        if self.policy or self.spec != default_policy(self.workload)[0]:
            options["policy"] = self.spec
        return list(option_arguments(options))
