"""Users' text is cut short in messages, and its control characters are never printed."""

from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pytest

import jaxalp

RED = "\x1b[31m"


@pytest.mark.parametrize("cell", ["y" * 50_000, "y y" * 50_000, "y's " * 50_000])
def test_a_long_cell_is_cut_short(cell):
    model = jaxalp.Model()
    model.minimize(model.decision() + model.uncertain(name="load"))
    with pytest.raises(
        jaxalp.ModelError, match=r"row 1, column 'load'.* \.\.\. .*not a number"
    ) as bad:
        jaxalp.fit(model, 1, risk=jaxalp.Expectation({"load": [1, cell]}))
    assert len(str(bad.value)) < 1_000


def test_an_apostrophe_is_no_quote():
    message = f"The table's box {'is wide, and ' * 20}the model's rows are 'a' and 'b'."
    assert str(jaxalp.ModelError(message)) == message


def test_control_characters_are_spelled_out(tmp_path):
    model = jaxalp.Model()
    day = model.uncertain(name="day", categories=[f"{RED}Mon", "Sat\u202e"])
    model.add((vans := model.decision(name="van\r")) >= day @ [1, 2])
    model.minimize(vans - day[1])
    policy = jaxalp.fit(model, 2, method=jaxalp.Auto(effort=0.1))
    assert r"\x1b[31mMon" in policy.explain()
    with pytest.raises(jaxalp.ModelError) as bad:
        policy.select({"day": f"{RED}Sun"})
    ax = jaxalp.plots.rules(policy)
    ax.figure.savefig(tmp_path / "rules.svg")
    plt.close(ax.figure)
    ElementTree.parse(tmp_path / "rules.svg")
    for text in (str(policy), policy.explain(), policy._repr_html_(), str(bad.value)):
        assert not {"\x1b", "\r", "\u202e"} & set(text)
