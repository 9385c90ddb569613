import pytest
from sweeps import long

from experiments import ensemble, learning, training_step


@long
@pytest.mark.parametrize(
    "build", [training_step.prices, training_step.demands, training_step.factors]
)
def test_the_step_by_hand_has_the_same_loss(build):
    assert training_step.measured(build, 3, 50, 1)["same loss"]


@long
def test_an_ensemble_lowers_its_loss_with_a_last_batch_that_is_not_full(capsys):
    ensemble.main(["--starts", "3", "--rows", "250", "--batch", "100", "--steps", "10"])
    first, last = map(float, capsys.readouterr().out.split("|")[-3:-1])
    assert last < 0.8 * first


@long
def test_every_way_to_learn_gains_on_fresh_rows():
    shares = [share for _, share, _ in learning.ways_to_learn(2, 300, 0)]
    assert len(shares) == 8
    assert min(shares) > 50
