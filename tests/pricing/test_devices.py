import os
import subprocess
import sys

import pytest
from sweeps import long

import jaxalp

ON_FOUR_DEVICES = """
import sys
from concurrent.futures import ThreadPoolExecutor
import jax, numpy as np, jaxalp
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.pricing import devices, kernels
from jaxalp.pricing.resident import Resident

rng = np.random.default_rng(0)
problem = jaxalp.testbeds.capital_budgeting(6).compile()
plans, points = rng.integers(0, 2, (3, 6)), rng.uniform(-1, 1, (1001, 4))
labels = (points[:, 0] > 0).astype(int)
box = UncertaintySet.box(-np.ones(4), np.ones(4))
examples = jaxalp.Examples(points, labels, 1 - np.eye(2)[labels], np.full(1001, 1 / 1001), 2, box)
alone = jaxalp.evaluate(problem, plans, points)
resident = Resident(points)
for chosen, count in ((jax.devices()[1:], 3), ("cpu", 4)):
    with jaxalp.use_devices(chosen):
        broken = kernels.broken(problem.constraints, plans, resident, 1e-6)
        np.testing.assert_array_equal(broken, np.isinf(alone))
        assert len(resident.blocks[0].devices()) == count
        np.testing.assert_allclose(jaxalp.evaluate(problem, plans, points), alone, rtol=1e-12)
with jaxalp.use_devices("cpu"), ThreadPoolExecutor(1) as other:
    assert len(other.submit(devices.current).result()) == 1
    regions = jaxalp.SoftScores(restarts=2, steps=60).learn(examples).route(points)
assert abs((regions == labels).mean() - 0.5) > 0.47
assert len(devices.current()) == 1
assert "sklearn" not in sys.modules
"""


@long
def test_sharded_work_gives_the_same_results():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", ON_FOUR_DEVICES], env=environment, check=True)


@pytest.mark.parametrize("devices", ["abacus", "", [], [0], None])
def test_an_absent_device_is_an_error(devices):
    with pytest.raises(jaxalp.ModelError, match="device"), jaxalp.use_devices(devices):
        pass
