"""What may be passed as data, and what is said about the rest."""

import numpy as np
import pytest
from models import example, forced_oscillator, k, walk
from numpy.testing import assert_array_equal

from gicodegen import DataError, GicodegenError

Y = np.array([[3.0, 0], [3, 1], [2, 2]])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "y",
    [
        Y.tolist(),
        Y.astype(np.int64),
        Y.astype(np.float32),
        np.repeat(Y, 2, axis=1)[:, ::2],
        read_only(Y),
        Y.astype(">f8"),
    ],
)
def test_any_kind_of_array(backend, y):
    estimator = example("vanderpol", backend)
    assert_array_equal(estimator.smooth(y).means, estimator.smooth(Y.copy()).means)
    assert_array_equal(y, Y)


def test_masks_survive_inside_a_list():
    series = [np.ma.masked_equal([[2], [99], [8]], 99)] * 2
    assert walk().smooth(series).means[1, :, 0].tolist() == pytest.approx([2, 4, 6])


def test_one_row(backend):
    estimator = example("vanderpol", backend)
    assert_array_equal(estimator.smooth(Y[:1]).means, estimator.filter(Y[:1]).means)


def test_params_by_symbol():
    estimator, given = forced_oscillator(), {"times": [0, 1], "inputs": [0, 0]}
    by_symbol, by_name, default = (
        estimator.log_likelihood([1, 2], params=p, **given) for p in ({k: 1}, {"k": 1}, {})
    )
    assert by_symbol == by_name != default


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y.T, {}, r"shape \(2, 3\).* \(rows, 2\).* y\.T"),
        (Y[:0], {}, "no rows"),
        ([[1, 2], [3]], {}, "rectangular"),
        ([["1", "2"]], {}, "text"),
        (Y + 1j, {}, "complex"),
        ([[1, 2], [3, -np.inf]], {}, "row 1: 'velocity' is infinite"),
        ([Y, Y * np.array([np.inf, 1])], {}, "series 1, row 0: 'position' is infinite"),
        (Y, {"params": {"AA": 1}}, "unknown param 'AA'. Did you mean 'A'"),
        (Y, {"params": {"A": np.nan}}, "'A' must be finite"),
        (Y, {"params": {"A": [1, 2, 3]}}, "must be one number"),
        (Y, {"params": [1, 2, 3]}, "map names to values"),
        (Y, {"inputs": [1, 2, 3]}, "model has none"),
        (Y, {"m0": [0, 0]}, r"m0 has shape \(2,\)"),
        (Y, {"R": [[1, 0.5], [0, 1]]}, "R is not symmetric"),
        (Y, {"R": [[1, 2], [2, 1]]}, "R is not positive semidefinite"),
        (Y, {"R": [[0, 1], [1, 0]]}, "R is not positive semidefinite"),
        (Y, {"Q": [1, -1e-30, 1]}, "Q is not positive semidefinite"),
        (Y, {"P0": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "P0 is not positive semidefinite"),
        (Y, {"gate": 3}, "gate is the probability"),
        (Y, {"covariances": "some"}, "'full', 'diagonal' or 'none'"),
        (Y, {"threads": 0}, "threads"),
        (Y, {"t0": 0}, "need time stamps"),
        (Y, {"times": [0, 1, 2], "at": [0.5]}, "needs a model that can take a step of any length"),
        (Y, {"draws": 1, "seed": -1}, "seed"),
    ],
)
def test_bad_data_is_named(y, options, message):
    with pytest.raises(DataError, match=message):
        example("vanderpol", "numpy").smooth(y, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": [0, 0, 0]}, "needs a time stamp"),
        ({"times": [0, 1, 2]}, "has the inputs 'a'"),
        ({"times": [0, 1, 2], "inputs": [0, np.nan, 0]}, "row 1: the input 'a' is missing"),
        ({"times": [0, 1, 2], "inputs": {"b": 0}}, "unknown input 'b'"),
        ({"times": [0, 2, 1], "inputs": {"a": 0}}, "row 2: the time stamp lies before the previous"),
        ({"times": [0, np.nan, 1], "inputs": {"a": 0}}, "row 1: the time stamp is missing"),
        ({"times": [0, 1, 2], "t0": 1, "inputs": {"a": 0}}, "row 0: the time stamp lies before t0"),
        ({"times": [0, 1], "inputs": {"a": 0}}, r"times has shape \(2,\)"),
        ({"times": [0, 1, 2], "time_unit": "h", "inputs": {"a": 0}}, "stamp_unit"),
    ],
)
def test_bad_rows_are_named(options, message):
    with pytest.raises(DataError, match=message):
        forced_oscillator("numpy").smooth([1, 2, 3], **options)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "pf"}, "unknown method 'pf'"),
        ({"kappa": 1}, "kappa belongs to method 'ukf'"),
        ({"method": "ukf", "kappa": -3}, "kappa > -3"),
        ({"method": "gauss-hermite", "order": 50}, "more than 20,000 points"),
        ({"backend": "jax"}, "unknown backend"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(GicodegenError, match=message):
        example("vanderpol", "numpy").using(**settings)


def test_numbers_at_an_odd_address_as_in_a_mapped_file_with_a_header():
    y = np.array([1.0, 2.0, 0.5])
    odd = np.frombuffer(b"#" + y.tobytes(), offset=1)
    for given in (odd, odd.view(np.memmap)):
        assert_array_equal(walk().smooth(given).means, walk().smooth(y).means)
