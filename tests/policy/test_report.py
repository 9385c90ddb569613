"""The report, in headless Chromium. Set JAXALP_CHROMIUM if that is not on the PATH."""

import os
import shutil
import warnings

import numpy as np
import oracles
import pytest
from playwright.sync_api import sync_playwright

import jaxalp
from jaxalp import Expectation, Partition

NASTY = "</script><img src=x onerror=alert(1)>\"'&{{7*7}}"


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("JAXALP_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        leave = pytest.fail if os.environ.get("JAXALP_REQUIRE_BROWSER") else pytest.skip
        leave("the report's browser tests need Chromium, and there is none on the PATH")
    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=path))
        browser.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a policy's report. Afterwards, nothing has failed, popped up or been fetched."""
    page, mishaps = browser.new_page(offline=True, viewport={"width": 900, "height": 900}), []
    for event in ("pageerror", "dialog", "console"):
        page.on(event, lambda what: mishaps.append(what))
    page.on("request", lambda one: one.url.startswith("file:") or mishaps.append(one.url))

    def opened(policy, scenarios=None):
        policy.report(tmp_path / "report.html", scenarios)
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield opened
    page.close()
    assert mishaps == []


def answers(page, rows):
    """The form's plan and notice for each dict of values."""
    script = """rows => rows.map(row => {
        for (const field of document.querySelectorAll("input, select[name]"))
            field.value = row[field.name];
        document.querySelector("button").click();
        return ["plan", "notice"].map(id => document.getElementById(id).textContent);
    })"""
    return page.evaluate(script, rows)


def kiosk(day="day", words=("Mon", "Sat", "Sun"), stock="stock"):
    model, rng = jaxalp.Model(), np.random.default_rng(0)
    model.uncertain(name=day, categories=words)
    model.uncertain(name="addEventListener", lb=0, ub=30)
    demand = model.uncertain(seen=False, name="demand")
    y, short = model.decision(name=stock), model.decision(stage="recourse", name="short")
    model.add(y + short >= demand)
    model.minimize(y + 3 * short)
    which, heat = rng.integers(3, size=90), rng.integers(0, 31, 90)
    table = np.c_[np.eye(3)[which], heat, 20 * which + heat + rng.uniform(0, 5, 90)]
    tests = [[0, 1, 1, 0, 0, -0.5], [0, 0, 0, 1, 0, -15], [0, 0, 20, 1, 0, -25]]
    return jaxalp.solve(model, Partition.tree(tests), risk=Expectation(table)), table


def test_the_form_agrees_with_select_on_categories_and_on_the_boundaries(opened):
    policy, table = kiosk()
    page = opened(policy, table)
    rows = [{"day": d, "addEventListener": h} for d in ("Mon", "Sat", "Sun") for h in range(31)]
    assert answers(page, rows) == [[f"Use plan {k}", ""] for k in policy.select(rows).tolist()]
    page.get_by_label("addEventListener").fill("31")
    assert "does not cover" in page.inner_text("#notice")
    page.get_by_label("addEventListener").fill("")
    assert (page.inner_text("#plan"), page.locator("#decisions tr").count()) == ("", 0)
    text = page.inner_text("body")
    assert f"{policy.static_value:.6g}" in text
    assert f"{100 * policy.score(table).usage[1]:.3g}%" in text


def test_the_form_agrees_with_select_on_scores_and_knows_a_covering(opened):
    rng, model = np.random.default_rng(0), jaxalp.Model()
    stock, demand = model.decision(4, name="stock"), model.uncertain(4, name="demand")
    model.restrict(jaxalp.covering(demand, rng.normal(20, 2, (100, 4)), 0.7))
    model.add(stock >= demand)
    model.minimize((stock - demand).sum())
    partition = Partition.best_response(np.eye(3, 5)).split(1, [0, 0, 1, -1, 0])
    policy, table = jaxalp.solve(model, partition), rng.normal(20, 2, (200, 4))
    names = policy.problem.uncertain_names
    found = answers(opened(policy), [dict(zip(names, row, strict=True)) for row in table.tolist()])
    with warnings.catch_warnings(action="ignore"):
        applied = policy.apply(table)
    assert [plan for plan, _ in found] == [f"Use plan {k}" for k in applied["plan"]]
    assert [not notice for _, notice in found] == applied["in_set"].astype(bool).tolist()
    assert 0 < applied["in_set"].mean() < 1


def test_names_stay_text_in_the_page_the_script_and_the_picture(opened):
    policy, _ = kiosk(f"d{NASTY}", (NASTY, "<b>", "]]></svg>"), f"s{NASTY}")
    page = opened(policy)
    assert page.locator("img").count() == page.locator("td b, svg b").count() == 0
    assert page.locator("script").count() == 2
    assert NASTY in page.inner_text("#decisions")
    assert "</script>" in page.locator("svg").first.text_content()
    page.locator("select[name]").select_option(index=2)
    row = {f"d{NASTY}": "]]></svg>", "addEventListener": float(page.input_value("input"))}
    assert page.inner_text("#plan") == f"Use plan {policy.select(row)}"


def test_fifty_plans_of_five_thousand_decisions_fit_the_page_and_print(opened):
    model, sizes = jaxalp.Model(), np.linspace(1, 2, 5000)
    stock, demand = model.decision(5000, name="stock"), model.uncertain(lb=0, ub=50, name="demand")
    model.add(stock[-1] >= 2 * demand)
    model.minimize(stock[-1] - 2 * demand)
    policy = jaxalp.fit(model, 50, keep=np.arange(1, 51)[:, None] * sizes)
    page = opened(policy)
    assert page.evaluate("document.documentElement.scrollWidth") <= 900
    assert page.evaluate("[...document.querySelectorAll('.wide')].every(e => e.scrollWidth < 840)")
    assert page.locator("thead + tbody td").first.inner_text() == "stock[4999]"
    page.select_option("#any", "49")
    assert page.locator("#decisions tr").count() == 5000
    assert page.pdf().count(b"/Type /Page\n") in range(2, 16)


def test_a_notebook_shows_the_reports_tables(tmp_path):
    policy = jaxalp.fit(oracles.stocking(1, scale=12), 3)
    policy.report(tmp_path / "report.html")
    rows = [line for line in policy._repr_html_().splitlines() if "<tr>" in line]
    assert len(rows) > 6
    assert [row for row in rows if row not in (tmp_path / "report.html").read_text("utf-8")] == []


def test_a_report_that_fails_leaves_the_old_file(tmp_path):
    policy, path = jaxalp.fit(oracles.stocking(1), 2), tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(jaxalp.ModelError, match="demand"):
        policy.report(path, {"other": [1]})
    assert path.read_text() == "old"
