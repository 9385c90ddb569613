"""Whatever a model file holds, the result is a `Problem` or a `ModelError`, and soon.

`python tests/files/test_hostile_models.py 0 100000` tries that many mutations.
"""

import random
import re
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import jaxalp

SAMPLES = sorted((Path(__file__).parent / "samples").glob("*.*p*"))
WORDS = """+ - * ^ / [ ] ( ) : <= >= = \\ $ , . e 0 2 1e400 -1e30 inf nan free end st gen bounds
RHS RANGES BOUNDS ROWS QMATRIX QCMATRIX OBJNAME ENDATA 'MARKER' N E BV UP é ²"""
INSERTS = [*WORDS.split(), "\n", " ", "  ", "\t", "\n ", "\x0c", ""]
LONG = 100_000
PATIENCE = 10
"""Seconds. Linear work on `LONG` pieces takes well under one, and quadratic work takes minutes."""


def mutated(seed):
    draw = random.Random(seed)
    text = draw.choice(SAMPLES).read_text()
    for _ in range(draw.randint(1, 3)):
        pieces = re.findall(draw.choice([r".*\n?", r"\S+|\s+", r"(?s)."]), text) or [""]
        k, other = draw.randrange(len(pieces)), draw.choice(pieces)
        insert = draw.choice(INSERTS)
        pieces[k] = draw.choice(["", other, pieces[k] + other, insert, pieces[k] + insert])
        text = "".join(pieces[: k + 1] if draw.random() < 0.02 else pieces)
    return text


def try_mutations(seeds, path):
    """How many were read."""
    count = 0
    for seed in seeds:
        path.write_text(text := mutated(seed), encoding="utf-8")
        with suppress(jaxalp.ModelError):
            problem = jaxalp.read(path, uncertain=re.findall(r"\b(?:d|price)\b", text)[:1])
            assert np.isfinite(problem.one_sided.coef).all(), seed
            assert (problem.lb <= problem.ub).all(), seed
            count += 1
    return count


def test_mutations(tmp_path):
    assert 50 < try_mutations(range(1000), tmp_path / "model") < 700


@pytest.mark.parametrize(
    "piece", ["1", "a", " ", "\n", " \n", "(", "[", "[ ", "(a-", "a[", "()", "1.", "-", "a\\"]
)
@pytest.mark.parametrize(
    "frame",
    [
        "min\n x({}x\nend",
        "\\ SCIP STATISTICS\nmin\n {}x\nend",
        "{}x",
        "ROWS\n N c\nCOLUMNS\n x c {}x\nENDATA",
    ],
)
def test_long_words_take_linear_time(tmp_path, frame, piece):
    (tmp_path / "model").write_text(frame.format(piece * LONG))
    start = time.process_time()
    with suppress(jaxalp.ModelError):
        jaxalp.read(tmp_path / "model")
    assert time.process_time() - start < PATIENCE


def test_a_long_list_behind_a_long_indentation(tmp_path):
    names = " ".join(f"n{k}" for k in range(LONG // 5))
    (tmp_path / "model").write_text(f"\\ SCIP STATISTICS\nmin\n x\ngen\n{' ' * LONG}{names}\nend")
    start = time.process_time()
    assert jaxalp.read(tmp_path / "model").integer.sum() == LONG // 5
    assert time.process_time() - start < PATIENCE


def test_a_long_line(tmp_path):
    (tmp_path / "model").write_text(f"min {'+'.join(f'{k}x{k}' for k in range(LONG))} end")
    start = time.process_time()
    problem = jaxalp.read(tmp_path / "model")
    assert time.process_time() - start < PATIENCE
    assert problem.objective(np.ones(LONG), []) == LONG * (LONG - 1) / 2


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(try_mutations(range(*map(int, sys.argv[1:])), Path(folder, "model")), "were read")
