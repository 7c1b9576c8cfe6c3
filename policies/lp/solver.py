"""Calls SciPy's HiGHS in such a way that Ctrl-C still works."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def linprog(cost: Floats, **problem: Any) -> Any:
    """`scipy.optimize.linprog`, which Ctrl-C can interrupt."""
    from scipy import optimize

    return interruptible(lambda: optimize.linprog(cost, **problem))


def interruptible(solve: Callable[[], Any]) -> Any:
    """Call a solver in a thread of its own, because solvers do not look at signals."""
    outcome: list[Any] = []

    def call() -> None:
        try:
            outcome.append(solve())
        except Exception as error:
            outcome.append(error)

    thread = threading.Thread(target=call, name="solver", daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]
