"""Small models with stages, categories and tables, and a check of every claim made about them.

A model is drawn with all its numbers near 1, and stated in other units. The references come from
SciPy's MILP solver on the model as drawn, over the real cases alone.
`python tests/staged.py 0 2000` checks two thousand seeds.
"""

import itertools
import sys
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from claims import sweep
from scipy.optimize import Bounds, LinearConstraint, milp

import jaxalp

FAMILIES = ("plan count", *("categories", "row sizes", "units") * 8)  # the first is slow
CLOSE = 1e-5

SHARING = jaxalp.Auto(
    without=["menus", "replanning", "refit", "restacking", "polish", "scores", "growth", "descent"]
)
"""Leaves the work to the moves in which cells share plans, and the first stage changes."""


@dataclass
class Staged:
    """Row r is (y, 1) · tensor[r] · (ξ, 1): first the cost, and then what must be at most 0.

    ξ has a 0 or 1 for each word of each set, and then numbers in [0, top], with G ξ ≤ h.
    """

    tensor: np.ndarray
    stage: np.ndarray
    integer: np.ndarray
    ub: np.ndarray
    sets: tuple  # how many words each has
    seen: np.ndarray  # of each set, and then each number
    G: np.ndarray
    h: np.ndarray
    top: float = 1.0
    decision: np.ndarray = None  # the units in which it is stated
    row: np.ndarray = None
    width: np.ndarray = None

    @property
    def words(self):
        return sum(self.sets)

    @property
    def recourse(self):
        return self.stage == "recourse"

    def in_units(self, rng, odd):
        def units(count):
            return 10.0 ** (odd * rng.uniform(-6, 8, count) * (rng.random(count) < 0.7))

        row, width = units(len(self.tensor)), units(self.tensor.shape[2] - 1)
        row[0] *= rng.choice([-1, 1])
        width[: self.words] = 1.0
        decision = np.where(self.integer, 1.0, units(len(self.ub)))
        return replace(self, decision=decision, row=row, width=width)

    def model(self):
        model, y, xi, seen = jaxalp.Model(), [], [], iter(self.seen.tolist())
        for j, unit in enumerate(self.decision):
            kind = "integer" if self.integer[j] else "continuous"
            y.append(
                model.decision(kind=kind, ub=self.ub[j] * unit, stage=str(self.stage[j])) / unit
            )
        for count in self.sets:
            xi += list(model.uncertain(categories=list("abcd"[:count]), seen=next(seen)))
        for unit in self.width[self.words :]:
            xi.append(model.uncertain(lb=0, ub=self.top * unit, seen=next(seen)) / unit)
        xi = np.stack(xi)
        for a, most in zip(self.G, self.h, strict=True):
            model.restrict(a @ xi <= most)
        rows = [
            unit * sum((c[:-1] @ xi + c[-1]) * y_j for c, y_j in zip(row, [*y, 1.0], strict=True))
            for row, unit in zip(self.tensor, self.row, strict=True)
        ]
        (model.minimize if self.row[0] > 0 else model.maximize)(rows[0])
        model.add([row <= 0 for row in rows[1:]])
        return model

    def corners(self, A=None, b=None):
        """For each real combination of words, the corners of Ξ, or of its part with A ξ ≤ b."""
        G, h = (self.G, self.h) if A is None else (np.vstack([self.G, A]), np.r_[self.h, b])
        size = abs(G).max(1, initial=0.0) + (abs(G).sum(1) == 0)
        G, h, d = G / size[:, None], h / size, G.shape[1] - self.words
        faces = np.vstack([G[:, self.words :], np.eye(d), -np.eye(d)])
        found = []
        for chosen in itertools.product(*map(np.eye, self.sets)):
            words = np.hstack([np.zeros(0), *chosen])
            sides = np.r_[h - G[:, : self.words] @ words, np.ones(d), np.zeros(d)]
            tight = np.array(list(itertools.combinations(range(len(faces)), d)))
            tight = tight[abs(np.linalg.det(faces[tight])) > 1e-9]
            points = np.linalg.solve(faces[tight], sides[tight][..., None])[..., 0]
            points = points[(points @ faces.T <= sides + 1e-10).all(1)].clip(0, 1)
            points = np.unique(points.round(12), axis=0)
            found += [np.c_[np.tile(words, (len(points), 1)), points]] * bool(len(points))
        return found

    def best(self, groups, table=None):
        """The least cost with a plan for each group of points, and exact recourse; inf if none.

        That is the worst cost at any point; or, if the `table` gives each point a weight, the mean.
        """
        points, n = np.vstack(groups), len(self.ub)
        own, plan = np.arange(len(points)), np.arange(len(groups)).repeat(list(map(len, groups)))
        copy = np.where(self.recourse, own[:, None], plan[:, None] * (self.stage == "plan"))
        used, columns = np.unique(copy * n + np.arange(n), return_inverse=True)
        rows = np.einsum("rji,si->srj", self.tensor, np.c_[points, np.ones(len(points))])
        matrix = np.zeros((*rows.shape[:2], len(used) + 2))  # last come the cost, and 1
        for s, where in enumerate(columns.reshape(-1, n)):
            matrix[s][:, [*where, -1]] = rows[s]
        costs = matrix[:, 0] if table is None else (table @ matrix[:, 0])[None]
        costs[:, -2] = -1
        matrix = np.vstack([costs, *matrix[:, 1:]])
        found = milp(
            np.eye(1, len(used) + 1, len(used))[0],
            constraints=LinearConstraint(matrix[:, :-1], ub=-matrix[:, -1]),
            bounds=Bounds(np.r_[0 * used, -np.inf], np.r_[self.ub[used % n], np.inf]),
            integrality=np.r_[self.integer[used % n], False],
            options={"mip_rel_gap": 0, "presolve": False},
        )
        assert found.status in (0, 2), found.message
        return found.fun if found.success else np.inf

    @property
    def is_seen(self):
        """For each entry of ξ."""
        return self.seen.repeat([*self.sets, *[1] * (len(self.seen) - len(self.sets))])

    def fine_regions(self):
        """The corners of a region for each combination of seen words, and half of a seen number."""
        numbers = self.words + np.flatnonzero(self.is_seen[self.words :])[:1]
        axis = np.eye(len(self.is_seen))[numbers]
        regions = defaultdict(list)
        for sign in (1, -1) if len(numbers) else (1,):
            for corners in self.corners(sign * axis, np.full(len(axis), sign / 2)):
                words = (corners[0] * self.is_seen)[: self.words]
                regions[sign, words.tobytes()].append(corners)
        return [np.vstack(parts) for parts in regions.values()]

    def outcomes(self, decisions, points):
        """The cost at each point; and each constraint's excess, as a share of its terms."""
        y, xi = (np.c_[part, np.ones(len(points))] for part in (decisions, points))
        values = np.einsum("rji,sj,si->sr", self.tensor, y, xi)
        terms = np.einsum("rji,sj,si->sr", abs(self.tensor), abs(y), abs(xi))
        return values[:, 0], (values / np.maximum(terms, 1))[:, 1:]


