"""Claims against enumeration, in odd units, on degenerate sets and with lopsided numbers."""

import claims
import lopsided
import pytest
import staged
from sweeps import sweep


@pytest.mark.parametrize("seed", sweep([1070, *range(8 * len(claims.SETS))], 1 + len(claims.SETS)))
def test_claims_hold_in_any_units_and_on_any_set(seed, capfd):
    assert claims.check(seed) != "none found"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", sweep(range(60), 20))
def test_lopsided_numbers_give_the_exact_answer(seed, capfd):
    assert lopsided.check(seed) in ("optimal", "converged", "proven infeasible")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", sweep(range(1, len(staged.FAMILIES)), 6))
def test_claims_hold_with_stages_categories_and_uneven_rows(seed, capfd):
    assert staged.check(seed) != "none found"
    assert capfd.readouterr() == ("", "")
