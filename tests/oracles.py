"""Small random problems, and their exact answers by enumeration. Nothing here uses the engine."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import jaxalp


def vertices(A, b):
    """The vertices of the polytope A x ≤ b, from every choice of active rows."""
    found = []
    for rows in map(list, itertools.combinations(range(len(b)), A.shape[1])):
        if abs(np.linalg.det(A[rows])) > 1e-9:
            point = np.linalg.solve(A[rows], b[rows])
            if (A @ point <= b + 1e-9).all():
                found.append(point)
    return np.reshape(found, (-1, A.shape[1]))


@dataclass
class Small:
    """Minimise row 0 with the other rows at most 0. Row r is (y, 1)ᵀ tensor[r] (ξ, 1)."""

    tensor: np.ndarray
    ub: np.ndarray
    integer: np.ndarray
    G: np.ndarray  # Ξ = {ξ in [0, 1]^d : G ξ ≤ h}
    h: np.ndarray

    @property
    def dimension(self):
        return self.tensor.shape[2] - 1

    def model(self, shift=0.0, scale=1.0, unit=1.0, constant=0.0, first=0):
        """The model in x = shift + scale · ξ, with the objective unit · f + constant."""
        stages = ["first"] * first + ["plan"] * len(self.ub)
        model = jaxalp.Model()
        y = [
            model.decision(
                kind="integer" if whole else "continuous", ub=ub, name=f"y{j}", stage=stages[j]
            )
            for j, (whole, ub) in enumerate(zip(self.integer, self.ub, strict=True))
        ]
        xi = (model.uncertain(self.dimension, lb=shift, ub=shift + scale) - shift) / scale
        if len(self.h):
            model.restrict(self.G @ xi <= self.h)
        rows = [
            sum((c[:-1] @ xi + c[-1]) * y_j for c, y_j in zip(row, [*y, 1.0], strict=True))
            for row in self.tensor
        ]
        model.minimize(unit * rows[0] + constant)
        for row in rows[1:]:
            model.add(row <= 0)
        return model

    def corners(self, A=None, b=None):
        """The vertices of Ξ ∩ {A ξ ≤ b}."""
        eye, extra = np.eye(self.dimension), ([], []) if A is None else ([A], [b])
        sides = np.repeat([1.0, 0.0], self.dimension)
        return vertices(
            np.vstack([eye, -eye, self.G, *extra[0]]), np.hstack([sides, self.h, *extra[1]])
        )

    def values(self, plans, points):
        """Plans × rows × points."""
        y, xi = (np.column_stack([v, np.ones(len(v))]) for v in (plans, points))
        return np.einsum("pj,rji,si->prs", y, self.tensor, xi, optimize=True)

    def costs(self, plans, points, slack=1e-7):
        values = self.values(plans, points)
        return np.where((values[:, 1:] <= slack).all(1), values[:, 0], np.inf)

    def plans(self):
        assert self.integer.all()
        return np.array(list(itertools.product(*(range(int(ub) + 1) for ub in self.ub))), float)

    def best_for(self, points, relaxed=False):
        """The least worst cost of one plan that is feasible at all these points."""
        rows = np.einsum(
            "rji,si->srj", self.tensor, np.column_stack([points, np.ones(len(points))])
        )
        level = np.tile(-np.eye(len(self.tensor), 1), (len(points), 1))
        flat = rows.reshape(-1, rows.shape[2])
        found = milp(
            np.eye(len(self.ub) + 1)[-1],
            constraints=LinearConstraint(np.hstack([flat[:, :-1], level]), ub=-flat[:, -1]),
            bounds=Bounds(np.r_[0 * self.ub, -np.inf], np.r_[self.ub, np.inf]),
            integrality=np.r_[self.integer & (not relaxed), False],
            options={"mip_rel_gap": 0},
        )
        return found.fun if found.success else np.inf

    def audit(self, policy):
        """The policy's worst case over the vertices of its regions: inf if one is infeasible."""
        worst = -np.inf
        for region in policy.regions:
            corners = self.corners(region.A, region.b)
            costs = self.costs(policy.plans[[region.plan]], corners, slack=1e-5)
            worst = max(worst, costs.max(initial=-np.inf))
        points = self.grid(9)
        chosen = self.costs(policy.plans, points, 1e-5)[policy.select(points), range(len(points))]
        assert chosen.max() <= worst + 1e-6
        return worst

    def grid(self, steps):
        points = np.array(list(itertools.product(np.linspace(0, 1, steps), repeat=self.dimension)))
        return np.vstack([points[(points @ self.G.T <= self.h).all(1)], self.corners()])

    def best_menu(self, K, points):
        """A lower bound on any K plans: the best worst cost on these points, by set covers."""
        costs = self.costs(self.plans(), points)
        levels = np.unique(costs[np.isfinite(costs)])
        low, high = np.searchsorted(levels, costs.min(0).max()), len(levels) - 1
        while low < high:
            middle = (low + high) // 2
            serves = np.unique(np.unique(costs <= levels[middle], axis=0).T, axis=0)
            ones = np.ones(serves.shape[1])
            needed = milp(ones, constraints=LinearConstraint(serves, lb=1), integrality=ones).fun
            low, high = (low, middle) if needed < K + 0.5 else (middle + 1, high)
        return levels[low]


