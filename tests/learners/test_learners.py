import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.special import expit, softmax
from sweeps import sweep
from uncertainty_sets import SETS, box, budget

from jaxalp import SVM, DecisionTree, Examples, ModelError, SoftOrthant, SoftScores, SoftTree
from jaxalp.geometry.sampling import sample
from jaxalp.learners.orthants import non_empty_orthants
from jaxalp.learners.routing import Router
from jaxalp.partition import Partition
from jaxalp.solvers.clock import Clock

LEARNERS = [SVM, DecisionTree, SoftOrthant, SoftTree, SoftScores]


def examples_of(points, costs, uncertainty=None, K=None):
    weights = np.full(len(points), 1 / len(points))
    uncertainty = uncertainty or box(points.shape[1])
    return Examples(points, costs.argmin(1), costs, weights, K or costs.shape[1], uncertainty)


def nearest_of_four(uncertainty, seed=0):
    points = sample(uncertainty, 120, np.random.default_rng(seed), Clock())
    distances = np.linalg.norm(points[:, None] - points[-4:], axis=2)
    return examples_of(points, np.where(distances > 0.9, np.inf, distances), uncertainty)


def regret(regions, examples):
    """The total cost above each scenario's best, if each region takes one plan."""
    costs = np.minimum(examples.costs, 2)
    return sum(costs[regions == k].sum(0).min() for k in np.unique(regions)) - costs.min(1).sum()


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("name", sweep(["budget", "box", "flat", "ball"]))
def test_the_regions_cover_the_set_and_follow_the_labels(learner, name):
    uncertainty, _ = SETS[name]
    examples = nearest_of_four(uncertainty)
    partition = learner().learn(examples)
    fresh = sample(uncertainty, 500, np.random.default_rng(1), Clock())
    inside = np.array([(fresh @ A.T <= b + 1e-12).all(1) for A, b in partition.cells])
    assert inside[partition.route(fresh), np.arange(500)].all()
    whole = regret(np.zeros(len(examples.labels)), examples)
    assert regret(partition.route(examples.scenarios), examples) < whole / 5


@pytest.mark.parametrize("learner", LEARNERS)
def test_regions_can_be_capped_and_the_seed_repeats_them(learner):
    examples = nearest_of_four(box(3))
    first, second = (learner(max_regions=3).learn(examples) for _ in range(2))
    assert len(first) == 3
    assert np.array_equal(first.theta, second.theta)
    assert first.axis_aligned == (learner is DecisionTree)


@pytest.mark.parametrize("learner", LEARNERS)
def test_with_nothing_to_tell_apart_there_is_one_region(learner):
    points, two = np.random.default_rng(0).uniform(size=(6, 2)), np.tile(np.eye(2), (3, 1))
    for examples in (
        examples_of(points, np.ones((6, 1))),
        examples_of(points, np.ones((6, 3))),
        examples_of(points[:1], two[:1], K=5),
        examples_of(0 * points, two),
        examples_of(points[:, :0], two),
    ):
        assert len(learner().learn(examples)) == 1


@pytest.mark.parametrize("learner", LEARNERS)
def test_two_close_scenarios_a_constant_column_and_a_larger_k(learner):
    points = np.array([[0.5, 0.3], [0.5, 0.3 + 1e-6]])
    partition = learner().learn(examples_of(points, 1 - np.eye(2), K=4))
    assert len(set(partition.route(points))) == 2
    assert not partition.theta[:, 0].any()


@pytest.mark.parametrize("learner", [SVM(max_regions=30), DecisionTree()])
def test_as_many_labels_as_scenarios(learner):
    points = np.random.default_rng(0).uniform(size=(24, 2))
    assert len(learner.learn(examples_of(points, 1 - np.eye(24)))) >= 24


def test_orthants_without_a_scenario_are_kept_and_empty_ones_are_not():
    # x = ½, y = ½ and x + y = ¼ cut the square into five pieces, and one scenario shows one.
    planes = np.array([[1, 0, -0.5], [0, 1, -0.5], [1, 1, -0.25], [1, 0, 7.0]])
    examples = examples_of(np.array([[0.3, 0.3]]), np.zeros((1, 1)))
    partition = non_empty_orthants(planes, examples, None)
    grid = np.random.default_rng(0).uniform(size=(2000, 2))
    signs = grid @ planes[:, :2].T + planes[:, 2] > 0
    assert len(partition) == len(np.unique(np.c_[partition.route(grid), signs], axis=0)) == 5
    assert len(non_empty_orthants(planes, replace(examples, uncertainty=budget(2, 0.9)), None)) == 4


