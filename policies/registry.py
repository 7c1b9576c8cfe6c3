"""The known policies and their traits, and how a SPEC becomes a policy.

A SPEC is the text that names a policy and its options, such as `heuristic:d=5` or `mine.py:Mine`.
"""

import inspect
import re
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, NamedTuple

from policies.options import REQUIRED, options_of, parse_options, split_options
from policies.plugins import installed, load_file, load_installed, user_error
from simulator import Policy
from workloads import InputError
from workloads.docstrings import summary
from workloads.errors import unknown


@dataclass(frozen=True)
class Traits:
    """What other code may assume about a policy. The defaults describe a user's own policy.

    strict_edges: it never lets a follower work before its leads have finished
    knows_executors: it runs tasks inside executors, and not directly on machines
    uses_estimates: it looks at the work of tasks, so an estimate error can change its schedule
    real_scheduler: it models a scheduler that Hadoop or Spark really has
    """

    strict_edges: bool = False
    knows_executors: bool = False
    uses_estimates: bool = True
    real_scheduler: bool = False


class BuiltIn(NamedTuple):
    """Where a built-in policy's class is, as `module:Class`, and its traits by default."""

    location: str
    traits: Traits


_YARN = Traits(knows_executors=True, uses_estimates=False, real_scheduler=True)

# Modules are imported on demand, so that a run pays only for its own policy's libraries.
BUILT_IN = {
    "pipeline": BuiltIn("policies.pipeline:Pipeline", Traits()),
    "lp-bvn": BuiltIn("policies.paper.lp_bvn:LpBvn", Traits()),
    "heuristic": BuiltIn("policies.paper.heuristic:Heuristic", Traits()),
    "heft": BuiltIn("policies.heft:Heft", Traits(strict_edges=True)),
    "optimal": BuiltIn("policies.optimal:Optimal", Traits(strict_edges=True)),
    "srpt": BuiltIn("policies.srpt:Srpt", Traits()),
    "fifo": BuiltIn("policies.yarn:Fifo", _YARN),
    "fair": BuiltIn("policies.yarn:Fair", _YARN),
    "capacity": BuiltIn("policies.yarn:Capacity", _YARN),
    "spark": BuiltIn("policies.masters.spark:Spark", replace(_YARN, strict_edges=True)),
}

# A path is anything up to `.py` that does not begin as `name:` does; `C:` may be a drive.
_FILE_SPEC = re.compile(
    r"(?![\w-]{2,}\s*:)(?P<path>.*?\.py)(?::(?P<name>\w*)(?:[:,](?P<options>.*))?)?", re.S
)


def policy_names() -> list[str]:
    """The built-in policies, then those that other packages have installed.

    >>> "fair" in policy_names()
    True
    """
    return [*BUILT_IN, *sorted(set(installed()) - set(BUILT_IN))]


def policy_class(name: str) -> type[Policy]:
    """The class of a built-in or installed policy."""
    if name.lower() in BUILT_IN:
        module, _, attribute = BUILT_IN[name.lower()].location.partition(":")
        found: type[Policy] = getattr(import_module(module), attribute)
        return found
    if name not in installed():
        raise InputError(unknown("policy", name, policy_names()))
    return load_installed(name)


def catalogue() -> list[dict[str, Any]]:
    """Each policy's name, summary and options. One that fails to load says why instead."""
    entries: list[dict[str, Any]] = []
    for name in policy_names():
        try:
            policy = policy_class(name)
        except InputError as error:
            entries.append({"name": name, "summary": str(error), "options": []})
            continue
        options = [
            {
                "name": option.name,
                "default": None if option.default in (None, REQUIRED) else str(option.default),
                "meaning": option.meaning,
            }
            for option in options_of(policy).values()
        ]
        entries.append({"name": name, "summary": summary(policy), "options": options})
    return entries


