"""Any regressor as a teacher, whose choices a polyhedral partition learns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import clone, is_regressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

import jaxalp
from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.learners.base import Learner, nothing_to_learn, require_part
from jaxalp.learners.examples import Examples
from jaxalp.learners.nearby import drawn_nearby
from jaxalp.learners.regrets import capped
from jaxalp.partition import Partition
from jaxalp.solvers.waiting import watched

DRAWN, MOST_COPIES = 8_000, 20
"""About so many scenarios are drawn, but at least one and at most so many near each given one."""


@dataclass(frozen=True)
class Distilled:
    """The `teacher` predicts each plan's cost, and the `student` learns the teacher's choices.

    The teacher is any scikit-learn regressor. A copy of it is fitted, on standardised values, so
    that a network needs no scaler. The student learns from its predictions for the scenarios, and
    for more that are drawn near them. Only the student's partition is kept, and certified.

    >>> from sklearn.ensemble import RandomForestRegressor
    >>> learner = jaxalp.Distilled(RandomForestRegressor(20), jaxalp.DecisionTree(max_regions=2))
    >>> examples = jaxalp.Examples([[x] for x in range(40)], [0] * 20 + [1] * 20)
    >>> learner.learn(examples).route([[15], [25]]).tolist()
    [0, 1]
    """

    teacher: Any
    student: Learner = field(default_factory=lambda: jaxalp.SoftTree())

    def __post_init__(self) -> None:
        is_estimator = not isinstance(self.teacher, type) and hasattr(self.teacher, "get_params")
        if not (is_estimator and is_regressor(self.teacher)):
            raise ModelError(
                "The teacher must be a scikit-learn regressor, such as RandomForestRegressor(), "
                f"since it predicts costs; got {self.teacher!r}"
            )
        require_part("student", self.student, "learn", "SoftTree()")

    def most_regions(self, K: int) -> int | None:
        """The regions that the student promises not to exceed, if it does."""
        return getattr(self.student, "most_regions", lambda K: None)(K)

    def learn(self, examples: Examples) -> Partition:
        if nothing_to_learn(examples, None):
            return Partition.whole(examples.features.dimension)
        rng, table = np.random.default_rng(examples.seed), examples.scenarios
        copies = int(np.clip(DRAWN // len(table), 1, MOST_COPIES))
        # A column of two values is a flag or a category, and has nothing in between.
        is_flag = ((table == table.min(0)) | (table == table.max(0))).all(0)
        wider = np.vstack([table, drawn_nearby(table, examples.weights, copies, is_flag, rng)])
        costs = watched(lambda: self._predicted(examples, wider, rng), examples.clock)
        weights = np.tile(examples.weights, copies + 1)
        return self.student.learn(
            replace(examples, scenarios=wider, labels=costs.argmin(1), costs=costs, weights=weights)
        )

    def _predicted(self, examples: Examples, wider: Floats, rng: np.random.Generator) -> Floats:
        """What all plans cost alike says nothing about the choice, so the teacher is spared it."""
        features, costs = examples.features, capped(examples.costs)
        level = costs.mean(1, keepdims=True)
        scale = (costs - level).std() or 1.0
        teacher = _fitted(self.teacher, features.values, (costs - level) / scale, examples, rng)
        predicted = teacher.predict((wider[:, features.columns] - features.mean) / features.scale)
        if not np.isfinite(predicted).all():
            raise ModelError(f"The teacher, {self.teacher!r}, predicts costs that are not finite.")
        return np.resize(level, (len(wider), 1)) + scale * predicted


def _fitted(
    teacher: Any, values: Floats, targets: Floats, examples: Examples, rng: np.random.Generator
) -> Any:
    """A copy of the teacher, seeded unless it has a seed of its own."""
    teacher, weights = clone(teacher), examples.weights
    for name, value in teacher.get_params().items():
        if name.endswith("random_state") and value is None:
            teacher.set_params(**{name: int(rng.integers(2**31))})
    takes_weights = has_fit_parameter(teacher, "sample_weight")
    if not get_tags(teacher).target_tags.multi_output:
        teacher = MultiOutputRegressor(teacher)
    if not np.ptp(weights):
        return teacher.fit(values, targets)
    if takes_weights:
        return teacher.fit(values, targets, sample_weight=weights * len(weights))
    rows = rng.choice(len(weights), len(weights), p=weights)
    return teacher.fit(values[rows], targets[rows])
