"""A model with a rotation, on the command line and in plots."""

import numpy as np
import polars as pl
import pytest
from attitude import compass, compass_model, errors, tracker, tumbling
from cli_helpers import refusal, run, write_package
from numpy.testing import assert_allclose

AXES = [f"q_about_{axis}" for axis in "xyz"]


def test_whole_files_and_pipes_give_the_parts_and_the_axes(tmp_path):
    package, est, rows = write_package(tmp_path, compass_model(), "compass"), compass(), tumbling(30)
    known = {"t": rows["times"], **dict(zip(est.inputs, rows["inputs"].T, strict=True))}
    pl.DataFrame(known).write_csv(tmp_path / "rates.csv")
    data = run(
        "simulate", package, tmp_path / "rates.csv", "--time", "t", "--seed", 0, "--start", "0,1,0,0,0,0,0"
    ).table
    data.write_csv(tmp_path / "data.csv")
    options = ["--time", "t", "--backend", "numpy", "--m0", "q_w=0.1,q_x=1", "--P0", "q_about_z=0.2"]
    expected = est.filter(data, times="t", m0=[0.1, 1, 0, 0, 0, 0, 0], P0=[0.05, 0.05, 0.2] + [1e-4] * 3)
    for source in (tmp_path / "data.csv", "-"):
        table = run("filter", package, source, *options, stdin=data.write_csv()).table
        assert table.columns[:9] == [
            "t",
            "q_w",
            "q_x",
            "q_y",
            "q_z",
            *(f"{axis}_std" for axis in AXES),
            "b_x",
        ]
        assert_allclose(table[est.states].to_numpy(), expected.means, atol=1e-9)
        assert_allclose(table[[f"{axis}_std" for axis in est.axes]].to_numpy(), expected.std, rtol=1e-7)
    assert "each of q_about_x" in refusal(
        "filter", package, tmp_path / "data.csv", "--time", "t", "--P0", "1,1,1,1,1,1,1"
    )


def test_plots_take_either_sign_and_draw_errors_about_the_axes():
    rows = tumbling(60)
    truth, y = tracker().simulate(60, seed=1, **rows)
    result = tracker().smooth(-y, **rows)
    for axes in result.plot(truth=-truth).axes:
        estimate, *others = (line.get_ydata() for line in axes.lines if len(line.get_ydata()))
        assert others and all(np.abs(other - estimate).max() < 0.2 for other in others)
    drawn = [axes.lines[0].get_ydata() for axes in result.plot(truth=-truth, errors=True).axes]
    assert np.transpose(drawn) == pytest.approx(-errors(result.means, truth))
