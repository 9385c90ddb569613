"""`jaxalp.read`: a model from another tool, and what is uncertain in it, as a `Problem`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np

from jaxalp.arrays import Bools
from jaxalp.columns.names import folded, listing
from jaxalp.errors import ModelError
from jaxalp.files.listing import Listing, listed
from jaxalp.files.readers.sources import drafted
from jaxalp.files.signals import frame_signals, with_signals
from jaxalp.modelling import bounds
from jaxalp.modelling.model import Model
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.problem import Block, Problem


def read(
    source: Any,
    *,
    uncertain: str | Iterable[str] = (),
    deviation: float | None = None,
    budget: float | None = None,
    first: str | Iterable[str] = (),
    recourse: str | Iterable[str] = (),
    unseen: str | Iterable[str] = (),
    signals: Any = None,
) -> Problem:
    """Read a model from another tool.

    `source` is the path of an LP or MPS file, gzipped or not; or a Pyomo `ConcreteModel`, a PuLP
    `LpProblem` or a `pyscipopt.Model`, which is left unchanged.

    There are two ways to say what is uncertain.

    `uncertain` holds names, or patterns with `*` and `?`. The variables that match become
    uncertain values: their bounds, and the rows that hold only them, are Ξ.

    `deviation` lets each non-zero cost c move within c ± deviation·|c|, by at most `budget` full
    moves in all (default: no limit). The uncertain values are the costs, named `cost[variable]`.

    The decisions that match `first` are made before anything is known, and those that match
    `recourse` when all is. The uncertain values that match `unseen` are known only after the plan
    is picked; without `uncertain` or `deviation`, these are the variables that are uncertain.

    `signals` is a frame of training rows. Each column becomes a number or a category that is seen.

    >>> problem = jaxalp.read("stock.lp", uncertain="demand*")
    >>> problem = jaxalp.read("routes.mps.gz", deviation=0.2, budget=3)
    """
    given = {"uncertain": uncertain, "first": first, "recourse": recourse}
    patterns = {option: _patterns(option, value) for option, value in given.items()}
    hidden = _patterns("unseen", unseen)
    if deviation is None and not patterns["uncertain"]:
        patterns["uncertain"] = hidden
    _check_options(patterns["uncertain"], deviation, budget)
    found = listed(drafted(source))
    problem = _problem(found, _roles(patterns, found.names))
    problem = problem if deviation is None else _with_moving_costs(problem, deviation, budget)
    seen = np.ones(problem.uncertainty.size, bool)
    for pattern in hidden:
        seen &= ~_matching(pattern, problem.uncertain_names, "uncertain value")
    pairs = zip(problem.uncertain_blocks, seen.tolist(), strict=True)
    blocks = tuple(block._replace(seen=is_seen) for block, is_seen in pairs)
    problem = replace(problem, uncertain_blocks=blocks)
    return problem if signals is None else with_signals(problem, frame_signals(signals))


def _patterns(option: str, given: Any) -> list[str]:
    patterns = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if given is not None and not all(isinstance(pattern, str) for pattern in patterns):
        raise ModelError(f"{option} takes names or patterns such as 'demand*', not {patterns}")
    return [] if given is None else patterns


def _roles(patterns: dict[str, list[str]], names: Sequence[str]) -> np.ndarray:
    """For each variable, the option that matches it, or else the stage "plan"."""
    roles = np.full(len(names), "plan", dtype=object)
    for option, pattern in ((key, one) for key, own in patterns.items() for one in own):
        matches = _matching(pattern, names)
        if (taken := matches & (roles != "plan") & (roles != option)).any():
            raise ModelError(
                f"'{names[taken.argmax()]}' matches both {roles[taken.argmax()]} and {option} "
                f"('{pattern}'), but can be only one of them; narrow a pattern"
            )
        roles[matches] = option
    return roles


def _check_options(patterns: list[str], deviation: float | None, budget: float | None) -> None:
    if deviation is None and budget is not None:
        raise ModelError("a budget limits how many costs deviate at a time; give a deviation too")
    if deviation is not None and patterns:
        raise ModelError("give either uncertain variables or a deviation of the costs, not both")
    if deviation is not None and not (isinstance(deviation, Real) and 0 <= deviation <= 1):
        raise ModelError(f"deviation is a share from 0 to 1, such as 0.2 for 20%: {deviation!r}")
    if budget is not None and not (isinstance(budget, Real) and budget >= 0):
        raise ModelError(f"budget is how many costs may deviate at a time, at least 0: {budget!r}")


def _matching(pattern: str, names: Sequence[str], noun: str = "variable") -> Bools:
    """Brackets are literal. Failing that, case and brackets are free, then an array's name does."""
    loose = folded(pattern)
    for wanted, exact in [(pattern, True), (loose, False), (f"{loose} *", False)]:
        regex = re.compile(re.escape(wanted).replace(r"\*", ".*").replace(r"\?", "."))
        matches = np.array(
            [bool(regex.fullmatch(name if exact else folded(name))) for name in names]
        )
        if matches.any():
            return matches
    raise ModelError(f"'{pattern}' matches no {noun}; the {noun}s are {listing(names)}")


