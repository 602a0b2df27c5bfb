import math
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import sympy as sp
from matplotlib import dates, pyplot
from models import ROOT, constant_velocity, example, walk
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gicodegen
from gicodegen import DataError, GicodegenWarning, InnovationWarning, Model
from gicodegen.plots.files import save_figure


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def drawn(axes, label):
    """The (x, y) of the one line or set of points with this label."""
    (line,) = [line for line in axes.lines if line.get_label() == label]
    return line.get_xydata().T


def band_at(axes, x):
    corners = axes.collections[0].get_paths()[0].vertices
    heights = corners[corners[:, 0] == x, 1]
    return heights.min(), heights.max()


def names(figure):
    return [axes.get_title("left") for axes in figure.axes if axes.get_title("left")]


def test_the_picture_holds_the_values_of_a_walk_worked_by_hand():
    state, measurement = walk().filter([2.0, 6.0]).plot().axes
    assert_allclose(drawn(state, "estimate"), [[0, 1], [1, 4]])
    assert_allclose(band_at(state, 1), 4 + np.array([-2, 2]) * math.sqrt(0.6))
    assert_allclose(band_at(measurement, 1), 4 + np.array([-2, 2]) * math.sqrt(1.6))
    assert_array_equal(drawn(measurement, "reading"), [[0, 1], [2, 6]])


