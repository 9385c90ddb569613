"""The model that a user writes, and its compilation to a `Problem`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.columns.categories import word_of
from jaxalp.errors import ModelError
from jaxalp.modelling import absolute, bounds, shapes, terms
from jaxalp.modelling.covering import Covering
from jaxalp.modelling.expression import Constraint, Expression, as_expression
from jaxalp.modelling.hull import Hull
from jaxalp.modelling.labelled import Parcel
from jaxalp.modelling.labels import Axis, Labels, Origin, texts
from jaxalp.modelling.symbols import Symbols, claim, entry_name, named
from jaxalp.problem import origins
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.problem import Block, Problem, Stage
from jaxalp.problem.uncertainty import UncertaintySet

Axes = int | Iterable[Any]
"""A count, labels, or a tuple with one of those for each axis."""

Bound = ArrayLike | Mapping | None

Restriction = Constraint | Hull | Covering

_KINDS = ("continuous", "integer", "binary")
_STAGES = get_args(Stage)
_NO_ROWS = terms.constants(0, np.zeros(0, np.int64), np.zeros(0))


class _Constraints(NamedTuple):
    """The linear rows of one call to `add`. Entry k of `block` became `cases[k]` of them."""

    block: Block
    rows: BiAffine
    equality: Bools
    cases: Ints

    def blocks(self, block: Block) -> Iterator[Block]:
        if len(self.rows) == block.size:
            yield block
            return
        for name, cases in zip(block.names(), self.cases.tolist(), strict=True):
            yield Block(f"{name}.case", (cases,)) if cases > 1 else Block(name, ())


class _Restrictions(NamedTuple):
    """Rows of Ξ, with their own `auxiliary` values numbered from 0 on the decisions' side."""

    rows: BiAffine
    auxiliary: int
    equality: bool


