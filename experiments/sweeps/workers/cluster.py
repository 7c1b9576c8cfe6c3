"""Does runs on a Dask cluster. Each run carries its inputs, so no shared disk is needed.

Each thread of a Dask worker hands its runs to a child process. A run that crashes therefore does
not take the worker with it, and the threads do not compete for Python's interpreter lock.
"""

import logging
import pickle
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any

from experiments.sweeps.inputs import software
from experiments.sweeps.runner import Outcome, RunSpec
from experiments.sweeps.workers.process import Worker
from workloads import InputError

CONNECT_SECONDS = 10.0

_workers: dict[int, tuple[str, Worker]] = {}
"""On a Dask worker: for each thread, the sweep that it last worked for, and its child process."""


def run_on_cluster(
    specs: Sequence[RunSpec],
    finished: Callable[[RunSpec, Outcome], None],
    at_once: int | None,
    timeout: float | None,
    scheduler: Any,
) -> None:
    """Start the runs in order. Dask hands the run of a worker that is lost to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask, which is the extra 'fracsched[dask]'") from None
    dask: Any = distributed
    sweep, call = uuid.uuid4().hex, _remote_call()
    waiting = deque(specs)
    running: dict[Any, RunSpec] = {}
    done: SimpleQueue[Any] = SimpleQueue()
    idle = False
    if isinstance(scheduler, dask.Client):  # the user's own, which stays open
        address = getattr(scheduler.scheduler, "address", "")
        if scheduler.status != "running":
            raise InputError("the Dask client is closed")
        connection: AbstractContextManager[Any] = nullcontext(scheduler)
    else:
        address = getattr(scheduler, "scheduler_address", scheduler)
        if not isinstance(address, str):
            raise InputError(f"scheduler is a Dask client, cluster or address, not {address!r:.60}")
        connection = _connect(dask, address)
    with _quiet(), connection as client:
        try:
            while waiting or running:
                threads = sum(client.nthreads().values())
                if not threads and not idle:
                    logging.getLogger("fracsched").warning(
                        "waiting for a worker to join the cluster"
                    )
                idle = not threads
                # A few runs ahead keep the workers busy; all would fill the scheduler's memory.
                while waiting and len(running) < (at_once or 2 * threads):
                    spec = waiting.popleft()
                    arguments = (sweep, software(), pickle.dumps(spec), timeout)
                    key = f"fracsched-{sweep}{spec.key}"
                    future = client.submit(call, "execute", *arguments, key=key)
                    running[future] = spec
                    future.add_done_callback(done.put)
                with suppress(Empty):
                    future = done.get(timeout=1)
                    finished(running.pop(future), _outcome(dask, future))
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            cause = f"lost the Dask scheduler at {address!r}"
            raise InputError(f"{cause}; finished runs are kept, so start again") from None
        finally:
            with suppress(Exception):  # the cluster may be gone, and then so are its processes
                client.cancel(list(running))
                client.run(call, "stop", sweep, on_error="ignore", callback_timeout=2)


def execute(sweep: str, wanted: dict[str, str], spec: bytes, timeout: float | None) -> bytes | str:
    """On a Dask worker: do a run and return its pickled outcome.

    If this machine has other fracsched code than `wanted`, return a message instead.
    """
    if (ours := software()) != wanted:
        return "has fracsched {version} with code {code:.8}".format(**ours)
    thread = threading.get_ident()
    if thread in _workers and _workers[thread][0] != sweep:
        _workers.pop(thread)[1].close()
    _, worker = _workers.setdefault(thread, (sweep, Worker()))
    return pickle.dumps(worker.execute(pickle.loads(spec), timeout))


def stop(sweep: str) -> None:
    """On a Dask worker: end the child processes of a sweep."""
    for owner, worker in list(_workers.values()):
        if owner == sweep:
            worker.close()


def _remote_call() -> Callable[..., Any]:
    # An inner function is pickled by value, so the scheduler need not have fracsched installed.
    def call(name: str, *arguments: object) -> object:
        try:
            remote = import_module("experiments.sweeps.workers.cluster")
        except ImportError as error:
            return f"cannot import fracsched ({error})"
        return getattr(remote, name)(*arguments)

    return call


@contextmanager
def _connect(dask: Any, address: str) -> Iterator[Any]:
    # Made in two steps, as a client whose start failed must be closed too, or it hangs at exit.
    client = dask.Client.__new__(dask.Client)
    try:
        try:
            client.__init__(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise InputError(f"no Dask scheduler answers at {address!r}") from None
        except Exception as error:  # Dask raises many kinds for an address that it cannot use
            cause = " ".join(str(error).split())
            raise InputError(f"cannot use {address!r} as tcp://HOST:PORT: {cause:.200}") from None
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=5)


def _outcome(dask: Any, future: Any) -> Outcome:
    try:
        answer = future.result()
    except dask.KilledWorker:
        return Outcome("failed", error="every Dask worker that took it died")
    if isinstance(answer, str):
        ours = "{version} with code {code:.8}".format(**software())
        raise InputError(f"a Dask worker {answer}; install this one ({ours}) there and restart it")
    outcome: Outcome = pickle.loads(answer)
    return outcome


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask's tracebacks, which we report in one line, and its large-input warning."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = {logger: logger.level for logger in loggers}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
