"""A child process that does runs, and the `Worker` that controls it.

The pools of the standard library fail every pending run when one worker dies, cannot say which
run killed it, import the caller's script again, and outlive a caller that is killed. Here a
worker has one run at a time, and ends when the pipe from its owner closes. Either of the two may
be killed, so whichever is left removes the worker's scratch folder.
"""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, NoReturn

from _fracsched_packages import ROOT
from experiments.sweeps.runner import Outcome, Runner, RunSpec

# There is a worker for each core, so a library's own threads would only get in the way.
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

# Answers go through a copy of standard output, and what a policy prints to standard error.
_PROGRAM = f"""\
import json, os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = json.loads(sys.argv[1])
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
import _fracsched_packages
_fracsched_packages.prefer_ours()
from {__name__} import serve
serve(answers, sys.argv[2])
"""


class _Process(subprocess.Popen[bytes]):
    def __init__(self) -> None:
        self._scratch = tempfile.mkdtemp(prefix="fracsched-")
        path = json.dumps([*map(str, sys.path), str(ROOT)])
        try:
            super().__init__(
                [sys.executable, "-P", "-u", "-c", _PROGRAM, path, self._scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**dict.fromkeys(_THREAD_LIMITS, "1"), **os.environ, "PYTHONHASHSEED": "0"},
                start_new_session=True,  # Ctrl-C is for the owner, who then ends its workers
            )
        except OSError:
            shutil.rmtree(self._scratch, ignore_errors=True)
            raise

    def end(self) -> int:
        """Kill it if it still runs, delete its scratch folder, and return its exit status."""
        self.kill()
        status = self.wait()
        for pipe in filter(None, (self.stdin, self.stdout)):
            with suppress(OSError):
                pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)
        return status


class Worker:
    """Does runs in a child process, which it starts again when one has died."""

    def __init__(self) -> None:
        self._process: _Process | None = None
        self._closed = False
        self._lock = threading.Lock()

    def execute(self, spec: RunSpec, timeout: float | None) -> Outcome:
        """Do one run. If the process dies, try once more, because the run may not be the cause."""
        for _ in range(2):
            late = threading.Event()
            with self._lock:
                if self._closed:
                    return Outcome("failed", error="the sweep was stopped")
                process = self._process = self._process or _Process()
            try:
                return _exchange(process, spec, timeout, late)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                self._process = None
                status = process.end()
            if late.is_set():
                return Outcome("failed", error=f"it took longer than the timeout of {timeout:g} s")
        return Outcome("failed", error=f"its process died twice: {_cause(status)}")

    def close(self) -> None:
        """End the process at once. Any thread may call this."""
        with self._lock:
            self._closed = True
            if process := self._process:
                process.end()


def _exchange(
    process: _Process, spec: RunSpec, timeout: float | None, late: threading.Event
) -> Outcome:
    assert process.stdin and process.stdout

    def give_up() -> None:
        late.set()
        process.kill()

    pickle.dump(spec, process.stdin)
    process.stdin.flush()
    pickle.load(process.stdout)  # the run has begun: starting Python is not on its clock
    timer = threading.Timer(timeout or 0, give_up)
    timer.daemon = True
    if timeout:
        timer.start()
    try:
        outcome: Outcome = pickle.load(process.stdout)
        return outcome
    finally:
        timer.cancel()


def _cause(status: int) -> str:
    if status >= 0:
        return f"exit status {status}"
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    if name == "SIGKILL":
        return "killed by SIGKILL, perhaps because it ran out of memory"
    return f"killed by {name}"


def serve(answers: IO[bytes], scratch: str) -> None:
    """The child's side: do the runs that arrive on standard input, until that closes."""
    specs: SimpleQueue[RunSpec] = SimpleQueue()
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def leave() -> NoReturn:
        """Exit at once, because the parent process is gone."""
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    def listen() -> None:
        try:
            while True:
                specs.put(pickle.load(requests))
        finally:
            leave()

    def answer(message: Outcome | None) -> None:
        try:
            pickle.dump(message, answers)
            answers.flush()
        except OSError:
            leave()

    threading.Thread(target=listen, daemon=True).start()
    runner = Runner(Path(scratch))
    while True:
        spec = specs.get()
        answer(None)
        answer(runner.execute(spec))
