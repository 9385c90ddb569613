"""More time never loses a policy. Here time passes only at the n-th LP, when it all runs out."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from sweeps import sweep

import jaxalp
from jaxalp.plans import rows
from jaxalp.plans.affine_rules import Ruled
from jaxalp.search import incumbent as keeper
from jaxalp.search.settle import settle
from jaxalp.solvers import clock, highs

LIMIT = 1000.0
DEMANDS = np.random.default_rng(0).uniform(0, 10, (60, 2))
PRICES, PREMIUMS = np.array([1.0, 2.0]), np.array([4.0, 3.0])


@pytest.fixture
def run_out_at(monkeypatch):
    """Restarts the time, and has the limit fall after so many more LPs."""
    time, run = SimpleNamespace(), highs.LP._run

    def counted(lp):
        status = run(lp)
        time.lps_left -= 1
        return status

    def restart(lps):
        time.lps_left = lps

    time.monotonic = lambda: 0.0 if time.lps_left > 0 else LIMIT
    monkeypatch.setattr(clock, "time", time)
    monkeypatch.setattr(highs.LP, "_run", counted)
    return restart


def newsvendor(kind, linked=False):
    """What is not in stock is bought at a premium. `linked` makes the recourse one large LP."""
    model = jaxalp.Model()
    stock = model.decision(2, ub=20, kind=kind, stage="first")
    late = model.decision((2, 5 if linked else 1), stage="recourse")
    model.add(stock + late.sum(axis=1) >= model.uncertain(2, lb=0, ub=10))
    if linked:
        model.add(late.sum() <= 100)
    model.minimize(PRICES @ stock + PREMIUMS @ late.sum(axis=1))
    return model


def cost(stock, demands):
    return PRICES @ stock + np.maximum(demands - stock, 0).mean(0) @ PREMIUMS


def least_cost(kind, demands):
    """Each stock is best at a whole number or, if it is continuous, at one of its demands."""
    levels = [range(11)] * 2 if kind == "integer" else demands.T
    return min(cost(np.array(stock), demands) for stock in itertools.product(*levels))


def fits(run_out_at, model, **options):
    """The policy, or None, for ever later limits, until the limit no longer matters."""
    lps = 1
    while True:
        run_out_at(lps)
        try:
            policy = jaxalp.fit(model, 1, time_limit=LIMIT, **options)
        except jaxalp.Infeasible as error:
            policy, is_proven = None, error.proven
            assert not is_proven
        is_in_time = not clock.time.monotonic()
        yield policy
        if is_in_time:
            return
        lps += 1 + lps // 6


@pytest.mark.parametrize("kind", ["continuous", "integer"])
@pytest.mark.parametrize("setting", ["rows", "large rows", "rows and set", "set"])
def test_once_a_limit_gives_a_policy_every_later_one_does(run_out_at, monkeypatch, kind, setting):
    monkeypatch.setattr(rows, "ROUTES", replace(rows.ROUTES, small_terms=0))  # as if it were large
    demands, risk = np.full((1, 2), 10.0), jaxalp.WorstCase()
    if setting != "set":
        demands, risk = DEMANDS, jaxalp.Expectation(DEMANDS, robust=setting == "rows and set")
    found = list(fits(run_out_at, newsvendor(kind, setting == "large rows"), risk=risk))
    policies, best = (
        list(itertools.dropwhile(lambda one: not one, found)),
        least_cost(kind, demands),
    )
    assert None not in policies
    if kind == "continuous" or "set" not in setting:  # otherwise the first plan met is the best
        assert policies[0].solver_gap > 1e-3
    for policy in policies:
        assert policy.value == pytest.approx(cost(policy.plans[0, :2], demands))
        assert policy.bound <= best + 1e-6
        assert policy.value - best <= policy.solver_gap * policy.value + 1e-6
        assert policy.status != "optimal" or policy.value == pytest.approx(best)
    assert {policy.status for policy in policies[:-1]} <= {"time_limit", "optimal"}


def test_integers_that_were_chosen_just_in_time_still_get_their_rules(run_out_at, monkeypatch):
    of = Ruled.of
    monkeypatch.setattr(Ruled, "of", lambda *given: (run_out_at(0), of(*given))[1])
    run_out_at(np.inf)
    policy = jaxalp.fit(newsvendor("integer"), 1, time_limit=LIMIT)
    assert policy.verify().value == pytest.approx(10 * PRICES.sum())


def test_a_first_policy_may_take_seconds_to_certify(run_out_at, monkeypatch):
    certify = keeper.certify

    def slowly(*given):
        clock.time.monotonic = lambda: LIMIT + 5
        return certify(*given)

    monkeypatch.setattr(keeper, "certify", slowly)
    run_out_at(np.inf)
    risk = jaxalp.Expectation(DEMANDS, robust=False)
    policy = jaxalp.fit(newsvendor("integer"), 1, risk=risk, time_limit=LIMIT)
    assert policy.value == pytest.approx(least_cost("integer", DEMANDS))


def test_tangents_that_are_cut_short_leave_their_best_plan(run_out_at):
    model = jaxalp.Model()
    share = model.decision(2, ub=1)
    model.add(share.sum() == 1)
    model.minimize(model.uncertain(2, lb=0, ub=10) @ share)
    found = list(fits(run_out_at, model, risk=jaxalp.CVaR(DEMANDS, 0.9)))
    policies = list(itertools.dropwhile(lambda one: not one, found))
    assert None not in policies
    assert policies[0].value > policies[-1].value + 0.1
    for policy in policies:
        assert policy.value == pytest.approx(np.sort(DEMANDS @ policy.plans[0])[-6:].mean())
        assert policy.bound <= policies[-1].value + 1e-6


@pytest.mark.parametrize(
    ("has_first_stage", "robust"), sweep(itertools.product([False, True], repeat=2))
)
def test_plans_for_several_regions_survive_the_limit(run_out_at, has_first_stage, robust):
    model = jaxalp.Model()
    stock = model.decision(2, ub=20)
    late = model.decision(2, stage="recourse")
    model.add(stock + late >= model.uncertain(2, lb=0, ub=10))
    model.add(
        stock.sum() <= model.decision(ub=40, stage="first") if has_first_stage else late <= 10
    )
    model.minimize(PRICES @ stock + PREMIUMS @ late)
    halves, outcomes = jaxalp.Partition.best_response(np.array([[1.0, 0, 0], [0, 0, 0.5]])), []

    class Halves:
        def run(self, context, incumbent):
            run_out_at(lps)
            outcomes.append("lost")
            policy = incumbent.certified(settle(context, halves), "halves")
            if policy is not None:
                outcomes[-1] = "kept" if context.clock.remaining else "kept at the limit"

    lps, risk = 1, jaxalp.CVaR(DEMANDS[:12], 0.5, robust=robust)
    while "kept" not in outcomes:
        run_out_at(np.inf)
        with ThreadPoolExecutor(1) as in_turn:  # so that the n-th LP is always the same one
            jaxalp.fit(model, 2, method=Halves(), risk=risk, time_limit=LIMIT, executor=in_turn)
        lps += 1 + lps // 3
    assert "lost" not in outcomes[outcomes.index("kept at the limit") :]
