"""The methods that have a name."""

from __future__ import annotations

from collections.abc import Callable

import jaxalp
from jaxalp.search.protocols import Method


def _differentiable() -> Method:
    from jaxalp.paper.differentiable import Differentiable  # loads JAX

    return Differentiable()


# Each entry names its parts through the package, which imports them only when they are used.
PRESETS: dict[str, Callable[[], Method]] = {
    "auto": lambda: jaxalp.Auto(),
    "svm-h": lambda: jaxalp.ALP(learner=jaxalp.SVM()),
    "dt-h": lambda: jaxalp.ALP(learner=jaxalp.DecisionTree()),
    "svm-e": lambda: jaxalp.ALP(labeler=jaxalp.ExactLabeler(), learner=jaxalp.SVM()),
    "dt-e": lambda: jaxalp.ALP(labeler=jaxalp.ExactLabeler(), learner=jaxalp.DecisionTree()),
    "soft-orthant": lambda: jaxalp.ALP(learner=jaxalp.SoftOrthant()),
    "soft-tree": lambda: jaxalp.ALP(learner=jaxalp.SoftTree()),
    "soft-scores": lambda: jaxalp.ALP(learner=jaxalp.SoftScores()),
    "differentiable": _differentiable,
    "master-subproblem": lambda: jaxalp.MasterSubproblem(),
    "dualization": lambda: jaxalp.Dualization(),
    "sequential": lambda: jaxalp.Sequential(),
}
