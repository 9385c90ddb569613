"""What a name matches where the source knows no components, and what is said of it."""

import logging

import pytest

import jaxalp


@pytest.fixture
def taken(tmp_path):
    def taken(names, pattern="demand", costs="x"):
        path = tmp_path / "model.lp"
        path.write_text(
            f"Minimize\n {costs}\nSubject To\n x - {' - '.join(names.split())} >= 0\nEnd"
        )
        return " ".join(jaxalp.read(path, uncertain=pattern).uncertain_names)

    return taken


@pytest.mark.parametrize("pattern", ["demand", "Demand", "demand[*]"])
@pytest.mark.parametrize(
    ("own", "siblings"),
    [
        ("demand[1] demand[2]", "demand_unmet[1] demand_unmet[2]"),
        ("demand(north) demand(south)", "demand_unmet(north) demand_total"),
        ("demand_1 demand_2", "demand_unmet_1 demand_unmet_2"),
        ("demand_1_north demand_1_south", "demand_unmet_1_north demand_unmet_1_south"),
        ("demand_('a',_1) demand_('b',_1)", "demand_unmet_('a',_1)"),
        ("demand_north demand_south", "demands"),
        ("demand_york demand_new_york demand_leeds", ""),
        ("demand_north_1 demand_north_2 demand_south_1 demand_south_2", ""),
    ],
)
def test_a_name_takes_its_own_array_in_silence(taken, pattern, own, siblings):
    assert taken(f"{own} {siblings}", pattern) == own


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("demand_north demand_south demand_unmet_north demand_unmet_south", "demand"),
        ("demand_north demand_south demand_north_unmet demand_south_unmet", "demand*"),
        ("demand_mean(1) demand_unmet(1)", "demand"),
        ("demand(1) demand_unmet(1)", "demand*"),
        ("demand demandUnmet", "demand*"),
        ("demand_1 demand_unmet_1", "demand_*"),
    ],
)
def test_two_families_are_both_taken_with_a_warning(taken, names, pattern):
    with pytest.warns(UserWarning, match="two families"):
        assert taken(names, pattern) == names


def test_a_cost_sets_a_match_apart(taken):
    with pytest.warns(UserWarning, match="'demand_south'; and 'demand_unmet'"):
        taken("demand_north demand_south demand_unmet", costs="x + 5 demand_unmet")


def test_a_word_among_numbered_entries_is_not_left_out_in_silence(taken):
    with pytest.warns(UserWarning, match="but not 'demand_online'"):
        assert taken("demand_1 demand_2 demand_online") == "demand_1 demand_2"


def test_the_matches_are_logged(taken, caplog):
    with caplog.at_level(logging.INFO, "jaxalp"):
        taken("demand_north demand_south price", ["demand", "price"])
    assert caplog.messages == ["'demand' matches 'demand_north', 'demand_south'"]


def test_unseen_values_need_not_be_named_twice(tmp_path):
    path = tmp_path / "model.lp"
    path.write_text("Minimize\n x\nSubject To\n x - demand_forecast - demand(1) >= 0\nEnd")
    problem = jaxalp.read(path, uncertain="demand_forecast", unseen="demand")
    assert problem.uncertain_names == ["demand_forecast", "demand(1)"]
    assert problem.seen.tolist() == [True, False]


def test_a_row_with_a_zero_coefficient_does_not_restrict_the_set(tmp_path):
    path = tmp_path / "model.lp"
    path.write_text("Minimize\n x\nSubject To\n room: 0 x + d <= 6\nBounds\n d <= 9\nEnd")
    problem = jaxalp.read(path, uncertain="d")
    assert (problem.constraint_names, problem.uncertainty.ub.tolist()) == (["room"], [9])
