"""Whatever carries names is matched by them. All data is synthetic."""

import sqlite3
import subprocess
import sys
from collections import namedtuple
from dataclasses import make_dataclass

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from policies import stocking, two_plans

import jaxalp
from jaxalp import ModelError
from jaxalp.columns.scenarios import as_scenarios, as_weighted

NAMES = ["load[east]", "load[west]", "price"]
COLUMNS = {"price": [3, 6], "note": ["dry", "wet"], "west": [2.0, 5.0], "east": [1, 4]}
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]
LIBRARIES = [pd.DataFrame, pl.DataFrame, pa.table]


def from_a_database():
    connection = sqlite3.connect(":memory:")
    connection.row_factory = sqlite3.Row
    rows = connection.execute("select 3 as price, 2 as west, 1 as east union select 6, 5, 4")
    rows = rows.fetchall()
    connection.close()
    return rows


@pytest.mark.parametrize(
    "make",
    [
        *(lambda library=library: library(COLUMNS) for library in LIBRARIES),
        lambda: pl.LazyFrame(COLUMNS),
        lambda: pa.record_batch(COLUMNS),
        lambda: pd.DataFrame(COLUMNS).set_index("price"),
        lambda: pd.DataFrame(COLUMNS).to_records(),
        lambda: list(pd.DataFrame(COLUMNS).to_records()),
        lambda: pd.DataFrame(COLUMNS).to_xarray(),
        lambda: [row for _, row in pd.DataFrame(COLUMNS).iterrows()],
        lambda: [namedtuple("Row", COLUMNS)(**row) for row in RECORDS],
        lambda: [make_dataclass("Row", COLUMNS)(**row) for row in RECORDS],
        lambda: RECORDS,
        from_a_database,
        lambda: {"price": [3, 6], "load": {"west": [2, 5], "east": [1, 4]}},
        lambda: {"price": [3, 6], "load": pl.DataFrame({"west": [2, 5], "east": [1, 4]})},
        lambda: [
            {"price": row["price"], "load": pd.Series(row)[["west", "east"]]} for row in RECORDS
        ],
        lambda: {
            "price": pd.Series({"May": 3, "June": 6}),
            "load": pd.DataFrame({"west": [5, 2], "east": [4, 1]}, ["June", "May"]),
        },
        lambda: pd.DataFrame(
            [[2, 3, 1], [5, 6, 4]],
            columns=pd.MultiIndex.from_tuples([("load", "west"), ("price", ""), ("load", "east")]),
        ),
    ],
)
def test_names_count_and_spare_columns_do_not(make):
    assert as_scenarios(make(), NAMES).tolist() == [[1, 2, 3], [4, 5, 6]]


def test_a_bare_label_must_belong_to_one_array():
    with pytest.raises(ModelError, match=r"no column for 'load\[east\]', 'price\[east\]'"):
        as_scenarios(pd.DataFrame({"east": [1]}), ["load[east]", "price[east]"])


def test_labels_that_are_numbers(tmp_path):
    names, frame = ["load[8]", "load[17]"], pd.DataFrame({17: [2], "day": ["Mon"], 8: [1]})
    frame.to_csv(tmp_path / "loads.csv", index=False)
    assert as_scenarios(frame, names).tolist() == [[1, 2]]
    assert as_scenarios(pd.Series({17: 2, 8: 1}), names).tolist() == [[1, 2]]
    assert jaxalp.read_scenarios(tmp_path / "loads.csv", names).tolist() == [[1, 2]]


def test_a_frame_may_be_one_scenario_of_an_array_with_two_axes():
    names = ["km[a,x]", "km[a,y]", "km[b,x]", "km[b,y]"]
    frame = pd.DataFrame({"y": [4, 2], "x": [3, 1]}, ["b", "a"])
    for km in (frame, frame.T, frame.stack()):
        assert as_scenarios({"km": km}, names).tolist() == [[1, 2, 3, 4]]
    with pytest.raises(ModelError, match=r"'km' has no value for 'km\[b,y\]'"):
        as_scenarios({"km": frame.stack().drop(("b", "y"))}, names)


@pytest.mark.parametrize("style", ["x[{},{}]", "x({}_{})", "x_{}_{}", "x_({},_{})"])
def test_an_array_follows_the_indices_of_a_file_s_variables(style):
    indices = [(10, 2), (2, 1), (10, 1), (1, 2), (1, 1), (2, 2)]
    names = [style.format(*index) for index in indices]
    array = np.add.outer([100, 200, 1000], [1, 2])
    assert as_scenarios({"x": array}, names).tolist() == [[100 * i + j for i, j in indices]]
    with pytest.raises(ModelError, match=r"has the shape \(3, 2\).*\(2, 3\)"):
        as_scenarios({"x": array.T}, names)
    with pytest.warns(UserWarning, match="not that of the indices"):
        assert as_scenarios([range(6)], names).tolist() == [list(range(6))]


def test_an_array_for_entries_that_have_words_as_indices_is_warned_of():
    with pytest.warns(UserWarning, match=r"taken in the order 'load\[east\]', 'load\[west\]'"):
        assert as_scenarios({"load": [1, 2], "price": 3}, NAMES).tolist() == [[1, 2, 3]]