def supply(rng, sets, numbers, recourse, first, top=1.0):
    """Stock covers two needs. A site, if chosen first, limits it; a shortage is bought later."""
    d = sum(sets) + numbers
    stage = np.array(["plan"] * 2 + ["first"] * first + ["recourse"] * 2 * recourse)
    tensor = np.zeros((3 + first, len(stage) + 1, d + 1))
    tensor[0, :2, -1] = rng.uniform(1, 2, 2)
    tensor[0, -1, :-1] = rng.uniform(-2, 1, d) * (rng.random() < 0.5)
    tensor[1:3, :2, -1] = -np.eye(2) - rng.uniform(0, 0.5, (2, 2)) * (rng.random() < 0.5)
    tensor[1:3, -1, :-1] = rng.uniform(0, 3, (2, d)) * (rng.random((2, d)) < 0.7)
    if top == 1 and rng.random() < 0.3:  # uncertain prices and yields
        tensor[0, :2, :-1] = rng.uniform(0, 1, (2, d))
        tensor[1, 0, :-1] = rng.uniform(0, 0.5 / d, d)
    if first:
        tensor[0, 2, -1], tensor[3, :3, -1] = rng.uniform(0.2, 1), [1, 1, -rng.uniform(2, 4)]
    if recourse:
        tensor[0, -3:-1, -1] = rng.uniform(2, 5, 2)
        tensor[1:3, -3:-1, -1] = [[-1, rng.choice([0, 0.3])], [0, -1]]
    integer = (stage == "first") | ((stage == "plan") & (rng.random(len(stage)) < 0.5))
    limited = np.where(stage == "recourse", rng.uniform(0, 2, len(stage)), rng.integers(3, 9))
    ub = np.where((rng.random(len(stage)) < 0.4) & (top == 1), limited, np.inf)
    seen = rng.random(len(sets) + numbers) < 0.75
    return Staged(tensor, stage, integer, ub, sets, seen, np.zeros((0, d)), np.zeros(0), top)


