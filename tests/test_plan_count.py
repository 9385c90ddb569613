"""At most K plans is a claim like any other. Synthetic data."""

import json
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import staged
from documents import edited, write
from policies import chain_of, one_demand
from sweeps import long

import jaxalp
from jaxalp.search.settle import settle

SAVED = Path(__file__).parent / "policy" / "saved"


@long
def test_cells_still_share_their_plans_under_another_first_stage(caplog):
    rng = np.random.default_rng(4)
    model = staged.depots(rng).in_units(rng, odd=False).model()
    with caplog.at_level(logging.INFO, "jaxalp"):
        policy = jaxalp.fit(model, 2, method=staged.SHARING)
    assert len(policy.plans) == 2 < len(policy.regions)
    assert "at most K" not in caplog.text  # certification had no such candidate to reject


@pytest.mark.parametrize(("K", "waste"), [(3, 4), (4, 1)])
def test_certification_rejects_a_candidate_with_too_many_plans(K, waste):
    class FourSteps:
        def run(self, context, incumbent):
            steps = chain_of(4).scaled(context.task.units)
            incumbent.offer(settle(context, steps), "four steps")

    assert jaxalp.fit(one_demand(4), K, method=FourSteps()).value == pytest.approx(waste)


def test_verify_and_load_count_the_plans(tmp_path):
    policy, path = jaxalp.fit(one_demand(4), 2, method=jaxalp.Auto(effort=0.1)), tmp_path / "p.json"
    with pytest.raises(jaxalp.VerificationError, match="2 plans, where at most K = 1"):
        replace(policy, K=1).verify()
    policy.save(path)
    write(path, edited(json.loads(path.read_text()), ["K"], 1), signed=True)
    with pytest.raises(jaxalp.ModelError, match="'plans' must be at most K = 1"):
        jaxalp.load(path)


@pytest.mark.parametrize(
    ("learner", "K", "may_exceed"),
    [
        (jaxalp.DecisionTree(), 4, True),
        (jaxalp.DecisionTree(max_regions=4), 4, False),
        (jaxalp.SVM(max_regions=5), 4, True),
        (jaxalp.SoftTree(), 3, False),
        (jaxalp.SoftScores(), 3, False),
        (jaxalp.SoftOrthant(), 3, True),
        (jaxalp.SoftOrthant(), 4, False),
    ],
)
def test_which_learners_promise_K_plans(learner, K, may_exceed):
    assert jaxalp.ALP(learner=learner).may_exceed(K) == may_exceed


def test_a_learner_that_promises_nothing_keeps_its_plans(tmp_path):
    class Quarters:
        def learn(self, examples):
            return chain_of(4).substituted(np.zeros(1), np.full(1, 4.0))

    jaxalp.fit(one_demand(4), 2, method=jaxalp.ALP(learner=Quarters())).save(tmp_path / "p.json")
    assert jaxalp.load(tmp_path / "p.json").verify().value == pytest.approx(1)


def test_a_released_file_with_too_many_plans_opens_and_fails_verification(tmp_path):
    jaxalp.load(SAVED / "v2-too-many-plans.json").save(tmp_path / "again.json")
    policy = jaxalp.load(tmp_path / "again.json")
    assert (policy.K, len(policy.plans)) == (2, 16)
    with pytest.raises(jaxalp.VerificationError, match="16 plans, where at most K = 2"):
        policy.verify()


def test_a_released_file_with_a_plan_for_each_leaf_passes():
    policy = jaxalp.load(SAVED / "v1-plan-for-each-leaf.json")
    assert len(policy.plans) > policy.K
    assert policy.verify().value == pytest.approx(policy.value)
