import pytest

from experiments.two_stage import main


def test_a_folder_of_instances_is_compared_with_its_values(tmp_path, capsys):
    # One order that fits: a repair, which also fits, averts its loss.
    (tmp_path / "RKP_tiny").write_text("1 5 1\n10 4 2 3 12\n")
    # One project that needs the first loan, of 2 for a fee of 1, and earns 10 × (1 − 0.4 / 2).
    (tmp_path / "RC_tiny").write_text("1 3 2 2 1 5 0.8 5 1\n10 5 0.4\n")
    (tmp_path / "best-known.csv").write_text("instance,value\nRKP_tiny,8\n")
    assert main([str(tmp_path)]) == 0
    loans, knapsack = (line.split() for line in capsys.readouterr().out.splitlines()[2:])
    assert loans[1:10:2] == ["RC_tiny", "1", "–", "7.00", "–"]
    assert knapsack[1:10:2] == ["RKP_tiny", "1", "8.00", "10.00", "25.000"]


def test_a_file_that_is_cut_off_is_named(tmp_path, capsys):
    (tmp_path / "RKP_cut").write_text("2 5 1\n10 4 2 3 12\n")
    with pytest.raises(SystemExit):
        main([str(tmp_path)])
    assert "RKP_cut is not an instance" in capsys.readouterr().err
