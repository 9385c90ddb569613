"""Labels, against NumPy on arrays that are put in order by hand."""

import operator
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import jaxalp
from jaxalp import ModelError

SITES, SHOPS = ["Leeds", "York"], ["north", "south", "west"]
SHIP = np.array([[2.0, 3, 5], [7, 11, 13]])  # the plan at which expressions are evaluated
COST = np.array([[1.0, 4, 9], [16, 25, 36]])
FRAME = pd.DataFrame(COST, SITES, SHOPS).loc[["York", "Leeds"], ["south", "west", "north"]]
BY_SHOP, BY_SITE = FRAME.loc["Leeds"], FRAME["north"]  # COST[0] and COST[:, 0], out of order


def evaluated(function, shape=(SITES, SHOPS), plan=SHIP):
    """The labels and the values, at `plan`, of the expression or comparison that it returns."""
    model = jaxalp.Model()
    result = function(model.decision(shape, name="ship"))
    is_expression = type(result).__name__ == "Expression"
    model.add(result <= 0 if is_expression else result, name="c")
    model.minimize(0)
    problem = model.compile()
    values = problem.constraints(np.ravel(plan), [])
    labels = [name[2:-1] for name in problem.constraint_names]
    return labels, values.reshape(problem.constraint_blocks[0].shape)


def grid(rows, columns):
    return [f"{row},{column}" for row in rows for column in columns]


@pytest.mark.parametrize(
    ("shape", "labels"),
    [
        (SITES, SITES),
        (tuple(SITES), SITES),
        (np.array(SITES), SITES),
        (pd.Series(SITES), SITES),
        (pd.Series(SITES * 2).unique(), SITES),
        (pd.CategoricalIndex(SITES), SITES),
        (dict.fromkeys(SITES), SITES),
        ({8: 0, 3: 0}.keys(), ["8", "3"]),
        (pd.Index([8, 12, 17]), ["8", "12", "17"]),
        (pd.period_range("2030-01", periods=2, freq="M"), ["2030-01", "2030-02"]),
        (pd.MultiIndex.from_product([SITES, [1, 2]]), grid(SITES, [1, 2])),
        ([("a", "b"), ("a", "c")], ["a,b", "a,c"]),
        (xr.DataArray([0, 0], {"hour": [8, 3]}).hour, ["8", "3"]),
        ((SITES, SHOPS), grid(SITES, SHOPS)),
        ([SITES, 2], grid(SITES, [0, 1])),
        ((1, [8, 3]), ["0,8", "0,3"]),
        ([2, 3], grid(range(2), range(3))),
        (np.array([2, 3]), grid(range(2), range(3))),
        (pd.Series([2, 3]), grid(range(2), range(3))),
        (np.array(2), ["0", "1"]),
    ],
)
def test_shapes(shape, labels):
    model = jaxalp.Model()
    model.minimize(model.decision(shape, name="x").sum())
    model.uncertain(shape, name="u")
    problem = model.compile()
    assert problem.decision_names == [f"x[{label}]" for label in labels]
    assert problem.uncertain_names == [f"u[{label}]" for label in labels]


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ("north", "lone text 'north'"),
        ((SITES, "north"), "lone text"),
        ({"a", "b"}, "no order"),
        (["a", "b", "a"], "'a' is repeated"),
        (pd.Index([1, "1"]), "'1' is repeated"),
        (pd.Index(["a", None]), "label 1.*blank"),
        ((["a,b", "a"], ["c", "b,c"]), r"two entries.*\[a,b,c\]"),
        ([2.5, 3], "a shape is"),
        (None, "a shape is"),
    ],
)
def test_bad_shapes(shape, message):
    with pytest.raises(ModelError, match=message):
        jaxalp.Model().decision(shape)


