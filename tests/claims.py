"""Small models in odd units and on degenerate sets, and a check of every claim made about them.

The references are found by enumeration in the units in which each model was drawn, where all its
numbers are near 1. `python tests/claims.py 0 1000` checks a thousand seeds.
"""

import itertools
import sys
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import oracles
from scipy.optimize import linprog

import jaxalp

SETS = ("plain", "pinned", "partly pinned", "flat", "nearly flat", "hull")
METHODS = ("auto",) * 9 + ("dt-h", "svm-h", "master-subproblem")
CLOSE = 2e-6


@dataclass
class Case:
    """`small`, stated with y = decision · y', ξ = origin + width · ξ' and rows times `row`."""

    small: oracles.Small
    corners: np.ndarray  # Ξ is their hull
    restrict: object  # (model, ξ', origin, width) ↦ None
    decision: np.ndarray
    row: np.ndarray  # the first is the objective's, and negative to maximise
    origin: np.ndarray
    width: np.ndarray
    declared: bool  # whether the decisions' upper limits are bounds, or rows

    def model(self):
        model, small = jaxalp.Model(), self.small
        y = []
        for whole, ub, unit in zip(small.integer, small.ub, self.decision, strict=True):
            kind = "integer" if whole else "continuous"
            y.append(model.decision(kind=kind, ub=ub * unit if self.declared else None) / unit)
            if not self.declared:
                model.add(self.row[-1] * y[-1] <= self.row[-1] * ub)
        stated = model.uncertain(small.dimension, lb=self.origin, ub=self.origin + self.width)
        self.restrict(model, stated, self.origin, self.width)
        xi = (stated - self.origin) / self.width
        rows = [
            unit * sum((c[:-1] @ xi + c[-1]) * y_j for c, y_j in zip(row, [*y, 1.0], strict=True))
            for row, unit in zip(small.tensor, self.row, strict=True)
        ]
        (model.minimize if self.row[0] > 0 else model.maximize)(rows[0])
        for row in rows[1:]:
            model.add(row <= 0)
        return model

    def best_for(self, points, weights=None):
        """The least worst cost, or mean cost, of one plan that is feasible at all of `points`."""
        small, whole = self.small, self.small.integer
        rows = np.einsum(
            "rji,si->srj", small.tensor, np.column_stack([points, np.ones(len(points))])
        )
        costs = rows[:, 0] if weights is None else (weights @ rows[:, 0])[None]
        flat = np.vstack([costs, rows[:, 1:].reshape(-1, rows.shape[2])])
        level = -(np.arange(len(flat)) < len(costs)).astype(float)
        ranges = (range(int(ub) + 1) for ub in small.ub[whole])
        choices = np.array(list(itertools.product(*ranges)), float)
        constants = choices @ flat[:, :-1][:, whole].T + flat[:, -1]
        if whole.all():
            feasible = (constants[:, len(costs) :] <= 1e-9).all(1)
            return constants[feasible, : len(costs)].max(1).min(initial=np.inf)
        matrix = np.column_stack([flat[:, :-1][:, ~whole], level])
        bounds = [*((0, ub) for ub in small.ub[~whole]), (None, None)]
        found = (linprog(np.eye(len(bounds))[-1], matrix, -c, bounds=bounds) for c in constants)
        return min((one.fun for one in found if one.success), default=np.inf)


