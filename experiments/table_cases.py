"""Synthetic two-stage models of everyday size, each with a table, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

import jaxalp

FRESH_ROWS = 300


class Part(NamedTuple):
    """Some decisions, none of them negative."""

    stage: Literal["first", "plan", "recourse"]
    kind: Literal["continuous", "binary"]
    prices: np.ndarray


@dataclass(frozen=True, eq=False)
class Case:
    """Minimise the prices of the decisions y, subject to matrix y ≥ least.

    A scenario adds its values to the first entries of `least`. `fresh` rows may be missing.
    """

    parts: list[Part]
    matrix: sp.csr_array
    least: np.ndarray
    table: np.ndarray
    fresh: np.ndarray | None
    K: int

    def each(self, field: str) -> np.ndarray:
        """A field of `Part`, for each decision."""
        return np.hstack(
            [np.broadcast_to(getattr(one, field), len(one.prices)) for one in self.parts]
        )

    def needs(self, row: np.ndarray) -> np.ndarray:
        return self.least + np.pad(row, (0, len(self.least) - len(row)))

    def model(self) -> jaxalp.Model:
        model, count = jaxalp.Model(), self.table.shape[1]
        y = np.concatenate(
            [model.decision(len(one.prices), kind=one.kind, stage=one.stage) for one in self.parts]
        )
        slack = self.matrix @ y - self.least
        model.add([slack[:count] >= model.uncertain(count), slack[count:] >= 0])
        model.minimize(self.each("prices") @ y)
        return model


def clinics(rows: int = 100, seed: int = 0) -> Case:
    """Which of 12 clinics open is the plan. Patients of 36 districts travel, or are turned away."""
    rng, count = np.random.default_rng(seed), rows + FRESH_ROWS
    clinic, district = rng.random((12, 1, 2)), rng.random((36, 2))
    outbreak = np.linalg.norm(rng.random((count, 1, 2)) - district, axis=2)
    patients = rng.poisson(rng.gamma(6, 2, (count, 1)) * (1 + 4 * np.exp(-8 * outbreak**2)))
    parts = [
        Part("plan", "binary", rng.uniform(500, 700, 12)),
        Part("recourse", "continuous", 12 * abs(clinic - district).sum(2).ravel()),
        Part("recourse", "continuous", np.full(36, 30.0)),
    ]
    seen = [None, sp.hstack([sp.eye_array(36)] * 12), sp.eye_array(36)]
    room = [250 * sp.eye_array(12), -sp.block_diag([np.ones((1, 36))] * 12), None]
    table, fresh = np.split(patients * 1.0, [rows])
    return Case(parts, sp.block_array([seen, room], format="csr"), np.zeros(48), table, fresh, 3)


def bottling(rows: int = 100, seed: int = 0) -> Case:
    """Runs of 12 drinks in 10 weeks are the plan. What is missing in a week is bought in."""
    rng, count, size = np.random.default_rng(seed), rows + FRESH_ROWS, 120
    usual, summery = rng.uniform(30, 90, (12, 1)), rng.uniform(-0.2, 0.4, (12, 1))
    heat = rng.normal(size=(count, 1, 1)) + 0.5 * rng.normal(size=(count, 1, 10))
    orders = usual * np.exp(summery * heat + 0.1 * rng.normal(size=(count, 12, 10)))
    one, eye = np.ones(size), sp.eye_array(size)
    parts = [Part("plan", "binary", 120 * one), Part("plan", "continuous", one)]
    parts += [Part("recourse", "continuous", price * one) for price in (0.4, 9.0)]
    stored = sp.block_diag([np.eye(10, k=-1) - np.eye(10)] * 12)
    blocks = [[None, eye, stored, eye], [400 * eye, -eye, None, None]]
    blocks += [[None, -sp.hstack([sp.eye_array(10)] * 12), None, None]]
    least = np.r_[np.zeros(2 * size), np.full(10, -2.5 * usual.sum())]
    table, fresh = np.split(orders.reshape(count, size), [rows])
    return Case(parts, sp.block_array(blocks, format="csr"), least, table, fresh, 3)


def kitchens(rows: int = 30, seed: int = 0) -> Case:
    """Rent some of 10 kitchens first. Each day's events then go whole to one; overtime is dear.

    There is a plan for each row, as in the test problems of stochastic integer programming.
    """
    rng = np.random.default_rng(seed)
    hours = rng.integers(2, 12, (10, 40))
    parts = [
        Part("first", "binary", rng.uniform(60, 90, 10)),
        Part("plan", "binary", rng.uniform(1, 15, 400)),
        Part("recourse", "continuous", np.full(10, 100.0)),
    ]
    cooked = [None, sp.hstack([sp.eye_array(40)] * 10), None]
    time = [45 * sp.eye_array(10), -sp.block_diag(hours[:, None]), sp.eye_array(10)]
    matrix = sp.block_array([cooked, time], format="csr")
    return Case(parts, matrix, np.zeros(50), 1.0 * (rng.random((rows, 40)) < 0.5), None, rows)


CASES = {case.__name__: case for case in (clinics, bottling, kitchens)}