@pytest.mark.parametrize(
    ("function", "labels", "values"),
    [
        (lambda x: x["York"], SHOPS, SHIP[1]),
        (lambda x: x["York", "north"], [""], 7),
        (lambda x: x[0, "west"], [""], 5),
        (lambda x: x[..., "south"], SITES, SHIP[:, 1]),
        (lambda x: x[:, ["west", "north"]], grid(SITES, ["west", "north"]), SHIP[:, [2, 0]]),
        (lambda x: x[["York"], ["west", "north"]], ["York,west", "York,north"], [[13, 7]]),
        (lambda x: x[-1, BY_SHOP.index], list(BY_SHOP.index), [11, 13, 7]),
        (lambda x: x[0]["north":"south"], SHOPS[:2], [2, 3]),
        (lambda x: x[0]["south":"north":-1], ["south", "north"], [3, 2]),
        (lambda x: x[1, [2, 0]], ["west", "north"], [13, 7]),
        (lambda x: x[1, [2, -1]], ["0", "1"], [13, 13]),
        (lambda x: x[[0, 1], [1, 2]], ["0", "1"], [3, 13]),
        (lambda x: x[0, None, [2, 1]], ["west,0", "south,0"], [[5], [3]]),
        (lambda x: x[:, BY_SHOP > 2], grid(SITES, SHOPS[1:]), SHIP[:, 1:]),
        (lambda x: x[FRAME > 20], ["York,south", "York,west"], [11, 13]),
        (lambda x: x[COST < 5], ["Leeds,north", "Leeds,south"], [2, 3]),
        (lambda x: x.sum(0), SHOPS, SHIP.sum(0)),
        (sum, SHOPS, SHIP.sum(0)),
        (lambda x: x.mean(1, keepdims=True), grid(SITES, [0]), SHIP.mean(1, keepdims=True)),
        (lambda x: -x.T, grid(SHOPS, SITES), -SHIP.T),
        (lambda x: np.swapaxes(x[:1], 0, 1), grid(SHOPS, ["Leeds"]), SHIP[:1].T),
        (lambda x: x.ravel(), grid(SITES, SHOPS), SHIP.ravel()),
        (lambda x: x.reshape(3, 2), grid(range(3), range(2)), SHIP.reshape(3, 2)),
        (lambda x: np.cumsum(x, axis=0), grid(SITES, SHOPS), SHIP.cumsum(0)),
        (lambda x: np.diff(x), grid(SITES, SHOPS[1:]), np.diff(SHIP)),
        (lambda x: x[0] - np.roll(x[0], 1), SHOPS, [-3, 1, 2]),
        (lambda x: x[0] - np.concatenate([x[0, -1:], x[0, :-1]]), SHOPS, [-3, 1, 2]),
        (lambda x: x[0, 1:] - x[0, :-1].unlabelled(), SHOPS[1:], [1, 2]),
        (lambda x: np.flip(x[0]), SHOPS[::-1], [5, 3, 2]),
        (lambda x: np.tile(x[:, 0], (2, 1)), grid(range(2), SITES), [[2, 7], [2, 7]]),
        (lambda x: np.stack([x[0], x[1, ::-1]]), grid(range(2), SHOPS), SHIP),
        (lambda x: np.column_stack([x[0], x[1, ::-1]]), grid(SHOPS, range(2)), SHIP.T),
        (lambda x: np.hstack([x[:, :1], x[::-1, 1:]]), grid(SITES, SHOPS), SHIP),
        (lambda x: x[0][:, None] - x[0], grid(SHOPS, SHOPS), SHIP[0][:, None] - SHIP[0]),
        (lambda x: np.diagonal(x[0][:, None] + x[1]), SHOPS, SHIP.sum(0)),
        (lambda x: x + x[::-1, ::-1].T, grid(SITES, SHOPS), 2 * SHIP),
        (lambda x: x.sum(1) - x, grid(SITES, SHOPS), SHIP.sum(1)[:, None] - SHIP),
        (lambda x: x @ BY_SHOP, SITES, SHIP @ COST[0]),
        (lambda x: x[0] @ BY_SHOP.to_dict(), [""], SHIP[0] @ COST[0]),
        (lambda x: BY_SHOP @ x[0], [""], SHIP[0] @ COST[0]),
        (lambda x: BY_SITE @ x, SHOPS, COST[:, 0] @ SHIP),
        (lambda x: np.dot(FRAME, x[0]), SITES[::-1], COST[::-1] @ SHIP[0]),
        (lambda x: x[:, 0] + FRAME @ x[0], SITES, SHIP[:, 0] + COST @ SHIP[0]),
        (lambda x: x @ FRAME.T, grid(SITES, SITES[::-1]), SHIP @ COST[::-1].T),
        (
            lambda x: x[0, 0] * FRAME + COST[::-1, [1, 2, 0]] - x,
            grid(SITES, SHOPS),
            3 * COST - SHIP,
        ),
        (lambda x: (x[0, 0] * BY_SHOP + BY_SHOP[::-1]) + x[0], SHOPS, 3 * COST[0] + SHIP[0]),
        (lambda x: x[0] + {"west": x[1, 2], "south": 0, "north": 1}, SHOPS, [3, 3, 18]),
    ],
)
def test_labels_follow_their_entries(function, labels, values):
    found_labels, found = evaluated(function)
    assert found_labels == labels
    assert found.shape == np.shape(values)
    np.testing.assert_allclose(found, values)


