"""The manual's examples run as written, its links resolve, and its reference is complete."""

import os
import re
import runpy
import shutil
import subprocess
import sysconfig
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from sweeps import long

import jaxalp
from jaxalp.presets import PRESETS

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))
SLOW = "learner", "tutorial", "worked-models"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return [code for kind, code in FENCE.findall(text(page)) if kind == language]


def prose(page):
    return FENCE.sub("", text(page))


def links(page):
    return re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a page's Python blocks as one script beside the examples, and returns what it prints."""

    def run(page):
        script = tmp_path / "page.py"
        script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
        runpy.run_path(str(script), run_name="__main__")
        return capsys.readouterr().out

    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield run
    plt.close("all")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[long] * (page.stem in SLOW))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_a_page_runs_and_its_assertions_hold(page, run):
    run(page)


def test_the_readme_example_prints_what_it_says(run):
    assert f"  # {run(README)}```" in text(README)


def shell(page, folder):
    """Runs the page's one block of jaxalp commands, and returns what it prints."""
    (commands,) = [block for block in blocks(page, "sh") if re.match("jaxalp |cd docs", block)]
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", commands],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@long
def test_the_readme_goes_from_a_table_to_a_report(tmp_path):
    folder = shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    printed = shell(README, tmp_path)
    assert "95% covering of 570" in printed
    assert jaxalp.load(folder / "policy.json").plans[:2, 0].tolist() == [40, 60]
    assert "How it does on 190 given cases" in text(folder / "report.html")


@long
def test_the_command_lines_example_runs_as_written(tmp_path):
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    assert "Verified" in shell(ROOT / "docs/command-line.md", tmp_path)
    assert len(text(tmp_path / "decisions.csv").splitlines()) == 1 + 26
    assert (tmp_path / "regions.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_relative_links_resolve(page):
    def resolves(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not resolves(link)] == []


def test_the_readme_links_to_every_page():
    assert {f"docs/{page.name}" for page in PAGES} <= set(links(README))


def test_the_reference_has_every_public_name():
    named = set(re.findall(r"`(\w+)[`(]", prose(ROOT / "docs/api.md")))
    assert "fit" in jaxalp.__all__  # which is read from __init__.pyi
    assert set(jaxalp.__all__) <= named


def test_the_choice_of_methods_has_every_preset():
    assert set(PRESETS) <= set(re.findall(r'`"([\w-]+)"`', prose(ROOT / "docs/choosing.md")))
