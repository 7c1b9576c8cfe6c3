"""Loads a user's policy from a file or an entry point, and reports the line on which it fails."""

import hashlib
import inspect
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from simulator import Policy
from workloads import InputError
from workloads.errors import unknown

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "fracsched.policies"


@cache
def installed() -> dict[str, "EntryPoint"]:
    """The policies that other packages offer, by name."""
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def load_installed(name: str) -> type[Policy]:
    """Import the policy that another package offers under this name."""
    try:
        return _require_policy(installed()[name].load(), name)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the installed policy {name!r} fails to load: {_describe(error)}"
        ) from error


def load_file(path: str, name: str) -> type[Policy]:
    """The class `name` in a Python file, or its only policy if `name` is empty.

    The file's folder stays off `sys.path`, so that its neighbours cannot shadow our packages.
    """
    file = Path(path).expanduser().absolute()
    try:
        source = file.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read the policy file {path!r}: {cause}") from None
    module = ModuleType(f"_fracsched_policy_{hashlib.sha256(bytes(file)).hexdigest()[:12]}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module  # dataclasses and `inspect` look modules up by name
    try:
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: SyntaxError: {error.msg}") from error
    except (Exception, SystemExit) as error:
        where = _last_line(error, {str(file)}) or path
        raise InputError(f"the policy file fails to load: {_describe(error)} ({where})") from error
    classes = {
        key: value
        for key, value in vars(module).items()
        if inspect.isclass(value) and value.__module__ == module.__name__
    }
    if not name:
        policies = [key for key, value in classes.items() if issubclass(value, Policy)]
        if len(policies) != 1:
            raise InputError(f"{path!r} has {len(policies)} policies; name one, as in {path}:Mine")
        name = policies[0]
    if name not in vars(module):
        raise InputError(f"{path!r}: {unknown('class', name, classes)}")
    return _require_policy(vars(module)[name], name)


def is_ours(policy: type[Policy]) -> bool:
    """Whether the class is part of fracsched, and not a user's."""
    return policy.__module__.startswith(("policies.", "simulator."))


def user_line(error: BaseException, policy: type[Policy]) -> str | None:
    """The last line of a user's policy that `error` passed through, with its place."""
    modules = {c.__module__ for c in policy.__mro__ if issubclass(c, Policy) and not is_ours(c)}
    frames = traceback.walk_tb(error.__traceback__)
    files = {f.f_code.co_filename for f, _ in frames if f.f_globals.get("__name__") in modules}
    return _last_line(error, files)


def user_error(error: BaseException, policy: type[Policy]) -> str:
    """What went wrong, and on which of the user's lines."""
    line = user_line(error, policy)
    return f"{_describe(error)} ({line})" if line else _describe(error)


def _last_line(error: BaseException, files: set[str]) -> str | None:
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename in files:
            return f"{frame.filename}, line {frame.lineno}: {frame.line}"
    return None


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".removesuffix(": ").split())


def _require_policy(candidate: object, name: str) -> type[Policy]:
    if not (inspect.isclass(candidate) and issubclass(candidate, Policy)):
        raise InputError(f"{name!r} is not a subclass of simulator.Policy")
    return candidate