def depots(rng, shops=5):
    """Two depots are stocked first, and then serve peaks that share a budget. Cells share plans."""
    n, served = 2 + 3 * shops, slice(1, 1 + shops)
    tensor = np.zeros((shops + 4, n + 1, shops + 1))
    tensor[0, 2:-1, -1] = [*rng.uniform(1, 20, 2 * shops), *np.full(shops, 80)]
    tensor[served, 2:-1, -1] = -np.tile(np.eye(shops), 3)  # from either depot, or bought in
    tensor[served, -1, :-1] = np.diag(rng.uniform(20, 40, shops))
    tensor[-3:-1, : 2 + 2 * shops, -1] = np.c_[-np.eye(2), np.eye(2).repeat(shops, axis=1)]
    tensor[-1, [0, 1, -1], -1] = 1, 1, -rng.integers(25, 40)
    stage, seen = np.where(np.arange(n) < 2, "first", "plan"), np.ones(shops, bool)
    ub, budget = np.full(n, 40.0), rng.uniform(0.8, 1.2, 1)
    return Staged(tensor, stage, ub > 0, ub, (), seen, np.ones((1, shops)), budget)


def restricted(case, rng):
    """With rows that rule words out, or tie them to numbers or to each other. One case is kept."""
    d = case.tensor.shape[2] - 1
    kept = np.hstack([*(np.eye(n)[rng.integers(n)] for n in case.sets), rng.random(d - case.words)])
    owner = np.r_[np.arange(len(case.sets)).repeat(case.sets), np.full(d - case.words, -1)]
    held = [owner == 0, owner != 1, owner >= 0, owner < 0, owner < 2]
    masks = np.array(held)[rng.integers(len(held), size=rng.integers(1, 4))]
    G = (rng.uniform(-1, 1, masks.shape) * masks)[masks.any(1)]
    return replace(case, G=G, h=G @ kept + rng.uniform(0.02, 0.3, len(G)))


def drawn(family, rng):
    def chance(share):
        return bool(rng.random() < share)

    if family == "plan count":
        case = depots(rng)
    elif family == "categories":
        sets = tuple(rng.integers(2, 5, rng.integers(1, 3)).tolist())
        case = restricted(supply(rng, sets, rng.integers(1, 3), chance(0.3), chance(0.2)), rng)
    elif family == "row sizes":
        case = supply(rng, (), 2, recourse=True, first=False, top=np.inf)
    else:
        case = restricted(supply(rng, (), 2, recourse=True, first=chance(0.3)), rng)
    return case.in_units(rng, odd=family == "units" or chance(0.25))