@pytest.mark.parametrize("ending, mark", [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_a_file_has_the_format_of_its_ending_and_leaves_no_window(tmp_path, ending, mark):
    walk().smooth(noise(5)).plot(tmp_path / f"a.{ending}")
    assert (tmp_path / f"a.{ending}").read_bytes().startswith(mark)
    assert not pyplot.get_fignums()
    assert walk().smooth(noise(5)).plot().number in pyplot.get_fignums()


def test_a_drawing_that_fails_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "a.png"
    path.write_text("earlier")
    figure = pyplot.figure()
    figure.text(0, 0, r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        save_figure(figure, path)
    assert path.read_text() == "earlier"


@pytest.mark.parametrize(
    "options, message",
    [
        ({"path": "a.csv"}, r"\.png"),
        ({"path": "absent/a.png"}, "no folder"),
        ({"path": True}, "name of a file"),
        ({"states": ["z"]}, "'z'"),
        ({"states": [], "measurements": []}, "nothing to draw"),
        ({"series": 0}, "one series already"),
        ({"span": (9, 12)}, "no row lies"),
        ({"span": 3}, "pair"),
        ({"truth": np.zeros(4)}, "shape"),
        ({"truth": {"z": np.zeros(5)}}, "no column"),
        ({"errors": True}, "needs truth"),
        ({"diagnostics": True, "truth": np.zeros(5)}, "cannot go with"),
    ],
)
def test_bad_options_are_named_and_open_no_figure(options, message):
    with pytest.raises(DataError, match=message):
        walk().smooth(noise(5)).plot(**options)
    assert not pyplot.get_fignums()


def test_a_million_rows_keep_every_spike_and_rejection():
    y = noise(1_000_000)
    y[123_457], y[700_001] = 30, -25
    with pytest.warns(InnovationWarning):  # White noise with spikes is no walk.
        result, gated = walk().smooth(y), walk().smooth(y, gate=0.99)
    state, measurement = result.plot().axes
    for axes in (state, measurement):
        x, mean = drawn(axes, "estimate")
        assert len(x) < 5000
        assert_allclose([mean.min(), mean.max()], [result.means.min(), result.means.max()])
        assert abs(x[mean.argmax()] - 123_457) < 1000
    x, readings = drawn(measurement, "reading")
    assert len(x) < 60_000
    assert {123_457, 700_001} <= set(x[np.abs(readings) > 20])

    lines = gated.plot().axes[1].lines
    marked = np.concatenate([line.get_xdata() for line in lines if "rejected" in line.get_label()])
    assert_array_equal(np.sort(marked), np.flatnonzero(gated.rejected))


def test_neither_a_vague_prior_nor_a_wild_rejected_reading_flattens_the_rest():
    y = noise(50)
    y[:3], y[20] = np.nan, 1e9
    state, measurement = walk().filter(y, P0=1e8, gate=0.999).plot().axes
    assert np.ptp(state.get_ylim()) < 20 and np.ptp(measurement.get_ylim()) < 30
    assert_array_equal(drawn(measurement, "rejected, above"), [[20], [measurement.get_ylim()[1]]])


@pytest.mark.parametrize("rows", [200, 6000])
def test_an_angle_is_not_joined_across_its_jump(rows):
    around = np.linspace(0, 6 * math.pi, rows)
    tracker = example("tracker")
    y = np.column_stack([np.full(rows, 100), np.angle(np.exp(1j * around))])
    with pytest.warns(InnovationWarning):  # The circle has no noise.
        result = tracker.smooth(y, m0=[100, 0, 0, 0], params={"q": 10})
    figure = result.plot(states=[], measurements="bearing")
    _, bearing = drawn(figure.axes[0], "estimate")
    assert np.isnan(bearing).sum() == 3
    assert np.nanmax(np.abs(np.diff(bearing))) < 0.3
    assert figure.axes[0].get_ylim() == (-math.pi, math.pi)


def test_without_covariances_it_draws_what_it_can_and_says_so():
    y = noise(9)
    full = constant_velocity().smooth(y).plot()
    for kind, bands in [("diagonal", [1, 1, 0]), ("none", [0, 0, 0])]:
        figure = constant_velocity().smooth(y, covariances=kind).plot()
        assert [len(axes.collections) for axes in figure.axes] == bands
        assert "covariances='full'" in figure.get_supxlabel()
        assert_allclose(drawn(figure.axes[2], "estimate"), drawn(full.axes[2], "estimate"))


def test_many_panels_are_capped_and_names_stay_text(tmp_path):
    states = sp.symbols("s:8")
    h = {rf"$\cost_{i}$": state for i, state in enumerate(states)}
    estimator = gicodegen.build(
        Model(states=states, f=states, h=h, Q=1, R=1, m0=[0] * 8, P0=1), backend="numpy"
    )
    y = noise(6, 8)
    y[1:, ::2] = np.nan
    result = estimator.smooth(dict(zip(h, y.T, strict=True)) | {r"$\when$": np.arange(6)}, times=r"$\when$")
    figure = result.plot(tmp_path / "a.png", title=r"$\title$")
    assert names(figure) == [*result.states[:6], *result.measurements[1::2]]
    assert "6 of 8 states" in figure.get_supxlabel() and "4 of 8 measurements" in figure.get_supxlabel()
    assert names(result.plot(states=[states[7], "s0"], measurements=[])) == ["s7", "s0"]


def test_a_series_is_chosen_with_its_own_truth():
    y, truth = noise(3, 6, 1), noise(3, 6, 1) + 1
    result = walk().smooth(y)
    figure = result.plot(series=2, truth=truth, span=(2, None))
    assert "series 2" in figure.get_suptitle()
    assert_array_equal(drawn(figure.axes[0], "truth"), [[2, 3, 4, 5], truth[2, 2:, 0]])
    assert_array_equal(drawn(figure.axes[1], "reading")[1], y[2, 2:, 0])
    (errors,) = result.plot(series=1, truth=truth, errors=True).axes
    assert_allclose(drawn(errors, "error")[1], (result.means - truth)[1, :, 0])
    grouped = walk().smooth(y.ravel(), by=np.repeat(["a", "b", "c"], 6))
    assert_array_equal(drawn(grouped["b"].plot().axes[1], "reading")[1], y[1, :, 0])


def test_a_failed_series_says_so(tmp_path):
    y = example("vanderpol").simulate(30, runs=2, seed=0).y
    y[1, 10] = 1e200
    with pytest.warns(GicodegenWarning, match="failed"):
        result = example("vanderpol").smooth(y)
    assert "failed" in result.plot(tmp_path / "a.png", series=1).get_supxlabel()


def test_time_axes():
    def x_of(times):
        axes = walk().smooth(noise(3), times=times).plot().axes[1]
        return drawn(axes, "reading")[0], axes

    start = np.datetime64("2024-03-01T12:00", "ns")
    x, _ = x_of(start + np.arange(3) * np.timedelta64(1, "h"))
    assert [when.hour for when in dates.num2date(x)] == [12, 13, 14]
    assert_allclose(x_of(start + np.arange(3))[0], [0, 1e-9, 2e-9])
    x, axes = x_of(1_700_000_000_000_000_001 + np.arange(3))
    assert list(x) == [0, 1, 2] and "1700000000000000001" in axes.get_xlabel()

    stamps = pl.Series(start + np.arange(3) * np.timedelta64(2, "h")).dt.replace_time_zone("Asia/Tokyo")
    figure = walk().smooth(pl.DataFrame({"t": stamps, "y0": noise(3)}), times="t").plot()
    assert "14:00" in [label.get_text() for label in figure.axes[1].get_xticklabels()]


def test_chosen_times_are_sorted_and_a_forecast_carries_on():
    pendulum, times = example("real_pendulum"), np.arange(5) / 4
    y = pendulum.simulate(5, times=times, P0=1e-4, seed=0).y
    result = pendulum.smooth(y, times=times, P0=1e-4, at=[0.9, 0.1, 0.6])
    theta, _, measurement = result.plot().axes
    assert_allclose(drawn(theta, "estimate"), [[0.1, 0.6, 0.9], result.means[[1, 2, 0], 0]])
    assert_array_equal(drawn(measurement, "reading"), [times[1:4], y[1:4, 0]])
    assert "5 readings" in result.plot(diagnostics=True).axes[0].get_title("right")

    ahead = walk().smooth(noise(4)).forecast(2)
    assert_array_equal(drawn(ahead.plot().axes[0], "estimate")[0], [4, 5])
    with pytest.raises(DataError, match="no readings"):
        ahead.plot(diagnostics=True)


@pytest.mark.parametrize("diagnostics", [False, True])
def test_one_row_shows(tmp_path, diagnostics):
    axes = walk().smooth([2.0]).plot(tmp_path / "a.png", diagnostics=diagnostics).axes[0]
    assert axes.lines[0].get_marker() != "None"
    assert_allclose(axes.lines[0].get_ydata(), 2 / math.sqrt(2) if diagnostics else 1)


@pytest.mark.parametrize("innovations", [False, True])
def test_diagnostics_of_a_gated_run_match_a_model_whose_innovations_are_its_readings(innovations):
    y = np.convolve(noise(301), [0.7, 0.7], "valid")
    y[40], y[90] = 50, np.nan
    with pytest.warns(InnovationWarning, match="correlated"):
        result = walk().smooth(2 * y, Q=0, P0=0, R=4, gate=0.999999, innovations=innovations)
    over_time, _, correlation, nis, _ = result.plot(diagnostics=True).axes
    z = np.delete(y, [40, 90])
    assert_allclose(over_time.lines[0].get_ydata(), z)
    assert_array_equal(drawn(over_time, "rejected (time only)")[0], [40])
    expected = np.correlate(z, z, "full")[len(z) :][:20] / (z @ z)
    assert_allclose([bar.get_height() for bar in correlation.containers[0]], expected)
    assert_allclose(drawn(nis, "mean of a stretch")[1, 0], np.mean(z[:5] ** 2))
    high, _, low = nis.patches[0].get_data()
    assert_allclose([low[0], high[0]], np.array(stats.chi2.interval(0.95, 5)) / 5)


def test_the_tutorial_recovers_the_real_pendulum(data_folder, tmp_path):
    def run(*arguments):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, check=True)

    run(ROOT / "examples" / "thin_log.py", data_folder / "pendulum.csv", "log.csv")
    model = ROOT / "examples" / "real_pendulum.py"
    run("-m", "gicodegen", "smooth", model, "log.csv", "--time", "t", "-o", "states.csv", "--plot", "a.png")
    errors = (
        pl.read_csv(tmp_path / "states.csv")["theta"] - pl.read_csv(tmp_path / "log.csv")["hidden"]
    ).drop_nulls()
    assert len(errors) == 960
    assert round(math.sqrt((errors**2).mean()), 4) == 0.0013
    assert pyplot.imread(tmp_path / "a.png").std() > 0
