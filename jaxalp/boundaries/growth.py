"""Trees to start from."""

from __future__ import annotations

import numpy as np

from jaxalp.boundaries.cuts import Cut, best_cut, slabs
from jaxalp.partition import Partition
from jaxalp.plans.relaxation import Relaxation


def greedy(
    relaxation: Relaxation,
    partition: Partition,
    leaves: int,
    rng: np.random.Generator | None = None,
) -> Partition:
    """Halve one leaf after another: the worst, or under a sampled risk the one that gains most."""
    found = [relaxation.cell(cell, k) for k, cell in enumerate(partition.cells)]
    cuts: dict[int, Cut | None] = {}

    def cut(k: int) -> Cut | None:
        if k not in cuts:
            cuts[k] = best_cut(relaxation, partition.cells[k], found[k][0], rng)
        return cuts[k]

    def urgency(k: int) -> float:
        relaxed, mass = found[k]
        if not relaxation.task.is_sampled or not np.isfinite(relaxed.value):
            return relaxed.value
        best = cut(k)
        return -np.inf if best is None else mass * relaxed.value - best.merit

    while len(partition) < leaves:
        order = sorted(range(len(partition)), key=urgency, reverse=True)
        k, best = next(((k, best) for k in order if (best := cut(k))), (0, None))
        if best is None:
            break
        partition = partition.split(k, best.plane)
        found[k], above = zip(best.sides, best.masses, strict=True)
        found.append(above)
        del cuts[k]
    return partition


def layered(relaxation: Relaxation, leaves: int, layers: int) -> Partition:
    """Cut Ξ into parallel slabs, those across another direction, and so on, `layers` deep.

    Halving alone cannot start three equal slabs, or a 3 × 3 grid.
    """
    partition = Partition.whole(relaxation.form.dimension)
    pending = [(0, leaves, layers)]
    while pending:
        region, quota, depth = pending.pop()
        cell = partition.cells[region]
        cut = best_cut(relaxation, cell, relaxation.cell(cell)[0]) if quota > 1 else None
        if cut is None:
            continue
        count = max(round(quota ** (1 / depth)), 2)
        quotas = np.diff(np.arange(count + 1) * quota // count)
        planes = slabs(relaxation, cell, cut.plane[:-1], np.cumsum(quotas[:-1]) / quota)
        partition, regions = sliced(partition, region, planes)
        pending += [(r, q, max(depth - 1, 1)) for r, q in zip(regions, quotas, strict=True)]
    return partition


def sliced(partition: Partition, region: int, planes: np.ndarray) -> tuple[Partition, list[int]]:
    """Cut a region by ordered parallel planes, middle first, so that the tree stays shallow."""
    if not len(planes):
        return partition, [region]
    middle, above = len(planes) // 2, len(partition)
    partition, low = sliced(partition.split(region, planes[middle]), region, planes[:middle])
    partition, high = sliced(partition, above, planes[middle + 1 :])
    return partition, low + high
