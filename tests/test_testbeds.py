import numpy as np
import pytest
from scipy.optimize import linprog

import jaxalp


def relaxed_optimum(problem, scenarios):
    """The best single plan for all these scenarios, with the objective at the first."""
    rows = [problem.constraints.at_scenario(scenario) for scenario in scenarios]
    A, b = np.vstack([a.toarray() for a, _ in rows]), -np.concatenate([c for _, c in rows])
    cost = problem.objective.at_scenario(scenarios[0])[0].toarray()[0]
    return problem.sense * linprog(cost, A, b, bounds=np.c_[problem.lb, problem.ub]).fun


def test_capital_budgeting_moves_costs_and_profits_by_half():
    problem = jaxalp.testbeds.capital_budgeting(20, seed=3).compile()
    everything = np.ones(20)
    budget = -problem.constraints(0 * everything, np.zeros(4))[0]
    for level in (-1, 0, 1):
        market, cost = np.full(4, level), 2 * budget * (1 + level / 2)
        assert problem.constraints(everything, market) == pytest.approx(cost - budget)
        assert -problem.objective(everything, market) == pytest.approx(0.8 * cost / 5)


@pytest.mark.parametrize("nodes", [7, 20])
def test_shortest_path_has_a_route_that_delays_lengthen_by_half(nodes):
    problem = jaxalp.testbeds.shortest_path(nodes, seed=1, budget=2).compile()
    pairs, arcs = nodes * (nodes - 1), len(problem.lb)
    assert arcs == pairs - int(0.7 * pairs + 1e-9)
    assert problem.uncertainty.b.tolist() == [2]
    quick, slow = (relaxed_optimum(problem, [np.full(arcs, delay)]) for delay in (0, 1))
    assert slow == pytest.approx(1.5 * quick)
    assert quick > 0


def test_project_management_has_the_known_values():
    problem = jaxalp.testbeds.project_management(4).compile()
    vertices = 0.5 + np.vstack([np.eye(4), -np.eye(4)]) / 2
    assert relaxed_optimum(problem, vertices) == pytest.approx(4)
    assert relaxed_optimum(problem, vertices[:1]) == pytest.approx((4 + 1) / 2)


def test_too_small_a_size_is_refused():
    with pytest.raises(jaxalp.ModelError, match="nodes"):
        jaxalp.testbeds.shortest_path(2)
