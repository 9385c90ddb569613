"""The best recourse for a policy's plans. No other policy loads this, and with it a solver."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.policy.contents import Fallback
from jaxalp.pricing.completion import Completion


def followed(
    completion: Completion,
    plans: Floats,
    chosen: Ints,
    scenarios: Floats,
    inside: Bools,
    fallback: Fallback,
) -> Iterator[tuple[Floats, Ints, Floats]]:
    """In batches: a plan, some of its scenarios, and their recourse, which is NaN if none is best.

    A scenario whose plan is -1 is left out.
    On the very edge of Ξ an LP may just fail, where the rule still keeps the guarantee's tolerance.
    """
    for k in np.unique(chosen[chosen >= 0]):
        rows = np.flatnonzero(chosen == k)
        for part, found in completion.batches(plans[k], scenarios[rows]):
            own, recourse = rows[part], found.recourse
            lost = np.flatnonzero(np.isnan(recourse[:, 0]) & ~found.unbounded & inside[own])
            if fallback is not None and len(lost):
                partition, rules = fallback
                regions = partition.route(scenarios[own[lost]])
                for region in np.unique(regions):
                    i = lost[regions == region]
                    recourse[i] = completion.by_rule(plans[k], scenarios[own[i]], rules[region])
            yield plans[k], own, recourse
