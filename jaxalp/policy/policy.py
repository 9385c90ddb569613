"""K plans, the rule that picks one, and what is guaranteed about them."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.columns.names import Names
from jaxalp.columns.scenarios import as_weighted, read_rows
from jaxalp.errors import ModelError, OutsideWarning
from jaxalp.messages import warn
from jaxalp.partition import Partition
from jaxalp.policy import applying, display, loading, preorder, storage
from jaxalp.policy.contents import Contents, constant_rule
from jaxalp.policy.contents import SchemeBound as SchemeBound  # older pickles name it here
from jaxalp.policy.contents import Step as Step  # and this
from jaxalp.policy.inputs import names_to_read
from jaxalp.policy.score import Score, chosen_plans, completed, score
from jaxalp.policy.sheet import as_html, as_text
from jaxalp.problem.membership import may_contain

if TYPE_CHECKING:
    from jaxalp.policy.verification import Verification


class _Cell(NamedTuple):
    A: Floats
    b: Floats
    plan: int


class Region(_Cell):
    """On Ξ ∩ {A ξ ≤ b}, in the user's coordinates, use `policy.plans[plan]`.

    `rule @ [*ξ, 1]` is feasible on all of it: the plan, with an affine rule for any recourse.
    It is None where the constraints hold on a table only. A region unpacks to `A, b, plan`.
    """

    rule: sp.csr_array | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Contents):
    """Made by `jaxalp.fit` and `jaxalp.load`, never by hand. Call it with a scenario.

    Every plan is feasible on all of each closed region that uses it, and the regions cover Ξ.
    (If `risk.robust` is false: feasible at the risk's scenarios.)
    """

    @cached_property
    def regions(self) -> tuple[Region, ...]:
        categories = [(columns, np.eye(len(columns))) for columns in self.problem.categories]
        cells = (cell.tightened(categories) for cell in self.partition.cells)
        pairs = zip(cells, self.assignment.tolist(), strict=True)
        regions = tuple(Region(cell.A.copy(), cell.b, plan) for cell, plan in pairs)
        if self.risk.robust:
            d = self.problem.uncertainty.size
            constants = [constant_rule(np.nan_to_num(plan), d) for plan in self.plans]
            for k, region in enumerate(regions):
                own = constants[region.plan]
                region.rule = own if self.rules is None else own + self.rules[k]
        return regions

    def select(self, scenarios: Any) -> Any:
        """The plan's index for one scenario, or an array of them for one scenario a row.

        Values that are not seen may be NaN, or absent by name.
        """
        rows = read_rows(scenarios, self._choosing_names)
        chosen = self._choose(rows.table.scenarios)[0]
        return chosen if rows.is_table else int(chosen[0])

    def __call__(self, scenarios: Any) -> Floats:
        """The plan for one scenario, or one plan a row for one scenario a row.

        It has the best recourse for that plan and scenario, or NaN if there is none, or if an
        unseen value is missing.
        """
        rows = read_rows(scenarios, self._choosing_names)
        table = rows.table.scenarios
        decisions = completed(self, table, *self._choose(table))
        return decisions if rows.is_table else decisions[0]

    def apply(self, frame: Any) -> Any:
        """Each row's number, plan, `in_set` and decisions, as a frame of the same library.

        A pandas index is kept. A table that is no frame gives one of pandas.

        >>> import pandas as pd
        >>> model = jaxalp.Model()
        >>> stock = model.decision(name="stock")
        >>> demand = model.uncertain(lb=0, ub=12, name="demand")
        >>> model.add(stock >= demand)
        >>> model.minimize(stock - demand)
        >>> jaxalp.fit(model, 2).apply(pd.DataFrame({"demand": [5, 7]}))["stock"].round().tolist()
        [6.0, 12.0]
        """
        rows = read_rows(frame, self._choosing_names)
        chosen, inside = self._choose(table := rows.table.scenarios)
        decisions, names = completed(self, table, chosen, inside), self.problem.decision_names
        return applying.decisions_frame(frame, rows.index, chosen, inside, decisions, names)

    def load_into(self, model: Any, scenario: Any) -> None:
        """Set one scenario's values and `policy(scenario)` in a Pyomo or PuLP model, by name.

        Recourse that waits for an absent unseen value is cleared. An error changes nothing.

        >>> import pyomo.environ as pyomo
        >>> model = pyomo.ConcreteModel()
        >>> model.stock, model.demand = pyomo.Var(), pyomo.Var(bounds=(0, 12))
        >>> model.cover = pyomo.Constraint(expr=model.stock >= model.demand)
        >>> model.waste = pyomo.Objective(expr=model.stock - model.demand)
        >>> policy = jaxalp.fit(jaxalp.read(model, uncertain=[model.demand]), 2)
        >>> policy.load_into(model, {"demand": 7})
        >>> round(pyomo.value(model.waste))
        5
        """
        table = read_rows(scenario, self._choosing_names).table.scenarios
        if len(table) != 1:
            raise ModelError(
                f"A model holds one scenario, but the table has {len(table)}. Give one of its "
                "rows, or use policy.apply(table) for all."
            )
        decisions = completed(self, table, *self._choose(table))
        loading.load_into(model, self.problem, table[0], decisions[0])

    def to_frame(self) -> Any:
        """The plans as a pandas frame: one a row, from 0, with a column for each decision."""
        return applying.plans_frame(self)

    def decisions(self, plan: int) -> dict[str, Any]:
        """A plan by name: each array of decisions in its declared shape, and scalars as floats.

        >>> model = jaxalp.Model()
        >>> stock = model.decision(name="stock")
        >>> demand = model.uncertain(lb=0, ub=12, name="demand")
        >>> model.add(stock >= demand)
        >>> model.minimize(stock - demand)
        >>> policy = jaxalp.fit(model, 2)
        >>> round(float(policy.decisions(policy.select({"demand": 5}))["stock"]))
        6
        """
        if not (isinstance(plan, Integral) and 0 <= plan < len(self.plans)):
            raise ModelError(
                f"Give a plan's index, from 0 to {len(self.plans) - 1}, not {plan!r}; "
                "policy.select(scenario) returns one."
            )
        blocks = self.problem.decision_blocks
        parts = np.split(self.plans[int(plan)].copy(), np.cumsum([block.size for block in blocks]))
        return {
            block.name: part.reshape(block.shape) if block.shape else part.item()
            for block, part in zip(blocks, parts, strict=False)
        }

    @property
    def first_stage(self) -> dict[str, Any]:
        """What to decide now, by name, as in `decisions`. It is the same in every plan."""
        named, blocks = self.decisions(0), self.problem.decision_blocks
        return {block.name: named[block.name] for block in blocks if block.stage == "first"}

    def explain(self) -> str:
        """The print-out with nothing left out: every decision that is not 0, and every rule."""
        return as_text(display.explanation(self))

    def score(self, scenarios: Any, weights: Any = None) -> Score:
        """How the policy, and the best single plan, do on scenarios: best on fresh ones.

        `weights` is as in `Expectation`: numbers, a column's name, or the table's probabilities.
        """
        names = names_to_read(self, self.problem.uncertain_names)
        return score(self, as_weighted(scenarios, names, weights))

    def report(self, path: str | os.PathLike, scenarios: Any = None, weights: Any = None) -> None:
        """Write one HTML file for those who must follow the policy. It needs no network.

        It has the promise, the saving, the plans, the rule, and a form that picks today's plan.
        Given `scenarios`, it also has their `score`.

        >>> model = jaxalp.Model()
        >>> stock = model.decision(name="stock")
        >>> model.add(stock >= model.uncertain(lb=0, ub=12, name="demand"))
        >>> model.minimize(stock)
        >>> jaxalp.fit(model, 2).report("report.html", scenarios=[3, 8, 11])
        """
        from jaxalp.policy import report  # only now, since it loads a solver

        report.write(self, path, None if scenarios is None else self.score(scenarios, weights))

    def verify(self) -> Verification:
        """Check every promise again, and report the evidence. Raises `VerificationError`."""
        from jaxalp.policy.claims import verify  # only now, since it loads a solver

        return verify(self)

    def save(self, path: str | os.PathLike) -> None:
        """Write one self-contained JSON file for `jaxalp.load`, whole or not at all."""
        storage.save(self, path)

    def __repr__(self) -> str:
        return as_text(display.summary(self))

    def _repr_html_(self) -> str:
        return as_html(display.summary(self))

    def __getstate__(self) -> dict[str, Any]:
        # Pickle recurses, and would fail on a tree a few hundred nodes deep.
        partition = self.partition
        flat = partition.theta, preorder.flattened(partition.root), partition.axis_aligned
        return {item.name: getattr(self, item.name) for item in fields(self)} | {"partition": flat}

    def __setstate__(self, state: dict[str, Any]) -> None:
        theta, entries, axis_aligned = state["partition"]
        root = preorder.nested(entries)
        assert root is not None
        vars(self).update(state, partition=Partition(theta, root, axis_aligned))
        self.__post_init__()

    def _choose(self, table: Floats) -> tuple[Ints, Bools]:
        """Each scenario's plan, and whether it lies in Ξ."""
        outside = np.flatnonzero(
            ~(inside := may_contain(self.problem.uncertainty, self.problem.seen, table))
        )
        if len(outside):
            warn(
                f"{len(outside)} of {len(table)} scenarios lie outside the uncertainty set, the "
                f"first in row {outside[0]} ({self.problem.describe(table[outside[0]])}). "
                "They get a plan, but the guarantee does not cover them.",
                OutsideWarning,
            )
        return chosen_plans(self, table), inside

    @cached_property
    def _choosing_names(self) -> Names:
        return names_to_read(self, self.problem.choosing_names)


def load(path: str | os.PathLike) -> Policy:
    """Read a policy that `Policy.save` wrote. It makes the very same decisions.

    Nothing in the file is run. A file that is cut off, edited, beyond the format's limits or from a
    newer format raises `ModelError`. The checksum is no signature: call `verify()` on a policy from
    someone else.
    """
    return Policy(**vars(storage.read(path)))