def test_keys_by_position_keep_each_label_on_its_entry():
    axes = [["a", "b", "c"], ["d", "e", "f"], ["g", "h", "i"]]
    parts = [1, slice(None), slice(None, 0, -1), [2, 0], np.array([True, False, True])]
    plan, rng = np.arange(27.0).reshape(3, 3, 3), np.random.default_rng(0)
    for _ in range(60):
        key = tuple(parts[k] for k in rng.integers(len(parts), size=3))
        labels, values = evaluated(operator.itemgetter(key), axes, plan)
        np.testing.assert_array_equal(values, plan[key])
        for label, value in zip(labels, values.flat, strict=True):
            true = {axes[k][at] for k, at in enumerate(np.unravel_index(int(value), plan.shape))}
            assert set(filter(str.isalpha, label)) <= true
            assert label.count(",") < sum(map(str.isalpha, label)) or sum(map(np.ndim, key)) != 1


DATA = {
    "frame": (FRAME, COST),
    "transposed frame": (FRAME.T, COST),
    "series of the last axis": (BY_SHOP, COST[0]),
    "series of the first axis": (BY_SITE, COST[:, :1]),
    "stacked series": (FRAME.stack(), COST),
    "dict": (BY_SHOP.to_dict(), COST[0]),
    "dict of dicts": (FRAME.to_dict(), COST),
    "dict of pairs": (FRAME.stack().to_dict(), COST),
    "list of series": ([BY_SHOP, FRAME.loc["York"][::-1]], COST),
    "xarray": (xr.DataArray(FRAME.T), COST),
    "default index": (pd.Series(COST[0]), COST[0]),
    "default rows": (FRAME.loc[SITES].reset_index(drop=True), COST),
}


@pytest.mark.parametrize(("data", "plain"), DATA.values(), ids=DATA)
def test_data_is_aligned_on_either_side_and_in_bounds(data, plain):
    def gap(function):
        labels, values = evaluated(function)
        cells = (frozenset(label.split(",")) for label in labels)
        found = dict(zip(cells, values.flat, strict=True))
        return [[found[frozenset([site, shop])] for shop in SHOPS] for site in SITES]

    np.testing.assert_allclose(gap(lambda x: x / data), SHIP / plain)
    np.testing.assert_allclose(gap(lambda x: x <= data), SHIP - plain)
    np.testing.assert_allclose(gap(lambda x: data <= x), plain - SHIP)
    np.testing.assert_allclose(np.abs(gap(lambda x: data == x)), abs(plain - SHIP))
    np.testing.assert_allclose(gap(lambda x: x + data * x), SHIP + plain * SHIP)
    np.testing.assert_allclose(gap(lambda x: x + (data - x)), plain + 0 * SHIP)
    np.testing.assert_allclose(gap(lambda x: np.multiply(data, x)), plain * SHIP)
    model = jaxalp.Model()
    model.minimize(model.decision((SITES, SHOPS), lb=data, ub=data).sum())
    problem = model.compile()
    assert problem.lb.tolist() == problem.ub.tolist() == (plain + 0 * SHIP).ravel().tolist()


