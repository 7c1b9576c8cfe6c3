"""A phase in which no task moves: for tasks whose input or state is expensive to transfer.

Each task gets one processor, so as to make the largest load small. A task's time on a processor
includes fetching its input, and its state from its last machine. The problem is R||Cmax: the tasks
are placed longest first, within the classes that the assignment LP gives them, and a local search
then relieves the busiest processor by moves and swaps. On a small phase the search is repeated from
random neighbours of the best placement so far.
"""

from dataclasses import replace
from random import Random

import numpy as np
from numpy.typing import NDArray

from policies.lp.solver import Floats
from policies.planning.phase import Group, Phase
from workloads.tolerances import ROUNDING

MAX_PAIRS = 2_000_000
"""Pinning is tried only if tasks × processors is at most this."""
_MAX_SEARCH_STEPS = 200
_MAX_RESTARTS, _MAX_PAIRS_IN_ALL_RESTARTS = 100, 100_000


def pinned(phase: Phase) -> Phase:
    """The same tasks and processors, but each task has a speed on one processor only."""
    assert phase.transfers
    group = np.zeros(len(phase.tasks), int)
    for number, members in enumerate(phase.groups):
        group[members.tasks] = number
    cells = np.ix_(group, np.repeat(np.arange(len(phase.classes)), list(map(len, phase.classes))))
    with np.errstate(divide="ignore"):
        working = np.array([[task.work] for task in phase.tasks]) / phase.speed[cells]
    machines = [machine.index for machine in phase.processors]
    fetching = np.array([phase.transfers.before_work(t.state)[machines] for t in phase.tasks])
    time = working + fetching / phase.unit
    nearest = (fetching < fetching.max(axis=1, keepdims=True)) & (working < np.inf)
    places = _search_with_restarts(
        time, _longest_first(time, (phase.assignment.shares[cells] > 0) | nearest)
    )
    return replace(
        phase,
        groups=[Group(task.stage, [j], task.work, task.work) for j, task in enumerate(phase.tasks)],
        classes=[range(place, place + 1) for place in range(len(machines))],
        speed=phase.speed[cells] * (places[:, None] == np.arange(len(machines))),
        transfers=None,
    )


def _longest_first(time: Floats, allowed: NDArray[np.bool_]) -> NDArray[np.intp]:
    time = np.where(allowed, time, np.inf)
    load, places = np.zeros(time.shape[1]), np.zeros(len(time), np.intp)
    for task in np.argsort(-time.min(axis=1), kind="stable"):
        places[task] = place = (load + time[task]).argmin()
        load[place] += time[task, place]
    return places


def _search_with_restarts(time: Floats, places: NDArray[np.intp]) -> NDArray[np.intp]:
    """Repeat the local search from random variations of the best placement so far.

    Each variation moves three tasks, each to one of its three fastest processors.
    """

    def length(places: NDArray[np.intp]) -> float:
        return float(np.bincount(places, time[np.arange(len(time)), places]).max())

    random, best = Random(0), local_search(time, places)
    for _ in range(
        min(_MAX_RESTARTS, _MAX_PAIRS_IN_ALL_RESTARTS // time.size, 10 * (len(time) - 1))
    ):
        places = best.copy()
        for task in random.choices(range(len(time)), k=3):
            quickest = np.argsort(time[task], kind="stable")[:3]
            places[task] = random.choice(quickest[time[task, quickest] < np.inf].tolist())
        if length(places := local_search(time, places)) < length(best) * (1 - ROUNDING):
            best = places
    return best


def local_search(time: Floats, places: NDArray[np.intp]) -> NDArray[np.intp]:
    """`places` after moves and swaps that each shorten the busiest processor.

    >>> local_search(np.array([[1.0, 5], [5, 1]]), np.array([1, 0])).tolist()
    [0, 1]
    """
    places, tasks = places.copy(), np.arange(len(time))
    for _ in range(_MAX_SEARCH_STEPS):
        own = time[tasks, places]
        load = np.bincount(places, own, time.shape[1])
        busiest = load.argmax()
        here = np.flatnonzero(places == busiest)[: max(1, MAX_PAIRS // 20 // len(time))]
        relieved = load[busiest] - own[here, None]
        # The larger of the two loads, after a task from here goes to a processor, or swaps.
        moves = np.maximum(relieved, load + time[here])
        swaps = np.maximum(relieved + time[:, busiest], load[places] - own + time[here][:, places])
        swaps[:, places == busiest] = np.inf
        if min(moves.min(), swaps.min()) >= load[busiest] * (1 - ROUNDING):
            break
        if moves.min() <= swaps.min():
            row, place = divmod(int(moves.argmin()), time.shape[1])
            places[here[row]] = place
        else:
            row, other = divmod(int(swaps.argmin()), len(time))
            places[here[row]], places[other] = places[other], busiest
    return places
