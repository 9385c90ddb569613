"""Seeded synthetic problems with two uncertain values, and NumPy references for them."""

from dataclasses import dataclass
from itertools import product

import numpy as np

import jaxalp

PLACES = ("objective", "coefficients", "right-hand side")


@dataclass(frozen=True)
class Knapsack:
    """Maximise (profit @ (ξ, 1)) · y with (weight @ (ξ, 1)) · y ≤ room · (ξ, 1), on [-1, 1]^d."""

    kind: str
    profit: np.ndarray
    weight: np.ndarray
    room: np.ndarray

    @classmethod
    def drawn(cls, seed, dimension=2):
        """The seed also picks the decisions' kind, and what is uncertain beside the profits."""
        rng, place = np.random.default_rng(seed), PLACES[seed % 3]
        kind, items = [("binary", 4), ("continuous", 2)][seed // 3 % 2]
        nominal = rng.uniform(1, 2, (2, items, 1))
        swing = rng.uniform(-0.9, 0.9, (2, items, dimension)) / dimension
        profit, weight = nominal * np.dstack([swing, np.ones((2, items))])
        room = nominal[1].sum() * np.r_[swing[1, 0] / 2 * (place == PLACES[2]), 0.55]
        weight[:, :-1] *= place == PLACES[1]
        return cls(kind, profit, weight, room)

    def model(self):
        model = jaxalp.Model()
        y = model.decision(len(self.profit), kind=self.kind, ub=1)
        xi = model.uncertain(len(self.room) - 1, lb=-1, ub=1)
        profit, weight, room = (
            data[..., :-1] @ xi + data[..., -1] for data in (self.profit, self.weight, self.room)
        )
        model.maximize(profit @ y)
        model.add(weight @ y <= room)
        return model

    def profits(self, scenarios):
        """Binary plans × scenarios; -inf where the plan does not fit."""
        plans = np.array(list(product((0, 1), repeat=len(self.profit))))
        points = np.column_stack([scenarios, np.ones(len(scenarios))]).T
        fits = (plans @ self.weight - self.room) @ points <= 0
        return np.where(fits, plans @ self.profit @ points, -np.inf)

    def best_on_a_line(self, K, steps=20_001):
        """The best K intervals of [-1, 1] with ends on a fine grid, for binary plans."""
        profits = self.profits(np.linspace(-1, 1, steps)[:, None])
        low, high = 0.0, profits.max()
        for _ in range(40):
            level, reached = (low + high) / 2, 0
            for _ in range(K):  # stretch each interval as far as any plan allows
                lasting = np.cumprod(profits[:, reached:] >= level, axis=1).sum(1).max()
                reached += max(lasting - 1, 0)
            low, high = (level, high) if reached == steps - 1 else (low, level)
        return low


def tracking(dimension=1, tolerance=None):
    """Minimise the largest |y_i - ξ_i| on the unit box; `tolerance` caps it."""
    model = jaxalp.Model()
    y = model.decision(dimension, lb=-np.inf, name="aim")
    error = model.decision(1, ub=tolerance or np.inf, name="error")
    xi = model.uncertain(dimension, lb=0, ub=1)
    model.add(y - xi <= error)
    model.add(xi - y <= error)
    model.minimize(error.sum())
    return model
