"""Train θ with Optax on the true objective, differentiating through the regions' LPs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxalp.arrays import Bools, Floats
from jaxalp.boundaries.linearised import movable
from jaxalp.boundaries.polish import normalised
from jaxalp.errors import SolverError
from jaxalp.learners.features import unit_scaled
from jaxalp.learners.routing import Router
from jaxalp.learners.training import require_finite, single_precision, stacked, trained
from jaxalp.parameters import BOUNDARIES
from jaxalp.partition import Partition
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.pricing.devices import bucket, padded, replicate
from jaxalp.pricing.host import solved
from jaxalp.solvers.clock import OutOfTime

STEP_WORK = 2.0
"""The work of one step in JAX, beside that of its LPs."""

_ADAM = optax.adam(1.0, b1=0.7, b2=0.95)  # short memories: the worst region keeps changing


class _Table(NamedTuple):
    """What the soft routing of a table's rows needs."""

    scenarios: Floats
    costs: Floats  # regions × scenarios, weighted by how much each scenario counts
    masses: Floats  # of the plans


class _Slopes(NamedTuple):
    """The data of one step. Values and costs are in units of the gain to be had."""

    values: Floats  # each plan's relaxed value, less the layout's
    jacobian: Floats  # their derivatives in θ
    free: Bools  # the entries of θ that may move
    table: _Table | None
    temperature: float


def descend(
    relaxation: Relaxation,
    layout: Layout,
    steps: int,
    span: float,
    report: Callable[[str, float], object] = lambda stage, value: None,
    optimizer: optax.GradientTransformation | None = None,
) -> Layout:
    """The best layout met in so many steps of the optimizer. `span` is about the gain to be had."""
    if len(layout.partition) == 1 or layout.value == np.inf:
        return layout
    descent = _Descent(relaxation, layout, span, report)
    with suppress(SolverError, OutOfTime):
        if relaxation.task.is_sampled and not layout.partition.are_planes.all():
            descent.move_to(unit_scaled(layout.partition))  # the blur needs a known scale
        progress = np.linspace(0, 1, steps)
        rates = [1.0 if optimizer else _between(BOUNDARIES.rates, share) for share in progress]
        schedule = zip(rates, map(descent.slopes, progress), strict=True)
        router, clock = descent.router, relaxation.clock
        trained(_loss, router, None, schedule, clock, optimizer or _ADAM, descent.revised)
    return descent.best


class _Descent:
    """The solvers' side of the training: a layout for each θ, and its slopes."""

    def __init__(
        self,
        relaxation: Relaxation,
        layout: Layout,
        span: float,
        report: Callable[[str, float], object],
    ) -> None:
        self._relaxation, self._span, self._report = relaxation, span, report
        self._layout = self.best = layout
        partition = layout.partition
        # Few shapes mean few compilations.
        self._height = bucket(max(len(partition.theta), len(partition)), digits=1)
        self._free = padded(movable(relaxation.task, partition), [self._height])

    @property
    def router(self) -> Router:
        partition = self._layout.partition
        centred = partition.with_theta(_centred(partition.theta, 0.5))
        router = stacked([Router.of(centred, self._height, self._height)])
        with single_precision():
            return replicate(router)

    def slopes(self, progress: float) -> _Slopes:
        layout, height, span = self._layout, self._height, self._span
        table = self._table() if self._relaxation.task.is_sampled else None
        heat = _between(BOUNDARIES.softness if table is None else BOUNDARIES.blur, progress)
        values = padded((layout.values - layout.value) / span, [height], -np.inf)
        return _Slopes(values, _jacobian(layout, height) / span, self._free, table, heat)

    def revised(self, routers: Router) -> Router:
        relaxation, partition = self._relaxation, self._layout.partition
        theta = np.asarray(routers.theta, float)[0, : len(partition.theta)]
        require_finite(theta)
        # An optimizer with noise or decay also moves the entries that have no gradient.
        theta = np.where(self._free[: len(theta)], theta, _centred(partition.theta, 0.5))
        relaxation.clock.spend(STEP_WORK)
        if relaxation.task.is_sampled:
            relaxation.lean_towards(self._layout, BOUNDARIES.lean)
        self.move_to(normalised(partition.with_theta(_centred(theta, -0.5))))
        return self.router

    def move_to(self, partition: Partition) -> None:
        """Unless some region then has no plan. Adam's next step will differ all the same."""
        trial = self._relaxation.layout(partition, self._layout.assignment)
        self._report("descent", trial.value)
        self._layout = trial if trial.value < np.inf else self._layout
        self.best = min(self.best, self._layout, key=lambda layout: layout.merit)

    def _table(self) -> _Table:
        task, layout, height = self._relaxation.task, self._layout, self._height
        own = self._relaxation.costs(layout)
        costs = np.column_stack(
            [own if p.plan is None else task.form.costs(p.plan, task.points) for p in layout.plans]
        )[:, layout.assignment]
        # Below the cheapest scenario that the risk counts, a change of cost changes nothing.
        q = task.risk.distribution(own, task.weights)
        floor = own[q > 0].min() if (q == 0).any() else -np.inf
        regrets = (np.maximum(costs, floor) - np.maximum(own, floor)[:, None]) / self._span
        rows = bucket(len(own))
        return _Table(
            padded(task.points - 0.5, [rows]),
            padded(regrets * (task.weights * (q / task.weights).max())[:, None], [rows, height]).T,
            padded(layout.masses * np.isfinite(layout.values), [height]),
        )


def _loss(router: Router, _: None, slopes: _Slopes) -> tuple[jax.Array, jax.Array]:
    """A soft maximum of the plans' values; or on a table their mean, with rows routed softly."""
    theta = jnp.where(slopes.free, router.theta, jax.lax.stop_gradient(router.theta))
    values, table = solved(theta, slopes.values, slopes.jacobian), slopes.table
    if table is None:
        loss = slopes.temperature * jax.nn.logsumexp(values / slopes.temperature)
    else:
        routed = router.with_theta(theta).memberships(table.scenarios, slopes.temperature)
        loss = jnp.where(table.masses > 0, values, 0) @ table.masses + (routed * table.costs).sum()
    return loss, loss


def _jacobian(layout: Layout, height: int) -> Floats:
    partition = layout.partition
    jacobian = np.zeros((height, height + 1, partition.theta.shape[1]))  # the last score is ZERO
    for k, relaxed in enumerate(layout.plans):
        for region, duals in zip(layout.regions_of(k), relaxed.duals, strict=False):
            own, rival = partition.comparisons[region].T
            np.add.at(jacobian[k], own, duals.gradient)
            np.subtract.at(jacobian[k], rival, duals.gradient)
    jacobian[..., :-1] -= 0.5 * jacobian[..., -1:]  # the chain rule for `_centred`
    return jacobian[:, :-1]


def _centred(theta: Floats, middle: float) -> Floats:
    """θ about the middle of the box, where turning a hyperplane does not also shift it."""
    return np.column_stack([theta[:, :-1], theta[:, -1] + middle * theta[:, :-1].sum(1)])


def _between(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] ** (1 - progress) * ends[1] ** progress)