@dataclass(frozen=True)
class PolicySpec:
    """A parsed SPEC. `path` is the Python file of a user's policy, and None for any other.

    >>> spec = PolicySpec.parse("Heuristic:d=5")
    >>> spec.built_in, spec.options(), spec.traits.strict_edges
    ('heuristic', {'d': 5}, False)
    >>> str(spec.with_option("d", "1")), spec.with_option("d", "1").traits.strict_edges
    ('Heuristic:d=1', True)
    >>> PolicySpec.parse("mine.py:Mine:share=2")
    PolicySpec(path='mine.py', name='Mine', option_text='share=2')
    """

    path: str | None
    name: str
    option_text: str = ""

    @classmethod
    def parse(cls, text: str) -> "PolicySpec":
        """Split a SPEC that has no `@precedence`. Nothing is loaded or checked yet."""
        if match := _FILE_SPEC.fullmatch(text.strip()):
            return cls(match["path"], match["name"] or "", match["options"] or "")
        name, _, options = text.partition(":")
        return cls(None, name.strip(), options)

    def __str__(self) -> str:
        parts = [self.name, self.option_text]
        return ":".join([self.path, *parts] if self.path else parts).rstrip(":")

    @property
    def built_in(self) -> str | None:
        """The name in lower case if the policy is built in, and None otherwise."""
        return self.name.lower() if not self.path and self.name.lower() in BUILT_IN else None

    @property
    def traits(self) -> Traits:
        """What may be assumed about the policy with these options."""
        if not self.built_in:
            return Traits()
        traits = BUILT_IN[self.built_in].traits
        if self.built_in == "heuristic" and self.options().get("d", 1) == 1:
            return replace(traits, strict_edges=True)
        return traits

    @property
    def option_values(self) -> list[str]:
        """The text of each option's value. The policy is not loaded for this."""
        return [item.partition("=")[2].strip() for item in split_options(self.option_text)]

    def policy_class(self) -> type[Policy]:
        """Load the class. For a user's policy, this runs its file."""
        return load_file(self.path, self.name) if self.path else policy_class(self.name)

    def options(self) -> dict[str, Any]:
        """The options that the SPEC gives, checked and converted. This loads the class."""
        policy = self.policy_class()
        return parse_options(self.name or policy.__name__, policy, self.option_text)

    def with_option(self, key: str, value: str) -> "PolicySpec":
        """The same SPEC with one option added or replaced."""
        kept = [
            item
            for item in split_options(self.option_text)
            if item.partition("=")[0].strip().replace("-", "_") != key
        ]
        return replace(self, option_text=",".join([*kept, f"{key}={value}"]))


def built_in_name(policy: str | Policy) -> str | None:
    """The name of the built-in policy that a SPEC names. It is None for any other policy."""
    return PolicySpec.parse(policy).built_in if isinstance(policy, str) else None


def traits_of(policy: str | Policy) -> Traits:
    """The traits of a SPEC or a policy object. A user's subclass gets the default traits."""
    if isinstance(policy, str):
        return PolicySpec.parse(policy).traits
    for name, entry in BUILT_IN.items():
        package = entry.location.partition(":")[0]
        if type(policy).__module__.startswith(package) and type(policy) is policy_class(name):
            option_text = f"d={vars(policy)['d']}" if name == "heuristic" else ""
            return PolicySpec(None, name, option_text).traits
    return Traits()


def make_policy(spec: str) -> Policy:
    """The policy for `name`, `name:key=value,...` or `path/to/file.py:Class[:key=value,...]`.

    >>> make_policy("heuristic:d=5").d
    5
    """
    parsed = PolicySpec.parse(spec)
    chosen = parsed.policy_class()
    name = parsed.name or chosen.__name__
    if inspect.isabstract(chosen):
        raise InputError(f"policy {name!r} has no method schedule(self, sim)")
    options = parse_options(name, chosen, parsed.option_text)
    try:
        return chosen(**options)
    except InputError as error:
        raise InputError(f"policy {name!r}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"policy {name!r} cannot be made: {user_error(error, chosen)}") from error
