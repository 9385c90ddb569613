import numpy as np
import pytest
import scipy.sparse as sp

import jaxalp
from experiments import rivals
from experiments.table_cases import CASES, Case, Part


def test_each_method_is_priced_on_the_fresh_rows(monkeypatch, capsys):
    """Vans of 10 cost 10, and a parcel that is left costs 5. Rows need 4, 16, 104 or 116."""

    def vans(seed):
        parts = [
            Part("plan", "binary", np.full(12, 10.0)),
            Part("recourse", "continuous", np.r_[5.0]),
        ]
        matrix, table = sp.csr_array([[10.0] * 12 + [1.0]]), np.array([[4.0], [16], [104], [116]])
        return Case(parts, matrix, np.zeros(1), table, table[[1, 3]], 2)

    monkeypatch.setitem(CASES, "clinics", vans)
    assert rivals.main(["--cases", "clinics"]) == 0
    cells = [cell.strip() for cell in capsys.readouterr().out.splitlines()[2].split("|")]
    # jaxalp takes 2 and 12 vans, the centres 1 and 11, and one plan for all rows 11.
    assert [float(cell) for cell in cells[6:12:2]] == pytest.approx([70, 90, 125])


@pytest.mark.parametrize("name", CASES)
def test_a_case_is_the_same_model_for_jaxalp_and_the_rivals(name):
    case = CASES[name](3)
    problem, plan = case.model().compile(), np.ones(case.matrix.shape[1])
    plan[case.each("kind") != "binary"] = 10
    row = case.table[:1]
    (expected,) = rivals.costs(case, plan[None], row)
    assert jaxalp.evaluate(problem, plan[None], row)[0, 0] == pytest.approx(expected)