def test_a_frame_s_total_is_warned_of():
    sales = pd.DataFrame({"east": [1, 4, 5], "west": [2, 5, 7], "price": [3, 6, 9]})
    assert len(as_scenarios(sales, NAMES)) == 3  # so few may add up by chance
    longer = pd.concat([sales, sales])
    for frame in (
        sales.set_axis(["May", "June", "All"]),
        pl.DataFrame(sales.to_dict("list") | {"month": ["May", "June", "Total"]}),
        sales.set_axis(["Total", "May", "June"]),
        sales.set_axis(pd.MultiIndex.from_tuples([("a", 1), ("b", 1), ("All", "")])),
        pd.concat([longer, longer.sum().to_frame().T]),
    ):
        with pytest.warns(UserWarning, match="to be the sum of the others"):
            as_scenarios(frame, NAMES)


def test_a_null_in_a_categorical_column_of_pyarrow_stays_missing():
    table = pa.table({"load": pa.array([5, None, 7]).dictionary_encode()})
    with pytest.raises(ModelError, match=r"row 1, column 'load'.*missing"):
        as_scenarios(table, ["load"])


def test_labels_that_do_not_match_are_not_taken_by_position():
    with pytest.raises(ModelError, match=r"no column for 'load\[2\]'"):
        as_scenarios(pd.Series({3: 5, 1: 6, 4: 7}), ["load[1]", "load[2]", "load[3]"])
    assert as_scenarios(pd.Series({"heat": 20, "load": 5}), ["load"]).tolist() == [[5]]
    turned = pd.DataFrame([[3, 6], [2, 5], [1, 4]], ["price", "west", "east"])
    assert as_scenarios(turned, NAMES).tolist() == [[1, 2, 3], [4, 5, 6]]


def test_the_default_names_of_polars_are_positions():
    assert as_scenarios(pl.DataFrame(np.array([[1, 2, 3]])), NAMES).tolist() == [[1, 2, 3]]


def test_weights_follow_the_labels_of_the_rows():
    frame = pd.DataFrame(COLUMNS, ["May", "June"])
    weights = as_weighted(frame, NAMES, pd.Series({"June": 3, "May": 1})).weights
    assert weights.tolist() == [1, 3]
    assert as_weighted(frame, NAMES, pd.Series([3, 1])).weights.tolist() == [3, 1]
    shuffled = pd.DataFrame(COLUMNS, [1, 0])
    assert as_weighted(shuffled, NAMES, pd.Series([3, 1])).weights.tolist() == [1, 3]
    with pytest.raises(ModelError, match="weights has no row 'May'"):
        as_weighted(frame, NAMES, pd.Series({"June": 3, "July": 1}))


@pytest.mark.parametrize("library", [*LIBRARIES, dict])
def test_plans_are_matched_by_name(library):
    plans = library({"stock[1]": [10.0, 1.0], "stock[0]": [7.0, 9.0]})
    assert jaxalp.evaluate(stocking(), plans, [[1, 1]]).tolist() == [[44, 21]]
    with pytest.raises(ModelError, match=r"plans.*no column for 'stock\[1\]'"):
        jaxalp.assign(stocking(), library({"stock[0]": [7.0], "other": [1.0]}), [[1, 1]])


def test_the_plans_as_a_frame():
    frame = two_plans().to_frame()
    assert frame.to_dict("index") == {
        0: {"stock[0]": 7, "stock[1]": 10},
        1: {"stock[0]": 10, "stock[1]": 8},
    }


@pytest.mark.parametrize("library", LIBRARIES)
def test_apply_gives_the_same_kind_of_frame(library):
    table = library({"week": ["a", "b", "c"], "demand[1]": [1, 2, 9], "demand[0]": [9, 3, 11]})
    with pytest.warns(jaxalp.OutsideWarning):
        applied = two_plans().apply(table)
    assert type(applied) is type(table)
    assert pa.table(applied).to_pydict() == {
        "scenario": [1, 2, 3],
        "plan": [1, 0, 1],
        "in_set": [1, 1, 0],
        "stock[0]": [10, 7, 10],
        "stock[1]": [8, 10, 8],
    }


def test_apply_keeps_a_pandas_index():
    weeks = pd.date_range("2030-01-07", periods=2, freq="7D", name="week")
    table = pd.DataFrame({"demand[0]": [9, 3], "demand[1]": [1, 2]}, weeks)
    assert two_plans().apply(table)["plan"].to_dict() == {weeks[0]: 1, weeks[1]: 0}


def test_the_core_runs_without_pandas(tmp_path):
    two_plans().save(tmp_path / "policy.json")
    script = """
import sys
sys.modules["pandas"] = None
import jaxalp, polars
policy = jaxalp.load(sys.argv[1])
print(policy.apply(polars.DataFrame({"demand[0]": [9], "demand[1]": [1]}))["plan"][0])
try:
    policy.to_frame()
except jaxalp.ModelError as error:
    print(error)
"""
    command = [sys.executable, "-c", script, tmp_path / "policy.json"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert said == "1\npolicy.to_frame() needs pandas: pip install pandas\n"
