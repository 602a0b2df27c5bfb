import numpy as np
import pytest
from cli_helpers import refusal, run
from matplotlib import pyplot
from models import ROOT, constant_velocity, example, walk
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from gicodegen import DataError


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def lines_of(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def test_the_path_its_readings_and_its_ellipses():
    estimator = example("vanderpol", "numpy")
    states, y = estimator.simulate(12, seed=0)
    y[5, 0] = 40
    result = estimator.smooth(y, gate=0.999)
    figure = result.plot(track=("v", "x"), truth=states)
    lines = lines_of(figure)
    assert_array_equal(lines["estimate"].get_xydata(), result.means[:, [1, 0]])
    assert_array_equal(lines["truth"].get_xydata(), states[:, [1, 0]])
    assert_array_equal(lines["reading"].get_xydata(), np.delete(y, 5, axis=0)[:, ::-1])
    assert_array_equal(lines["rejected"].get_xydata(), y[5:6, ::-1])
    figure.draw_without_rendering()
    assert figure.axes[0].get_ylim()[1] < 40 and len(figure.axes[0].patches) == 12
    for patch, mean, P in zip(figure.axes[0].patches, result.means, result.covariances, strict=True):
        offsets = patch.get_xy()[:, ::-1] - mean[:2]
        assert_allclose((offsets @ np.linalg.inv(P[:2, :2]) * offsets).sum(axis=1), chi2.ppf(0.95, 2))


def test_results_that_lack_something():
    estimator = constant_velocity("numpy")
    figure = estimator.filter([1, 2, 3], covariances="diagonal").plot(track=["p", "v"], span=(1, 2))
    assert len(lines_of(figure)["estimate"].get_xdata()) == 2 and "No ellipses" in figure.get_supxlabel()
    assert len(estimator.filter([1, 2, 3], P0=np.inf).plot(track=["p", "v"]).axes[0].patches) == 2
    assert len(estimator.filter([1]).plot(track=["p", "v"]).axes[0].patches) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"track": ["p"]}, "two different states"),
        ({"track": ["p", "p"]}, "two different states"),
        ({"track": ["p", "w"]}, "unknown state 'w'"),
        ({"track": ["p", "v"], "diagnostics": True}, "alone"),
        ({"track": ["p", "v"], "truth": {"p": [0, 1]}}, "no column 'v'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DataError, match=message):
        constant_velocity("numpy").filter([0, 1]).plot(**options)


def test_the_command_line(tmp_path):
    command = ("smooth", ROOT / "generated" / "vanderpol", "-", "--backend", "numpy", "--track", "x,v")
    log = "position,velocity\n1,0\n1,1\n"
    assert run(*command, "--plot", tmp_path / "track.svg", stdin=log).status == 0
    assert "95% ellipse" in (tmp_path / "track.svg").read_text()
    assert "Add --plot" in refusal(*command, stdin=log)


@pytest.mark.parametrize(
    ("times", "units", "x", "label"),
    [
        ([500, 1000, 1500], {"stamp_unit": "ms"}, [0.5, 1, 1.5], "time (s)"),
        (
            17 * 10**17 + np.arange(3) * 10**7,
            {"stamp_unit": "ns", "time_unit": "ms"},
            [0, 10, 20],
            f"time (ms) after the stamp {17 * 10**17}",
        ),
        (np.array([0, 30, 60], "m8[m]"), {"time_unit": "h"}, [0, 0.5, 1], "time (h)"),
    ],
)
def test_the_time_axis_is_in_the_models_unit(times, units, x, label):
    figure = walk("numpy").filter([0, 1, 2], times=times, **units).plot()
    assert_allclose(lines_of(figure)["estimate"].get_xdata(), x)
    assert figure.axes[-1].get_xlabel() == label


@pytest.mark.parametrize("truth", [[0, 1, 2], [0, np.nan, 2]])
def test_the_truth_lies_under_the_estimate(truth):
    lines = lines_of(walk("numpy").filter([0, 1, 2]).plot(truth=truth))
    assert lines["truth"].zorder < lines["estimate"].zorder
