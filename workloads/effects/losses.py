"""Work that a run lost: failed attempts, and stragglers that a speculative copy overtook."""

from collections.abc import Sequence

from workloads.effects.samples import TICK, Samples
from workloads.readers.observations import ObservedAttempt, ObservedTask

_MIN_STRAGGLER_FACTOR = 1.1


def lost_work(
    tasks: Sequence[ObservedTask],
    samples: Samples,
) -> tuple[dict[int, list[float]], dict[int, float]]:
    """Compute `Stage.failures` and `Stage.stragglers` from the recorded attempts.

    An attempt that ran for half as long as the successful one fails at a progress of 0.5. If a
    failed attempt ran for longer than the successful one, as when a task hangs, the first attempt
    is slowed down to match.
    """

    def seconds(attempt: ObservedAttempt) -> float:
        return samples[attempt].seconds

    failures, stragglers = {}, {}
    for index, task in enumerate(tasks):
        if not (task.failed or task.killed or task.overtaken) or not seconds(task.kept):
            continue
        work = max(seconds(task.kept), TICK)
        shares = [seconds(attempt) / work for attempt in task.failed]
        if task.killed:
            # Kills do not count against the limit on attempts, so they add to the first failure.
            shares[:1] = [sum(shares[:1]) + sum(map(seconds, task.killed)) / work]
        if shares:
            first = min(shares[0], 1.0) + sum(max(0.0, share - 1) for share in shares)
            failures[index] = [round(min(share, 1.0), 6) for share in (first, *shares[1:])]
            if first > 1:
                stragglers[index] = round(first, 6)
        elif (factor := max(map(seconds, task.overtaken)) / work) > _MIN_STRAGGLER_FACTOR:
            stragglers[index] = round(factor, 6)
    return failures, stragglers
