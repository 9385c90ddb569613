"""Signals with blanks, gaps, codes, percentages and dates. All data is synthetic."""

import json
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxalp
from jaxalp import ModelError
from jaxalp.cli import main
from jaxalp.columns.scenarios import as_scenarios
from jaxalp.files.signals import file_signals, with_signals

MODEL = """Minimize
 cost: staff + 4 late
Subject To
 cover: staff + late - calls >= 0
End
"""
THRESHOLDS = jaxalp.Auto(rules="thresholds")


@pytest.fixture
def model(tmp_path):
    (tmp_path / "desk.lp").write_text(MODEL)
    return tmp_path / "desk.lp"


@pytest.fixture(params=["frame", "file"])
def reader(request, model, tmp_path):
    """From the training cells of a signal `s`: its categories, and how it reads other cells."""

    def table(cells):
        frame = pd.DataFrame({"calls": 1, "s": pd.Series(cells, dtype=object)})
        if request.param == "frame":
            return frame.infer_objects()
        frame.to_csv(tmp_path / "table.csv", index=False)
        return jaxalp.TableFile(tmp_path / "table.csv")

    def reader(cells):
        if request.param == "frame":
            problem = jaxalp.read(model, unseen="calls", signals=table(cells)[["s"]])
        else:
            problem = jaxalp.read(model, unseen="calls")
            problem = with_signals(problem, file_signals(table(cells), problem, ["s"], []))
        names = problem.uncertain_names
        return names.categories.get("s"), lambda new: as_scenarios(table(new), names)[
            :, 1:
        ].tolist()

    return reader


def test_a_blank_in_a_flag_is_0(reader):
    words, read = reader([1, None, None, None] * 3)
    assert (words, read([None, 1, 0])) == (None, [[0], [1], [0]])


