"""An uncertainty set that holds a chosen share of fresh rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats
from jaxalp.columns.probabilities import Weighted
from jaxalp.columns.scenarios import as_scenarios, as_weighted
from jaxalp.errors import ModelError, OutsideWarning
from jaxalp.messages import warn
from jaxalp.modelling import bounds, terms
from jaxalp.modelling.expression import Expression
from jaxalp.modelling.hull import values_and_points
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.conformal import conformal_set
from jaxalp.problem.membership import contains
from jaxalp.problem.origins import Origin
from jaxalp.problem.problem import Problem
from jaxalp.problem.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class Covering:
    """`expression`, a vector, lies in `polyhedron`, which was made from `points`."""

    expression: Expression
    polyhedron: UncertaintySet
    origin: Origin
    points: Floats

    @property
    def auxiliary(self) -> int:
        return len(self.polyhedron.lb) - self.polyhedron.size

    def inequalities(self) -> BiAffine:
        """Rows ≤ 0, with the auxiliary values numbered from 0 on the decisions' side."""
        own, size = self.polyhedron, self.polyhedron.size
        rows = [-self.expression + own.lb[:size], self.expression - own.ub[:size]]
        if own.is_box:
            return terms.stack([row._rows for row in rows])
        lift = sp.coo_array(own.A[:, size:])
        shape, one = (len(own.b), self.auxiliary, 0), np.full(lift.nnz, ONE)
        added = BiAffine(shape, lift.row.astype(int), lift.col.astype(int), one, lift.data)
        faces = terms.total([(own.A[:, :size] @ self.expression - own.b)._rows, added])
        return terms.stack([*(row._rows for row in rows), faces])

    def within(self, lb: Floats, ub: Floats) -> Origin:
        """Its origin in a model whose uncertain values have these bounds."""
        rows = self.expression._rows
        slopes, constants = replace(rows, shape=(len(rows), 0, len(lb))).at_plan(np.zeros(0))
        rising, falling = slopes.multiply(slopes > 0), slopes.multiply(slopes < 0)
        for part in (rising, falling):
            part.eliminate_zeros()
        low, high = rising @ lb + falling @ ub + constants, rising @ ub + falling @ lb + constants
        return _with_misses(self.origin, UncertaintySet.box(low, high), self.points)


def covering(xi: Any, table: Any, level: float) -> Any:
    """The restriction that `xi` lies in a polyhedron which holds a share `level` of fresh rows.

    Pass the result to `Model.restrict`. About half of the table's rows give the polyhedron a shape
    that follows their correlations, and the others its size. The promise assumes that old and new
    rows are exchangeable, which a trend breaks. Rows of a risk's table that fall outside are left
    out of the risk, and the policy says so.

    A `Problem` in place of `xi`, as from `read`, gives that problem with all its numbers covered.

    >>> import numpy as np
    >>> model = jaxalp.Model()
    >>> stock, demand = model.decision(name="stock"), model.uncertain(lb=0, name="demand")
    >>> model.restrict(jaxalp.covering(demand, np.arange(1000), 0.9))
    >>> model.add(stock >= demand)
    >>> model.minimize(stock)
    >>> 920 < jaxalp.fit(model, 1).value < 980
    True
    """
    if isinstance(xi, Problem):
        return _covered(xi, table, level)
    expression, points = values_and_points(xi, table, "covering(xi, table, level)", _unweighted)
    return Covering(expression, *conformal_set(points, level), points)


def _unweighted(table: Any, names: list[str]) -> Floats:
    found = table if isinstance(table, Weighted) else as_weighted(table, names, None)
    if found.weights is not None and np.ptp(found.weights):
        raise ModelError(
            "A covering needs a sample in which all rows count the same, but this table's are "
            f"weighted by '{found.column}'. Give the rows as they were recorded."
        )
    return as_scenarios(found, names)


def _covered(problem: Problem, table: Any, level: float) -> Problem:
    """Categories keep all their words."""
    names = problem.uncertain_names
    names = names.changed(signals=dict(names.signals), learns_fills=True)
    points, old = _unweighted(table, names), problem.uncertainty
    words = np.isin(np.arange(old.size), np.hstack([[], *problem.categories]))
    if words.all():
        raise ModelError("The problem has no uncertain numbers to cover.")
    new, origin = conformal_set(points, level, words)
    count, width = len(new.lb) - new.size, len(old.lb)
    places = np.r_[: old.size, width : width + count]
    spread = sp.eye_array(width + count, format="csr")[places]
    lb, ub = np.pad(old.lb, (0, count)), np.pad(old.ub, (0, count), constant_values=np.inf)
    lb[places], ub[places] = np.maximum(lb[places], new.lb), np.minimum(ub[places], new.ub)
    bounds.checked(problem.uncertain_blocks, lb[: old.size], ub[: old.size])
    A = sp.vstack([old.A @ sp.eye_array(width, width + count), new.A @ spread], format="csr")
    both = UncertaintySet(
        old.size, A, np.r_[old.b, new.b], np.r_[old.equality, new.equality], lb, ub
    )
    origins = *problem.origins, _with_misses(origin, old, points)
    return replace(problem.with_fills(names.signals), uncertainty=both, origins=origins)


def _with_misses(origin: Origin, own: UncertaintySet, points: Floats) -> Origin:
    """Rows that the model itself rules out are not covered, whatever the polyhedron holds."""
    if not (missed := int((~contains(own, points)).sum())):
        return origin
    warn(
        f"{missed} of the table's {len(points)} rows break the model's own limits on the uncertain "
        f"values, so fewer than {100 * origin.level:g}% may be covered. Widen those limits.",
        OutsideWarning,
    )
    return origin._replace(outside=min(origin.outside + missed / len(points), 1.0))
