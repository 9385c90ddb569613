"""Every claim about a fit with kept plans, on the random models of `staged`.

`python tests/kept.py 0 500` checks five hundred seeds.
"""

import sys

import numpy as np
import staged
from claims import sweep

import jaxalp


def check(seed):
    """Keep all plans of an ordinary fit, or some of them and add others."""
    rng = np.random.default_rng([seed, 25])
    case = staged.drawn(("categories", "units")[seed % 2], rng)
    corners, weights, risk = np.vstack(case.corners()), None, jaxalp.WorstCase()
    points = np.vstack([rng.dirichlet(np.full(len(own), 0.5), 30) @ own for own in case.corners()])
    points = rng.permutation(points)[: rng.choice([8, 30])]
    points[:, : case.words] = points[:, : case.words].round()
    if rng.random() < 0.5:
        weights = rng.dirichlet(np.full(len(points), 3.0))
        risk = jaxalp.Expectation(points * case.width, weights, robust=bool(rng.random() < 0.6))
    options = {"method": jaxalp.Auto(effort=0.2), "risk": risk, "seed": seed}
    try:
        free = jaxalp.fit(model := case.model(), 3, **options)
    except jaxalp.Infeasible:
        return "no policy"
    keep = rng.permutation(free.plans)[: rng.integers(1, 5)]
    K = len(keep) if len(keep) == len(free.plans) else 3
    policy = jaxalp.fit(model, K, keep=keep, **options)
    policy.verify()
    assert np.array_equal(policy.plans[: len(keep)], keep, equal_nan=True)
    assert len(policy.plans) <= K
    value, bound, known = np.array([policy.value, policy.bound, free.value]) / case.row[0]
    close = staged.CLOSE * max(abs(value), 1)
    assert bound <= min(value, known) + close
    assert policy.status != "optimal" or value <= known + close
    served = corners if risk.robust else corners[:0]
    staged.check_decisions(case, policy, np.vstack([points, served]), weights, value)
    if risk.robust:
        staged.check_regions(case, policy, value if weights is None else None)
    return "as good" if value <= known + 0.01 * max(abs(known), 1) else "worse"


if __name__ == "__main__":
    sweep(check, range(*map(int, sys.argv[1:])))
