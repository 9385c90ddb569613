"""Random models come back exactly, from other tools' files and from their objects."""

import pytest
from files import random_models
from files.model_checks import assert_states
from files.random_models import random_statement

import jaxalp

SEEDS = 25
SLOW_SEEDS = 4  # linopy takes long to build a model


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize(
    ("write", "features", "seeds"),
    [
        (random_models.by_pyomo, {"products": "rows"}, SEEDS),
        (random_models.by_pulp, {"products": False, "constant": False}, SEEDS),
        (random_models.by_linopy, {"constant": False}, SLOW_SEEDS),
        (random_models.by_highs, {}, SEEDS),
    ],
    ids=["pyomo", "pulp", "linopy", "highs"],
)
def test_files(tmp_path, write, features, seeds, suffix):
    if write is random_models.by_linopy and suffix == ".mps":
        features = features | {"smallest": -9}  # it writes no smaller coefficient
    for seed in range(seeds):
        statement, path = random_statement(seed, **features), tmp_path / f"{seed}{suffix}"
        names = write(statement, path)
        problem = jaxalp.read(path, uncertain=[names[name] for name in statement.uncertain])
        assert_states(problem, statement, names)


@pytest.mark.parametrize(
    ("build", "products"), [(random_models.in_pyomo, "rows"), (random_models.in_pulp, False)]
)
def test_objects(build, products):
    for seed in range(SEEDS):
        statement = random_statement(seed, products)
        model, names = build(statement)
        problem = jaxalp.read(model, uncertain=[names[name] for name in statement.uncertain])
        assert_states(problem, statement, names)
