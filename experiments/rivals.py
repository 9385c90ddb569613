"""Compare `auto` on a table with what the model's owner would do without it.

    python -m experiments.rivals
    python -m experiments.rivals --cases clinics --rows 100 1000 10000 --methods jaxalp

One rival clusters the rows, and solves the model at each centre. The other hands the extensive
form to a solver. Both use SciPy's HiGHS, which also prices every method's plans.
"""

from __future__ import annotations

import sys
import warnings
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp
from sklearn.cluster import KMeans

import jaxalp
from experiments import markdown
from experiments.arguments import count
from experiments.table_cases import CASES, Case

Chooser = Callable[[np.ndarray], np.ndarray]
"""From rows to a plan for each."""

TAIL = 0.1


def extensive_form(
    case: Case, rows: np.ndarray, shared: np.ndarray, seconds: float, gap: float
) -> np.ndarray | None:
    """Decisions for each row, of least mean cost, of which the `shared` ones do not differ."""
    common, own, each = case.matrix[:, shared], case.matrix[:, ~shared], sp.eye_array(len(rows))
    matrix = sp.hstack([sp.vstack([common] * len(rows)), sp.kron(each, own)], format="csr")

    def stacked(values: np.ndarray, weight: float = 1) -> np.ndarray:
        return np.r_[values[shared], np.tile(values[~shared] * weight, len(rows))]

    is_binary = stacked(case.each("kind") == "binary") > 0
    found = milp(
        stacked(case.each("prices"), 1 / len(rows)),
        constraints=LinearConstraint(matrix, np.hstack([*map(case.needs, rows)])),
        integrality=is_binary,
        bounds=Bounds(0, np.where(is_binary, 1, np.inf)),
        options={"time_limit": seconds, "mip_rel_gap": gap},
    )
    if found.x is None:
        return None
    first, rest = np.split(np.where(is_binary, found.x.round(), found.x), [shared.sum()])
    decisions = np.zeros((len(rows), len(shared)))
    decisions[:, shared], decisions[:, ~shared] = first, rest.reshape(len(rows), -1)
    return decisions


def by_clusters(case: Case, _: object, seconds: float) -> Chooser | None:
    if case.fresh is None:  # the centres' plans would each have a first stage of their own
        return None
    clusters = KMeans(case.K, n_init=5, random_state=0).fit(case.table)
    shared = case.each("stage") != "recourse"
    plans = [
        extensive_form(case, one[None], shared, seconds, 1e-3) for one in clusters.cluster_centers_
    ]
    found = [plan for plan in plans if plan is not None]
    return (lambda rows: np.vstack(found)[clusters.predict(rows)]) if len(found) == case.K else None


def by_extensive_form(case: Case, _: object, seconds: float) -> Chooser | None:
    """With a plan for each row or, if fresh rows must be served, with one plan for all."""
    stage = case.each("stage")
    shared = stage == "first" if case.fresh is None else stage != "recourse"
    if (found := extensive_form(case, case.table, shared, seconds, 1e-4)) is None:
        return None
    return lambda rows: found if case.fresh is None else found[[0] * len(rows)]


def by_jaxalp(case: Case, risk: jaxalp.Expectation | jaxalp.CVaR, seconds: float) -> Chooser:
    policy = jaxalp.fit(case.model(), case.K, risk=risk, progress=False)
    return lambda rows: policy.plans[policy.select(rows)]


METHODS = {"jaxalp": by_jaxalp, "clusters": by_clusters, "extensive": by_extensive_form}


def costs(case: Case, plans: np.ndarray, rows: np.ndarray) -> Iterator[float]:
    """Of each row under its plan, with the best recourse."""
    held = case.each("stage") != "recourse"
    for plan, row in zip(plans, rows, strict=True):
        bounds = Bounds(np.where(held, plan, 0), np.where(held, plan, np.inf))
        needs = LinearConstraint(case.matrix, case.needs(row) - 1e-6)
        found = milp(case.each("prices"), constraints=needs, bounds=bounds)
        yield found.fun if found.success else np.inf


def compared(case: Case, method: str, measure: str, seconds: float) -> dict[str, object]:
    risk: jaxalp.Expectation | jaxalp.CVaR = jaxalp.Expectation(case.table, robust=False)
    if measure == "tail":
        risk = jaxalp.CVaR(case.table, 1 - TAIL, robust=False)
    start = perf_counter()
    choose = METHODS[method](case, risk, seconds)
    taken, rows = perf_counter() - start, case.table if case.fresh is None else case.fresh
    if choose is None:
        return {}
    with warnings.catch_warnings(action="ignore", category=jaxalp.OutsideWarning):
        found = np.sort([*costs(case, choose(rows), rows)])[::-1]
    counted = found[: max(round(TAIL * len(found)), 1)] if measure == "tail" else found
    return {method: float(counted.mean()), f"{method}, s": taken}


def main(argv: Sequence[str] | None = None) -> int:
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--risks", nargs="+", choices=["mean", "tail"], default=["mean"])
    parser.add_argument("--rows", type=count, nargs="+", default=[None])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--seconds", type=count, default=20, help="for each of a rival's solves")
    options, lines = parser.parse_args(argv), []
    for name, rows, seed, risk in product(
        options.cases, options.rows, options.seeds, options.risks
    ):
        case = CASES[name](seed=seed) if rows is None else CASES[name](rows, seed)
        line = {"case": name, "rows": len(case.table), "seed": seed, "K": case.K, "risk": risk}
        for method in options.methods:
            print(name, method, file=sys.stderr)
            line |= compared(case, method, risk, options.seconds)
        lines.append(line)
    print(markdown.table(lines))
    return 0


if __name__ == "__main__":
    sys.exit(main())
