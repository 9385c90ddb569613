"""The best recourse of a plan in each of many scenarios."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.bounding import UnitBox, bounding_box, narrowed
from jaxalp.problem.form import Form
from jaxalp.problem.problem import Problem
from jaxalp.problem.scaling import scaled
from jaxalp.problem.task import Task
from jaxalp.recourse.bases import Family
from jaxalp.recourse.second_stage import SecondStage
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.work import VALUES_PER_UNIT

BATCH = 500_000
"""Most values of (rows + decisions) × scenarios held at once."""


class Response(NamedTuple):
    """One scenario a row."""

    values: Floats  # of the recourse
    multipliers: Floats  # of the second stage's rows: 1 for the objective; a ray if unserved
    parts: Floats  # what each block's recourse costs
    costs: Floats  # the whole objective; inf if the plan cannot serve the scenario
    excess: Floats  # how far it then is from serving it


class _Group(NamedTuple):
    """Blocks with the same matrix and bounds, one a column."""

    family: Family
    blocks: Ints
    rows: Ints
    columns: Ints


class Responses:
    """Splits the recourse into independent *blocks*, each of which is a small LP.

    It remembers their bases, so it belongs to one thread.
    """

    def __init__(self, form: Form, clock: Clock) -> None:
        self.form, self.second, self._clock = form, SecondStage.of(form), clock
        own, rows = np.flatnonzero(form.recourse), self.second.rows
        matrix = sp.csr_array(rows.at_scenario(np.zeros(form.dimension))[0][:, own])
        self._base, self._prices = (
            matrix[[0]].toarray(),
            form.objective.combined(np.ones(1))[own][:, :-1],
        )
        links = abs(sp.diags_array(np.arange(len(rows)).clip(max=1.0)) @ matrix)
        self.count, self.column_blocks = connected_components(links.T @ links)
        self.row_blocks = np.full(len(rows), -1)  # for the objective, and rows without recourse
        self.row_blocks[links.nonzero()[0]] = self.column_blocks[links.nonzero()[1]]
        fitting = BATCH // (len(rows) + len(own)) + 1
        # Large blocks have many bases, and each is tried once in a batch.
        self.has_large_blocks = len(own) >= 10 * self.count
        self.batch_size = 8 * fitting if self.has_large_blocks else fitting
        self._groups = list(self._grouped(matrix, form.lb[own], form.ub[own]))

    @property
    def has_uncertain_prices(self) -> bool:
        return bool(self._prices.nnz)

    def batches(self, plan: Floats, scenarios: Floats) -> Iterator[tuple[slice, Response]]:
        for start in range(0, len(scenarios), self.batch_size):
            yield (part := slice(start, start + self.batch_size)), self.to(plan, scenarios[part])

    def costs(self, plan: Floats, scenarios: Floats) -> Floats:
        """The objective in each scenario; inf where no recourse is feasible."""
        return np.hstack([np.zeros(0), *(one.costs for _, one in self.batches(plan, scenarios))])

    def to(self, plan: Floats, scenarios: Floats) -> Response:
        """For scenarios that fit in memory at once."""
        count, second = len(scenarios), self.second
        slopes, constants = second.rows.at_plan(np.where(self.form.recourse, 0.0, plan))
        needs = slopes @ scenarios.T + constants[:, None]  # here each scenario is a column
        self._clock.spend(1 + 10 * needs.size / VALUES_PER_UNIT)
        prices = self._base.T + self._prices @ scenarios.T if self._prices.nnz else self._base.T
        values, parts = np.zeros((self._base.size, count)), np.zeros((self.count, count))
        multipliers, excess = np.zeros(needs.shape), np.zeros(needs.shape)
        bare = 1 + np.flatnonzero(self.row_blocks[1:] < 0)
        missed = np.where(second.equality[bare, None], abs(needs[bare]), needs[bare])
        excess[bare] = np.where(missed > tolerances.THIN, missed, 0.0)
        multipliers[bare] = np.sign(needs[bare]) * (excess[bare] > 0)
        for family, blocks, rows, columns in self._groups:
            q, size = np.broadcast_to(prices[columns], (*columns.shape, count)), len(blocks) * count
            is_constant = len(blocks) == 1 and not self._prices.nnz
            h = -needs[rows].reshape(len(rows), size)
            found = family.solve(h, q[:, 0, 0] if is_constant else q.reshape(-1, size))
            values[columns] = own = found.values.reshape(*columns.shape, count)
            multipliers[rows] = found.multipliers.reshape(*rows.shape, count)
            excess[rows], parts[blocks] = found.excess.reshape(len(blocks), count), (own * q).sum(0)
        multipliers[0], worst = 1.0, excess.max(0)
        multipliers[:, worst > 0] *= excess[:, worst > 0] > 0
        costs = np.where(worst > 0, np.inf, needs[0] + parts.sum(0))
        return Response(values.T, multipliers.T, parts.T, costs, worst)

    def _grouped(self, matrix: sp.csr_array, lb: Floats, ub: Floats) -> Iterator[_Group]:
        alike, examples = defaultdict(list), {}
        rows_of, columns_of = (
            _members(of, self.count) for of in (self.row_blocks, self.column_blocks)
        )
        for block, (rows, columns) in enumerate(zip(rows_of, columns_of, strict=True)):
            own = matrix[rows][:, columns], self.second.equality[rows], lb[columns], ub[columns]
            arrays = own[0].indptr, own[0].indices, own[0].data, *own[1:]
            key = tuple(array.tobytes() for array in arrays)
            alike[key].append((block, rows, columns))
            examples[key] = own
        self._clock.spend(3 + self.count / 4)
        for key, members in alike.items():
            family = Family(*examples[key], self._clock)
            yield _Group(family, *(np.array(part).T for part in zip(*members, strict=True)))


def _members(groups: Ints, count: int) -> list[Ints]:
    """The indices in each group from 0 to `count` - 1."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.searchsorted(groups[order], np.arange(count)))[1:]


