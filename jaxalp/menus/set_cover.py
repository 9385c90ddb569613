"""Choose at most K plans so that each scenario is served by one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.solvers import scip
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder
from jaxalp.solvers.work import VALUES_PER_UNIT

NODES = 300
"""Nodes of branch and bound, beyond which a cover is taken not to exist."""


class Choice(NamedTuple):
    plans: Ints | None  # None if no cover was found
    prices: Floats  # each scenario's multiplier in the fractional cover


def choose(serves: Bools, K: int, clock: Clock) -> Choice:
    """`serves` is plans × scenarios."""
    if not serves.any(0).all():
        return Choice(None, np.where(serves.any(0), 0.0, 1.0))
    plans = _undominated(serves)
    scenarios = _undominated(~serves[plans].T)
    reduced = serves[np.ix_(plans, scenarios)]
    builder = Builder()
    taken = builder.columns(len(plans), cost=1.0, integer=True)
    builder.block(builder.rows(len(scenarios), lb=1.0), taken, sp.coo_array(reduced.T, dtype=float))
    program, prices = builder.build(), np.zeros(serves.shape[1])
    relaxed = LP(program, clock).solve()
    shares, prices[scenarios] = relaxed.point, relaxed.duals
    clock.spend(1 + 2 * serves.size / VALUES_PER_UNIT)
    if relaxed.value > K + tolerances.FEASIBILITY:
        return Choice(None, prices)
    if len(chosen := _greedy(reduced, shares)) <= K:
        return Choice(plans[chosen], prices)
    found = scip.solve(program, scip.Settings(K, NODES, search="lean", cutoff=K + 0.5), clock)
    covers = found.x is not None and found.value < K + 0.5
    return Choice(plans[found.x > 0.5] if found.x is not None and covers else None, prices)


def _undominated(sets: Bools) -> Ints:
    """The rows that no other row contains; of equal rows, the first."""
    packed = np.ascontiguousarray(np.packbits(sets, axis=1))
    distinct = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True)[1]
    rows = sets[distinct].astype(np.float32)
    contained = rows @ rows.T >= rows.sum(1, keepdims=True)
    return np.sort(distinct[contained.sum(1) == 1])


def _greedy(serves: Bools, preference: Floats) -> list[int]:
    chosen, unserved = [], np.ones(serves.shape[1], bool)
    while unserved.any():
        chosen.append(int((serves[:, unserved].sum(1) * (0.05 + preference)).argmax()))
        unserved &= ~serves[chosen[-1]]
    return chosen
