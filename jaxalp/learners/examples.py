"""What every learner is given."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints, largest_sizes
from jaxalp.errors import ModelError
from jaxalp.learners.features import Features
from jaxalp.problem.bounding import UnitBox
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.clock import Clock


@dataclass(frozen=True, eq=False, repr=False)
class Examples:
    """Labelled scenarios, from `jaxalp.label` or made by hand, in any units.

    Without `costs` every mistake counts the same, and without `weights` every scenario does.
    A scenario of weight 0 is left out. By default, `K` is the number of plans.

    >>> examples = jaxalp.Examples([[100.0], [200.0], [700.0], [800.0]], [0, 0, 1, 1])
    >>> jaxalp.DecisionTree().learn(examples).route([[440.0], [460.0]]).tolist()
    [0, 1]
    """

    scenarios: Floats  # scenarios × dimension
    labels: Ints  # the plan that serves each scenario
    costs: Floats = None  # type: ignore[assignment]  # scenarios × plans; inf where infeasible
    weights: Floats = None  # type: ignore[assignment]  # they are scaled to the sum 1
    K: int = None  # type: ignore[assignment]
    uncertainty: UnitBox | UncertaintySet | None = None  # Ξ; a bare set is taken in these units
    worst_case: bool = False  # then the weights are no probabilities: a rare plan matters as much
    seed: int = 0
    clock: Clock = field(default_factory=Clock)
    plans: Floats | None = None  # one for each column of `costs`, if they are known

    def __post_init__(self) -> None:
        scenarios = as_table(self.scenarios, "scenarios")
        labels = _as_labels(self.labels, len(scenarios))
        costs = _as_costs(self.costs, labels)
        weights = _as_weights(self.weights, len(scenarios))
        K = costs.shape[1] if self.K is None else self.K
        for name, value, least in (("K", K, 1), ("seed", self.seed, 0)):
            if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
                raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}.")
        arrays = {"scenarios": scenarios, "labels": labels, "costs": costs, "weights": weights}
        kept = slice(None) if weights.all() else weights > 0
        vars(self).update({name: array[kept] for name, array in arrays.items()}, K=int(K))

    @cached_property
    def indicators(self) -> Floats:
        """Scenarios × the labels that occur: 1 where the scenario has the label, else 0."""
        return (self.labels[:, None] == np.unique(self.labels)).astype(float)

    @cached_property
    def box(self) -> UnitBox:
        """Ξ in units of its own; failing that, the scenarios' bounding box."""
        given, table = self.uncertainty, self.scenarios
        zeros, ones = np.zeros(table.shape[1]), np.ones(table.shape[1])
        if given is not None:
            return given if isinstance(given, UnitBox) else UnitBox(given, zeros, ones)
        spread = np.ptp(table, axis=0)
        varies = spread > tolerances.ROUNDING * largest_sizes(table)
        width = np.where(varies, spread, largest_sizes(table) + 1)
        return UnitBox(UncertaintySet.box(zeros, 1.0 * varies), table.min(0), width)

    @cached_property
    def features(self) -> Features:
        return Features.of(self.scenarios, self.box.width)

    def __repr__(self) -> str:
        (count, dimension), plans = self.scenarios.shape, self.costs.shape[1]
        return f"Examples({count:,} scenarios of {dimension:,} values, {plans} plans, K = {self.K})"


def as_table(values: Any, name: str) -> Floats:
    """Finite numbers, with one scenario a row."""
    table = _as_floats(values, name)
    if table.ndim != 2 or not len(table):
        raise ModelError(
            f"{name} must have one scenario a row, and at least one; got the shape {table.shape}. "
            "For a single value, use values[:, None]."
        )
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise ModelError(
            f"{name} must be finite, but row {row}, column {column} is {table[row, column]}. "
            "Set a value that is not seen to 0."
        )
    return table


def _as_floats(values: Any, name: str) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must be an array of numbers: {error}") from None


def _as_labels(values: Any, count: int) -> Ints:
    labels = _as_floats(values, "labels")
    if labels.shape != (count,):
        raise ModelError(f"There are {count} scenarios, but labels has the shape {labels.shape}.")
    if len(wrong := np.flatnonzero(~(labels >= 0) | (labels != labels.round()) | (labels > 1e9))):
        raise ModelError(
            f"labels must be plans' numbers, from 0, but row {wrong[0]} has {labels[wrong[0]]:g}."
        )
    return labels.astype(np.int64)


def _as_costs(values: Any, labels: Ints) -> Floats:
    if values is None:
        return (labels[:, None] != np.arange(labels.max() + 1)).astype(float)
    costs = _as_floats(values, "costs")
    if costs.ndim != 2 or len(costs) != len(labels) or costs.shape[1] <= labels.max():
        raise ModelError(
            f"costs must be scenarios × plans, so {len(labels)} × at least {labels.max() + 1}; "
            f"got the shape {costs.shape}."
        )
    if not (costs > -np.inf).all():
        raise ModelError(
            "costs are minimised, and are numbers, or inf where a plan is infeasible; these have "
            "NaN or -inf. Negate the values of a model that maximises."
        )
    return costs


def _as_weights(values: Any, count: int) -> Floats:
    weights = np.ones(count) if values is None else _as_floats(values, "weights")
    if weights.shape != (count,) or not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
        raise ModelError(f"weights must be {count} finite numbers, 0 or more, and not all 0.")
    return weights / weights.sum()
