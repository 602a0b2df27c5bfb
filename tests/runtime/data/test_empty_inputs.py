"""An input may be empty in a row that does without it, and nowhere else."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import forced_oscillator, p, v, walk_model
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen import DataError

push, s, rho, gain, blur, w = sp.symbols("push s rho gain blur w")
Y = np.array([[1, 2, 0.3], [nan, 1, 0.1], [2, nan, nan], [nan, nan, nan], [1, 0, nan]])
INPUTS = {
    "push": [nan, 1, 2, 0, 1],
    "s": [1, nan, 2, nan, 1],
    "rho": [0.5, nan, nan, nan, 0.2],
    "gain": [1, 2, nan, nan, nan],
    "blur": [1, 2, nan, nan, nan],
}
FULL = {name: np.nan_to_num(column, nan=0.4) for name, column in INPUTS.items()}


@cache
def sensors(backend="numpy", **settings):
    model = gicodegen.Model(
        states=[p, v],
        f=[p + v, v + push],
        h={"a": p, "b": sp.tanh(v / 9), "c": sp.tanh((gain * p + v) / 9) + w},
        inputs=[push, s, rho, gain, blur],
        noises={w: blur},
        Q=0.1,
        R=[[s**2, rho * s, 0], [rho * s, 1, 0], [0, 0, 1]],
        m0=0,
        P0=1,
        predict_first=False,
    )
    return gicodegen.build(model, backend=backend, **settings)


def test_an_accuracy_that_is_empty_with_its_reading():
    est = gicodegen.build(walk_model(R=s**2, Q=0, P0=2, inputs=[s]), backend="numpy")
    assert_allclose(est.filter([1, nan, 2], inputs=[[1], [nan], [1]]).means[:, 0], [2 / 3, 2 / 3, 1.2])


@pytest.mark.parametrize(("backend", "method"), [("cython", "gi"), ("numpy", "gi"), ("numpy", "ukf")])
def test_what_is_not_needed_changes_nothing(backend, method):
    est = sensors(backend, method=method)
    expected, live = est.smooth(Y, inputs=FULL), est.online()
    assert_allclose(est.smooth(Y, inputs=INPUTS).means, expected.means, atol=1e-9)
    assert est.log_likelihood(Y, inputs=INPUTS) == pytest.approx(expected.log_likelihood)
    for y, *inputs in zip(Y, *INPUTS.values(), strict=True):
        live.step(y, inputs)
    assert_allclose(live.mean, expected.means[-1], atol=1e-9)


def test_a_long_table():
    table = dict(zip("abc", Y.T, strict=True)) | INPUTS
    table = {name: np.repeat(column, 2) for name, column in table.items()} | {"site": ["x", "y"] * 5}
    found = sensors().smooth(table, by="site")
    assert_allclose(found["y"].means, sensors().smooth(Y, inputs=FULL).means, atol=1e-9)
    table["s"][5] = nan
    with pytest.raises(DataError, match="series 'y', row 2: the input 's' is missing"):
        sensors().smooth(table, by="site")


@pytest.mark.parametrize(("name", "row"), [("push", 3), ("s", 2), ("rho", 4), ("gain", 1), ("blur", 0)])
def test_what_is_needed_is_refused(name, row):
    inputs = INPUTS | {name: np.where(np.arange(5) == row, nan, INPUTS[name])}
    for run in (sensors().filter, sensors().log_likelihood):
        with pytest.raises(DataError, match=f"row {row}: the input '{name}' is missing") as caught:
            run(Y, inputs=inputs)
        assert caught.value.row == row
    live = sensors().online()
    with pytest.raises(DataError, match=f"row {row}: the input '{name}' is missing"):
        for y, *of_row in zip(Y, *inputs.values(), strict=True):
            live.step(y, of_row)


def test_a_reading_that_comes_later_needs_its_inputs():
    live = sensors().online()
    live.predict([1, nan, nan, nan, nan])
    live.update({"b": 1.0})
    with pytest.raises(DataError, match="the input 's' is missing"):
        live.update({"a": 1.0})


def test_a_given_R_needs_no_inputs():
    found, expected = (sensors().filter(Y, inputs=FULL | {"s": accuracy}, R=1) for accuracy in (nan, 1))
    assert_array_equal(found.means, expected.means)


def test_predicted_readings_are_unknown_where_their_inputs_are(tmp_path):
    result = sensors().smooth(Y, inputs=INPUTS)
    found, full = result.predicted_measurements(), sensors().smooth(Y, inputs=FULL).predicted_measurements()
    unknown = np.isnan([INPUTS["s"], np.zeros(5), INPUTS["gain"]]).T
    assert_allclose(found.std, np.where(unknown, nan, full.std), atol=1e-7)
    assert_array_equal(np.isnan(found.means), unknown & [False, False, True])
    assert np.isfinite(result.predicted_measurements(noise=False).std[:, :2]).all()
    assert result.plot(tmp_path / "states.png").axes
    assert np.isfinite(result.forecast(1, inputs=[[1, nan, nan, nan, nan]]).means).all()


def test_a_drift_needs_no_input_at_the_time_of_its_prior():
    est, given = forced_oscillator("numpy"), {"y": [1, 2], "times": [0, 1]}
    expected, live = est.smooth(**given, inputs=[7, 1]).means, est.online(lag=1)
    assert_allclose(est.smooth(**given, inputs=[nan, 1]).means, expected)
    live.step(1.0, nan, 0)
    live.step(2.0, 1, 1)
    assert_allclose([row.mean for row in live.smoothed()], expected)
    with pytest.raises(DataError, match="row 0: the input 'a' is missing"):
        est.smooth(**given, inputs=[nan, 1], t0=-1)
