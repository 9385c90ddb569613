from itertools import combinations

import numpy as np
import pytest
from tiny import Knapsack

import jaxalp
from jaxalp.pricing.resident import Resident
from jaxalp.search.labelling import Labelling

TABLE = np.random.default_rng(0).uniform(-1, 1, (12, 2))


class StaticLabeler:
    """The poorest start, which leaves all of the gain to the program."""

    def label(self, context):
        task = context.task
        return Labelling.of(context, Resident(task.points), task.weights, context.static.plans)


def labelled(knapsack, risk, **options):
    labeler = jaxalp.ExactLabeler(start=StaticLabeler(), **options)
    method = jaxalp.ALP(labeler=labeler, learner=jaxalp.DecisionTree())
    policy = jaxalp.fit(knapsack.model(), 2, method=method, risk=risk)
    return next(step for step in policy.history if "labels" in step.stage)


@pytest.mark.parametrize("seed", [2, 8])
@pytest.mark.parametrize(
    ("risk", "measure"),
    [(jaxalp.WorstCase(TABLE), np.min), (jaxalp.Expectation(TABLE, robust=False), np.mean)],
)
def test_against_enumeration_of_pairs(seed, risk, measure):
    knapsack = Knapsack.drawn(seed)
    optimum = max(measure(np.maximum(*pair)) for pair in combinations(knapsack.profits(TABLE), 2))
    step = labelled(knapsack, risk)
    assert step.stage == "exact labels"
    assert step.value == pytest.approx(optimum, rel=1e-4)


def test_too_little_work_is_reported():
    step = labelled(Knapsack.drawn(1), jaxalp.Expectation(TABLE), work=1)
    assert step.stage == "labels, not proven"


@pytest.mark.parametrize("preset", ["svm-e", "dt-e"])
def test_presets_improve_on_aao_and_on_one_plan(preset):
    policy = jaxalp.fit(Knapsack.drawn(6).model(), 2, method=preset)
    values = {step.stage: step.value for step in policy.history}
    assert values["exact labels"] >= values["AAO"]
    assert policy.verify().value >= policy.static_value


def test_the_start_must_be_a_labeler():
    with pytest.raises(jaxalp.ModelError, match="start"):
        jaxalp.ExactLabeler(start="splits")
