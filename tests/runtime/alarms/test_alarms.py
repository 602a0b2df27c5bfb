"""Warnings that a model does not suit its data, and their absence where it does."""

import math
import pickle
import warnings
from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import example, forced_oscillator, two_walks, walk, walk_model, x

import gicodegen
from gicodegen import errors
from gicodegen.runtime.backends import tally
from gicodegen.runtime.backends.vectorised import smoother

BOTH = pytest.mark.parametrize("backend", ["cython", "numpy"])
e, u = sp.symbols("e u")


def caught(call, *arguments, **options):
    """The warnings by kind. Each must point at this file."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        call(*arguments, **options)
    assert {one.filename for one in seen} <= {__file__}
    found = {one.message.kind: one.message for one in seen}
    assert len(found) == len(seen)
    return found


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@cache
def compass(backend):
    """A heading, and a second reading whose slope is an input and whose spread follows the heading."""
    h = {"heading": x, "other": u * x + sp.exp(x / 2) * e}
    model = walk_model(h=h, angles=[x], inputs=[u], noises={e: 1}, Q=1e-3, R=1e-3)
    return gicodegen.build(model, backend=backend)


def only(column, values):
    y = np.full((len(values), 2), np.nan)
    y[:, column] = values
    return y


@BOTH
@pytest.mark.parametrize("series", [1, 5])
@pytest.mark.filterwarnings("ignore::gicodegen.errors.InnovationWarning")
def test_the_tallies_are_the_sums_over_the_innovations(backend, series):
    y = 3 * noise(series, 60, 2) + [0, 7]
    y[:, ::7, 0] = y[0, 3::5, 1] = np.nan
    result = two_walks(backend).smooth(y, innovations=True, gate=1 - 1e-7)
    parts = result.innovations, result.innovation_variances, result.rejected
    expected = np.array([tally.tally_of(*one) for one in zip(*parts, strict=True)])
    fields = [*range(tally.LAST), tally.EXCESS, tally.WORST]
    assert expected[..., tally.EXCESS].any()
    np.testing.assert_allclose(result._run.tallies[..., fields], expected[..., fields], rtol=1e-12)


def test_rows_that_are_filtered_twice_count_once(monkeypatch):
    monkeypatch.setattr(smoother, "segment_length", lambda rows, size: 4)
    assert walk("numpy").smooth(noise(10))._run.tallies[0, 0, tally.READINGS] == 10


@BOTH
@pytest.mark.parametrize(
    ("params", "kind"),
    [
        ({"q": 300, "r": 3000}, "larger"),
        ({"q": 7000, "r": 75000}, "smaller"),
        ({"q": 5, "r": 3e4}, "correlated"),
    ],
)
def test_a_wrong_model_is_told(backend, params, kind):
    nile = example("nile", backend)
    y = nile.simulate(500, seed=0).y
    assert caught(nile.smooth, y) == {}
    warning = caught(nile.smooth, y, params=params)[kind]
    assert isinstance(warning, errors.InnovationWarning) and warning.name == "volume"


@pytest.mark.parametrize("rows", [1, 10, 100])
@pytest.mark.parametrize("name", ["nile", "tracker", "cubic_sensor"])
def test_a_right_model_raises_no_alarm(name, rows):
    estimator = example(name, "numpy")
    y = estimator.simulate(rows, runs=200, seed=rows).y
    y[np.random.default_rng(0).random(y.shape) < 0.2] = np.nan
    assert caught(estimator.filter, y) == {}


def test_neither_a_narrow_gate_nor_a_cautious_prior_nor_a_trifle_counts():
    estimator = walk("numpy")
    y = estimator.simulate(20, runs=2000, seed=0, Q=1e-4, P0=1e-4).y
    assert caught(estimator.filter, y, Q=1e-4, P0=1e-4, gate=0.7) == {}
    assert caught(estimator.filter, y[:, :1], P0=1e6) == {}
    assert caught(estimator.filter, np.zeros(50)) == {}
    assert caught(estimator.filter, 1.1 * y, Q=1e-4, P0=1e-4) == {}


@BOTH
def test_one_bad_series_or_reading_among_many_is_named(backend):
    estimator = walk(backend)
    y = estimator.simulate(100, runs=100, seed=0).y
    wide, wild = y.copy(), y.copy()
    wide[37] *= 4
    wild[12, 60] += 50
    assert caught(estimator.filter, wide)["larger"].series == 37
    warning = pickle.loads(pickle.dumps(caught(estimator.filter, wild)["outlier"]))
    assert (warning.series, warning.row, warning.name) == (12, 60, "y0")
    assert caught(estimator.filter, wild, gate=1 - 1e-6) == {}


def test_an_outlier_keeps_its_row_when_times_are_added():
    estimator, given = forced_oscillator("numpy"), {"times": np.arange(6) / 10, "inputs": np.zeros(6)}
    y = estimator.simulate(6, seed=0, **given).y
    y[5] += 30
    assert caught(estimator.smooth, y, at=[0.05, 0.15], **given)["outlier"].row == 5


@BOTH
def test_degrees_are_told_from_radians_that_were_never_wrapped(backend):
    def kinds(headings, **options):
        return set(caught(compass(backend).smooth, only(0, headings), inputs={"u": 1}, **options))

    assert kinds(np.arange(0, 360, 3.0)) == kinds(90 + noise(40)) == kinds([10, 33, 60]) == {"degrees"}
    assert kinds(200 + 20 * noise(60), Q=4, R=25) == {"degrees"}
    unwrapped = 40 + np.cumsum(0.3 * noise(300))
    assert kinds(unwrapped, Q=0.09) == set()


def test_radians_in_a_column_of_degrees():
    estimator = gicodegen.build(walk_model(angles={x: 360}), backend="numpy")
    y = estimator.simulate(60, seed=0, m0=100).y
    assert caught(estimator.filter, y, m0=100) == {}
    assert set(caught(estimator.filter, y * math.tau / 360)) == {"radians"}


@BOTH
def test_a_reading_that_cannot_move_the_state(backend):
    smooth, y = compass(backend).smooth, only(1, [1, -1, 2, 0.5])
    warning = caught(smooth, y, inputs={"u": 0})["inert"]
    assert isinstance(warning, errors.InertReadingWarning) and warning.name == "other"
    assert caught(smooth, y, inputs=[0, 0, 0, 1]) == caught(smooth, y, inputs={"u": 0}, P0=0, Q=0) == {}
    y[:, 0] = 0  # It now tells of the noise in the heading.
    assert caught(smooth, y, inputs={"u": 0}, R=[[1, 0.5], [0.5, 1]]) == {}


@pytest.mark.parametrize("method", ["gi", "ekf", "ukf", "gauss-hermite"])
def test_a_symmetric_reading_cannot_either(method):
    estimator = gicodegen.build(walk_model(h=[sp.cos(x)]), backend="numpy", method=method)
    assert set(caught(estimator.filter, [0.5, 0.2, 0.1])) == {"inert"}
    assert caught(estimator.filter, [0.5, 0.2, 0.1], m0=1) == {}


DAYS = np.arange("2024-01-01", "2024-02-12", dtype="M8[D]")


@pytest.mark.parametrize(
    ("times", "row"),
    [
        ([0, 1, 2, 102], 3),
        (np.delete(np.arange(12) / 10, 5), 5),
        (np.repeat([0, 1, 2, 3, 9], 2), 8),
        (np.delete(DAYS, 9), 9),
        (np.arange(30) + 0.2 * np.sin(np.arange(30) ** 2), None),
        (np.floor(1.3 * np.arange(30)), None),
        (np.arange("2020-01", "2022-01", dtype="M8[M]"), None),
        (DAYS[np.is_busday(DAYS)], None),
        (np.zeros(5), None),
        ([0, 1, 4], None),
        ([0, 1, 101], 2),
    ],
)
def test_holes(times, row):
    estimator = walk("numpy")
    found = caught(estimator.filter, estimator.simulate(len(times), seed=0).y, times=times)
    assert {kind: warning.row for kind, warning in found.items()} == ({"hole": row} if row else {})


def test_a_hole_far_into_one_series_of_a_batch():
    times = np.tile(np.arange(70_000), (2, 1))
    times[1, 69_000:] += 5
    warning = caught(walk().log_likelihood, np.full((2, 70_000, 1), np.nan), times=times)["hole"]
    assert (warning.series, warning.row) == (1, 69_000)


@cache
def diffusing():
    dt = sp.Symbol("dt")
    return gicodegen.build(walk_model(dt=dt, Q=dt), backend="numpy")


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        (1.7e12 + 1000 * np.arange(6), "ms"),
        (45_000 + np.arange(6) / 86400, "d"),
        (45_000 + np.arange(40), "d"),
    ],
)
def test_stamps_in_an_unlikely_unit(times, unit):
    y = diffusing().simulate(len(times), seed=0, times=times, stamp_unit=unit).y
    assert f"stamp_unit={unit!r}" in str(caught(diffusing().filter, y, times=times)["stamps"])
    assert caught(diffusing().filter, y, times=times, stamp_unit=unit) == {}


@pytest.mark.parametrize(
    "times", [1.7e9 + np.arange(6), 45_000 + np.arange(6) / 10, 45_000 + np.arange(6), 1.7e12 + np.arange(50)]
)
def test_such_stamps_may_be_in_the_unit_of_the_model(times):
    assert (
        caught(diffusing().filter, diffusing().simulate(len(times), seed=0, times=times).y, times=times) == {}
    )


def test_a_smoother_that_did_not_converge():
    cubic = example("cubic_sensor", "numpy")
    y = cubic.simulate(10, seed=0).y
    assert isinstance(caught(cubic.smooth, y, iterations=2)["convergence"], errors.ConvergenceWarning)
    assert caught(walk("numpy").smooth, y, iterations=3, R=10) == {}


def test_the_likelihood_and_a_fit_warn_but_their_trials_do_not():
    nile = example("nile", "numpy")
    y = nile.simulate(40, seed=0, params={"r": 1e7}).y
    assert "larger" in caught(nile.log_likelihood, y)
    assert caught(nile.log_likelihood, y, params={"r": 1}) == caught(nile.fit, y, free=["r"]) == {}
    assert "hole" in caught(nile.fit, y, free=["r"], params={"r": 1e7}, times=np.r_[:20, 30:50])


@BOTH
def test_live_use_warns_once_and_after_a_sound_past(backend):
    def feed(values, times=None):
        for i, value in enumerate(values):
            live.step([value], time=None if times is None else times[i])

    estimator = walk(backend)
    y = estimator.simulate(1100, seed=0).y[:, 0]
    live = estimator.online()
    assert caught(feed, y) == {}
    live = pickle.loads(pickle.dumps(live))
    assert "larger" in caught(feed, y[-1] + 6 * noise(500))
    live = estimator.online()
    assert caught(feed, y[:12], np.r_[:10, 20, 40])["hole"].row == 10


def test_a_failure_names_its_series():
    y = np.zeros((3, 2, 1))
    y[1, 1] = 1
    warning = caught(walk("numpy").filter, y, Q=0, R=0)["failed"]
    assert (warning.series, warning.row) == (1, 1)
    with pytest.raises(gicodegen.NumericalError) as raised:
        walk("numpy").filter(y[1], by=["a", "a"], Q=0, R=0)
    assert (raised.value.series, raised.value.row) == ("a", 1)
