"""The examples in the docstrings run, and print what they say. Their data is synthetic."""

import doctest
import importlib
from pathlib import Path

import pytest

import jaxalp

PACKAGE = Path(jaxalp.__file__).parent


def examples():
    for path in sorted(PACKAGE.rglob("*.py")):
        if "    >>> " in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            found = doctest.DocTestFinder().find(importlib.import_module(name), globs={})
            yield from (one for one in found if one.examples)


@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_an_example_needs_only_jaxalp(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs["jaxalp"] = jaxalp
    report = []
    assert not doctest.DocTestRunner().run(example, out=report.append).failed, "".join(report)