def _problem(found: Listing, roles: np.ndarray) -> Problem:
    chosen = roles == "uncertain"
    if chosen.all():
        raise ModelError("every variable is uncertain, which leaves no decision; match fewer")
    if (whole := chosen & found.integer).any():
        raise ModelError(
            f"the uncertain value '{found.names[whole.argmax()]}' is an integer variable, but the "
            "uncertainty set is a polyhedron; make it continuous"
        )
    blocks = [Block(name, ()) for name in found.names]
    lb, ub = bounds.checked(blocks, found.lb, found.ub, found.integer)
    uncertain_blocks = tuple(compress(blocks, chosen))
    rows = _rows(found, chosen)
    decides = np.bincount(rows.row[rows.decision != ONE], minlength=len(rows)) > 0
    constant = rows(np.zeros(rows.shape[1]), np.zeros(rows.shape[2]))
    holds = np.where(found.equality, constant == 0, constant <= 0)
    # A row without any variable is dropped if it holds, and else left to prove infeasibility.
    constraints = 1 + np.flatnonzero((decides | ~(rows.is_uncertain | holds))[1:])
    restrictions = 1 + np.flatnonzero((rows.is_uncertain & ~decides)[1:])
    A, constants = rows.take(restrictions).at_plan(np.zeros(rows.shape[1]))
    return Problem(
        objective=rows.take([0]),
        sense=found.sense,
        constraints=rows.take(constraints),
        equality=found.equality[constraints],
        lb=lb[~chosen],
        ub=ub[~chosen],
        integer=found.integer[~chosen],
        uncertainty=bounds.uncertainty_set(
            uncertain_blocks, A, -constants, found.equality[restrictions], lb[chosen], ub[chosen]
        ),
        decision_blocks=tuple(blocks[j]._replace(stage=roles[j]) for j in np.flatnonzero(~chosen)),
        uncertain_blocks=uncertain_blocks,
        constraint_blocks=tuple(Block(found.row_names[k], ()) for k in constraints.tolist()),
    )


def _rows(found: Listing, chosen: Bools) -> BiAffine:
    indices = []
    for kind, members in [("decisions", ~chosen), ("uncertain values", chosen)]:
        index = np.append(np.where(members, np.cumsum(members) - 1, ONE), ONE)
        left, right = index[found.left], index[found.right]
        if (both := (left != ONE) & (right != ONE)).any():
            t = both.argmax()
            raise ModelError(
                f"'{found.row_names[found.row[t]]}' holds a product of two {kind}, "
                f"{found.names[found.left[t]]} * {found.names[found.right[t]]}; "
                "exactly one factor of a product must be named as uncertain"
            )
        indices.append(np.maximum(left, right))
    shape = (len(found.row_names), int((~chosen).sum()), int(chosen.sum()))
    return BiAffine.from_terms(shape, found.row, indices[0], indices[1], found.coef)


def _with_moving_costs(problem: Problem, deviation: float, budget: float | None) -> Problem:
    """Costs move both ways: a fall never sets the worst case, but real scenarios hold falls."""
    objective = problem.objective
    priced = objective.decision != ONE
    nominal, count = problem.sense * objective.coef[priced], int(priced.sum())
    if not count:
        raise ModelError("the objective has no costs that could deviate")
    reach = np.abs(nominal) * (deviation if budget != 0 else 0.0)
    model = Model()
    model.minimize(model.decision())
    cost = model.uncertain(count, lb=nominal - reach, ub=nominal + reach)
    if budget is not None and budget < count and reach.all():
        model.restrict(abs((cost - nominal) / reach).sum() <= budget)
    moving = BiAffine.from_terms(
        (*objective.shape[:2], count),
        objective.row,
        objective.decision,
        np.where(priced, np.cumsum(priced) - 1, ONE),
        np.where(priced, problem.sense, objective.coef),
    )
    names = (problem.decision_names[j] for j in objective.decision[priced])
    return replace(
        problem,
        objective=moving,
        constraints=replace(problem.constraints, shape=(*problem.constraints.shape[:2], count)),
        uncertainty=model.compile().uncertainty,
        uncertain_blocks=tuple(Block(f"cost[{name}]", ()) for name in names),
    )
