"""Where AAO gets new plans from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.cluster.vq import kmeans, vq

from jaxalp.arrays import Floats, Ints
from jaxalp.learners.clusters import far_apart
from jaxalp.partition import Partition
from jaxalp.search.context import Context
from jaxalp.search.labelling import Labelling, plans_for
from jaxalp.search.regions import subproblems_of
from jaxalp.solvers.milp import QUICK

TIE_BREAK = 1e-6
"""The say of a group's own weight beside its part in the risk, which is 0 for most groups."""


def by_elimination(context: Context) -> list[Floats]:
    """Up to K best static plans, each cut off in turn by Σ_j |y_j − ȳ_j| ≥ 1 over the binaries."""
    if context.static is None:
        return []
    task, form = context.task, context.form
    plans = list(context.static.plans)
    binary = form.integer & (form.ub - form.lb == 1)
    subproblems = subproblems_of(context, Partition.whole(form.dimension), np.zeros(1, int))
    while len(plans) < context.K and binary.any():
        away = binary * np.where(plans[-1] > form.lb + 0.5, -1.0, 1.0)
        form = replace(
            form,
            matrix=sp.vstack([form.matrix, sp.csr_array(away[None])], format="csr"),
            row_lb=np.append(form.row_lb, 1 + away @ plans[-1]),
            row_ub=np.append(form.row_ub, np.inf),
        )
        (solution,) = replace(context, task=replace(task, form=form)).solve(subproblems, QUICK)
        if solution.x is None:
            break
        plans.append(solution.x)
    return plans


def by_replies(context: Context, scenarios: Floats, weights: Floats) -> list[Floats]:
    """The best plans for up to K scenarios that lie far apart."""
    seeds, _ = far_apart(scenarios, weights, context.K, context.rng)
    found = plans_for(context, scenarios, weights, list(np.array(seeds)[:, None]))
    return [plan for plan in found if plan is not None]


def by_clusters(context: Context, scenarios: Floats, weights: Floats) -> list[Floats]:
    """The best plan for each of up to K clusters (k-means), or for one of its scenarios.

    Where no single plan is feasible, round clusters leave room for a boundary between two plans.
    """
    seeds, nearest = far_apart(scenarios, weights, context.K, context.rng)
    if len(seeds) > 1:
        nearest = vq(scenarios, kmeans(scenarios, scenarios[seeds])[0])[0]
    groups = [np.flatnonzero(nearest == k) for k in np.unique(nearest)]
    found = plans_for(context, scenarios, weights, groups)
    singles = [group[-1:] for group, plan in zip(groups, found, strict=True) if plan is None]
    return [p for p in found + plans_for(context, scenarios, weights, singles) if p is not None]


def split(context: Context, labelling: Labelling) -> tuple[int, list[Ints]]:
    """The plan that weighs most in the risk, and its scenarios in two parts, if they differ.

    The second part is the half that fares worse or, if all fare the same, one side of a bisector.
    """
    weights, served = labelling.weights, labelling.served
    if served.all():
        trouble = labelling.least
        blame = context.task.risk.distribution(trouble, weights) + TIE_BREAK * weights
    else:
        trouble, blame = labelling.violation, np.where(served, TIE_BREAK, 1.0) * weights
    groups = labelling.groups
    donor = max(groups, key=lambda k: (len(groups[k]) > 1, blame[groups[k]].sum()))
    own = groups[donor]
    if np.ptp(trouble[own]) > context.task.tolerance(trouble[own].max()):
        own = own[np.argsort(trouble[own], kind="stable")]
        middle = np.searchsorted(weights[own].cumsum(), weights[own].sum() / 2)
        return donor, np.split(own, [max(middle, 1)])
    seeds, nearest = far_apart(labelling.scenarios.points[own], weights[own], 2, context.rng)
    return donor, [own[nearest == 0], own[nearest == 1]] if len(seeds) == 2 else []
