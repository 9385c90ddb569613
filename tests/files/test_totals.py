"""Totals among the scenarios of a file. A space in a sample ends a line. All data is synthetic."""

import numpy as np
import pytest

from jaxalp import TableFile, read_scenarios
from jaxalp.columns.names import Names

SCENARIOS = [[12, 5], [17, 8], [11, 4], [19, 6]]
LEFT_OUT = "a total rather than a scenario, so it is left out"


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "table.csv").write_text(text.replace(" ", "\n").replace("~", " "), "utf-8")
        return tmp_path / "table.csv"

    return table


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"day,a,b w,12,5 x,17,8 y,11,4 z,19,6 {last}"
            for last in [
                *("TOTAL:,59,23", "Total~2030,59,23", "All,59,23", "Итого,59,23", ",59,23"),
                *("Total,59,5.75", "Total,59,", "Total,58,23", "Total,140,51", "Total"),
            ]
        ),
        "a,b 12,5 17,8 11,4 19,6 59,23",
        "a,b 59,23 12,5 17,8 11,4 19,6",
        "a,b 12,5 17,8 11,4 19,6 Total,23",
        "a,b 12,5 17,8 29,13 11,4 19,6 30,10 59,23",
        "id,a,b 1,12,5 2,17,8 3,11,4 4,19,6 10,59,23",
        "a,b,note,day 12,5,,w 17,8,,x 11,4,,y 19,6,,z 59,23,,Total",
        "day,a,b Total,59,23 w,12,5 x,17,8 y,11,4 z,19,6",
        "day,a,b w,12,5 x,17,8 May~total,29,13 y,11,4 z,19,6 June~total,30,10 Sum,59,23",
        "day,a,b w,12,5 x,17,8 ,29,13 y,11,4 z,19,6 ,30,10 Total,59,23",
        "m,day,a,b 5,w,12,5 5,x,17,8 5,Subtotal,29,13 6,y,11,4 6,z,19,6 6,Subtotal,30,10 ,,59,23",
        "name,w,x,y,z,Total a,12,17,11,19,59 b,5,8,4,6,23",
    ],
)
def test_totals_are_left_out(table, text):
    with pytest.warns(UserWarning, match=LEFT_OUT) as caught:
        assert read_scenarios(table(text), ["a", "b"]).tolist() == SCENARIOS
    assert len(caught) == 1


@pytest.mark.parametrize("names", [["1", "2"], ["a", "b"]])
@pytest.mark.parametrize(
    "totals", ["Total,,26", ",,26", "Total,{0},11 Total,{1},15", "Tue,Total,14 All,,26"]
)
@pytest.mark.parametrize("has_array", [True, False])
def test_totals_of_long_tables_are_left_out(table, names, totals, has_array):
    names = names if has_array else [f"x{name}" for name in names]
    text = f"day,shop,sales Mon,{{0}},5 Mon,{{1}},7 Tue,{{0}},6 Tue,{{1}},8 {totals}"
    wanted = [f"sales[{name}]" for name in names] if has_array else names
    with pytest.warns(UserWarning, match=LEFT_OUT):
        assert read_scenarios(table(text.format(*names)), wanted).tolist() == [[5, 7], [6, 8]]


@pytest.mark.parametrize("last", ["Total,,,59", ",,,59"])
def test_signals_are_read_without_the_total_for_a_fit_and_for_apply(table, last):
    rows = "1~May,Sat,20,12 2~May,Sun,21,17 3~May,Sat,25,11 4~May,Sun,18,19"
    file = TableFile(table(f"date,day,heat,a {rows} {last}"))
    day, heat = file.signals(["day", "heat"], Names(["a"]))
    assert (day.words, heat.numbers().tolist()) == (["Sat", "Sun"] * 2, [20, 21, 25, 18])
    names = Names(["day[Sat]", "day[Sun]"], {"day": ["Sat", "Sun"]})
    with pytest.warns(UserWarning, match=LEFT_OUT):
        found, kept = file.read(names, texts=["a"])
    assert (found.scenarios[:, 0].tolist(), kept) == ([1, 0, 1, 0], {"a": ["12", "17", "11", "19"]})


def test_the_probabilities_of_the_others_are_used(table):
    with pytest.warns(UserWarning, match=LEFT_OUT):
        found = TableFile(table("s,prob,a x,0.75,4 y,0.25,9 Total,1,13")).weighted(["a"], None)
    assert found.weights.tolist() == [0.75, 0.25]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a 10 20 30 60", [10, 20, 30, 60]),
        ("s,a storm,127 strike,345 both,472", [127, 345, 472]),
        ("week,a 1,120 2,135 3,98 4,353", [120, 135, 98, 353]),
    ],
)
def test_a_row_that_may_be_a_total_stays_with_a_warning(table, text, values):
    with pytest.warns(UserWarning, match="sum of the other scenarios, but are read as one more"):
        assert read_scenarios(table(text), ["a"]).ravel().tolist() == values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a 1 2 3", [1, 2, 3]),
        ("a 300 200 100", [300, 200, 100]),
        ("a 0 0 0 0", [0, 0, 0, 0]),
        ("a 0 0 731 0 731", [0, 0, 731, 0, 731]),
        ("a 50 51 100", [50, 51, 100]),
        ("s,a calm,5 windy,8 Total~loss,90", [5, 8, 90]),
        ("s,outage,a x,total,9 y,none,5 z,total,7", [9, 5, 7]),
        ("s,outage,a w,none,4 x,total,90 y,none,5 z,some,7", [4, 90, 5, 7]),
    ],
)
def test_chance_and_other_meanings_make_no_total(table, text, values):
    assert read_scenarios(table(text), ["a"]).ravel().tolist() == values


def test_a_category_called_total_is_a_scenario(table):
    names = Names(["a", "cut[part]", "cut[total]"], {"cut": ["part", "total"]})
    found = read_scenarios(table("cut,a part,4 part,9 total,13"), names)
    assert found[:, 0].tolist() == [4, 9, 13]


def test_the_sum_of_rounded_numbers_is_found(table):
    exact = np.random.default_rng(0).uniform(10, 90, (50, 2))
    rows = (f"{a:.1f},{b:.1f}" for a, b in [*exact, exact.sum(0)])
    with pytest.warns(UserWarning, match=LEFT_OUT):
        found = read_scenarios(table(" ".join(["a,b", *rows])), ["a", "b"])
    assert found == pytest.approx(exact, abs=0.05)