def knapsacks(seed, n=6, d=2):
    """Binary items with uncertain profits, and three uncertain weights each."""
    rng = np.random.default_rng(seed)
    tensor = np.zeros((4, n + 1, d + 1))
    tensor[:, :n] = np.dstack([rng.uniform(-1, 2, (4, n, d)), rng.uniform(2, 5, (4, n))])
    tensor[1:, n, d] = -0.6 * tensor[1:, :n, d].sum(1)
    tensor[0] *= -1
    return Small(tensor, np.ones(n), np.ones(n, bool), np.zeros((0, d)), np.zeros(0))


def covering(seed, n=3, d=2, integers=3):
    """Buy units at uncertain prices to meet three uncertain demands that share a budget."""
    rng = np.random.default_rng(seed)
    tensor = np.zeros((4, n + 1, d + 1))
    tensor[0, :n] = np.column_stack([rng.uniform(-1, 1, (n, d)), rng.uniform(2, 4, n)])
    tensor[1:, :n, d] = -rng.uniform(0, 0.5, (3, n)) - 2 * np.eye(3, n)
    tensor[1:, n] = np.column_stack([10 * rng.dirichlet(np.full(d, 0.5), 3), rng.uniform(0, 2, 3)])
    return Small(tensor, np.full(n, 6.0), np.arange(n) < integers, np.ones((1, d)), np.array([1.2]))


def selection(seed, n=7, d=3):
    """Choose three of n items, whose costs alone are uncertain."""
    rng = np.random.default_rng(seed)
    tensor = np.zeros((2, n + 1, d + 1))
    tensor[0, :n] = np.column_stack([rng.uniform(-2, 4, (n, d)), rng.uniform(2, 3, n)])
    tensor[1, :, d] = np.r_[-np.ones(n), 3]
    return Small(tensor, np.ones(n), np.ones(n, bool), np.ones((1, d)), np.array([1.5]))


def stocking(n, shift=0.0, scale=1.0):
    """Stock y ≥ ξ on a box, and waste as little as possible."""
    model = jaxalp.Model()
    y, xi = (
        model.decision(n, name="stock"),
        model.uncertain(n, lb=shift, ub=shift + scale, name="demand"),
    )
    model.add(y >= xi, name="served")
    model.minimize((y - xi).sum())
    return model


def tracking(tolerance, kind="continuous", reach=1.0):
    """Stay within a tolerance of ξ in [0, reach], as low as possible."""
    model = jaxalp.Model()
    y, xi = model.decision(kind=kind, name="y"), model.uncertain(lb=0, ub=reach, name="target")
    model.add(abs(y - xi) <= tolerance, name="near")
    model.minimize(y)
    return model