def test_a_blank_among_names_is_a_category(reader):
    words, read = reader(["Easter", None, None, None, None, "May Day"])
    assert words == ("(blank)", "Easter", "May Day")
    assert read([None, "easter"]) == [[1, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("gap", [None, "NA", "n/a", "-"])
def test_a_few_gaps_get_the_training_median_and_a_warning(reader, gap):
    words, read = reader([3.5, 9, 4, gap, 20, 1])
    with pytest.warns(UserWarning, match="'s' is missing in 1 of 2 rows.* filled with 4,"):
        assert (words, read([70, gap])) == (None, [[70], [4]])


def test_many_gaps_are_refused(reader):
    with pytest.raises(ModelError, match=r"missing in 3 of 6 rows.*with 0 if a blank means none"):
        reader([10, None, 20, None, None, 15])


def test_codes_that_mix_numbers_and_text_are_categories(reader):
    words, read = reader([0, 0, 0, 0, "a", 1, "3+", 0, "a"])
    assert words == ("0", "1", "3+", "a")
    assert read([1.0, 0.0]) == [[0, 1, 0, 0], [1, 0, 0, 0]]


def test_a_slip_among_many_numbers_is_named(reader):
    with pytest.raises(ModelError, match="'1O' is not a finite number"):
        reader([*range(30), "1O"])


def test_a_percentage_is_a_share(reader):
    words, read = reader(["10%", "20 %", "0", "10%"])
    assert (words, read(["51%", "7%"]), read([0.5])) == (None, [[0.51], [0.07]], [[0.5]])
    with pytest.raises(ModelError, match="'51' has no % sign"):
        read(["51", "7%"])


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", None])
def test_a_date_is_a_number_of_days(reader, style):
    days = pd.date_range("1970-01-11", periods=6)
    with pytest.warns(UserWarning, match="holds dates"):
        words, read = reader(list(days if style is None else days.strftime(style)))
    assert (words, read(["1970-02-01"])) == (None, [[31]])


def test_a_date_whose_month_may_come_first_is_refused(reader):
    with pytest.raises(ModelError, match="'01/02/2030' the day or the month"):
        reader(["01/01/2030", "01/02/2030"])


def test_a_word_in_another_unicode_form_is_the_same_word(reader):
    apart = unicodedata.normalize("NFD", "fête")
    words, read = reader([apart, "fête", "ｗｏｒｋ", "work"])
    assert (len(words), read(["FÊTE", apart, "work"])) == (2, [[1, 0], [1, 0], [0, 1]])


def test_too_many_categories_are_refused_with_the_limit(reader):
    with pytest.raises(ModelError, match="1,001 different texts, where the limit is 1,000"):
        reader([f"shop {k}" for k in range(1001)] * 2)


def test_a_categorical_column_holds_codes(model):
    frame = pd.DataFrame({"day": pd.Categorical([0, 6, 6]), "heat": [0, 6, 6]})
    polars = pl.DataFrame({"day": pl.Series(["0", "6"], dtype=pl.Categorical), "heat": [0, 6]})
    for signals in (frame, polars):
        names = jaxalp.read(model, unseen="calls", signals=signals).uncertain_names
        assert names == ["calls", "day[0]", "day[6]", "heat"]
    with pytest.raises(ModelError, match="'calls' is a variable of the model already"):
        jaxalp.read(model, unseen="calls", signals={"calls": [1, 2]})


def test_codes_on_the_command_line_and_a_new_level_that_the_rule_never_uses(model, capsys):
    table, saved = model.with_name("days.csv"), model.with_name("policy.json")
    days = np.arange(70) % 7
    months = np.where(np.arange(70) < 35, "May", "June")
    pd.DataFrame({"day": days, "month": months, "calls": np.where(days == 3, 9, 2)}).to_csv(table)
    options = "--unseen calls --recourse late --category day --signal month -K 2 --rules thresholds"
    assert (
        main(["fit", str(model), *options.split(), "--scenarios", str(table), "-o", str(saved)])
        == 0
    )
    policy = jaxalp.load(saved)
    assert policy.value == pytest.approx(3)
    table.write_text("day,month,calls\n3,July,9\n4,,2\n")
    capsys.readouterr()
    assert main(["apply", str(saved), str(table), "--json"]) == 0
    assert [row["decisions"]["staff"] for row in json.loads(capsys.readouterr().out)] == [9, 2]
    assert policy.score(pd.read_csv(table)).mean == pytest.approx(5.5)
    with pytest.raises(ModelError, match="is '7', a category that was never met"):
        policy.select({"day": 7, "month": "May"})


def test_a_model_s_own_signal_gets_a_fill_that_the_saved_policy_keeps(tmp_path):
    model = jaxalp.Model()
    model.uncertain(name="heat")
    model.add((cover := model.decision()) >= model.uncertain(name="calls", seen=False))
    model.minimize(cover)
    heat = np.tile([10.0, 30.0, 30.0], 20)
    table = pd.DataFrame({"heat": np.where(np.arange(60) == 1, np.nan, heat), "calls": heat / 10})
    with pytest.warns(UserWarning, match="filled with 30"):
        policy = jaxalp.fit(
            model, 2, risk=jaxalp.Expectation(table, robust=False), method=THRESHOLDS
        )
    policy.save(tmp_path / "policy.json")
    assert json.loads((tmp_path / "policy.json").read_text())["version"] == 3
    loaded = jaxalp.load(tmp_path / "policy.json")
    for new in ({"heat": [None, 10]}, [[np.nan, 1], [10, 1]]):
        with pytest.warns(UserWarning, match="filled with 30"):
            assert loaded.plans[loaded.select(new), 0].tolist() == [3, 1]
    with pytest.raises(ModelError, match=r"column 'calls'.*missing"):
        jaxalp.fit(model, 2, risk=jaxalp.Expectation({"heat": [1, 2], "calls": [1, None]}))


def test_a_category_takes_its_commonest_spelling(reader):
    assert reader(["SUN", "Sat", "Sun", "Sun"])[0] == ("Sat", "Sun")


def test_a_stray_full_stop_gets_a_warning(reader):
    with pytest.warns(UserWarning, match=r"both 'Sun' and 'Sun\.'"):
        reader(["Sun.", "Sat", "Sun", "Sun"])


def test_serial_numbers_for_dates_get_a_warning(model):
    with pytest.warns(UserWarning, match="serial numbers for dates"):
        jaxalp.read(model, unseen="calls", signals={"Order date": [47500, 47501]})


def test_true_and_false_are_1_and_0(reader):
    words, read = reader([0, 1, 1, 0])
    assert (words, read([True, False])) == (None, [[1], [0]])


def test_signals_in_a_dict(model):
    signals = {"feast": ["Yule", np.nan], "day": pd.Series([0, 6], dtype="category")}
    names = jaxalp.read(model, unseen="calls", signals=signals).uncertain_names
    assert names == ["calls", "feast[(blank)]", "feast[Yule]", "day[0]", "day[6]"]
