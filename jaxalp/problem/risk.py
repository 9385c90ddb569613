"""Risk measures: how the costs of all scenarios become one number.

A measure on a table of scenarios is given by its worst distribution: the probabilities q, among
those that it allows, that maximise q · costs. The search needs little else of it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.columns.probabilities import checked_weights
from jaxalp.errors import ModelError
from jaxalp.solvers.program import Builder


class Risk(ABC):
    """A coherent risk measure."""

    scenarios: Any
    weights: Any
    robust: bool

    @abstractmethod
    def distribution(self, costs: Floats, weights: Floats) -> Floats:
        """The worst distribution for these costs, given positive weights that sum to 1."""

    @abstractmethod
    def describe(self) -> str:
        """The measure in a few words, such as 'mean'."""

    def add_to(self, builder: Builder, costs: Ints, weights: Floats, level: int) -> None:
        """Add rows that keep the column `level` at or above the measure of the columns `costs`."""
        raise ModelError(
            f"The exact methods have no program for {type(self).__name__}. "
            "Use WorstCase, Expectation or CVaR, or another method."
        )

    @property
    def has_program(self) -> bool:
        """Whether it has `add_to`. Without that, the searches approach it by tangents."""
        return type(self).add_to is not Risk.add_to

    @property
    def is_separable(self) -> bool:
        """Whether each region does best by minimising the measure on its own scenarios."""
        return True

    def value(self, costs: Floats, weights: Floats) -> float:
        """The measure of these costs, of which larger is worse; infinities are allowed."""
        if (costs == np.inf).any():
            return np.inf
        q = self.distribution(costs, weights)
        return float(q[q > 0] @ costs[q > 0])


@dataclass(frozen=True, eq=False)
class WorstCase(Risk):
    """The worst objective over all of Ξ or, if `scenarios` are given, over those alone."""

    scenarios: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", None)
        object.__setattr__(self, "robust", self.scenarios is None)

    def distribution(self, costs: Floats, weights: Floats) -> Floats:
        return np.eye(1, len(costs), int(costs.argmax()))[0]

    def add_to(self, builder: Builder, costs: Ints, weights: Floats, level: int) -> None:
        builder.terms(rows := builder.rows(len(costs), ub=0.0), costs, 1.0)
        builder.terms(rows, level, -1.0)

    def describe(self) -> str:
        return "worst case"


@dataclass(frozen=True, eq=False)
class Expectation(Risk):
    """The weighted mean objective over `scenarios` (an array, a DataFrame or a `TableFile`).

    `weights` has a number for each scenario, or names the column that has. By default that is a
    column headed probability or prob that sums to 1 or 100; without one, all count the same.

    With `robust=True` the constraints hold on all of Ξ; otherwise on the scenarios given.
    A scenario of weight 0 counts for neither.
    """

    scenarios: Any
    weights: Any = None
    robust: bool = True

    def __post_init__(self) -> None:
        _check_table(self)

    def distribution(self, costs: Floats, weights: Floats) -> Floats:
        return weights

    def add_to(self, builder: Builder, costs: Ints, weights: Floats, level: int) -> None:
        builder.terms(builder.rows(1, ub=0.0), np.append(costs, level), np.append(weights, -1.0))

    def describe(self) -> str:
        return "mean"


@dataclass(frozen=True, eq=False)
class CVaR(Risk):
    """The mean objective over the worst share 1 - alpha of `scenarios`: 0.9 is the worst tenth.

    For costs, CVaR = min_t t + E[(cost - t)⁺] / (1 - alpha). See `Expectation` for the rest.

    With `mean_share`, the risk is that share of the mean, and the rest of the CVaR.

    >>> model = jaxalp.Model()
    >>> model.minimize(model.uncertain() * model.decision(lb=1))
    >>> round(jaxalp.fit(model, 1, risk=jaxalp.CVaR([1, 2, 3, 10], 0.75, mean_share=0.5)).value, 6)
    7.0
    """

    scenarios: Any
    alpha: float
    weights: Any = None
    robust: bool = True
    mean_share: float = 0.0

    def __post_init__(self) -> None:
        _check_table(self)
        if not isinstance(self.alpha, Real) or not 0 <= float(self.alpha) < 1:
            raise ModelError(
                f"alpha must be a number in [0, 1), not {self.alpha!r}: 0 is the mean, "
                "and 0.9 the mean of the worst tenth."
            )
        if not isinstance(self.mean_share, Real) or not 0 <= float(self.mean_share) <= 1:
            raise ModelError(
                f"mean_share must be a number from 0 to 1, not {self.mean_share!r}: 0 is the CVaR "
                "alone, and 1 the mean alone."
            )

    @property
    def is_separable(self) -> bool:
        return self.alpha == 0 or self.mean_share == 1

    def distribution(self, costs: Floats, weights: Floats) -> Floats:
        order = np.argsort(-costs)
        reached = np.minimum(np.cumsum(weights[order]) / (1 - self.alpha), 1.0)
        q = np.empty(len(costs))
        q[order] = np.diff(reached, prepend=0.0) / reached[-1]
        return (1 - self.mean_share) * q + self.mean_share * weights

    def add_to(self, builder: Builder, costs: Ints, weights: Floats, level: int) -> None:
        threshold, excess = builder.columns(1, lb=-np.inf), builder.columns(len(costs))
        shares = (1 - self.mean_share) * np.r_[1.0, weights / (1 - self.alpha)]
        total = builder.rows(1, ub=0.0)
        builder.terms(total, np.r_[threshold, excess, level], np.append(shares, -1.0))
        if self.mean_share:
            builder.terms(total, costs, self.mean_share * weights)
        tail = builder.rows(len(costs), ub=0.0)
        for columns, sign in ((costs, 1.0), (threshold, -1.0), (excess, -1.0)):
            builder.terms(tail, columns, sign)

    def describe(self) -> str:
        tail, share = f"mean of the worst {100 * (1 - self.alpha):g}%", self.mean_share
        return f"{share:g} × mean + {1 - share:g} × {tail}" if share else tail


def _check_table(risk: Expectation | CVaR) -> None:
    if risk.scenarios is None:
        raise ModelError(f"{type(risk).__name__} needs scenarios: a table with one a row.")
    if risk.weights is not None and not isinstance(risk.weights, str):
        checked_weights(risk.weights)
