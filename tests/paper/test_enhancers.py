from dataclasses import dataclass

import numpy as np
import oracles
import pytest
from sweeps import long

import jaxalp
from jaxalp.partition import Partition


@dataclass
class Given:
    partition: Partition

    def learn(self, examples):
        return self.partition


def fitted(model, partition, enhancer, **options):
    method = jaxalp.ALP(
        labeler=jaxalp.AAO(scenarios=20, rounds=1), learner=Given(partition), enhancer=enhancer
    )
    return jaxalp.fit(model, len(partition), method=method, **options)


CROSS = np.array([[1.0, 0, -0.2], [0, 1.0, -0.7]])
SCHEMES = {
    "orthant": Partition.orthants(CROSS),
    "decision tree": Partition.tree(CROSS[[0, 1, 1]], axis_aligned=True),
    "tree": Partition.tree(CROSS[[0, 1, 1]] + [0.1, 0.1, -0.1]),
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("enhancer", "reached"),
    [(jaxalp.TrustRegion(), 1.001), (jaxalp.DualDescent(polish=False), 1.03)],
    ids=["trust region", "descent"],
)
def test_a_lopsided_cross_moves_towards_the_even_one(scheme, enhancer, reached):
    assert fitted(oracles.stocking(2), SCHEMES[scheme], None).value > 1.4
    policy = fitted(oracles.stocking(2), SCHEMES[scheme], enhancer)
    assert policy.value <= reached
    if scheme == "decision tree":
        assert all((np.count_nonzero(region.A, axis=1) == 1).all() for region in policy.regions)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_alternation_moves_boundaries_to_where_two_costs_are_equal(scheme):
    model = jaxalp.Model()
    y, xi = model.decision(2, kind="binary"), model.uncertain(2, lb=0, ub=1)
    model.minimize((xi * y + (1 - xi) * (1 - y)).sum())
    assert fitted(model, SCHEMES[scheme], None).value > 1.4
    assert fitted(model, SCHEMES[scheme], jaxalp.Alternation()).value <= (
        1.2 if scheme == "tree" else 1 + 1e-6
    )


@pytest.mark.parametrize(
    "enhancer", [jaxalp.Alternation(), jaxalp.TrustRegion(), jaxalp.DualDescent(steps=10)]
)
@pytest.mark.parametrize("learner", ["SVM", "DecisionTree"])
@long
def test_an_enhancer_is_sound_and_never_worse_after_a_learner(learner, enhancer):
    small, parts = (
        oracles.knapsacks(3),
        {"labeler": jaxalp.AAO(scenarios=100), "learner": getattr(jaxalp, learner)()},
    )
    plain = jaxalp.fit(small.model(), 3, method=jaxalp.ALP(**parts))
    enhanced = jaxalp.fit(small.model(), 3, method=jaxalp.ALP(**parts, enhancer=enhancer))
    assert small.audit(enhanced) == pytest.approx(enhanced.value, abs=1e-5)
    assert enhanced.value <= plain.value


def test_descent_repairs_a_partition_with_an_infeasible_region():
    lopsided = Partition.tree(np.array([[1.0, -0.8]]))
    assert fitted(oracles.tracking(0.3), lopsided, jaxalp.DualDescent()).value == pytest.approx(0.7)


@pytest.mark.parametrize("scale", [1, 1000])
def test_descent_evens_out_three_scores_on_a_table(scale):
    risk = jaxalp.Expectation(np.linspace(0, 1, 400)[:, None])
    lopsided = Partition.best_response(scale * np.array([[1.0, -0.15], [0, 0], [-1.0, 0.45]]))
    assert fitted(oracles.stocking(1), lopsided, None, risk=risk).value > 0.2
    policy = fitted(oracles.stocking(1), lopsided, jaxalp.DualDescent(), risk=risk)
    assert policy.value == pytest.approx(1 / 6, abs=0.003)  # three widths of 1/3, half wasted


def test_descent_evens_out_three_scores_under_the_worst_case():
    lopsided = Partition.best_response(np.array([[1.0, -0.15], [0, 0], [-1.0, 0.45]]))
    policy = fitted(oracles.stocking(1), lopsided, jaxalp.DualDescent(polish=False))
    assert policy.value == pytest.approx(1 / 3, abs=0.01)


def test_descent_minimises_a_mean_and_the_others_say_that_they_cannot():
    risk = jaxalp.Expectation(np.linspace(0, 1, 400)[:, None])
    lopsided = Partition.tree(np.array([[1.0, -0.85]]))
    policy = fitted(oracles.stocking(1), lopsided, jaxalp.DualDescent(), risk=risk)
    assert policy.value == pytest.approx(0.25, abs=0.003)  # t² / 2 + (1 - t)² / 2 at t = 1/2
    with pytest.raises(jaxalp.ModelError, match="DualDescent"):
        fitted(oracles.stocking(1), lopsided, jaxalp.TrustRegion(), risk=risk)
