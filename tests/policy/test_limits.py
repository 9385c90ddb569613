import json
import pickle
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from documents import edited, write
from matplotlib.figure import Figure
from policies import certified, chain_of, one_demand, staircase, two_plans
from sweeps import long

import jaxalp
from jaxalp import plots
from jaxalp.partition import Partition
from jaxalp.policy import storage

DECISIONS, UNCERTAIN, CONSTRAINTS = (
    ("problem", kind, "blocks") for kind in ("decisions", "uncertainty", "constraints")
)
TREE = "partition", "tree"


@pytest.fixture
def path(tmp_path):
    two_plans(jaxalp.WorstCase([[1.0, 2.0]])).save(tmp_path / "policy.json")
    return tmp_path / "policy.json"


@contextmanager
def within_megabytes(most):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most * 2**20
    finally:
        tracemalloc.stop()


def block(*shape, name="x"):
    return [{"name": name, "shape": shape}]


def chain(depth):
    return [entry for k in range(depth) for entry in ([0, -1], k)] + [depth]


def wide(count):
    return [[0] * count, *range(count)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({CONSTRAINTS: block(10**12)}, "1,000,000,000,000, where the limit is 20,000,000"),
        ({CONSTRAINTS: block(2**32, 2**32)}, "limit is 20,000,000"),  # 0 in 64 bits
        ({CONSTRAINTS: block(10**7) * 3}, "30,000,000, where the limit is 20,000,000"),
        ({DECISIONS: block(2) + block(0, 10**12)}, "decisions.blocks.*limit is 20,000,000"),
        ({UNCERTAIN: block(2, *[1] * 64)}, "axes.*65, where the limit is 64"),
        ({CONSTRAINTS: block(10**7)}, "terms.*limit is 2,000,000"),
        ({CONSTRAINTS: block(10**6, name="x" * 5000)}, "longest name.*limit is 4,294,967,296"),
        (
            {CONSTRAINTS: block(10**6), DECISIONS: block(10**7), UNCERTAIN: block(10**6)},
            "limit is 9,223,372,036,854,775,807",
        ),
        ({TREE: chain(10_001)}, "deeper than the limit of 10,000 levels"),
        ({TREE: wide(20_000)}, "inequalities.*1,199,940,000, where the limit is 1,000,000,000"),
        ({TREE: chain(1000), UNCERTAIN: block(2000)}, "inequalities.*1,003,501,500, where"),
        ({TREE: chain(1000), CONSTRAINTS: block(10**6)}, "regions or plans.*1,001,002,002, where"),
        ({("plans",): [[7, 10]] * 1000, CONSTRAINTS: block(10**6)}, "regions or plans"),
        ({("risk", "scenarios"): {"shape": [10**15, 0], "float64": ""}}, r"shape\[1\].*from 1"),
        ({("risk", "scenarios"): {"shape": [2] * 10**4, "float64": ""}}, "one length or two"),
    ],
)
def test_a_small_file_that_states_a_huge_policy_is_refused_by_name(path, changes, message):
    document = json.loads(path.read_text())
    for where, value in changes.items():
        document = edited(document, where, value)
    write(path, document, signed=True)
    with within_megabytes(20), pytest.raises(jaxalp.ModelError, match=message):
        jaxalp.load(path)


@pytest.mark.parametrize(
    ("start", "size", "message"),
    [(b"{", 2**32 + 1, "limit is 4,294,967,296"), (b"a,b\n", 2**30, "not a policy")],
)
def test_a_huge_file_is_refused_unread(path, start, size, message):
    with path.open("wb") as stream:
        stream.write(start)
        stream.truncate(size)
    with within_megabytes(20), pytest.raises(jaxalp.ModelError, match=message):
        jaxalp.load(path)
    path.unlink()


def test_deeply_nested_json_is_refused(path):
    text = path.read_text()
    for depth in [*range(800, 1000), 10**6]:  # some depth can be parsed, but not summed
        path.write_text(text.replace("{", '{"note": ' + "[" * depth + "]" * depth + ",", 1))
        with pytest.raises(jaxalp.ModelError, match=r"checksum|nested beyond"):
            jaxalp.load(path)


@pytest.mark.parametrize("scheme", ["chain", "one node"])
@long
def test_the_most_plans_open_and_print_in_little_memory(path, scheme):
    middles = np.arange(10_000) + 0.5
    nearest = Partition.best_response(np.column_stack([-2 * middles, middles**2]))
    replace(
        staircase(2),
        problem=one_demand(10_000).compile(),
        partition=chain_of(10_000) if scheme == "chain" else nearest,
        plans=middles[:, None] + 0.5,
        assignment=np.arange(10_000),
    ).save(path)
    with within_megabytes(100):
        policy = jaxalp.load(path)
        assert ("demand <= 2" if scheme == "chain" else "3 demand + 2.25") + ": plan 1" in repr(
            policy
        )
        assert policy([[0.5], [9999.5]]).tolist() == [[1], [10_000]]


@long
def test_a_tree_deeper_than_pythons_stack_does_everything(path):
    staircase(1201).save(path)
    policy = pickle.loads(pickle.dumps(jaxalp.load(path)))
    assert policy.verify().value == pytest.approx(1)
    assert policy([1200.5]).tolist() == [1201]
    assert policy.explain().endswith("else if demand <= 1200: plan 1199\n  else: plan 1200")
    assert len(plots.partition(policy, ax=Figure().subplots()).patches) == 1201


def test_empty_and_many_sided_arrays_are_kept(path):
    model = jaxalp.Model()
    model.decision((0, 1000), name="none")
    model.minimize(model.decision((1,) * 30, lb=2, name="one").sum())
    certified(model, Partition.whole(0), [[2]]).save(path)
    found = jaxalp.load(path).decisions(0)
    assert (found["none"].shape, found["one"].shape) == ((0, 1000), (1,) * 30)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"partition": chain_of(10_002), "assignment": np.zeros(10_002, int)},
            "limit of 10,000 levels. Pickle it",
        ),
        ({"plans": np.array([[1.0], [np.nan]])}, "'plans' must be finite"),
    ],
)
def test_what_would_not_load_is_not_saved(path, changes, message):
    before = path.read_bytes()
    with pytest.raises(jaxalp.ModelError, match=message):
        replace(staircase(2), **changes).save(path)
    assert path.read_bytes() == before


def test_saving_and_loading_count_the_same_bytes(path, monkeypatch):
    policy, size = jaxalp.load(path), path.stat().st_size
    monkeypatch.setattr(storage, "MOST_BYTES", size)
    jaxalp.load(path).save(path)
    monkeypatch.setattr(storage, "MOST_BYTES", size - 1)
    for act in (jaxalp.load, policy.save):
        with pytest.raises(jaxalp.ModelError, match=f"bytes: {size:,}, where the limit"):
            act(path)
