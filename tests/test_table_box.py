"""A table's robust fit that fails says whether the rows are the cause, or their box."""

import numpy as np
import pytest

import jaxalp

ROWS = np.array([[1.0, 9.0], [5.0, 5.0], [9.0, 1.0]])


def oven(room, stage="plan", ub=np.inf):
    """Two loads, which sum to 10 in every row but to 18 in a corner of the box, share one oven."""
    model = jaxalp.Model()
    baked = model.decision(2, stage=stage, name="baked")
    model.add([baked >= model.uncertain(2, lb=-ub, ub=ub, name="load"), baked.sum() <= room])
    model.minimize(baked.sum() + model.decision(name="idle"))
    return model


@pytest.mark.parametrize("K", [1, 3])
@pytest.mark.parametrize("stage", ["plan", "recourse"])
def test_the_box_is_named_as_the_cause(K, stage):
    if (K, stage) == (1, "plan"):  # no single plan serves these rows either
        with pytest.raises(jaxalp.Infeasible) as caught:
            jaxalp.fit(oven(12), K, risk=jaxalp.Expectation(ROWS))
        assert "box" not in str(caught.value)
        return
    with pytest.raises(jaxalp.Infeasible, match=r"cause is the table's box.*robust=False"):
        jaxalp.fit(oven(12, stage), K, risk=jaxalp.Expectation(ROWS))
    on_rows = jaxalp.Expectation(ROWS, robust=False)
    assert jaxalp.fit(oven(12, stage), K, risk=on_rows).value == pytest.approx(10)


def test_a_row_that_has_no_plan_is_named_instead():
    with pytest.raises(jaxalp.Infeasible, match=r"load\[0\] = 8, load\[1\] = 8") as caught:
        jaxalp.fit(oven(12), 4, risk=jaxalp.Expectation([*ROWS, [8, 8]]))
    assert "robust" not in str(caught.value)


def test_a_declared_set_is_not_called_the_table_s_box():
    with pytest.raises(jaxalp.Infeasible, match=r"rest of the uncertainty set.*robust=False"):
        jaxalp.fit(oven(12, "recourse", ub=10), 1, risk=jaxalp.CVaR(ROWS, 0.5))


def test_an_equality_that_only_the_rows_keep_names_the_way_out():
    model = jaxalp.Model()
    model.add((total := model.decision()) == model.uncertain(2).sum())
    model.minimize(total)
    with pytest.raises(jaxalp.ModelError, match=r"table's box.*robust=False"):
        jaxalp.fit(model, 1, risk=jaxalp.Expectation(ROWS))


def test_a_region_without_rows_does_not_make_the_objective_unbounded():
    """Buying to sell loses in both rows, but would gain without limit in a corner of their box."""
    model = jaxalp.Model()
    stock, traded = model.decision(name="stock"), model.decision(name="traded")
    ask, bid = model.uncertain(2, name="price")
    model.add(stock >= ask)
    model.minimize(stock + (ask - bid) * traded)

    class Corner:
        def learn(self, examples):
            return jaxalp.Partition.tree(np.array([[1.0, 0, -0.1], [0, 1.0, -0.9]]))

    risk = jaxalp.Expectation([[2, 1], [5, 4]])
    policy = jaxalp.fit(model, 3, risk=risk, method=jaxalp.ALP(learner=Corner()))
    assert policy.verify().value == pytest.approx((2.3 + 5) / 2)
