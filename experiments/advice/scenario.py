"""One way to run an input that was read once, and the arguments that run it the same way."""

from collections.abc import Container, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from experiments.checked_run import as_workload, run_checked, split_precedence, warn
from experiments.output.text import option_arguments
from experiments.policy_choice import default_policy
from experiments.replay import Run
from policies.registry import built_in_name
from simulator import Policy
from workloads import Trace, Workload, whatif
from workloads.loading import Input, read_input
from workloads.processes import worker_count
from workloads.whatif.conf import parse_conf
from workloads.whatif.prediction import CALIBRATION_UNUSED

_MIN_TASKS_FOR_WORKERS = 5_000  # on a smaller workload, forking takes longer than it saves
_MAX_WORKERS = 4  # each run needs its own memory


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
        scenario.warn(known=[CALIBRATION_UNUSED])  # the questions go on to change the size
        return scenario

    def changed(self, **options: Any) -> "Scenario":
        """This scenario with other values for some options of `read_trace`."""
        return replace(self, changes={**self.changes, **options})

    def with_conf(self, conf: Iterable[str]) -> "Scenario":
        """This scenario with more values for `--conf`."""
        given = parse_conf(self.option("conf"))
        kept = [f"{app}:{key}={value}" if app else f"{key}={value}" for app, key, value in given]
        return self.changed(conf=(*kept, *conf))

    def with_policy(self, spec: str) -> "Scenario":
        return replace(self, policy=spec)

    def option(self, name: str) -> Any:
        """The value of an option of `read_trace`."""
        return self.changes.get(name, getattr(self.input.options, name))

    def warn(self, known: Container[str] = ()) -> None:
        """Log the warnings of the reader and of the what-ifs, except those in `known`."""
        warn(*(warning for warning in self.trace.warnings if warning not in known))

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

    def run(self) -> Run:
        """Simulate it, without the lower bound.

        A `Policy` is copied first, so that no run inherits the state of another.
        """
        policy = deepcopy(self.spec)
        precedence = self.option("precedence")
        result = run_checked(self.workload, policy, precedence, self.check, self.trace)
        return Run(self.trace, self.option("cluster"), self.spec, result)

    def workers(self) -> int:
        """How many variants of this scenario to simulate at once."""
        if self.workload.task_count < _MIN_TASKS_FOR_WORKERS or not built_in_name(self.spec):
            return 1  # a user's own policy stays in this process
        return min(worker_count(), _MAX_WORKERS)

    def arguments(self) -> list[str]:
        """The arguments to add to `fracsched run WORKLOAD` for this run."""
        options = {**self.input.options.changed(), **self.changes}
        if self.policy or self.spec != default_policy(self.workload)[0]:
            options["policy"] = self.spec
        return list(option_arguments(options))
