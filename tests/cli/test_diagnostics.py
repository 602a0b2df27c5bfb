"""The command line says each warning once, with its line of the file."""

import numpy as np
import polars as pl
import pytest
from cli_helpers import run
from models import ROOT, example

NILE = ROOT / "examples" / "nile.py"


@pytest.mark.parametrize("command", ["filter", "smooth"])
def test_the_command_line_warns_and_succeeds(command):
    text = pl.DataFrame({"volume": example("nile", "numpy").simulate(300, seed=0).y[:, 0]}).write_csv()
    arguments = [command, NILE, "-", "--backend", "numpy"]
    assert "warning" not in run(*arguments, stdin=text).err
    status, _, err = run(*arguments, "--param", "r=100", stdin=text)
    assert status == 0 and err.count("warning: the innovations are larger") == 1 and "'volume'" in err


@pytest.mark.parametrize("command", [["smooth"], ["filter", "--lag", "1"]])
def test_many_series_with_one_fault_give_one_line(command, tmp_path):
    y = example("nile", "numpy").simulate(40, runs=3, seed=0).y.ravel()
    times = np.tile(np.r_[:20, 30:50], 3)
    pl.DataFrame({"site": np.repeat(list("abc"), 40), "t": times, "volume": y}).write_csv(
        tmp_path / "log.csv"
    )
    options = ["--backend", "numpy", "--by", "site", "--time", "t", "--param", "r=10", "--param", "q=1"]
    status, _, err = run(command[0], NILE, tmp_path / "log.csv", *command[1:], *options)
    assert (status, err.count("are larger"), err.count("a hole of 11")) == (0, 1, 1)


def test_an_outlier_is_named_by_its_line(tmp_path):
    y = example("nile", "numpy").simulate(300, seed=0).y[:, 0]
    y[200] = -9999
    pl.DataFrame({"volume": y}).write_csv(tmp_path / "log.csv")
    status, _, err = run("smooth", NILE, tmp_path / "log.csv", "--backend", "numpy")
    assert status == 0 and err.count("warning") == 1 and "line 202" in err
