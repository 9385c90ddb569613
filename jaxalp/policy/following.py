"""The best recourse for a policy's plans. No other policy loads this, and with it a solver."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints, rows_of
from jaxalp.policy.contents import Fallback
from jaxalp.problem.problem import Problem
from jaxalp.recourse.responses import Completion


def followed(
    problem: Problem,
    plans: Floats,
    chosen: Ints,
    scenarios: Floats,
    inside: Bools,
    fallback: Fallback,
) -> Iterator[tuple[Floats, Ints, Floats]]:
    """In batches: a plan, some of its scenarios, and their recourse, which is NaN if there is none.

    A scenario whose plan is -1 is left out.
    On the very edge of Ξ an LP may just fail, where the rule still keeps the guarantee's tolerance.
    """
    completion = Completion.of(problem, rows_of(scenarios, chosen >= 0))
    for k in np.unique(chosen[chosen >= 0]):
        rows = np.flatnonzero(chosen == k)
        for part, recourse in completion.batches(plans[k], scenarios[rows]):
            own = rows[part]
            for i in np.flatnonzero(np.isnan(recourse[:, 0]) & inside[own]) if fallback else ():
                assert fallback is not None
                rule = fallback[1][fallback[0].route(scenarios[own[[i]]])[0]]
                recourse[i] = (rule @ np.append(scenarios[own[i]], 1.0))[problem.recourse]
            yield plans[k], own, recourse
