import subprocess
import sys

import pytest
from sweeps import long

from experiments import devices, records


@long
def test_two_cpu_devices_give_the_results_of_one(tmp_path):
    path = tmp_path / "devices.jsonl"
    options = "--cpu-devices 2 --scenarios 101 --training-scenarios 101 -K 2"
    options += " --restarts 1 --steps 2 --repeats 1"
    command = [sys.executable, "-m", "experiments.devices", *options.split(), "--records", path]
    subprocess.run(command, cwd=records.RESULTS.parents[1], check=True, capture_output=True)
    found = records.read(path)
    assert [row["devices"] for row in found] == [1, 2] * 4
    assert all(row["same result"] for row in found)


def test_an_absent_device_is_an_error(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        devices.main(["--device", "tpu", "--records", str(tmp_path / "devices.jsonl")])
    assert "no 'tpu' device" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
