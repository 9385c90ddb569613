import pandas as pd
import pytest

import jaxalp
from jaxalp.columns.scenarios import as_scenarios

DAYS = pd.date_range("2030-01-01", periods=2)
SPELLINGS = [DAYS, DAYS.to_numpy(), DAYS.date, list(map(str, DAYS)), list(DAYS.strftime("%F"))]


@pytest.mark.parametrize("declared", SPELLINGS)
@pytest.mark.parametrize("given", SPELLINGS)
def test_a_day_is_one_label_in_any_type(declared, given):
    model = jaxalp.Model()
    load = model.uncertain(declared, ub=pd.Series([7, 5], given[::-1]), name="load")
    model.minimize(model.decision() + load["2030-01-02"])
    problem = model.compile()
    names = problem.uncertain_names
    assert names == ["load[2030-01-01]", "load[2030-01-02]"]
    assert problem.uncertainty.ub.tolist() == [5, 7]
    wide = pd.DataFrame([[2, 1]], columns=given[::-1])
    long = pd.DataFrame({"scenario": "a", "when": given[::-1], "load": [2, 1]})
    assert as_scenarios(wide, names).tolist() == as_scenarios(long, names).tolist() == [[1, 2]]


def test_other_times_of_day_are_kept():
    model = jaxalp.Model()
    model.minimize(model.decision(pd.date_range("2030-01-01", periods=2, freq="h").values).sum())
    assert model.compile().decision_names == ["y[2030-01-01]", "y[2030-01-01 01:00:00]"]