def check(seed):
    """Fit one case, and assert all that the result claims. Returns the status."""
    rng, family = np.random.default_rng([seed, 10]), FAMILIES[seed % len(FAMILIES)]
    case, K = drawn(family, rng), 2 if family == "plan count" else int(rng.integers(1, 4))
    if family == "row sizes":
        points = 10.0 ** (rng.normal(size=(8, 2)) + rng.uniform(3, 8) * (rng.random((8, 1)) < 0.2))
    else:
        inner = [rng.dirichlet(np.full(len(own), 0.5), 24) @ own for own in case.corners()]
        points = rng.permutation(np.vstack(inner))[:24]
        points[:, : case.words] = points[:, : case.words].round()
    weights, risk = None, jaxalp.WorstCase()
    if family == "row sizes" or rng.random() < 0.4:
        points, weights = points[:8], rng.dirichlet(np.full(8, 3.0))
        risk = jaxalp.Expectation(points * case.width, weights, robust=bool(rng.random() < 0.6))
    # Shortages can be bought without limit where Ξ is open, so its box asks for nothing more.
    served = np.vstack(case.corners()) if risk.robust and case.top == 1 else points[:0]
    static, achievable = references(case, points, weights, served)
    method = SHARING if family == "plan count" else jaxalp.Auto(effort=0.2)
    try:
        policy = jaxalp.fit(case.model(), K, method=method, risk=risk, seed=seed)
    except jaxalp.Infeasible as error:
        return check_refusal(case, error, static, achievable)
    policy.verify()
    assert len(policy.plans) <= K
    value, bound, single = np.array([policy.value, policy.bound, policy.static_value]) / case.row[0]
    close = CLOSE * max(abs(value), 1)
    assert bound <= min(value, achievable) + close
    assert policy.status != "optimal" or value <= bound + close
    if np.isfinite(single):
        left = policy.solver_gap * abs(single) if policy.solver_gap < np.inf else np.inf
        assert static - close <= single <= static + left + close
    else:
        assert static == np.inf or (np.isnan(single) and case.recourse.any())
    check_decisions(case, policy, np.vstack([points, served]), weights, value)
    if len(served):
        check_regions(case, policy, value if weights is None else None)
    return policy.status


def check_refusal(case, error, static, achievable):
    """Only with recourse, whose affine rules are cautious, may a feasible single plan be missed."""
    assert static == np.inf or (case.recourse.any() and not error.proven)
    assert achievable == np.inf or "any number of plans" not in str(error)
    return "proven infeasible" if error.proven else "none found"


def references(case, points, weights, served):
    """The value of the best single plan, and that of some policy with many plans."""
    if weights is None:
        return case.best([served]), case.best(case.fine_regions())
    static = case.best([np.vstack([points, served])], np.pad(weights, (0, len(served))))
    if len(served) and not case.seen.all():  # a row's plan must then suit other unseen values too
        return static, static
    _, alike = np.unique(points * case.is_seen, axis=0, return_inverse=True)
    groups = [points[alike == k] for k in range(alike.max() + 1)]
    groups += case.fine_regions() if len(served) else []
    weights = weights[np.argsort(alike, kind="stable")]
    return static, case.best(groups, np.pad(weights, (0, sum(map(len, groups)) - len(weights))))


def check_decisions(case, policy, points, weights, value):
    """Each point gets feasible decisions, whichever others come with it, and they give `value`."""
    stated = points * case.width
    costs, excess = case.outcomes(policy(stated) / case.decision, points)
    assert excess.max() <= CLOSE
    alone = np.array([policy(row) for row in stated[:8]]) / case.decision
    np.testing.assert_allclose(case.outcomes(alone, points[:8])[0], costs[:8], 1e-7, 1e-7)
    table = jaxalp.evaluate(policy.problem, policy.plans, stated) / case.row[0]
    np.testing.assert_allclose(table[range(len(points)), policy.select(stated)], costs, 1e-6, 1e-6)
    score = policy.score(stated)
    assert score.broken == 0
    assert np.isclose(score.mean / case.row[0], costs.mean(), 1e-6, 1e-6)
    if weights is None:
        assert costs.max() <= value + CLOSE * max(abs(value), 1)
    else:
        assert np.isclose(costs[: len(weights)] @ weights, value, CLOSE, CLOSE)


def check_regions(case, policy, value):
    """Each region's rule is feasible in all its real cases, and the dearest of them is `value`."""
    worst = -np.inf
    for region in policy.regions:
        for corners in case.corners(region.A * case.width, region.b):
            lifted = np.c_[corners * case.width, np.ones(len(corners))]
            costs, excess = case.outcomes(lifted @ region.rule.T / case.decision, corners)
            assert excess.max() <= CLOSE
            worst = max(worst, costs.max())
    assert value is None or np.isclose(worst, value, CLOSE, CLOSE)


if __name__ == "__main__":
    sweep(check, range(*map(int, sys.argv[1:])))
