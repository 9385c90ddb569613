import numpy as np
import pyscipopt
import pytest
import scipy.sparse as sp

from jaxalp.errors import SolverError
from jaxalp.solvers import highs, milp, proofs, scip
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder


def program(cost, rows, lb=-np.inf, ub=np.inf, most=np.inf, integer=False):
    builder = Builder()
    x = builder.columns(len(cost), ub=most, cost=cost, integer=integer)
    builder.terms(builder.rows(len(rows), lb, ub)[:, None], x, np.array(rows, float))
    return builder.build()


def test_a_gain_below_the_solvers_tolerance_is_not_proven_away():
    slight = program([-1e-13, 1], [[1, 1]], ub=1e13)
    assert LP(slight, Clock()).solve().value == 0
    assert LP(slight, Clock()).prove().bound <= -1


def test_a_coefficient_that_the_solver_drops_proves_no_infeasibility():
    faint = program([1.0, 1.0], [[1e-14, 1]], lb=2, most=[np.inf, 1])
    assert LP(faint, Clock()).solve().status == "infeasible"
    assert LP(faint, Clock()).prove().status == "limit"


def test_a_coefficient_that_the_solver_drops_proves_no_unboundedness():
    faint = program([-1.0, 0.0], [[1e-14, 1]], ub=1)
    assert LP(faint, Clock()).solve().status == "unbounded"
    assert LP(faint, Clock()).prove().status == "limit"


@pytest.mark.parametrize("seed", range(5))
def test_any_multipliers_give_a_bound_and_the_best_close_the_gap(seed):
    rng = np.random.default_rng(seed)
    profits, weights = rng.uniform(1, 2, (2, 6))
    knapsack = program(-profits, [weights], ub=4, most=1.0)
    order = np.argsort(-profits / weights)
    best = -np.interp(4, np.r_[0, weights[order].cumsum()], np.r_[0, profits[order].cumsum()])
    assert LP(knapsack, Clock()).prove().bound == pytest.approx(best, rel=1e-12)
    for dual in rng.normal(size=(20, 1)):
        assert proofs.lower_bound(knapsack, dual, np.zeros(6)).value <= best


def test_a_row_that_highs_refuses_is_an_error():
    lp = LP(program([1.0], [[1]], lb=1), Clock())
    with pytest.raises(SolverError, match="refused a row"):
        lp.add_rows(sp.csr_array([[2e15]]), np.array([1e16]), np.array([np.inf]))


def test_a_stalled_simplex_is_retried_another_way(monkeypatch):
    monkeypatch.setattr(highs, "STALL_PIVOTS", (1, 0))
    rows = np.eye(9) + np.roll(np.eye(9), 1, axis=1)  # an odd cycle, covered by halves
    assert LP(program(np.ones(9), rows, lb=1), Clock()).solve().value == pytest.approx(4.5)


def test_an_unbounded_program_at_a_node_limit_has_no_bound(monkeypatch):
    weights = np.random.default_rng(0).integers(0, 100, (5, 40))
    half, free = weights.sum(1) // 2, np.arange(41) == 40  # a market split, and a free gain
    rows = np.pad(weights, ((0, 0), (0, 1)))
    split = program(-1.0 * free, rows, half, half, np.where(free, np.inf, 1), integer=True)
    monkeypatch.setattr(scip, "ENDLESS_NODES", 5)
    for found in (
        scip.solve(split, scip.Settings(nodes=5), Clock()),
        milp.solve(split, milp.Effort(lean_nodes=5, full_nodes=5), Clock()),
    ):
        assert (found.status, found.bound) == ("limit", -np.inf)


def test_presolve_alone_proves_no_infeasibility(monkeypatch):
    searches, run = [], scip._run
    monkeypatch.setattr(
        scip, "_run", lambda model, clock: (run(model, clock), searches.append(model))
    )
    odd = program([1.0, 1.0], [[2, -2]], 1, 1, most=3.0, integer=True)
    assert scip.solve(odd, scip.Settings(), Clock()).status == "infeasible"
    assert [model.getParam("presolving/maxrounds") for model in searches] == [-1, 0]


def test_scips_errors_are_raised_and_not_printed_but_other_users_keep_theirs(capfd):
    with pytest.raises(SolverError, match="objective"):
        scip.solve(program([1e25], [[1]], lb=1, integer=True), scip.Settings(), Clock())
    assert capfd.readouterr() == ("", "")
    with pytest.raises(Exception, match="SCIP"):
        pyscipopt.Model().addVar(obj=1e25)
    assert "ERROR" in capfd.readouterr().err
