import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from policies import certified, staircase, two_plans

import jaxalp
from jaxalp.partition import Partition


@pytest.fixture(scope="module")
def policy():
    return two_plans()


@pytest.mark.parametrize(
    "scenario",
    [
        [9, 2],
        (9.0, 2.0),
        np.array([9, 2]),
        {"demand": [9, 2]},
        {"demand[1]": 2, "demand[0]": 9},
        pd.Series({"demand[1]": 2, "demand[0]": 9}),
        pd.Series([9, 2]),
    ],
)
def test_one_scenario_gives_one_plan(policy, scenario):
    assert policy(scenario).tolist() == [10, 8]
    assert type(policy.select(scenario)) is int


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asarray,
        lambda rows: {"demand": rows},
        lambda rows: {"demand[0]": rows[:, 0], "demand[1]": list(rows[:, 1])},
        lambda rows: [{"demand[0]": a, "demand[1]": b} for a, b in rows],
        lambda rows: pd.DataFrame(rows, columns=["demand[0]", "demand[1]"]),
    ],
)
def test_a_batch_gives_a_batch_even_of_one(policy, form, count):
    scenarios = form(np.array([[9, 2], [1, 1], [8, 7]])[:count])
    assert policy.select(scenarios).tolist() == [1, 0, 1][:count]
    assert policy(scenarios).shape == (count, 2)


def test_with_one_uncertain_value_a_number_is_a_scenario_and_a_list_is_a_batch():
    policy = staircase(3)
    for one in (1.5, np.float32(1.5), [1.5], {"demand": 1.5}, pd.Series({"demand": 1.5})):
        assert policy(one).tolist() == [2]
    for many in ([0.5, 2.5], pd.Series([0.5, 2.5]), {"demand": [0.5, 2.5]}):
        assert policy(many).tolist() == [[1], [3]]


def test_a_scenario_outside_gets_a_plan_and_a_warning(policy):
    with pytest.warns(jaxalp.OutsideWarning, match="row 1") as caught:
        assert policy.select([[1, 1], [9, 9]]).tolist() == [0, 1]
    assert caught[0].filename == __file__


def test_decisions_have_their_names_and_shapes():
    model = jaxalp.Model()
    ship, rent = model.decision((2, 2), name="ship"), model.decision(name="rent")
    model.minimize(ship.sum() + rent)
    policy = certified(model, Partition.whole(0), [[1, 2, 3, 4, 5]])
    named = policy.decisions(0)
    assert (named["ship"].tolist(), named["rent"]) == ([[1, 2], [3, 4]], 5.0)
    with pytest.raises(jaxalp.ModelError, match="from 0 to 0"):
        policy.decisions(1)


def test_a_pickled_policy_is_the_same_and_still_frozen(policy):
    copy = pickle.loads(pickle.dumps(policy))
    assert copy.explain() == policy.explain()
    assert copy.verify().value == 44
    assert not copy.plans.flags.writeable


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"value": 43.0}, "its plans give"),
        ({"value": np.nan}, "its plans give"),
        ({"bound": 45.0}, "beats the bound"),
        ({"bound": np.inf}, "beats the bound"),
        ({"status": "optimal"}, "does not meet the bound"),
        ({"status": "optimal", "bound": -np.inf}, "does not meet the bound"),
        ({"static_value": 43.0}, "beats the value"),
        ({"static_value": 60.0}, "the static plan gives"),
        ({"static_value": np.inf}, "the static plan gives"),
        ({"static_plan": None}, "no static plan"),
        ({"static_plan": np.array([13.0, 8.0])}, r"static plan fails.*cover\[1\]"),
    ],
)
def test_verify_refuses_figures_that_contradict_the_plans(sense, fields, cause):
    signed = {k: sense * v if isinstance(v, float) else v for k, v in fields.items()}
    with pytest.raises(jaxalp.VerificationError, match=cause):
        replace(two_plans(sense=sense), **signed).verify()


def test_verify_accepts_a_policy_without_a_static_plan(policy):
    assert replace(policy, static_plan=None, static_value=np.inf).verify().value == 44
