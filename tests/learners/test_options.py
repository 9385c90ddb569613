"""Examples in any units; optimisers, schedules and losses of the user's own; and `Distilled`."""

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import GradientBoostingRegressor, RandomForestClassifier
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sweeps import sweep

import jaxalp
from jaxalp import Distilled, Examples, ModelError, SoftScores, SoftTree

LEARNERS = [jaxalp.SVM, jaxalp.DecisionTree, jaxalp.SoftOrthant, SoftTree, SoftScores]
LINE = np.linspace(0, 1, 120)[:, None]
SPLIT = Examples(LINE, 1 * (LINE[:, 0] > 0.7))


def cut(partition):
    (place,) = np.flatnonzero(np.diff(partition.route(LINE)))
    return LINE[place, 0]


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_learner_answers_in_the_units_that_it_was_given(learner):
    points = np.random.default_rng(0).uniform(size=(120, 2))
    labels, odd = (points > 0.5) @ [1, 2], points * [1e-11, 1e6] + [0, -1e9]
    plain, scaled = (learner().learn(Examples(one, labels)).route(one) for one in (points, odd))
    assert (plain == scaled).mean() > 0.97
    assert sum(np.bincount(labels[scaled == k]).max() for k in set(scaled)) >= 100


OPTIMIZERS = {
    "lion": optax.lion(optax.cosine_decay_schedule(0.05, 200)),
    "plateau": optax.chain(optax.adamw(0.05), optax.contrib.reduce_on_plateau()),
    "lbfgs": optax.lbfgs(),
    "accumulated": optax.MultiSteps(optax.adam(0.05), 2),
}


@pytest.mark.parametrize("name", sweep(OPTIMIZERS))
def test_any_optimizer_trains(name):
    losses = []
    partition = SoftTree(optimizer=OPTIMIZERS[name], record=losses.append).learn(SPLIT)
    assert cut(partition) == pytest.approx(0.7, abs=0.02)
    assert losses[0][:, -1].mean() < losses[0][:, 0].mean() / 2


def test_the_optimizer_and_the_temperatures_are_the_only_things_that_move():
    losses, warm = [], optax.piecewise_constant_schedule(1.0, {3: 0.0})
    options = {"optimizer": optax.set_to_zero(), "record": losses.append, "steps": 6}
    SoftTree(temperatures=warm, **options).learn(SPLIT)
    assert np.ptp(losses[0][:, :3], axis=1) == pytest.approx(0, abs=1e-6)
    assert losses[0][0, 0] > 0.1 > 0.05 > losses[0][0, -1]  # an informed start, blurred and hard


def test_a_loss_of_ones_own_decides_the_cut_and_gets_finite_costs():
    def elsewhere(probabilities, costs, weights):
        wanted = jnp.where(LINE[:, 0] > 0.4, probabilities[:, 1], probabilities[:, 0])
        return 0 * costs.sum() - weights @ jnp.log(wanted)

    examples = Examples(LINE, SPLIT.labels, np.where(SPLIT.costs, np.inf, 5.0))
    assert cut(SoftScores(loss=elsewhere).learn(examples)) == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loss": lambda p, costs, weights: (p * costs).sum(1)}, r"scalar.*\(120,\)"),
        ({"loss": lambda p, costs, weights: None}, "NoneType"),
        ({"loss": lambda p, costs, weights: jnp.log(-p).sum()}, "NaN .* step 0"),
        ({"optimizer": optax.sgd(np.nan)}, "NaN"),
        ({"optimizer": optax.adam}, "Optax transformation"),
        ({"temperatures": lambda step: 1 - step}, "step 2 has -1"),
        ({"record": []}, "record"),
    ],
)
def test_a_bad_part_is_named(options, cause):
    with pytest.raises(ModelError, match=cause):
        SoftTree(steps=3, **options).learn(SPLIT)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"scenarios": [1, 2]}, "one scenario a row"),
        ({"scenarios": [["a"], ["b"]]}, "numbers"),
        ({"labels": [0]}, "2 scenarios"),
        ({"labels": [0, -1]}, "row 1 has -1"),
        ({"costs": [[0], [1]]}, "at least 2"),
        ({"costs": [[0, -np.inf], [1, 0]]}, "maximises"),
        ({"weights": [0, 0]}, "weights"),
        ({"K": 0}, "K must"),
    ],
)
def test_bad_examples_are_named(fields, cause):
    with pytest.raises(ModelError, match=cause):
        Examples(**{"scenarios": [[1], [2]], "labels": [0, 1]} | fields)


def test_weights_are_scaled_and_a_row_of_weight_zero_is_left_out():
    examples = Examples([[1], [2], [3]], [0, 2, 1], weights=[1, 0, 3])
    assert (examples.weights.tolist(), examples.labels.tolist()) == ([0.25, 0.75], [0, 1])


@pytest.mark.parametrize(
    "teacher", [LinearRegression(), GradientBoostingRegressor(max_depth=1), KNeighborsRegressor(60)]
)
def test_a_student_learns_the_teachers_choice_and_not_the_noise(teacher):
    rng = np.random.default_rng(0)
    points, fresh = rng.uniform(size=(2, 400, 2)) * [100, 0]
    costs = np.c_[points[:, 0] - 50 + rng.normal(0, 30, 400), np.zeros(400)]
    examples = Examples(points, costs.argmin(1), costs, rng.uniform(1, 2, 400))

    def mistakes(learner):
        regions = (partition := learner.learn(examples)).route(points)
        plans = np.array([costs[regions == k].sum(0).argmin() for k in range(len(partition))])
        return (plans[partition.route(fresh)] != (fresh[:, 0] > 50)).mean()

    tree = jaxalp.DecisionTree()
    assert mistakes(Distilled(teacher, tree)) < mistakes(tree) / 2
    assert not hasattr(teacher, "n_features_in_")  # a copy was fitted


def test_the_student_gets_the_rows_and_more_near_them_with_flags_kept():
    class Student:
        def learn(self, examples):
            self.examples = examples
            return jaxalp.Partition.whole(2)

    points, student = np.c_[LINE, np.arange(120) % 2], Student()
    Distilled(LinearRegression(), student).learn(Examples(points, SPLIT.labels))
    taught = student.examples.scenarios
    assert np.array_equal(taught[:120], points)
    assert len(np.unique(taught[:, 0])) > 1000
    assert set(taught[:, 1]) == {0, 1}


def test_a_teacher_that_is_no_regressor_or_predicts_nan_is_refused():
    class Broken(RegressorMixin, BaseEstimator):
        def fit(self, values, targets):
            return self

        def predict(self, values):
            return np.full(len(values), np.nan)

    for teacher in (RandomForestClassifier(), LinearRegression, "forest"):
        with pytest.raises(ModelError, match="regressor"):
            Distilled(teacher)
    with pytest.raises(ModelError, match="not finite"):
        Distilled(Broken()).learn(SPLIT)