def drawn(seed):
    rng = np.random.default_rng([seed, 7])
    small = [
        lambda: oracles.knapsacks(seed),
        lambda: oracles.selection(seed, n=6),
        lambda: oracles.covering(seed),
        lambda: oracles.covering(seed, integers=1),
        lambda: oracles.covering(seed, integers=0),
        lambda: replace(oracles.covering(seed, integers=1), ub=rng.integers(2, 5, 3).astype(float)),
        lambda: chain(rng),
        lambda: switches(rng),
    ][seed % 8]()

    def units(count):
        return 10.0 ** (rng.uniform(-9, 12, count) * (rng.random(count) < 0.7))

    d, row, width = small.dimension, units(len(small.tensor)), units(small.dimension)
    row[0] *= rng.choice([-1, 1])
    origin = width * rng.choice([0, 1, 100]) * rng.uniform(-1, 1, d)
    corners, restrict = uncertainty(SETS[seed // 8 % len(SETS)], small, rng)
    decision = np.where(small.integer, 1.0, units(len(small.ub)))
    return Case(small, corners, restrict, decision, row, origin, width, rng.random() < 0.5)


def chain(rng):
    """Two demands are met from stock, which is made from parts, which are billed."""
    tensor = np.zeros((5, 5, 3))
    tensor[0, 3, 2], tensor[0, 0, :2] = 1, rng.uniform(-0.2, 0.2, 2)
    tensor[1, 0, 2], tensor[1, 4] = -1, [*rng.uniform(0, 3, 2), 0.5]
    tensor[2, 1, 2], tensor[2, 4] = -1, [*rng.uniform(-1, 3, 2), 1]
    tensor[3, :3, 2], tensor[4, 2:4, 2] = [*rng.uniform(0.5, 2, 2), -1], [rng.uniform(0.5, 2), -1]
    return oracles.Small(tensor, np.full(4, 99.0), np.zeros(4, bool), np.ones((1, 2)), np.ones(1))


def switches(rng):
    """Two plants may be opened, to make what two markets ask for together."""
    tensor = np.zeros((4, 5, 3))
    tensor[0, :4, 2], tensor[0, 2:4, :2] = rng.uniform(1, 3, 4), rng.uniform(-0.5, 0.5, (2, 2))
    tensor[1, [0, 2], 2], tensor[2, [1, 3], 2] = [-rng.uniform(2, 5), 1], [-rng.uniform(2, 5), 1]
    tensor[3, 2:4, 2], tensor[3, 4] = -1, rng.uniform(0, 2, 3)
    whole = np.arange(4) < 2
    return oracles.Small(tensor, np.where(whole, 1.0, 9.0), whole, np.zeros((0, 2)), np.zeros(0))


def uncertainty(kind, small, rng):
    """The corners of a set in the unit box, and the function that states it in other units."""
    d, factor = small.dimension, 10.0 ** rng.uniform(-9, 12)
    normal = rng.uniform(0.3, 1, d) * rng.choice([-1, 1], d)
    middle = normal @ rng.uniform(0.3, 0.7, d)
    if kind == "hull":
        points = rng.uniform(0.2, 0.8, d) + np.outer(rng.uniform(-0.2, 0.2, 4), normal)
        points += 10.0 ** rng.uniform(-14, -4) * rng.uniform(-1, 1, points.shape)
        return points, lambda model, xi, at, by: model.restrict(jaxalp.hull(xi, at + by * points))
    if kind == "plain":
        G, low, high = small.G, np.full(len(small.h), -np.inf), small.h
    elif kind in ("pinned", "partly pinned"):
        normal[-1] *= kind == "pinned"
        top = normal.clip(min=0).sum()
        G, low, high = normal[None], np.array([top]), np.array([rng.choice([top, np.inf])])
    else:
        depth = 0.0 if kind == "flat" else 10.0 ** rng.uniform(-13, -5)
        G, low, high = normal[None], np.array([middle]), np.array([middle + depth])
    as_equality = rng.random() < 0.5

    def restrict(model, xi, origin, width):
        for a, least, most in zip(factor * G / width, factor * low, factor * high, strict=True):
            if least == most and as_equality:
                model.restrict(a @ xi == least + a @ origin)
                continue
            if most < np.inf:
                model.restrict(a @ xi <= most + a @ origin)
            if least > -np.inf:
                model.restrict(a @ xi >= least + a @ origin)

    A, b = np.vstack([G, -G]), np.r_[high, -low]
    return replace(small, G=A[b < np.inf], h=b[b < np.inf]).corners().clip(0, 1), restrict


def check(seed):
    """Fit one case, and assert all that the result claims. Returns the status."""
    case, rng = drawn(seed), np.random.default_rng([seed, 8])
    K, method = int(rng.integers(1, 4)), rng.choice(METHODS).item()
    mixtures = rng.dirichlet(np.full(len(case.corners), 0.3), 60) @ case.corners
    points, risk = np.vstack([case.corners, mixtures]), jaxalp.WorstCase()
    weights, static = None, case.best_for(case.corners)
    if rng.random() < 0.3:
        points, weights = mixtures[:4], rng.dirichlet(np.ones(4))
        risk = jaxalp.Expectation(case.origin + case.width * points, weights, robust=False)
        static = case.best_for(points, weights)
    method = jaxalp.MasterSubproblem(work=500) if method == "master-subproblem" else method
    try:
        policy = jaxalp.fit(case.model(), K, method=method, risk=risk)
    except jaxalp.Infeasible as error:
        assert static == np.inf, "a single plan is feasible"
        if error.proven and "any number of plans" in str(error):
            assert any(case.best_for(point[None]) == np.inf for point in points)
        return "proven infeasible" if error.proven else "none found"
    policy.verify()
    value, bound, single = (
        x / case.row[0] for x in (policy.value, policy.bound, policy.static_value)
    )
    plans, chosen = policy.plans / case.decision, policy.select(case.origin + case.width * points)
    costs = case.small.costs(plans, points, slack=1e-4)[chosen, range(len(points))]
    close = CLOSE * abs(value) + 1e-9
    if weights is None:
        assert costs.max() <= value + close
        unbeaten = min(value, upper_limit(case))
    else:
        assert abs(costs @ weights - value) <= close
        unbeaten = weights @ [case.best_for(point[None]) for point in points]
    assert bound <= unbeaten + close
    assert policy.status != "optimal" or value <= bound + close
    if static < np.inf:
        assert static - 100 * close <= single <= static + policy.solver_gap * abs(single) + close
        assert single <= static + 100 * close, "true, but the units have hidden the best plan"
    else:
        assert not np.isfinite(single)
    return policy.status


def upper_limit(case):
    """What some policy with many plans achieves: one for each corner's part of the set."""
    corners = np.unique(case.corners.round(12), axis=0)
    # A mixture whose largest weight is on corner k has at most half of its weight on any other.
    subsets = [
        s for r in range(len(corners)) for s in itertools.combinations(range(len(corners)), r + 1)
    ]
    parts = ([corners[list(s)].mean(0) for s in subsets if k in s] for k in range(len(corners)))
    return max(case.best_for(np.array(part)) for part in parts) if len(corners) <= 5 else np.inf


def sweep(check, seeds):
    """Print each failure, and count the endings."""
    warnings.simplefilter("error")
    endings = Counter()
    for seed in seeds:
        try:
            endings[check(seed)] += 1
        except Exception as error:
            endings["FAILED"] += 1
            print(seed, repr(error), traceback.extract_tb(error.__traceback__)[1].line, flush=True)
    print(dict(endings))


if __name__ == "__main__":
    sweep(check, range(*map(int, sys.argv[1:])))