class Model:
    """Decisions, uncertain values, constraints and an objective.

    >>> model = jaxalp.Model()
    >>> stock = model.decision(3, name="stock")
    >>> demand = model.uncertain(3, lb=0, ub=10, name="demand")
    >>> model.restrict(demand.sum() <= 20)
    >>> model.add(stock >= demand, name="cover")
    >>> model.minimize((stock - demand).sum())
    """

    def __init__(self) -> None:
        self._symbols = Symbols()
        self._domains = [(np.zeros(0), np.zeros(0), np.zeros(0, bool))]  # lb, ub, integer
        self._ranges: list[tuple[Floats, Floats]] = [(np.zeros(0), np.zeros(0))]
        self._constraints: list[_Constraints] = []
        self._constraint_names: set[str] = set()
        self._restrictions = [_Restrictions(_NO_ROWS, 0, False)]
        self._origins: list[origins.Origin] = []
        self._objective: tuple[BiAffine, int] | None = None

    def decision(
        self,
        shape: Axes = (),
        *,
        kind: Literal["continuous", "integer", "binary"] = "continuous",
        lb: Bound = 0.0,
        ub: Bound = np.inf,
        name: str | None = None,
        stage: Stage = "plan",
    ) -> Expression:
        """An array of decisions. Each axis of `shape` is a count or labels; bounds broadcast to it.

        Each plan fixes those of the stage "plan". Those of the stage "first" are made before
        anything is known, so they are the same in all plans. "recourse" is chosen last, when all is
        known; it is continuous, and no part of a plan.

        >>> model = jaxalp.Model()
        >>> build = model.decision(3, kind="binary", stage="first")
        >>> model.decision((["Leeds", "York"], ["north", "south", "west"]), name="ship").shape
        (2, 3)
        """
        lengths, labels = shapes.as_shape(shape)
        block = Block(_as_name(name), lengths, stage, labels=texts(labels))
        shown = block._replace(name=block.name or "decision")
        if kind not in _KINDS:
            raise ModelError(f"the kind of '{shown.name}' is {kind!r}; choose from {_KINDS}")
        if not isinstance(stage, str) or stage not in _STAGES:
            raise ModelError(f"the stage of '{shown.name}' is {stage!r}; choose from {_STAGES}")
        low, high = self._declare(shown, labels, lb, ub)
        if kind == "binary":
            low, high = np.maximum(low, 0.0), np.minimum(high, 1.0)
        integer = np.full(block.size, kind != "continuous")
        low, high = bounds.checked([shown], low, high, integer)
        rows = self._symbols.new_decisions(block)
        self._domains.append((low, high, integer))
        return Expression(self._symbols, block.shape, rows, labels)

    def uncertain(
        self,
        shape: Axes = (),
        *,
        lb: Bound = -np.inf,
        ub: Bound = np.inf,
        name: str | None = None,
        seen: bool = True,
        categories: Iterable[str] | None = None,
    ) -> Expression:
        """An array of uncertain values. Unless they are `seen`, no rule may use them.

        With `categories`, it has a 0 or 1 for each of those words, and they sum to 1. Tables then
        give the word.

        >>> model = jaxalp.Model()
        >>> day = model.uncertain(name="day", categories=["Fri", "Sat"])
        >>> demand = model.uncertain(3, lb=0, ub=100, name="demand", seen=False)
        """
        if not isinstance(seen, bool | np.bool_):
            raise ModelError(f"seen is True or False for a whole array, not {seen!r}")
        lengths, labels = shapes.as_shape(shape)
        block = Block(_as_name(name), lengths, seen=bool(seen), labels=texts(labels))
        if categories is not None:
            block = _with_categories(block, categories)
            labels = (Axis(block.categories, Origin.CATEGORY),)
        shown = block._replace(name=block.name or "uncertain")
        low, high = self._declare(shown, labels, lb, ub)
        if block.categories:
            low, high = np.maximum(low, 0.0), np.minimum(high, 1.0)
        limits = bounds.checked([shown], low, high)
        values = Expression(self._symbols, block.shape, self._symbols.new_uncertain(block), labels)
        self._ranges.append(limits)
        if block.categories:
            self.restrict(values.sum() == 1)
        return values

    def restrict(self, restriction: Restriction | Iterable[Restriction]) -> None:
        """Cut the uncertainty set Ξ down by comparisons of its values, a `hull` or a `covering`."""
        parts = _listed(restriction, (Constraint, Hull, Covering), "restrict")
        self._restrictions += [rows for part in parts for rows in self._restricting(part)]
        limits = list(map(np.concatenate, zip(*self._ranges, strict=True)))
        self._origins += [part.origin for part in parts if isinstance(part, Hull)]
        self._origins += [part.within(*limits) for part in parts if isinstance(part, Covering)]

    def add(
        self, constraint: Constraint | Iterable[Constraint], *, name: str | None = None
    ) -> None:
        """Require a comparison, or several, to hold for every plan on all of its region."""
        constraint = Parcel.opened(constraint)
        name, parts = _as_name(name), _listed(constraint, (Constraint,), "add")
        what = f"the constraint '{name}'" if name else "a constraint"
        rows = terms.stack([_NO_ROWS, *(self._convex_rows(part, what) for part in parts)])
        alone = isinstance(constraint, Constraint)
        block = self._block_of(name, parts[0].expression) if alone else Block(name, (len(rows),))
        if rows.shape[1] == 0 and rows.is_uncertain.any():
            raise ModelError(
                f"{what} holds no decision: {parts[0]!r}. To shape the uncertainty set, "
                "use restrict() instead of add()"
            )
        counts = absolute.counts(rows)
        if counts.max(initial=0) > absolute.MOST_IN_A_ROW:
            where = f"'{entry_name([block], int(counts.argmax()))}'" if name else what
            raise ModelError(
                f"{where} holds {counts.max()} abs() terms, and at most {absolute.MOST_IN_A_ROW} "
                f"in a row can be expanded. {absolute.RECIPE}"
            )
        equal = np.array([part.equality for part in parts], dtype=bool)
        equality = equal.repeat([part.expression.size for part in parts]).repeat(2**counts)
        rows = absolute.expanded(rows, self._symbols)
        claim(name, self._constraint_names, "constraint")
        self._constraints.append(_Constraints(block, rows, equality, 2**counts))

    def minimize(self, objective: Expression | float) -> None:
        """Set the objective, in place of any earlier one."""
        self._objective = self._objective_row(objective), 1

    def maximize(self, objective: Expression | float) -> None:
        """Set the objective, in place of any earlier one."""
        self._objective = self._objective_row(objective).times(-1.0), -1

    def compile(self) -> Problem:
        """The model as frozen sparse arrays. Later changes to the model do not reach them."""
        symbols = self._symbols
        if not symbols.decision_count:
            raise ModelError("the model has no decisions: declare some with decision()")
        if self._objective is None:
            raise ModelError("the model has no objective: call minimize() or maximize()")
        objective, sense = self._objective
        lb, ub, integer = map(np.concatenate, zip(*self._domains, strict=True))
        added = self._constraints
        blocks = named((part.block for part in added), "constraint", self._constraint_names)
        decisions, uncertain = symbols.decision_blocks(), symbols.uncertain_blocks()
        _require_distinct(decisions + uncertain)
        return Problem(
            objective=self._compiled([objective]),
            sense=sense,
            constraints=self._compiled([_NO_ROWS, *(part.rows for part in added)]),
            equality=np.concatenate([np.zeros(0, bool), *(part.equality for part in added)]),
            lb=lb,
            ub=ub,
            integer=integer,
            uncertainty=self._uncertainty_set(),
            decision_blocks=decisions,
            uncertain_blocks=uncertain,
            constraint_blocks=tuple(
                each for k, part in enumerate(added) for each in part.blocks(blocks[k])
            ),
            origins=tuple(self._origins),
        )

    def __repr__(self) -> str:
        return (
            f"Model({self._symbols.decision_count} decisions, "
            f"{self._symbols.uncertain_count} uncertain values, "
            f"{sum(part.block.size for part in self._constraints)} constraints)"
        )

    def _declare(self, block: Block, labels: Labels, lb: Bound, ub: Bound) -> tuple[Floats, Floats]:
        """Take note of a new array's labels, and return its bounds."""
        if (name := shapes.shared_name(block)) is not None:
            raise ModelError(f"two entries would be named '{name}'; rename a label with a comma")
        self._symbols.alignment.has_labels |= bool(block.labels)
        return bounds.as_bounds(block, labels, self._symbols.alignment, lb, ub)

    def _block_of(self, name: str, expression: Expression) -> Block:
        """A constraint's. In a model that declares no labels, its entries are numbered."""
        block = Block(name, expression.shape)
        if not self._symbols.alignment.has_labels:
            return block
        labelled = block._replace(labels=texts(expression._labels))
        return block if shapes.shared_name(labelled) else labelled

    def _own_rows(self, expression: Expression, what: str) -> BiAffine:
        if expression._symbols not in (None, self._symbols):
            raise ModelError(f"{what} uses the variables of another model: {expression!r}")
        if not np.isfinite(expression._rows.coef).all():
            raise ModelError(f"a coefficient of {what} has overflowed; rescale {expression!r}")
        return expression._rows

    def _convex_rows(self, constraint: Constraint, what: str) -> BiAffine:
        rows = self._own_rows(constraint.expression, what)
        absolute.require_convex(rows, constraint.equality, self._symbols, what)
        return rows

    def _objective_row(self, objective: Any) -> BiAffine:
        if isinstance(objective, Constraint):
            raise ModelError(f"the objective is a comparison, {objective!r}; pass that to add()")
        expression = as_expression(objective, "the objective")
        if expression.size != 1:
            raise ModelError(f"the objective must be one number; sum it: {expression!r}")
        row = self._own_rows(expression, "the objective")
        if (held := row.decision[terms.is_abs(row.decision)]).size:
            name = self._symbols.name(held[0])
            raise ModelError(
                f"the objective cannot hold {name}. If a smaller abs() is better: {absolute.RECIPE}"
            )
        return row

    def _restricting(self, part: Restriction) -> list[_Restrictions]:
        symbols = self._symbols
        if isinstance(part, Covering):
            self._own_rows(part.expression, "a covering")
            return [_Restrictions(part.inequalities(), part.auxiliary, False)]
        if isinstance(part, Hull):
            self._own_rows(part.expression, "a hull")
            weights = _Restrictions(part.equalities(), len(part.points), True)
            return [weights, _Restrictions(part.box(), 0, False)]
        rows = self._convex_rows(part, "a restriction")
        inner, single = terms.is_abs(rows.decision), absolute.counts(rows) <= 1
        columns = rows.decision[~inner]
        if inner.any():
            columns = np.r_[columns, symbols.arguments(np.unique(rows.decision[inner])).decision]
        if (columns != ONE).any():
            raise ModelError(
                f"a restriction holds the decision {symbols.name(columns.max())}, but restrict() "
                "shapes the uncertainty set alone; use add() for constraints on decisions"
            )
        # One absolute value is two plain rows, which is less than an auxiliary value needs.
        plain = absolute.expanded(rows.take(np.flatnonzero(single)), symbols)
        lifted = absolute.lifted(rows.take(np.flatnonzero(~single)), symbols)
        return [_Restrictions(plain, 0, part.equality), _Restrictions(*lifted, False)]

    def _compiled(self, parts: list[BiAffine]) -> BiAffine:
        rows = BiAffine.stack(parts)
        shape = (len(rows), self._symbols.decision_count, self._symbols.uncertain_count)
        return BiAffine.from_terms(shape, rows.row, rows.decision // 2, rows.uncertain, rows.coef)

    def _uncertainty_set(self) -> UncertaintySet:
        parts, width = [], self._symbols.uncertain_count
        for rows, auxiliary, _ in self._restrictions:
            column = np.where(rows.decision == ONE, rows.uncertain, width + rows.decision)
            parts.append(replace(rows, decision=np.full_like(column, ONE), uncertain=column))
            width += auxiliary
        rows = BiAffine.stack(parts)
        A, constants = replace(rows, shape=(len(rows), 0, width)).at_plan(np.zeros(0))
        equality = np.repeat([part.equality for part in self._restrictions], list(map(len, parts)))
        lb, ub = map(np.concatenate, zip(*self._ranges, strict=True))
        blocks = self._symbols.uncertain_blocks()
        return bounds.uncertainty_set(blocks, A, -constants, equality, lb, ub)


def _as_name(name: object) -> str:
    if name is None:
        return ""
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"a name must be text that is not blank, but got {name!r}")
    return name


