"""The rows of a form that must be met anew in each scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.form import Form


@dataclass(frozen=True, eq=False)
class SecondStage:
    """The objective, the uncertain constraints, and the certain ones that hold recourse."""

    rows: BiAffine
    equality: Bools  # for each of `rows`
    rest: Form  # the constraints without recourse, and no objective; the recourse is held at 0

    @classmethod
    def of(cls, form: Form) -> SecondStage:
        holds = abs(form.matrix) @ form.recourse.astype(float) > 0
        entries, count = sp.coo_array(form.matrix[holds]), int(holds.sum())
        certain = BiAffine.from_terms(
            (count, form.size, form.dimension),
            np.r_[entries.row, np.arange(count)],
            np.r_[entries.col, np.full(count, ONE)],
            np.full(entries.nnz + count, ONE),
            np.r_[entries.data, -form.row_ub[holds]],
        )
        kept, is_equality = _unmirrored(form.constraints)
        plain = form.constraints.take(np.flatnonzero(~form.constraints.holds(form.recourse)))
        nothing = BiAffine.from_terms(form.objective.shape, [], [], [], [])
        rest = replace(
            form,
            rows=BiAffine.stack([nothing, plain]),
            matrix=form.matrix[~holds],
            row_lb=form.row_lb[~holds],
            row_ub=form.row_ub[~holds],
            lb=np.where(form.recourse, 0.0, form.lb),
            ub=np.where(form.recourse, 0.0, form.ub),
            recourse=np.zeros(form.size, bool),
        )
        rows = BiAffine.stack([form.objective, form.constraints.take(kept), certain])
        return cls(rows, np.r_[False, is_equality, (form.row_lb == form.row_ub)[holds]], rest)


def _unmirrored(rows: BiAffine) -> tuple[Ints, Bools]:
    """The rows that are not the negation of an earlier one; and which of them have one."""
    rng = np.random.default_rng(0)
    prints: Floats = rows(*(rng.uniform(1, 2, size) for size in rows.shape[1:]))
    _, first, group = np.unique(abs(prints), return_index=True, return_inverse=True)
    mirrors = (prints == -prints[first][group]) & (prints != 0)
    kept = np.flatnonzero(~mirrors)
    return kept, np.isin(kept, first[group[mirrors]])