def constant_recourse(task: Task, plans: Floats, clock: Clock) -> Floats:
    """The plans with their best recourse, for a task in which that has nothing to follow."""
    form, own = task.form, task.problem.recourse
    responses = Responses(replace(form, rows=form.objective, recourse=own), clock)
    filled, anywhere = plans.copy(), np.zeros((1, form.dimension))
    filled[:, own] = [responses.to(plan, anywhere).values[0] for plan in plans]
    return filled


class Completion:
    """Fills in the recourse of plans, in the user's own units, for scenarios in or outside Ξ."""

    def __init__(self, problem: Problem, box: UnitBox, scenarios: Floats, clock: Clock) -> None:
        origin, end = narrowed(box.origin, box.origin + box.width, scenarios)
        is_loose = (origin != box.origin) | (end != box.origin + box.width)
        box = UnitBox(box.uncertainty, origin, np.where(is_loose, end - origin, box.width))
        self._problem, (form, self._units) = problem, scaled(problem, box, box.width)
        self._responses = Responses(replace(form, recourse=problem.recourse), clock)

    @classmethod
    def of(cls, problem: Problem, scenarios: Floats) -> Completion:
        """Where Ξ is open, the scenarios give the units."""
        lb, ub = bounding_box(problem.uncertainty, Clock())
        lb = np.where(np.isinf(lb), np.minimum(scenarios.min(0, initial=0.0), ub), lb)
        ub = np.where(np.isinf(ub), np.maximum(scenarios.max(0, initial=0.0), lb), ub)
        width = np.where(lb < ub, ub - lb, np.where(lb != 0, abs(lb), 1.0))
        return cls(problem, UnitBox(problem.uncertainty, lb, width), scenarios, Clock())

    def batches(self, plan: Floats, scenarios: Floats) -> Iterator[tuple[slice, Floats]]:
        """The recourse in each scenario, or NaN where there is none."""
        own, units = self._problem.recourse, self._units
        lb, ub = self._problem.lb[own], self._problem.ub[own]
        points = units.scenarios_in(scenarios)
        for part, found in self._responses.batches(plan / units.decision, points):
            values = np.clip(found.values * units.decision[own], lb, ub) + 0.0
            yield part, np.where(found.excess[:, None] > 0, np.nan, values)


def row_values(problem: Problem, plan: Floats, recourse: Floats, scenarios: Floats) -> Floats:
    """Scenarios × `problem.one_sided`, when each scenario has its own recourse."""
    rows, own = problem.one_sided, np.flatnonzero(problem.recourse)
    slopes, constants = rows.at_plan(np.where(problem.recourse, 0.0, plan))
    matrix = rows.at_scenario(np.zeros(scenarios.shape[1]))[0][:, own]
    values = scenarios @ slopes.T + constants + recourse @ matrix.T
    if (problem.objective.holds(problem.recourse) & problem.objective.has_products).any():
        prices = problem.objective.combined(np.ones(1))[own][:, :ONE]
        values[:, 0] += (recourse * (scenarios @ prices.T)).sum(1)
    return values
