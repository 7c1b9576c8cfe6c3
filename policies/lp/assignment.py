"""Lawler and Labetoulle's LP (JACM 1978): the best preemptive makespan without precedence.

With y[g, c] the share of group g's work that machine class c does, minimise C subject to

    Σ_c y[g, c] = 1                              all work is done
    Σ_c time[g, c] y[g, c] ≤ tasks[g] C          a task is on one machine at a time
    Σ_g load[r, g, c] time[g, c] y[g, c] ≤ C     resource r of class c suffices

A *column* is one variable y[g, c]. The dual solution gives each inequality a weight, and so each
column a price. C is at least the sum, over all groups, of the price of the group's cheapest column.
This bound holds whatever the solver's tolerances are. The prices also show which columns are worth
adding, so most columns never enter the LP.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.lp.solver import Floats, linprog
from workloads.tolerances import NEGLIGIBLE, ROUNDING, SHARE_ROUNDING

_MAX_COLUMNS_AT_START = 10_000  # a smaller LP is solved fastest with all its columns
_SOLVER_TOLERANCES = {
    "primal_feasibility_tolerance": ROUNDING,
    "dual_feasibility_tolerance": ROUNDING,
}


class Assignment(NamedTuple):
    """A solution of the LP, with a proof of how good it is."""

    bound: float
    """A lower bound on C that holds for every assignment."""
    length: float
    """The C that `shares` achieves. It equals `bound` unless the search stopped early."""
    shares: Floats
    """The solution y. It has about as many non-zero entries as it has rows and columns."""


def assign(time: Floats, tasks: Floats, load: Floats, rounds: int = 200) -> Assignment:
    """Solve the LP above by column generation, in at most `rounds` solves.

    `time[g, c]` is the container-seconds that all of g would take on c, or inf. `load[r, g, c]` is
    the share of c's resource r that one container of g takes.

    >>> three_tasks_on_two_machines = np.array([[9.0]]), np.array([3.0]), np.array([[[0.5]]])
    >>> assign(*three_tasks_on_two_machines).length
    4.5
    """
    if time.shape[1] == 1:  # there is nothing to choose
        length = float(max((time[:, 0] / tasks).max(), (time * load).sum(axis=1).max()))
        return Assignment(length, length, np.ones_like(time))
    unit = max(
        (time.min(axis=1) / tasks).max(),
        (_finite(time) * load.max(axis=0)).min(axis=1, initial=np.inf, where=time < np.inf).max(),
    )
    usable = time < np.inf
    seconds = _finite(time) / unit
    own, shared = seconds / tasks[:, None], seconds * load
    # A column this slow could do under a billionth of its group's work, and harms accuracy.
    well_scaled = usable & (np.maximum(own, shared.max(axis=0)) < len(time) / ROUNDING)
    chosen = (
        well_scaled
        if well_scaled.sum() <= _MAX_COLUMNS_AT_START
        else _starting_columns(own, shared, well_scaled)
    )
    rows = np.arange(len(time))
    shares = np.zeros_like(seconds)
    shares[rows, np.where(usable, np.maximum(own, shared.max(axis=0)), np.inf).argmin(axis=1)] = 1
    bound = 0.0
    for _ in range(rounds):
        if (solution := _solve(own, shared, chosen)) is None:
            break
        shares, own_weight, shared_weight = solution
        price = own * own_weight[:, None] + np.einsum("rgc,rc->gc", shared, shared_weight)
        price[~usable] = np.inf
        bound = max(bound, price.min(axis=1).sum())
        if not (cheaper := _cheaper_columns(price, chosen, well_scaled, bound)).any():
            break
        chosen = chosen | cheaper
    length = max((own * shares).sum(axis=1).max(), (shared * shares).sum(axis=1).max())
    return Assignment(float(bound * unit), float(length * unit), shares)


def _cheaper_columns(
    price: Floats, chosen: NDArray[np.bool_], well_scaled: NDArray[np.bool_], bound: float
) -> NDArray[np.bool_]:
    """For each group, up to three columns that cost less than the `chosen` ones."""
    cheaper = np.zeros_like(chosen)
    paid = price.min(axis=1, initial=np.inf, where=chosen)
    if paid.sum() > bound * (1 + SHARE_ROUNDING):
        price = np.where(chosen | ~well_scaled, np.inf, price)
        best = np.argsort(price, axis=1, kind="stable")[:, :3]
        gains = np.take_along_axis(price, best, axis=1) < paid[:, None] * (1 - SHARE_ROUNDING)
        np.put_along_axis(cheaper, best, gains, axis=1)
    return cheaper


def _finite(time: Floats) -> Floats:
    return np.where(time < np.inf, time, 0.0)


def _starting_columns(
    own: Floats, shared: Floats, well_scaled: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Choose the columns with which the LP starts.

    For each group, these are its fastest class, and its cheapest classes under prices that roughly
    balance the load.
    """
    cost = np.where(well_scaled, shared.max(axis=0), np.inf)
    rows = np.arange(len(cost))
    price = np.ones(cost.shape[1])
    chosen = np.zeros_like(well_scaled)
    for step in range(60):
        pick = (cost * price).argmin(axis=1)
        busy = np.bincount(pick, cost[rows, pick], len(price))
        price *= np.exp(np.clip(busy / busy.mean() - 1, -1, 1) / (2 + step))
        if step >= 56:
            chosen[rows, pick] = True
    chosen[rows[:, None], np.argsort(cost * price, axis=1, kind="stable")[:, :3]] = True
    chosen[rows, np.where(well_scaled, own, np.inf).argmin(axis=1)] = True
    return chosen & well_scaled


def _solve(
    own: Floats, shared: Floats, chosen: NDArray[np.bool_]
) -> tuple[Floats, Floats, Floats] | None:
    """Solve the LP on the `chosen` columns.

    Return the shares, and the duals of both kinds of limit.
    """
    from scipy import sparse

    groups, classes = chosen.shape
    g, c = np.nonzero(chosen)
    columns = np.arange(len(g))

    def block(values: Floats, rows: NDArray[np.intp], height: int) -> object:
        return sparse.csr_array((values, (rows, columns)), shape=(height, len(g) + 1))

    limits = sparse.vstack(
        [block(own[g, c], g, groups), *(block(use[g, c], c, classes) for use in shared)]
    )
    height = limits.shape[0]
    last = np.arange(height), np.full(height, len(g))
    result = linprog(
        np.append(np.zeros(len(g)), 1.0),
        A_ub=limits - sparse.csr_array((np.ones(height), last), shape=limits.shape),
        b_ub=np.zeros(height),
        A_eq=block(np.ones(len(g)), g, groups),
        b_eq=np.ones(groups),
        method="highs-ds" if len(g) < 2000 else "highs-ipm",
        options=_SOLVER_TOLERANCES,
    )
    if result.status:
        return None
    shares = np.zeros(chosen.shape)
    shares[g, c] = np.where(result.x[:-1] > NEGLIGIBLE, result.x[:-1], 0.0)
    weights = np.maximum(-result.ineqlin.marginals, 0.0)
    weights /= weights.sum()
    shares /= shares.sum(axis=1, keepdims=True)
    return shares, weights[:groups], weights[groups:].reshape(-1, classes)