def _with_categories(block: Block, categories: Any) -> Block:
    is_list = np.iterable(categories) and not isinstance(categories, str | set | frozenset)
    words = tuple(map(word_of, categories)) if is_list else ()
    if not words or not all(words) or len(set(words)) < len(words):
        raise ModelError(
            f"categories must list distinct words, such as ['Mon', 'Sat'], not {categories!r}"
        )
    if block.labels not in ((), (words,)):
        raise ModelError("categories are their own labels; leave out the shape")
    if block.shape not in ((), (len(words),)):
        raise ModelError(f"{len(words)} categories make as many values; leave out {block.shape}")
    return block._replace(shape=(len(words),), categories=words, labels=())


def _listed(given: Any, kinds: tuple[type, ...], method: str) -> list:
    given = Parcel.opened(given)
    several = np.iterable(given) and not isinstance(given, Expression | str)
    parts = list(map(Parcel.opened, given)) if several else [given]
    for part in parts:
        if isinstance(part, Hull | Covering) and Hull not in kinds:
            what = type(part).__name__.lower()
            raise ModelError(
                f"a {what} shapes the uncertainty set: pass it to restrict(), not add()"
            )
        if not isinstance(part, kinds):
            raise ModelError(
                f"{method}() takes a comparison (<=, >= or ==) that holds the model's variables, "
                f"but got {part!r}"
            )
    return parts


def _require_distinct(blocks: tuple[Block, ...]) -> None:
    """A scalar called `x[0]` must not meet an array called `x`."""
    if any("[" in block.name for block in blocks):
        counts = Counter(name for block in blocks for name in block.names())
        name, count = counts.most_common(1)[0]
        if count > 1:
            raise ModelError(f"two variables are named '{name}'; choose another name for one")


def compiled(problem: object) -> Problem:
    if isinstance(problem, Model):
        return problem.compile()
    if not isinstance(problem, Problem):
        raise ModelError(
            f"Expected a jaxalp.Model or Problem, not {type(problem).__name__}. "
            "For a file or a SCIP model, use jaxalp.read."
        )
    return problem