def test_bounds_from_a_frame_of_one_row_and_with_none():
    model = jaxalp.Model()
    most = pl.DataFrame(FRAME.to_dict("list")).max()
    model.minimize(model.decision(SHOPS, lb={"west": None, "north": 1, "south": 2}, ub=most).sum())
    problem = model.compile()
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([1, 2, -np.inf], [16, 25, 36])


def test_axes_with_the_same_labels_follow_numpy():
    square, plan = (SITES, SITES), SHIP[:, :2]
    np.testing.assert_allclose(evaluated(lambda x: x * BY_SITE, square, plan)[1], plan * [1, 16])
    np.testing.assert_allclose(evaluated(lambda x: x - x.T, square, plan)[1], plan - plan.T)


def test_numbers_dates_and_tuples_as_labels():
    plan, hours = [2, 3, 5], pd.Index([2, 0, 1])
    assert evaluated(lambda x: x[0] + 10 * x["0"], hours, plan)[1] == 32
    assert evaluated(lambda x: x @ pd.Series([1, 10, 100]), hours, plan)[1] == 253
    assert evaluated(lambda x: x @ pd.Series([1, 10, 100]), hours + 1, plan)[1] == 532
    days = pd.date_range("2030-01-01", periods=3)
    assert evaluated(lambda x: x @ pd.Series([1, 10, 100], days[::-1]), days, plan)[1] == 235
    assert evaluated(lambda x: x[days[1] :].sum(), days, plan)[1] == 8
    arcs = [(1, 2), (2, 1), (1, 3)]
    assert evaluated(lambda x: x[2, 1] + 10 * x[[(1, 3)]].sum(), arcs, plan)[1] == 53
    assert evaluated(lambda x: x[(1, 3), 0], (arcs, 1), plan)[1] == 5


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda x: x * BY_SHOP.drop("west"), "lacks 'west'"),
        (lambda x: x * BY_SITE.rename({"York": "Hull"}), "lacks 'York'.*extra 'Hull'"),
        (lambda x: x * FRAME.assign(east=1), "extra 'east'"),
        (lambda x: x * pd.concat([BY_SHOP, BY_SHOP[:1]]), "'south' is repeated"),
        (lambda x: x * FRAME.stack()[1:], "lacks 'York,south'"),
        (lambda x: x @ BY_SHOP.drop("west"), "lacks 'west'"),
        (lambda x: BY_SHOP.drop("west") @ x[0], "'west'"),
        (lambda x: x[0, 1:] - x[0, :-1], "'west'.*unlabelled"),
        (lambda x: x[["York"]] + x, "'Leeds'"),
        (lambda x: x.sum(1, keepdims=True) <= BY_SITE, "more than one axis"),
        (lambda x: x * BY_SHOP.replace(9, np.nan), r"entry \[west\].*NaN"),
        (lambda x: x["Hull"], "'Hull'.*'Leeds', 'York'"),
        (lambda x: x["York", "west", "x"], "more axes"),
        (lambda x: x.unlabelled()["York"], "no labels"),
        (lambda x: x.unlabelled() * BY_SHOP.to_dict(), "goes by label"),
        (lambda x: x[0, 1] * x[1, 0], r"ship\[(Leeds,south|York,north)\] by"),
        (lambda x: x + np.ones(4), r"labels=\(\['Leeds', 'York'\]"),
        (lambda x: FRAME @ x.T, r"np\.dot"),
        (lambda x: xr.DataArray(BY_SHOP) * x, "expression on the left"),
        (lambda x: jaxalp.Model().decision(SITES, ub=BY_SITE[:1]), "ub of.*lacks 'Leeds'"),
        (lambda x: jaxalp.Model().decision(SITES, lb=BY_SITE, ub=2), r"\[York\] has lb = 16"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ModelError, match=message):
        evaluated(mistake)


