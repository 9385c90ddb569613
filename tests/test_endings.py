"""The clock, Ctrl-C and failing solvers. A test that the clock does not end would run for hours."""

import itertools
import os
import signal
import threading
import time

import numpy as np
import oracles
import pytest
import scipy.sparse as sp

import jaxalp
from jaxalp import fitting
from jaxalp.solvers import highs
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.program import Program
from jaxalp.solvers.waiting import watched


@pytest.fixture
def ctrl_c():
    """A function that presses it. A job in the background starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: os.kill(os.getpid(), signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def market_split(slack):
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    model = jaxalp.Model()
    y, miss = model.decision(50, kind="binary"), model.decision(6, ub=slack)
    model.add(weights @ y + miss == weights.sum(1) // 2)
    model.minimize(miss.sum())
    return model


def test_ctrl_c_reaches_scip_during_the_static_plan(ctrl_c):
    threading.Timer(0.5, ctrl_c).start()
    with pytest.raises(KeyboardInterrupt):
        jaxalp.fit(market_split(slack=0), 1)


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_ends_a_learner_that_never_looks_at_the_clock(ctrl_c, presses):
    class Sleepy:
        def learn(self, examples):
            for _ in range(presses):
                ctrl_c()
            time.sleep(3600)

    policy = jaxalp.fit(oracles.stocking(1), 2, method=jaxalp.ALP(learner=Sleepy()))
    assert (policy.status, policy.verify().value) == ("interrupted", 1)


@pytest.mark.parametrize("moment", range(1, 200, 22))
def test_ctrl_c_at_any_solve_keeps_the_last_certified_policy(ctrl_c, monkeypatch, moment):
    steps, solves, run = [], itertools.count(1), highs.LP._run

    def counted(lp):
        if steps and next(solves) == moment:
            ctrl_c()
        return run(lp)

    monkeypatch.setattr(highs.LP, "_run", counted)
    policy = jaxalp.fit(oracles.stocking(2), 4, progress=steps.append)
    assert policy.status == "interrupted"
    assert policy.verify().value == min(step.value for step in steps if step.certified)


def test_ctrl_c_between_two_fits_of_a_frontier_keeps_the_earlier_policies(ctrl_c, monkeypatch):
    fits, of = itertools.count(1), fitting.Task.of
    monkeypatch.setattr(
        fitting.Task, "of", lambda *given: (next(fits) == 2 and ctrl_c(), of(*given))[1]
    )
    policies = jaxalp.frontier(oracles.stocking(1), [1, 2, 3])
    assert [(policy.value, policy.status) for policy in policies[1:]] == [(1, "interrupted")] * 2


def test_ctrl_c_as_one_fit_ends_keeps_a_frontier_from_going_on(ctrl_c, monkeypatch):
    finished = fitting.result
    monkeypatch.setattr(fitting, "result", lambda *given: (ctrl_c(), finished(*given))[1])
    policies = jaxalp.frontier(oracles.stocking(1), [1, 2])
    assert (policies[1].value, policies[1].status) == (1, "interrupted")


def test_the_clock_runs_while_the_set_is_measured(monkeypatch):
    monkeypatch.setattr(fitting, "FIRST_PLAN_SECONDS", 0.0)
    monkeypatch.setattr(fitting, "Context", None)  # never reached
    with pytest.raises(jaxalp.Infeasible, match="time limit"):
        jaxalp.fit(oracles.covering(0).model(), 2, time_limit=0)


def test_a_stopped_clock_ends_a_long_lp_which_can_then_be_solved_again():
    rows, clock = sp.random_array((4000, 4000), density=0.01, format="csr", rng=0), Clock()
    ones = np.ones(4000)
    lp = highs.LP(Program(-ones, rows, -np.inf * ones, ones, 0 * ones, ones, ones < 0), clock)
    with clock.share(1.0):
        threading.Timer(0.2, setattr, [clock, "_end", 0]).start()
        with pytest.raises(OutOfTime):
            lp.solve()
    lp.set_cost(ones)
    assert lp.solve().value == 0


def test_a_call_that_cannot_be_cancelled_is_left_behind():
    release = threading.Event()
    with pytest.raises(OutOfTime):
        watched(release.wait, Clock(0.05))
    release.set()
    assert watched(lambda: 7, Clock()) == 7


@pytest.mark.parametrize("moment", [5, 40, 100])
@pytest.mark.parametrize(
    "method",
    ["auto", jaxalp.ALP(learner=jaxalp.DecisionTree(max_regions=4), enhancer=jaxalp.TrustRegion())],
)
def test_one_failed_lp_does_not_end_the_search(monkeypatch, moment, method):
    steps, solves, answers = [], itertools.count(1), highs.LP._answers
    awaited = "static plan" if method == "auto" else "regions"

    def failing(lp):
        if any(step.stage == awaited for step in steps) and next(solves) == moment:
            raise jaxalp.SolverError("no luck")
        return answers(lp)

    monkeypatch.setattr(highs.LP, "_answers", failing)
    policy = jaxalp.fit(oracles.stocking(2), 4, method=method, progress=steps.append)
    assert next(solves) > moment
    assert policy.status == "converged"
    assert policy.value < policy.static_value
    assert method != "auto" or policy.value == pytest.approx(1, rel=1e-3)


def test_a_solver_that_always_fails_is_an_error(monkeypatch):
    monkeypatch.setattr(highs.LP, "_run", lambda lp: highs._Status.kSolveError)
    with pytest.raises(jaxalp.SolverError, match="Solve error"):
        jaxalp.fit(oracles.stocking(2), 2)


def test_a_failure_on_numbers_that_span_too_much_names_them(monkeypatch):
    model = jaxalp.Model()
    y = model.decision(2, kind="binary", name="open")
    model.add([1e-3, 1e9] @ y >= model.uncertain(lb=0, ub=1), name="supply")
    model.minimize(y.sum())
    monkeypatch.setattr(highs.LP, "_run", lambda lp: highs._Status.kSolveError)
    with pytest.raises(
        jaxalp.ModelError, match=r"supply.*open\[0\] \(0.001\).*open\[1\] \(1e\+09\)"
    ):
        jaxalp.fit(model, 1)
