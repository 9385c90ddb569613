"""`jaxalp.read`: a model from another tool, and what is uncertain in it, as a `Problem`."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np

from jaxalp.arrays import Bools
from jaxalp.errors import ModelError
from jaxalp.files.listing import Listing
from jaxalp.files.patterns import matched
from jaxalp.files.readers.sources import opened
from jaxalp.files.roles import Roles, Selection
from jaxalp.files.signals import frame_signals, with_signals
from jaxalp.files.source import Entry
from jaxalp.modelling import bounds
from jaxalp.modelling.model import Model
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.problem import Block, Problem


def read(
    source: Any,
    *,
    uncertain: Any = (),
    deviation: float | None = None,
    budget: float | None = None,
    first: Any = (),
    recourse: Any = (),
    unseen: Any = (),
    signals: Any = None,
) -> Problem:
    """Read a model from another tool.

    `source` is the path of an LP or MPS file, gzipped or not; or a Pyomo `ConcreteModel`, a PuLP
    `LpProblem` or a `pyscipopt.Model`, which is left unchanged.

    There are two ways to say what is uncertain.

    `uncertain` holds names, patterns with `*` and `?`, or the model's own variables. Those become
    uncertain values: their bounds, and the rows that hold only them, are Ξ. In Pyomo, they may
    also be mutable Params and fixed Vars.

    `deviation` lets each non-zero cost c move within c ± deviation·|c|, by at most `budget` full
    moves in all (default: no limit). The uncertain values are the costs, named `cost[variable]`.

    The decisions that match `first` are made before anything is known, and those that match
    `recourse` when all is. The uncertain values that match `unseen` are known only after the plan
    is picked; they need not be named in `uncertain` too.

    `signals` is a frame of training rows. Each column becomes a number or a category that is seen.

    >>> from pathlib import Path
    >>> text = "Minimize\\n stock\\nSubject To\\n stock - demand >= 0\\nBounds\\n demand <= 9\\nEnd"
    >>> _ = Path("stock.lp").write_text(text)
    >>> jaxalp.fit(jaxalp.read("stock.lp", uncertain="demand*"), 1).value
    9.0
    """
    chosen, hidden = Selection.of("uncertain", uncertain), Selection.of("unseen", unseen)
    stages = {"first": Selection.of("first", first), "recourse": Selection.of("recourse", recourse)}
    _check_options(chosen, deviation, budget)
    with opened(source) as model:
        roles = Roles(model)
        roles.add_uncertain(chosen)
        if deviation is None:
            roles.add_unseen(hidden)
        else:  # a variable stands for its cost
            roles.unseen = {f"cost[{one.name}]" for one in model.entries_of(hidden.components)}
        for stage, selection in stages.items():
            roles.add_stage(stage, selection)
        found = model.listing(roles.uncertain)
    options = np.array([roles.options.get(name, "plan") for name in found.names], dtype=object)
    problem = _problem(_with_deciding_rows(found, options == "uncertain"), options)
    if deviation is not None:
        problem = _with_moving_costs(problem, deviation, budget)
        roles.unseen.update(_matching_costs(problem, hidden.patterns))
    problem = _with_unseen(problem, roles.unseen)
    return problem if signals is None else with_signals(problem, frame_signals(signals))


def _with_unseen(problem: Problem, unseen: set[str]) -> Problem:
    blocks = (block._replace(seen=block.name not in unseen) for block in problem.uncertain_blocks)
    return replace(problem, uncertain_blocks=tuple(blocks))


def _matching_costs(problem: Problem, patterns: list[str]) -> list[str]:
    entries = {name: Entry(name) for name in problem.uncertain_names}
    found = (matched(one, entries, [lambda _: True], "uncertain value") for one in patterns)
    return [entry.name for matches in found for entry in matches]


def _check_options(uncertain: Selection, deviation: float | None, budget: float | None) -> None:
    if deviation is None and budget is not None:
        raise ModelError("a budget limits how many costs deviate at a time; give a deviation too")
    if deviation is not None and uncertain:
        raise ModelError("give either uncertain variables or a deviation of the costs, not both")
    if deviation is not None and not (isinstance(deviation, Real) and 0 <= deviation <= 1):
        raise ModelError(f"deviation is a share from 0 to 1, such as 0.2 for 20%: {deviation!r}")
    if budget is not None and not (isinstance(budget, Real) and budget >= 0):
        raise ModelError(f"budget is how many costs may deviate at a time, at least 0: {budget!r}")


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
    has_decision = np.bincount(rows.row[rows.decision != ONE], minlength=len(rows)) > 0
    constant = rows(np.zeros(rows.shape[1]), np.zeros(rows.shape[2]))
    holds = np.where(found.equality, constant == 0, constant <= 0)
    restricts = rows.is_uncertain & ~has_decision & ~found.decides
    # A row without any variable is dropped if it holds, and else left to prove infeasibility.
    is_void = holds & ~has_decision & ~rows.is_uncertain
    constraints = 1 + np.flatnonzero(~(restricts | is_void)[1:])
    restrictions = 1 + np.flatnonzero(restricts[1:])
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


def _with_deciding_rows(found: Listing, chosen: Bools) -> Listing:
    """Mark the rows that were written with a decision, even one that cancels or is times 0.

    They say what the decisions must achieve, so they never narrow what may happen.
    """
    is_decision = np.append(~chosen, False)  # the last entry is for ONE
    rows = found.row[is_decision[found.left] | is_decision[found.right]]
    is_written = np.bincount(rows, minlength=len(found.row_names)) > 0
    return replace(found, decides=found.decides | is_written)


def _rows(found: Listing, chosen: Bools) -> BiAffine:
    indices = []
    for kind, members in [("decisions", ~chosen), ("uncertain values", chosen)]:
        index = np.append(np.where(members, np.cumsum(members) - 1, ONE), ONE)
        left, right = index[found.left], index[found.right]
        if (both := (left != ONE) & (right != ONE) & (found.coef != 0)).any():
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