def test_too_many_orthants_are_refused_with_the_way_round():
    rng = np.random.default_rng(0)
    examples = examples_of(rng.uniform(size=(300, 12)), rng.uniform(size=(300, 40)))
    with pytest.raises(ModelError, match=r"1,024 .*max_regions"):
        SVM().learn(examples)


def test_a_dear_mistake_counts_for_more_than_a_cheap_one():
    # Plans 0 and 1 share the first 90%, and cost nearly the same; plan 2 is unlike them.
    x = np.linspace(0, 1, 120)
    labels = np.digitize(x, [0.45, 0.9])
    costs = np.array([[0, 0.01, 1], [0.01, 0, 1], [1, 1, 0]])[labels]
    examples, losses = examples_of(x[:, None], costs), []
    for loss, cut in (("costs", 0.9), ("labels", 0.45)):
        learner = SoftTree(max_regions=2, loss=loss, record=losses.append)
        ((slope, constant),) = learner.learn(examples).theta
        assert -constant / slope == pytest.approx(cut, abs=0.02)
        assert losses[-1].shape == (learner.restarts, learner.steps)
        assert losses[-1][:, -1].min() < losses[-1][:, 0].min()


def test_a_padded_router_multiplies_a_softmin_by_a_sigmoid():
    rng = np.random.default_rng(0)
    theta, points = rng.normal(size=(4, 3)), rng.normal(size=(20, 2))
    router = Router.of(Partition.best_response(theta[:3]).split(1, theta[3]), scores=8, regions=6)
    scores = (theta[:, :2] @ points.T + theta[:, 2:]) / 0.7
    (a, b, c), above = softmax(-scores[:3], axis=0), expit(scores[3])
    with jax.enable_x64(True):
        memberships = np.asarray(router.memberships(points, 0.7))
    assert memberships == pytest.approx(np.array([a, b * (1 - above), c, b * above, 0 * a, 0 * a]))


def test_scores_find_the_rule_of_affine_costs_on_fresh_scenarios():
    rng = np.random.default_rng(0)
    slopes, (points, fresh) = rng.dirichlet(np.ones(5), 4).T, rng.uniform(size=(2, 120, 5))
    partition = SoftScores().learn(examples_of(points, points @ slopes))
    pairs = np.column_stack([partition.route(fresh), (fresh @ slopes).argmin(1)])
    assert len(np.unique(pairs, axis=0)) == len(partition) == 4


@pytest.mark.parametrize("classical", [SVM, DecisionTree])
def test_an_untrained_soft_tree_is_as_good_as_the_trees_that_it_starts_from(classical):
    examples = nearest_of_four(box(3))
    soft, hard = (
        learner.learn(examples).route(examples.scenarios)
        for learner in (SoftTree(steps=1, restarts=2, loss="labels"), classical(max_regions=4))
    )

    def correct(regions):
        return sum(np.bincount(examples.labels[regions == k]).max() for k in set(regions))

    assert correct(soft) >= correct(hard)


def test_under_the_worst_case_a_mistake_counts_where_the_costs_are_high():
    # Two regions must give up one of three plans: 1 where costs are low, or 0.8 where they peak.
    x = np.linspace(0, 1, 120)
    costs = np.array([[0, 1, 9], [2, 1, 9], [9, 8.8, 8]])[np.digitize(x, [1 / 3, 2 / 3])]
    for worst_case, cut in ((False, 1 / 3), (True, 2 / 3)):
        examples = replace(examples_of(x[:, None], costs), worst_case=worst_case)
        ((slope, constant),) = SoftTree(max_regions=2).learn(examples).theta
        assert -constant / slope == pytest.approx(cut, abs=0.03)


@pytest.mark.parametrize(
    ("learner", "options"),
    [
        (SVM, {"C": 0}),
        (SVM, {"max_regions": 0}),
        (DecisionTree, {"max_regions": 2.5}),
        (SoftTree, {"loss": "hinge"}),
        (SoftTree, {"max_regions": 10**6}),
        (SoftOrthant, {"steps": -1}),
    ],
)
def test_a_bad_option_is_named(learner, options):
    with pytest.raises(ModelError, match=next(iter(options))):
        learner(**options)


def test_the_classical_learners_do_not_load_jax():
    code = "import sys; from jaxalp import SVM, DecisionTree; assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
