import pandas as pd
import pytest
from policies import one_demand, staircase

import jaxalp
from jaxalp.columns.scenarios import as_weighted
from jaxalp.problem.task import Task


@pytest.fixture(params=["dict", "DataFrame", "file"])
def table(request, tmp_path):
    def table(columns):
        frame = pd.DataFrame({"demand": [1, 2, 3]} | columns)
        frame.to_csv(tmp_path / "t.csv", index=False)
        if request.param == "file":
            return jaxalp.TableFile(tmp_path / "t.csv")
        return frame if request.param == "DataFrame" else frame.to_dict("list")

    return table


def used(risk):
    task = Task.of(one_demand(4).compile(), risk)
    return task.weighted_by, pytest.approx(task.weights.tolist())


@pytest.mark.parametrize("heading", ["probability", "PROB", "Probability (%)"])
@pytest.mark.parametrize("column", [[0.5, 0.3, 0.2], [50, 30, 20], [0.495, 0.297, 0.198]])
def test_probabilities_are_used_by_default(table, heading, column):
    assert used(jaxalp.CVaR(table({heading: column}), 0.5)) == (heading, [0.5, 0.3, 0.2])


def test_any_column_can_be_named(table):
    assert used(jaxalp.Expectation(table({"Days": [2, 1, 1]}), "days")) == (
        "Days",
        [0.5, 0.25, 0.25],
    )


@pytest.mark.parametrize(
    ("column", "weights", "reason"),
    [
        ([0.5, 0.3, 0.1], None, "sums to 0.9"),
        ([1.5, -0.5, 0], None, "negative"),
        (["high", "low", "low"], None, "number"),
        ([0.5, 0.5, None], None, "NaN|empty"),
        ([0.5, 0.3, 0.2], [1, 1, 1], "Other weights"),
    ],
)
def test_unused_probabilities_get_a_warning(table, column, weights, reason):
    with pytest.warns(UserWarning, match=f"'prob' are not used.*({reason})") as caught:
        found = used(jaxalp.Expectation(table({"prob": column}), weights))
    assert found == (None, [1 / 3] * 3)
    assert caught[0].filename == __file__


def test_what_weighs_nothing_warns(table):
    scenarios = table({"prob": [0.5, 0.5, 0]})
    with pytest.warns(UserWarning, match="'prob' are not used"):
        assert used(jaxalp.WorstCase(scenarios)) == (None, [1 / 3] * 3)
    with pytest.warns(UserWarning, match="'prob' are not used"):
        assert staircase(4).select(scenarios).tolist() == [0, 1, 2]


def test_an_uncertain_value_is_no_probability(table):
    scenarios = table({"prob": [0.5, 0.3, 0.2]})
    assert as_weighted(scenarios, ["demand", "Prob"], None).weights is None
    with pytest.raises(jaxalp.ModelError, match="is an uncertain value"):
        as_weighted(scenarios, ["demand", "Prob"], "prob")


@pytest.mark.parametrize(
    ("columns", "weights", "message"),
    [
        ({}, "n", "no column for 'n'"),
        ({"n": [1, -1, 1]}, "n", "(row 1|line 3).*negative"),
        ({"n": [0, 0, 0]}, "n", "zero"),
        ({"n": ["50%", 30, 20]}, "n", "no percentage|not a number"),
        ({"prob": [1, 0, 0], "probability": [0, 1, 0]}, None, "Both"),
        ({}, [1, 2], "2 weights for 3"),
    ],
)
def test_bad_weights_are_refused(table, columns, weights, message):
    with pytest.raises(jaxalp.ModelError, match=message):
        as_weighted(table(columns), ["demand"], weights)


def test_an_array_has_no_column_to_name():
    with pytest.raises(jaxalp.ModelError, match="no names"):
        staircase(4).score([1, 2], weights="n")


@pytest.mark.parametrize(
    ("heading", "column"),
    [
        *((text, [0.5, 0.3, 0.2]) for text in ["weight", "ScenarioWeight", "rel. frequency", "p"]),
        *((text, [50, 30, 20]) for text in ["Likelihood", "share", "Weights (%)"]),
    ],
)
def test_a_clear_distribution_is_used_under_other_headings(table, heading, column):
    assert used(jaxalp.Expectation(table({heading: column}))) == (heading, [0.5, 0.3, 0.2])


@pytest.mark.parametrize("column", [[12.5, 3, 8], [50, 30, 20], [0.5, None, 0.5]])
def test_what_may_be_the_weights_of_parcels_gets_a_warning(table, column):
    with pytest.warns(UserWarning, match="'weight' is not used to weigh"):
        assert used(jaxalp.Expectation(table({"weight": column}))) == (None, [1 / 3] * 3)


def test_no_warning_where_nothing_is_lost(table):
    shares = {"weight": [0.5, 0.3, 0.2]}
    assert staircase(4).select(table(shares)).tolist() == [0, 1, 2]
    assert used(jaxalp.Expectation(table(shares), [1, 1, 2]))[1] == [0.25, 0.25, 0.5]
    assert used(jaxalp.Expectation(table({"p": [3, 4, 5], "weight_kg": 2})))[0] is None
    assert used(jaxalp.Expectation(table({"weight": 7, "prob": [0.5, 0.3, 0.2]})))[0] == "prob"


def test_an_array_of_scenarios_loses_its_weights_with_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text("weight,a\n0.9,1\n0.1,2")
    with pytest.warns(UserWarning, match="'weight' is not used"):
        jaxalp.read_scenarios(tmp_path / "t.csv", ["a"])


@pytest.mark.parametrize(
    ("text", "name", "weights"),
    [
        ("day,item,weight 1,a,0.9 2,a,0.1", "a", None),
        ("day,item,weight 1,a,0.9 2,a,0.1", "weight[a]", None),
        ("day,item,qty,weight 1,a,5,0.9 2,a,6,0.1", "a", [0.9, 0.1]),
    ],
)
def test_a_long_table_s_values_are_not_its_weights(tmp_path, text, name, weights):
    (tmp_path / "t.csv").write_text(text.replace(" ", "\n"))
    found = as_weighted(jaxalp.TableFile(tmp_path / "t.csv"), [name], None).weights
    assert (found if found is None else found.tolist()) == weights
