"""Does runs on this machine's cores."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from experiments.sweeps.runner import Outcome, RunSpec
from experiments.sweeps.workers.process import Worker
from workloads import InputError
from workloads.processes import usable_cores


def run_locally(
    specs: Sequence[RunSpec],
    finished: Callable[[RunSpec, Outcome], None],
    processes: int | None,
    timeout: float | None,
) -> None:
    """Start the runs in order, and call `finished` with each outcome before its worker goes on."""
    waiting = deque(specs)
    workers = [Worker() for _ in range(min(processes or usable_cores(), len(specs)))]

    def keep_busy(worker: Worker) -> None:
        while True:
            try:
                spec = waiting.popleft()
            except IndexError:
                return worker.close()
            try:
                outcome = worker.execute(spec, timeout)
            except OSError as error:
                raise InputError(f"cannot start a worker: {error}; try fewer --jobs") from None
            finished(spec, outcome)

    with ThreadPoolExecutor(len(workers)) as threads:
        try:
            busy = {threads.submit(keep_busy, worker) for worker in workers}
            while busy:
                # In short waits, as Windows delivers Ctrl-C only between them.
                done, busy = wait(busy, 0.2, FIRST_EXCEPTION)
                for thread in done:
                    thread.result()
        finally:
            waiting.clear()
            for worker in workers:
                worker.close()
