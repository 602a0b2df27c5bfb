"""One long series in segments gives what it gives in one piece."""

import warnings
from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import a, dt, example, k, p, q, t, v, walk
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen import Model
from gicodegen.runtime.backends.native import segments

ROWS = 50_003
TIMES = np.random.default_rng(0).uniform(0.5, 1.5, ROWS).cumsum()
GIVEN = {"times": TIMES, "inputs": np.sin(TIMES / 50)}


@cache
def rotor(**settings):
    """An angle that keeps turning, driven by an input, the step and the time."""
    f = [p + dt * v, 0.9 * v + 0.02 * (1 + a + sp.sin(k / 7) + sp.cos(t / 9))]
    h = {"heading": p, "root": sp.sqrt(v + q)}
    fields = {"Q": 1e-3, "R": 0.01, "m0": [0, 0.2], "P0": 0.1, "params": {q: 3}, "angles": [p]}
    model = Model(states=[p, v], f=f, h=h, inputs=[a], step=k, time=t, dt=dt, **fields)
    return gicodegen.build(model, backend="cython", **settings)


@cache
def readings():
    return rotor().simulate(ROWS, seed=0, **GIVEN).y


@pytest.fixture
def both_ways(monkeypatch):
    """Calls a function in segments and in one piece. Also gives the segments done again, or None."""

    def call(function):
        redone, outcomes = [], []
        redo, run = segments._Segments._redo, segments._Segments.run
        with monkeypatch.context() as patch:
            patch.setattr(segments._Segments, "_redo", lambda *all: redone.append(all[2]) or redo(*all))
            patch.setattr(segments._Segments, "run", lambda self: outcomes.append(run(self)) or outcomes[-1])
            cut = function()
            patch.setattr(segments, "LEAST_ROWS", {True: np.inf, False: np.inf})
            return cut, function(), redone if outcomes == [True] else None

    return call


def assert_same(found, expected):
    assert np.abs(np.sin((found.means - expected.means) / 2) / expected.std).max() < 1e-9
    assert_allclose(found.std, expected.std, rtol=1e-9)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-12)


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_every_field_with_holes_and_outliers(both_ways, method):
    y, rng = readings().copy(), np.random.default_rng(1)
    y[rng.random(y.shape) < 0.2] = np.nan
    y[rng.random(y.shape) < 0.02] += 2
    options = {"gate": 0.9999, "innovations": True} | ({"lag_one": True} if method == "smooth" else {})
    cut, whole, redone = both_ways(lambda: getattr(rotor(), method)(y, **GIVEN, **options))
    assert redone == []
    assert_same(cut, whole)
    assert_array_equal(cut.rejected, whole.rejected)
    for name in ("innovations", "innovation_covariances", "nis", "lag_one_covariances")[: len(options) + 1]:
        assert_allclose(getattr(cut, name), getattr(whole, name), atol=1e-8)
    ahead = {"times": TIMES[-1:] + 1, "inputs": [0.0]}
    assert_allclose(cut.forecast(**ahead).means, whole.forecast(**ahead).means)


def test_the_likelihood_and_any_number_of_threads(both_ways):
    cut, whole, redone = both_ways(lambda: rotor().log_likelihood(readings(), **GIVEN))
    assert (cut, redone) == (pytest.approx(whole, rel=1e-12), [])
    one, three = (rotor().smooth(readings(), threads=threads, **GIVEN) for threads in (1, 3))
    assert_array_equal(one.means, three.means)
    assert_array_equal(one.covariances, three.covariances)


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_gaps_across_seams_are_done_again(both_ways, method):
    y = walk().simulate(ROWS, seed=0).y
    y[9_000:19_000] = y[40_000:43_500] = np.nan
    cut, whole, redone = both_ways(lambda: getattr(walk(), method)(y))
    assert 2 < len(set(redone)) < 8
    assert_same(cut, whole)


def test_a_model_that_never_forgets_runs_in_one_piece(both_ways):
    y = walk().simulate(ROWS, seed=0, Q=0).y
    cut, whole, redone = both_ways(lambda: walk().smooth(y, Q=0))
    assert redone is None
    assert_array_equal(cut.means, whole.means)


def test_a_model_that_stops_forgetting_runs_in_one_piece(both_ways):
    y = walk().simulate(ROWS, seed=0).y
    y[2000:] = np.nan
    cut, whole, redone = both_ways(lambda: walk().smooth(y))
    assert redone is None
    assert_array_equal(cut.means, whole.means)


def test_a_fault_keeps_its_row():
    inputs = GIVEN["inputs"].copy()
    inputs[33_333] = -1e4
    with pytest.raises(gicodegen.NumericalError, match="row 33333") as caught:
        rotor().smooth(readings(), times=TIMES, inputs=inputs)
    assert caught.value.name == "root"


def test_a_warning_keeps_its_row(both_ways):
    y = walk().simulate(ROWS, seed=0).y
    y[33_333] += 100

    def warned():
        with warnings.catch_warnings(record=True, action="always") as caught:
            walk().smooth(y)
        return [(each.message.kind, each.message.row) for each in caught]

    assert both_ways(warned) == ([("outlier", 33_333)], [("outlier", 33_333)], [])


def test_a_prior_so_wide_that_it_takes_the_square_root_form():
    y = walk().simulate(ROWS, seed=0).y
    assert_allclose(walk().smooth(y, P0=1e15).means[:50], walk("numpy").smooth(y[:200], P0=1e15).means[:50])


@pytest.mark.parametrize("runs", [None, 3])
def test_a_long_simulation_draws_the_same_bits_when_compiled(runs):
    """Chaos would magnify the least difference."""
    compiled, twin = (
        example("lorenz63", name).simulate(3000, runs=runs, seed=0) for name in ("cython", "numpy")
    )
    assert example("lorenz63", "cython")._engine.native(True)._binaries
    assert_array_equal(compiled.states, twin.states)
    assert_array_equal(compiled.y, twin.y)


def test_a_start_with_two_humps_is_given_up_before_the_costly_run(both_ways, monkeypatch):
    """A unicycle that faces the other way and reverses makes the same track."""
    estimator = example("unicycle")
    y = estimator.simulate(20_000, seed=0, start=[0, 0, 0, 2, 0.1]).y
    monkeypatch.setattr(segments.Windows, "full_job", None)
    with warnings.catch_warnings(action="ignore"):
        cut, whole, redone = both_ways(lambda: estimator.smooth(y))
    assert redone is None
    assert_array_equal(cut.means, whole.means)


def test_a_drift_is_drawn_alike_when_compiled():
    x, s = sp.symbols("x s")
    drift = [-(x**3) + s + sp.Piecewise((a, t < 0.5), (0, True)) + sp.sqrt(q - t) / 10]
    fields = {"h": [x], "Q": 0.1, "R": 1, "m0": [0], "P0": 1, "params": {q: 5}, "inputs": [a], "time": t}
    model = Model(states=[x], drift=drift, modes={s: [[0.5, 0.5], [0.5, 0.5]]}, **fields)
    given = {"runs": 2, "seed": 3, "times": [0.2, 0.4, 0.7], "inputs": [1, 2, 3], "params": {q: [5, 0.3]}}
    drawn = []
    for backend in ("cython", "numpy"):
        with pytest.warns(gicodegen.FailedSeriesWarning) as caught:
            drawn.append(gicodegen.build(model, backend=backend).simulate(3, **given).states)
        assert (caught[0].message.series, caught[0].message.row) == (1, 1)
    assert np.isfinite(drawn[0][0]).all()
    assert_allclose(*drawn, atol=1e-9)
