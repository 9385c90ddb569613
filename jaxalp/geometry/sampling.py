"""Scenarios drawn from Ξ: vertices, where worst cases lie, and points between them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from jaxalp.arrays import BATCH, Floats
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP

MOST_VALUES = 2**25
"""Scenarios × dimension in one sample: 256 MB."""

MOST_VERTEX_LPS = 500
"""Vertices found by LP. Each costs a solve, and mixing this many already spans a set well."""

MIXED_VERTICES = 8
"""Vertices mixed into a point, at most. With more, every point lies near the centre."""


def sample(
    uncertainty: UncertaintySet,
    count: int,
    rng: np.random.Generator,
    clock: Clock,
    *,
    vertices: float = 0.5,
    adverse: tuple[ArrayLike, ArrayLike] = (-1.0, 1.0),
) -> Floats:
    """`count` scenarios of a bounded, non-empty Ξ, one a row; fewer if they would not fit memory.

    Distinct vertices come first, and make up at most the share `vertices`. The rest are uniform in
    a box, and mixtures of vertices in any other set.

    Each vertex maximises c · ξ, with c uniform between the two ends of `adverse`: the range of the
    slopes that matter. (0, 1) says that more is worse, and so gives the dominating face of a budget
    set; a coordinate with the range (0, 0) takes none of the budget.
    """
    size = uncertainty.size
    count = min(count, max(MOST_VALUES // max(size, 1), 1))
    if size == 0 or count == 0:
        return np.zeros((count, size))
    low, high = (np.broadcast_to(np.asarray(end, dtype=float), size) for end in adverse)
    base, steps = _vertices(uncertainty, count, low, high, rng, clock)
    corners = min(int(vertices * count), steps.shape[0])
    if uncertainty.is_box:
        points = rng.uniform(uncertainty.lb[:size], uncertainty.ub[:size], (count, size))
        points[:corners] = base + steps[:corners].toarray()
    else:
        weights = _mixtures(count - corners, steps.shape[0], min(size + 1, MIXED_VERTICES), rng)
        points = sp.vstack([steps[:corners], weights @ steps]).toarray()
        if base.any():
            points += base
    return np.clip(points, uncertainty.lb[:size], uncertainty.ub[:size], out=points)


def _vertices(
    uncertainty: UncertaintySet,
    count: int,
    low: Floats,
    high: Floats,
    rng: np.random.Generator,
    clock: Clock,
) -> tuple[Floats, sp.csr_array]:
    """Distinct vertices, as sparse steps from one base point."""
    if uncertainty.is_lifted or len(uncertainty.b) > 1 or uncertainty.equality.any():
        base = np.zeros(uncertainty.size)
        steps = _by_lp(uncertainty, min(count, MOST_VERTEX_LPS), low, high, rng, clock)
    else:
        base, steps = _by_greed(uncertainty, count, low, high, rng)
    fingerprints = (steps @ rng.uniform(size=uncertainty.size)).round(9)
    return base, steps[np.sort(np.unique(fingerprints, return_index=True)[1])]


def _by_lp(
    uncertainty: UncertaintySet,
    count: int,
    low: Floats,
    high: Floats,
    rng: np.random.Generator,
    clock: Clock,
) -> sp.csr_array:
    lp = LP(uncertainty.program(), clock, primal=True)
    cost, found = np.zeros(len(uncertainty.lb)), np.empty((count, uncertainty.size))
    for vertex in found:
        cost[: len(vertex)] = -rng.uniform(low, high)
        lp.set_cost(cost)
        vertex[:] = lp.solve().point[: len(vertex)]
    return sp.csr_array(found)


def _by_greed(
    uncertainty: UncertaintySet, count: int, low: Floats, high: Floats, rng: np.random.Generator
) -> tuple[Floats, sp.csr_array]:
    """A box with at most one row is a knapsack: start where it is slackest, and fill it."""
    row = uncertainty.A.toarray().sum(0)
    base = np.where(row < 0, uncertainty.ub, uncertainty.lb)
    span = np.where(row < 0, uncertainty.lb, uncertainty.ub) - base
    free = np.flatnonzero(np.maximum(low * span, high * span) > 0)
    weight, room = (row * span)[free], max(uncertainty.b.sum() - row @ base, 0.0)
    batch = max(BATCH // max(len(free), 1), 1)
    parts = []
    for start in range(0, count, batch):
        gains = rng.random((min(batch, count - start), len(free)))
        gains *= ((high - low) * span)[free]
        gains += (low * span)[free]
        parts.append(_knapsacks(gains, weight, room))
    shares = sp.vstack(parts, format="csr")
    columns = free[shares.indices]
    steps = (shares.data * span[columns], columns, shares.indptr)
    return base, sp.csr_array(steps, (count, len(base)))


def _knapsacks(gains: Floats, weight: Floats, room: float) -> sp.csr_array:
    """For each row of gains, the best shares in [0, 1] of items whose weights must fit the room."""
    if weight.sum() <= room:
        return sp.csr_array((gains > 0).astype(float))
    most = min(int(np.searchsorted(np.sort(weight).cumsum(), room, "right")) + 1, len(weight))
    weight = np.maximum(weight, np.finfo(float).eps * weight.max())
    loss = np.divide(gains, -weight, out=gains)
    rows = np.arange(len(loss))[:, None]
    items = np.argpartition(loss, most - 1)[:, :most]
    items = items[rows, loss[rows, items].argsort()]
    left = room - weight[items].cumsum(1) + weight[items]
    shares = np.clip(left / weight[items], 0, 1) * (loss[rows, items] < 0)
    return sp.csr_array((shares.ravel(), (rows.repeat(most), items.ravel())), loss.shape)


def _mixtures(count: int, corners: int, mixed: int, rng: np.random.Generator) -> sp.csr_array:
    """Convex weights, each row on a few of the corners; Dirichlet(½) also reaches the faces."""
    weights = rng.dirichlet(np.full(mixed, 0.5), count).ravel()
    where = np.arange(count).repeat(mixed), rng.integers(corners, size=count * mixed)
    return sp.csr_array((weights, where), (count, corners))