def test_a_plain_axis_goes_by_position_and_warns_of_a_second_order():
    model = jaxalp.Model()
    y = model.decision(3, ub=BY_SHOP)
    model.add(y >= BY_SHOP / 2, name="least")
    with pytest.warns(UserWarning, match="met before in the order"):
        model.minimize(BY_SHOP[SHOPS] @ y)
    problem = model.compile()
    assert problem.ub.tolist() == [4, 9, 1]
    assert problem.objective(SHIP[0], []) == COST[0] @ SHIP[0]
    assert problem.constraint_names == ["least[0]", "least[1]", "least[2]"]


def test_a_sorted_frame_beside_its_original_is_warned_of():
    cost, y = pd.Series([3, 1, 2]), jaxalp.Model().decision(3)
    with pytest.warns(UserWarning, match="by position"):
        cost * y + cost.sort_values()


def test_a_category_is_labelled_by_its_words():
    model = jaxalp.Model()
    day, y = model.uncertain(name="day", categories=["Mon", "Sat"]), model.decision()
    extra = pd.Series({"Sat": 5, "Mon": 1})
    model.add(y >= day * extra + 10 * day["Mon"] + extra @ day, name="c")
    model.minimize(y)
    problem = model.compile()
    assert problem.constraints([0], [1, 0]).tolist() == [12, 11]
    assert problem.constraints([0], [0, 1]).tolist() == [5, 10]
    assert not any(block.labels for block in problem.uncertain_blocks + problem.constraint_blocks)
    with pytest.raises(ModelError, match="lacks 'Sat'"):
        day @ extra.rename({"Sat": "Sun"})
    with pytest.warns(UserWarning, match="none of the categories"):
        day @ BY_SITE


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table, dict])
@pytest.mark.parametrize("scale", [1, 2])
def test_a_hull_matches_columns_by_label(library, scale):
    model = jaxalp.Model()
    demand = model.uncertain(SITES, name="demand")
    points = library({"note": ["a", "b"], "York": [10, 20], "Leeds": [2, 4]})
    model.restrict(jaxalp.hull(scale * demand, points))
    model.minimize(model.decision())
    limits = model.compile().uncertainty
    assert (scale * limits.ub[:2]).tolist() == [4, 20]


@pytest.mark.parametrize(
    "points",
    [
        [FRAME, 2 * FRAME[::-1]],
        xr.concat([xr.DataArray(FRAME.T), xr.DataArray(2 * FRAME.T)], "day"),
    ],
)
def test_a_hull_of_a_matrix(points):
    model = jaxalp.Model()
    model.restrict(jaxalp.hull(model.uncertain((SITES, SHOPS)), points))
    model.minimize(model.decision())
    assert model.compile().uncertainty.ub[:6].tolist() == (2 * COST).ravel().tolist()


def test_a_labelled_model_is_fitted_saved_and_verified(tmp_path):
    sales = pd.DataFrame({"west": [1, 2], "north": [4, 3], "south": [5, 6]})
    model = jaxalp.Model()
    ship = model.decision((SITES, SHOPS), name="ship")
    demand = model.uncertain(sales.columns, lb=0, ub=sales.max(), name="demand")
    model, ship, demand = pickle.loads(pickle.dumps((model, ship, demand)))
    model.add(ship.sum(axis=0) >= demand, name="cover")
    model.add(abs(ship["York"] - 1) <= 1, name="near")
    model.minimize((FRAME * ship).sum())
    jaxalp.fit(model, 1).save(tmp_path / "policy.json")
    policy = jaxalp.load(tmp_path / "policy.json")
    assert policy.value == pytest.approx(COST[0] @ [4, 6, 2], rel=1e-4)
    assert {"cover[west]", "near[north].case[1]"} <= set(policy.verify().slack)
