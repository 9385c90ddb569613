import json
import os
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from documents import edited, write
from policies import certified, staircase, two_plans

import jaxalp
from jaxalp.partition import Partition
from jaxalp.policy.contents import SchemeBound

SAVED = Path(__file__).parent / "saved"
TABLE = np.random.default_rng(0).uniform(0, 7, (20, 2))


def lifted():
    model = jaxalp.Model()
    y, xi = model.decision(2, lb=None, name="größe"), model.uncertain((1, 2), name="ξ")
    model.restrict(abs(xi - 1 / 3).sum() <= 1)
    model.add([y[0] >= xi.sum(), y[1] == 0.1])
    model.maximize(xi[0, 0] * y[1] - y[0])
    partition = Partition.best_response(np.random.default_rng(0).normal(size=(3, 3)))
    limit = SchemeBound("tree", 3, np.inf, np.inf, False)
    plans = [[2, 0.1], [np.pi, 0.1], [2, 0.1]]
    return certified(model, partition, plans, scheme_bound=limit, static_value=-np.inf, boxed=True)


def certain():
    model = jaxalp.Model()
    model.minimize(model.decision(kind="integer"))
    return certified(model, Partition.whole(0), [[0]])


EXAMPLES = {
    "robust": two_plans,
    "lifted": lifted,
    "certain": certain,
    "mean": lambda: two_plans(jaxalp.Expectation(TABLE, np.arange(20))),
    "cvar": lambda: two_plans(jaxalp.CVaR(TABLE, 0.8, robust=False)),
    "worst": lambda: two_plans(jaxalp.WorstCase(TABLE)),
    "packed": lambda: two_plans(jaxalp.Expectation(np.random.default_rng(0).random((60_000, 2)))),
}


def assert_same(one, other):
    if is_dataclass(one):
        assert type(one) is type(other)
        for field in fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif sp.issparse(one):
        assert_same(one.toarray(), other.toarray())
    elif isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, strict=True)
    else:
        np.testing.assert_equal(one, other)


@pytest.fixture
def path(tmp_path):
    two_plans(jaxalp.Expectation(TABLE[:2])).save(tmp_path / "policy.json")
    return tmp_path / "policy.json"


def places(value, where=()):
    """The path to every value in a document, and the value."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*where, key), value[key]
            yield from places(value[key], (*where, key))


@pytest.mark.parametrize("name", EXAMPLES)
def test_everything_is_kept_in_strict_json(name, path):
    policy = EXAMPLES[name]()
    policy.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    loaded = jaxalp.load(path)
    assert_same(policy, loaded)
    assert loaded.verify().value == pytest.approx(policy.value)


def test_the_version_1_files_still_load():
    robust = jaxalp.load(SAVED / "v1-robust.json")
    assert (robust.verify().value, robust.static_value, robust.K) == (6000, 7000, 3)
    assert robust([[85, 40], [30, 95], [50, 50]]).tolist() == [[10, 7], [6, 10], [8, 9]]
    sampled = jaxalp.load(SAVED / "v1-sampled.json")
    # The worst half of the probability: 0.25 each of the costs 47 and 44.
    assert sampled.verify().value == sampled.value == pytest.approx(45.5)
    assert sampled([[1, 2], [9, 3]]).tolist() == [[7, 10], [10, 9]]
    assert (sampled.risk.alpha, sampled.risk.weights.tolist()) == (0.5, [0.5, 0.25, 0.25])
    assert (sampled.boxed, sampled.scheme_bound.scheme) == (True, "tree")


def test_layout_and_the_spelling_of_numbers_do_not_count(path):
    whole = json.loads(path.read_text().replace(".0,", ","))
    path.write_text(json.dumps(whole, indent=4, sort_keys=True), "utf-16", newline="\r\n")
    assert jaxalp.load(path).value == 44


def test_an_edit_of_any_field_is_refused(path):
    document = json.loads(path.read_text())
    for where, value in places(document):
        write(path, edited(document, where, value + 1 if type(value) in (int, float) else "other"))
        with pytest.raises(jaxalp.ModelError, match=r"edited|not a policy"):
            jaxalp.load(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[: len(text) // 2], "cut off"),
        (lambda text: "", "empty"),
        (lambda text: "a,b\n1,2", "not a policy"),
        (lambda text: "[1]", "not a policy"),
        (lambda text: text.replace('"nan"', "NaN"), "holds NaN"),
        (lambda text: text.replace('"value"', '"value": 1, "value"', 1), "twice"),
        (lambda text: text.replace('"checksum"', '"sum"'), "'checksum' is missing"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(path, change, cause):
    path.write_text(change(path.read_text()))
    with pytest.raises(jaxalp.ModelError, match=cause):
        jaxalp.load(path)


@pytest.mark.parametrize(
    "tree", [[], [0, 1], [[0, -1], 0], [[0, -1], 0, 0], [[0, -1], 0, 2], [[0], 0], [[1, -1], 0, 1]]
)
def test_only_a_true_tree_is_loaded(path, tree):
    write(path, edited(json.loads(path.read_text()), ("partition", "tree"), tree), signed=True)
    with pytest.raises(jaxalp.ModelError, match=r"partition\.tree"):
        jaxalp.load(path)


@pytest.mark.parametrize("wrong", [None, "text", [[1], 2], {}, -7])
def test_a_wrong_field_under_a_good_checksum_never_gives_a_traceback(path, wrong):
    document, refusals = json.loads(path.read_text()), 0
    for where, _ in places(document):
        write(path, edited(document, where, wrong), signed=True)
        try:
            repr(jaxalp.load(path))
        except jaxalp.ModelError:
            refusals += 1
    assert refusals > 50


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (("plans", 1), [13, 6]),
        (("partition", "theta", 0, 2), -8),
        (("partition", "tree"), [[0, -1], 1, 0]),
        (("assignment", 1), 0),
        (("value",), 43),
        (("bound",), 45),
        (("status",), "optimal"),
        (("static_value",), 70),
        (("static_plan",), [13, 8]),
        (("problem", "uncertainty", "b", 0), 16),
        (("problem", "uncertainty", "b", 0), -1),
    ],
)
def test_verify_catches_an_edit_under_a_good_checksum(path, where, value):
    write(path, edited(json.loads(path.read_text()), where, value), signed=True)
    policy = jaxalp.load(path)
    with pytest.raises(jaxalp.VerificationError):
        policy.verify()


def test_a_failed_write_leaves_the_old_file_whole(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(jaxalp.ModelError, match="No space left"):
        staircase(2).save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_saving_keeps_a_link_and_the_permissions(path):
    link = path.with_name("current.json")
    link.symlink_to(path)
    path.chmod(0o640)
    staircase(3).save(link)
    assert link.is_symlink()
    assert (len(jaxalp.load(path).plans), path.stat().st_mode & 0o777) == (3, 0o640)
