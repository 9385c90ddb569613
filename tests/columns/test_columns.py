import numpy as np
import pandas as pd
import pytest

from jaxalp import ModelError
from jaxalp.columns.names import match_columns
from jaxalp.columns.scenarios import as_scenarios

NAMES = ["demand[0]", "demand[1]", "price"]


@pytest.mark.parametrize("header", ["demand_1", "Demand(1)", " DEMAND  1 ", "demand1", "demand-1"])
def test_spellings(header):
    assert match_columns(["Price", "date", header, "demand[0]"], NAMES) == [3, 2, 0]


def test_the_closest_spelling_wins():
    assert match_columns(["X", "x", "x_2", "x2"], ["x", "X", "x2", "x[2]"]) == [1, 0, 3, 2]
    assert match_columns(["x_11_1", "x_1_11"], ["x[1,11]", "x[11,1]"]) == [1, 0]
    assert match_columns(["t(1)", "t(-1)"], ["t[-1]", "t[1]"]) == [1, 0]


def test_the_number_that_linopy_appends_may_be_left_out():
    assert match_columns(
        ["Demand South", "demand(north)"], ["demand(north)#2", "demand(south)#3"]
    ) == [1, 0]
    assert match_columns(["x", "x#2"], ["x#2"]) == [1]


@pytest.mark.parametrize(
    ("headers", "names", "message"),
    [
        (["a_0", "a 0"], ["a[0]"], "column 1 .* and column 2 .* both match"),
        (["a", "a"], ["a"], "both match"),
        (["AB"], ["ab", "Ab"], "matches both"),
        (["x#1", "x"], ["x#1", "x#2"], "no column for 'x#2'"),
        (["x#3"], ["x#2"], "no column for 'x#2'"),
        (["a"], ["a", "b"], "no column for 'b'"),
    ],
)
def test_ambiguous_or_missing_names(headers, names, message):
    with pytest.raises(ModelError, match=message):
        match_columns(headers, names)


@pytest.mark.parametrize(
    "data",
    [
        [[1, 2, 3], [4, 5, 6]],
        np.array([[1, 2, 3], [4, 5, 6]], dtype=np.float32),
        pd.DataFrame([[1, 2, 3], [4, 5, 6]]),
        pd.DataFrame({"Price": [3, 6], "demand_0": [1.0, 4.0], "demand 1": [2, 5]}, index=[7, 3]),
        pd.DataFrame([[1, 2, 3], [4, 5, 6]], columns=NAMES, dtype="Int64"),
        {"price": [3, 6], "demand[0]": [1, 4], "demand[1]": [2, 5]},
        {"price": [3, 6], "demand": [[1, 2], [4, 5]]},
        [{"price": 3, "demand": [1, 2]}, {"demand": [4, 5], "price": 6}],
    ],
)
def test_containers(data):
    scenarios = as_scenarios(data, NAMES)
    assert (scenarios.tolist(), scenarios.dtype) == ([[1, 2, 3], [4, 5, 6]], np.float64)


@pytest.mark.parametrize(
    "data",
    [
        (1, 2, 3),
        pd.Series([1, 2, 3]),
        pd.Series({"price": 3, "demand_1": 2, "demand_0": 1}),
        {"price": 3, "demand": [1, 2]},
    ],
)
def test_one_scenario(data):
    assert as_scenarios(data, NAMES).tolist() == [[1, 2, 3]]


def test_one_uncertain_value_or_none():
    assert as_scenarios([1, 2], ["x"]).tolist() == [[1], [2]]
    assert as_scenarios(pd.Series([1, 2], index=["May", "June"]), ["x"]).tolist() == [[1], [2]]
    assert as_scenarios(1, ["x"]).tolist() == [[1]]
    assert as_scenarios([], []).shape == (1, 0)


def test_an_array_in_the_right_form_is_not_copied():
    array = np.ones((5, 3))
    assert as_scenarios(array, NAMES) is array


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 2, 3], [1, 2, np.nan]], "row 1, column 'price'.*NaN"),
        ([[1, -np.inf, 3]], r"row 0, column 'demand\[1\]'.*infinite"),
        ([[1, 2, None]], "row 0, column 'price'.*missing"),
        (np.ma.masked_equal([[1, 2, 3]], 3), "row 0, column 'price'.*missing"),
        ([[1, 2, 3], [1, 2, "n/a"]], "row 1, column 'price'.*'n/a'"),
        ([[1, 2, 3], [1, 2]], "row 1 .* has 2 values"),
        ([1, 2], "length 2; expected 3"),
        (np.ones((3, 5)), "transpose"),
        (np.ones((2, 2, 3)), "shape"),
        ("scenarios.csv", "scenarios.csv"),
        (pd.DataFrame(1, [0], NAMES[:2]), "no column for 'price'"),
        (pd.DataFrame([[1, 2, pd.NA]], columns=NAMES), "row 0, column 'price'"),
        ({"demand": [[1, 2]], "price": pd.to_datetime(["2020-01-01"])}, "column 'price'"),
        ({"demand": [[1, 2]], "price": [1, 2]}, "'price' has 2 rows"),
    ],
)
def test_bad_scenarios_are_named(data, message):
    with pytest.raises(ModelError, match=message):
        as_scenarios(data, NAMES)
