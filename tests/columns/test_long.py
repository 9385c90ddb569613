"""Long tables with index columns, as files and as frames. All data is synthetic."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from policies import two_plans

import jaxalp
from jaxalp import ModelError
from jaxalp.columns.names import Names
from jaxalp.columns.scenarios import as_weighted


@pytest.fixture(params=["pandas", "polars", "csv", "xlsx"])
def read(request, tmp_path):
    def read(frame, names, weights=None):
        if request.param in ("csv", "xlsx"):
            path = tmp_path / f"long.{request.param}"
            (frame.to_csv if request.param == "csv" else frame.to_excel)(path, index=False)
            frame = jaxalp.TableFile(path)
        data = pl.DataFrame(frame.to_dict("list")) if request.param == "polars" else frame
        return as_weighted(data, names, weights)

    return read


def sales():
    rows = [
        (day, shop, item, 100 * d + 10 * s + i, 5 * d + i, 20 + d)
        for d, day in enumerate(["2030-05-01", "2030-05-02"])
        for i, item in enumerate(["rye", "spelt"])
        for s, shop in reversed(list(enumerate(["Old Town", "Quay"])))
    ]
    return pd.DataFrame(rows, columns=["date", "shop", "item", "sales", "price", "heat"])


@pytest.mark.parametrize("style", ["sales[{}]", "Sales({})", "sales_{}"])
def test_one_index_column(read, style):
    names = [style.format(shop) for shop in ("Old_Town", "Quay")]
    found = read(sales().query("item == 'rye'"), [*names, "heat"])
    assert found.scenarios.tolist() == [[0, 10, 20], [100, 110, 21]]


def test_two_index_columns_in_any_order_and_an_array_with_only_one_of_them(read):
    names = ["sales[spelt,Quay]", "sales[rye,Quay]", "sales[rye,Old Town]", "price[spelt]"]
    frame = sales()[["price", "shop", "sales", "item", "date"]]
    assert read(frame, names).scenarios.tolist() == [[11, 10, 0, 1], [111, 110, 100, 6]]


def test_numbers_as_labels_beside_numbered_weeks(read):
    frame = pd.DataFrame(
        {
            "week": [1, 1, 2, 2],
            "group": [2, 1, 1, 2],
            "use": [7, 4, 5, 9],
            "prob": [0.2, 0.2, 0.8, 0.8],
        }
    )
    found = read(frame, ["use[1]", "use[2]"])
    assert (found.scenarios.tolist(), found.weights.tolist()) == ([[4, 7], [5, 9]], [0.2, 0.8])


def test_whole_names_and_their_values(read):
    frame = pd.DataFrame({"run": [1, 1, 2, 2], "name": ["b", "a", "a", "b"], "value": [2, 1, 3, 4]})
    assert read(frame, ["a", "b"]).scenarios.tolist() == [[1, 2], [3, 4]]


def test_faults_are_named(read):
    rye, names = sales().query("item == 'rye'"), ["sales[Old Town]", "sales[Quay]"]
    with pytest.raises(ModelError, match=r"date '2030-05-02' has no row for 'sales\[Old Town\]'"):
        read(rye[["date", "shop", "sales"]][:3], names)
    with pytest.raises(ModelError, match=r"both give 'sales\[.*\]' for date '2030-05-01'"):
        read(sales()[["date", "shop", "sales"]], names)
    with pytest.raises(ModelError, match="'21' differs from '20'"):
        read(rye.assign(heat=[20, 21, 22, 22]), [*names, "heat"])
    with pytest.raises(ModelError, match="each of 'shop', 'depot' could index 'sales'"):
        read(rye.assign(depot=np.roll(rye["shop"], 1)), names)


def test_numbers_that_merely_include_the_labels_are_no_index(read):
    frame = pd.DataFrame({"run": [0, 0, 1, 1, 2, 2], "shop": [1, 2] * 3, "sales": range(6)})
    with pytest.raises(ModelError, match=r"no column .*'sales\[0\]'"):
        read(frame, ["sales[0]", "sales[1]"])


def test_apply_labels_a_long_frame_s_scenarios():
    frame = pd.DataFrame({"week": list("aabb"), "part": [0, 1, 1, 0], "demand": [9, 1, 2, 3]})
    assert two_plans().apply(frame)["plan"].to_dict() == {"a": 1, "b": 0}
    assert two_plans().select(frame.set_index(["week", "part"])["demand"]).tolist() == [1, 0]


def test_a_scenario_s_rows_may_spell_a_category_in_different_ways(read):
    frame = pd.DataFrame({"day": 1, "shop": ["a", "b"], "use": [4, 7], "sky": ["WET", "wet"]})
    names = Names(["use[a]", "use[b]", "sky[dry]", "sky[wet]"], {"sky": ["dry", "wet"]})
    assert read(frame, names).scenarios.tolist() == [[4, 7, 0, 1]]


def test_a_spare_column_with_the_same_numbers_is_not_taken_for_the_index(read):
    frame = pd.DataFrame({"week": [7] * 3 + [8] * 3, "day": [1, 2, 3] * 2, "use": range(6)})
    names = ["use[1]", "use[2]", "use[3]"]
    found = read(frame.assign(crew=[1, 1, 2, 3, 3, 3]), names)
    assert found.scenarios.tolist() == [[0, 1, 2], [3, 4, 5]]
    with pytest.raises(ModelError, match="each of 'day', 'rank' could index 'use'"):
        read(frame.assign(rank=[3, 2, 1, 1, 3, 2]), names)


def test_two_dates_with_the_same_weekday_are_not_merged(read):
    frame = pd.DataFrame({"day": "Mon", "date": ["2030-01-07", "2030-01-14"], "shop": ["a", "b"]})
    with pytest.raises(ModelError, match="date '2030-01-14' has no row"):
        read(frame.assign(sales=[1, 2]), ["sales[a]", "sales[b]"])


def test_axes_with_the_same_labels_are_warned_of_unless_the_origin_comes_first(read):
    frame = pd.DataFrame({"run": 1, "from": list("aabb"), "to": list("abab"), "km": [1, 2, 3, 4]})
    names = ["km[a,a]", "km[a,b]", "km[b,a]", "km[b,b]"]
    assert read(frame, names).scenarios.tolist() == [[1, 2, 3, 4]]
    with pytest.warns(UserWarning, match="in the order of the columns, 'to', 'from'"):
        read(frame[["run", "to", "from", "km"]], names)


def test_other_forms_of_a_long_frame():
    frame = pd.DataFrame({"date": list("xxyy"), "shop": list("baab"), "sales": [2, 1, 3, 4]})
    names, both = ["sales[a]", "sales[b]"], [[1, 2], [3, 4]]
    for table in (
        frame.rename(columns={"sales": "value"}),
        frame.to_dict("list"),
        frame.set_index("date").rename_axis(None),
        frame.assign(open_for=pd.to_timedelta([8, 9, 8, 9], "h")),
    ):
        assert as_weighted(table, names, None).scenarios.tolist() == both
    assert as_weighted(frame[:2].to_dict("list"), names, None).scenarios.tolist() == both[:1]
    weights = pd.Series({"y": 0.9, "x": 0.1})
    assert as_weighted(pl.from_pandas(frame), names, weights).weights.tolist() == [0.1, 0.9]
    with pytest.warns(UserWarning, match="'weight' is not used"):
        as_weighted(frame.assign(weight=[0.1, 0.2, 0.3, 0.4]), names, None)
    total = pd.concat([frame, pd.DataFrame([{"date": "Total", "sales": 10}])])
    with pytest.warns(UserWarning, match="Row 4 of the table is a total"):
        assert as_weighted(total.reset_index(drop=True), names, None).scenarios.tolist() == both
