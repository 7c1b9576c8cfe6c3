"""The inputs of a run, held in memory so that they can be hashed and sent to other machines."""

import hashlib
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import msgspec

from _fracsched_packages import ROOT
from simulator import Policy
from workloads import InputError, Workload, load
from workloads.generators import GENERATORS, stream


def digest(content: object) -> str:
    """A hash of bytes or of plain data."""
    if not isinstance(content, bytes):
        content = msgspec.msgpack.encode(content, order="deterministic")
    return hashlib.sha256(content).hexdigest()[:32]


@cache
def software() -> dict[str, str]:
    """Our version number, and a hash of the source that computes a run's figures.

    The hash is needed because a checkout can change without a new version number.
    """
    folders = [ROOT / package for package in ("workloads", "simulator", "policies")]
    files = [file for folder in folders for file in folder.rglob("[!.]*.py")]
    files += [*(ROOT / "experiments").glob("[!.]*.py"), Path(__file__).with_name("runner.py")]
    sources = {
        file.relative_to(ROOT).as_posix(): file.read_bytes().replace(b"\r\n", b"\n")
        for file in files
    }
    return {"version": version_of("fracsched"), "code": digest(sources)}


def version_of(distribution: str) -> str:
    try:
        return version(distribution)
    except PackageNotFoundError:
        return "unknown"


@dataclass(frozen=True)
class File:
    """A file as it was when the sweep began."""

    name: str
    """Its path as the study gives it."""
    path: str
    content: bytes = field(repr=False)
    digest: str

    @classmethod
    def read(cls, name: str, path: Path) -> "File":
        try:
            if not path.is_file():
                raise InputError(f"{name!r}: no such file (looked for {str(path.absolute())!r})")
            content = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {name!r}: {error.strerror}") from None
        return cls(name, str(path.absolute()), content, digest(content))

    def is_here(self) -> bool:
        """Whether this machine has it unchanged."""
        with suppress(OSError):
            return Path(self.path).is_file() and Path(self.path).read_bytes() == self.content
        return False

    def copy_in(self, scratch: Path) -> Path:
        """The path of this file's copy in `scratch`.

        Folders are kept, so relative paths still work.
        """
        return scratch.joinpath(*Path(os.path.normpath(self.path)).parts[1:])


@dataclass(frozen=True)
class Loaded:
    """A workload that was read from a file or folder, with its cluster."""

    identity: str
    packed: bytes = field(repr=False, compare=False)
    has_estimates: bool

    @classmethod
    def of(cls, workload: Workload) -> "Loaded":
        packed = msgspec.msgpack.encode(workload)
        return cls(digest(packed), packed, bool(workload.estimate_error))

    def workload(self) -> Workload:
        return msgspec.msgpack.decode(self.packed, type=Workload)


@dataclass(frozen=True)
class Generated:
    """A workload that each worker generates for itself."""

    generator: str
    arguments: Mapping[str, Any]
    options: Mapping[str, Any]
    """Options of `load` to apply afterwards. A cluster is a list of machines, and not a path."""
    traces: tuple[Loaded, ...] = ()
    """The workloads that the `stream` generator draws its applications from."""

    @property
    def identity(self) -> str:
        traces = [trace.identity for trace in self.traces]
        return digest(replace(self, traces=())) + "".join(traces)

    def workload(self) -> Workload:
        if self.traces:
            workload = stream([trace.workload() for trace in self.traces], **self.arguments)
        else:
            workload = GENERATORS[self.generator](**self.arguments)
        return load(workload, **self.options) if self.options else workload

    def with_seed(self, seed: int) -> "Generated":
        return replace(self, arguments={**self.arguments, "seed": seed})


@dataclass(frozen=True)
class PolicyInput:
    """A policy with its options, and the files that it needs."""

    name: str
    """A built-in or installed policy, or a class in `file`."""
    options: Mapping[str, Any]
    """The constructor's arguments, with a `File` for each that names one."""
    file: File | None = None
    code: str = ""
    """For a policy that another package installed, a hash of that package's code."""
    pickled: bytes = field(default=b"", repr=False)
    """An instance that was given from Python. Each run gets a fresh copy."""
    included: tuple[File, ...] = ()
    """Further files that its configuration files include."""

    @classmethod
    def of(cls, policy: Policy) -> "PolicyInput":
        """Pickle an instance. A class defined in a script or a notebook is pickled with it."""
        import cloudpickle

        name = type(policy).__name__
        try:
            pickled = cloudpickle.dumps(policy)
        except Exception as error:  # an object may raise anything while it is pickled
            raise InputError(f"policy {name!r} cannot be sent to a worker: {error}") from None
        modules = (sys.modules.get(base.__module__) for base in type(policy).__mro__)
        files = (Path(getattr(module, "__file__", None) or "") for module in modules)
        sources = [file.read_bytes() for file in files if file.is_file()]
        return cls(name, {}, code=digest([pickled, sources]), pickled=pickled)

    @property
    def files(self) -> list[File]:
        given = (self.file, *self.options.values(), *self.included)
        return [value for value in given if isinstance(value, File)]

    def on_disk(self, scratch: Path) -> dict[File, Path]:
        """A path for each file: the original if all are here and unchanged, or else a copy."""
        if all(file.is_here() for file in self.files):
            return {file: Path(file.path) for file in self.files}
        copies = {file: file.copy_in(scratch) for file in self.files}
        for file, copy in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.content)
        return copies

    @property
    def identity(self) -> str:
        options = {k: v.digest if isinstance(v, File) else str(v) for k, v in self.options.items()}
        others = [file.digest for file in (self.file, *self.included) if file]
        return digest([self.name, options, others, self.code])
