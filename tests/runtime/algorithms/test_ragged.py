"""A long table runs as one job, and gives what its series give alone."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from models import forced_oscillator, walk
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import gicodegen
from gicodegen.result import RaggedResult

LENGTHS = [7, 1, 30, 12, 30, 2, 19, 5, 8, 23, 3]


def table(shuffled):
    rng, rows = np.random.default_rng(0), sum(LENGTHS)
    keys = np.repeat([f"well {7 * i % 11}" for i in range(len(LENGTHS))], LENGTHS)
    position = np.where(rng.random(rows) < 0.2, np.nan, rng.normal(0, 0.5, rows))
    keys = rng.permutation(keys) if shuffled else keys
    return pl.DataFrame(
        {"id": keys, "t": rng.uniform(0, 0.1, rows).cumsum(), "position": position, "a": rng.random(rows)}
    )


def kinds_of_warning(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [(each.message.kind, each.message.series, each.message.row) for each in caught]


@pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_each_series_is_what_it_is_alone(method, shuffled):
    log, options = table(shuffled), {"times": "t", "gate": 0.99, "innovations": True}
    found = getattr(forced_oscillator(), method)(log, by="id", **options)
    assert isinstance(found, RaggedResult)
    assert list(found) == log["id"].unique(maintain_order=True).to_list()
    for key, result in pickle.loads(pickle.dumps(found)).items():
        alone = getattr(forced_oscillator(), method)(log.filter(id=key), **options)
        for name in ("times", "means", "covariances", "rejected", "innovations", "nis", "log_likelihood"):
            assert_allclose(getattr(result, name), getattr(alone, name), rtol=1e-7, atol=1e-10)
        ahead = {"times": [99.0], "inputs": [0.0]}
        assert_allclose(result.forecast(**ahead).means, alone.forecast(**ahead).means, atol=1e-10)
    twin = getattr(forced_oscillator("numpy"), method)(log, by="id", **options)
    assert_frame_equal(found.to_frame(), twin.to_frame(), abs_tol=1e-9)
    assert found.log_likelihood == pytest.approx(twin.log_likelihood)


def test_a_pandas_frame_keeps_its_index():
    log = pd.DataFrame({"id": [5, 3, 5, 5], "y0": [1.0, 9, 2, 4]}, index=list("abcd"))
    frame = walk().smooth(log, by="id").to_frame()
    assert_array_equal(frame.index, log.index)
    assert_allclose(frame[["id", "x"]], [[5, 1], [3, 4.5], [5, 2], [5, 3]])


def test_a_prior_that_needs_the_square_root_form():
    found = walk().smooth([1.2, 1.8, 4, 7], by=[0, 0, 0, 1], P0=1e15)
    assert_allclose([*found[0].means[:, 0], *found[1].means[:, 0]], [1.7, 2.2, 3.1, 7])


def test_faults_name_their_series_and_row():
    with pytest.warns(gicodegen.FailedSeriesWarning, match="series 'b', row 1"):
        found = walk().filter([1, 1, 1, 2, 3], by=list("aaabb"), Q=0, R=0)
    assert list(found.failures) == ["b"]
    with pytest.raises(gicodegen.DataError, match="series 'b', row 1: the time stamp lies before"):
        walk().filter([1, 1, 1, 2, 3], by=list("aaabb"), times=[0, 1, 2, 5, 4])


def test_warnings_name_their_series_and_row():
    y = walk().simulate(40, runs=3, seed=0).y.ravel()[:110]
    keys, times = np.arange(110) // 40, np.arange(110) + 5 * (np.arange(110) >= 90)
    y[45] += 100
    assert kinds_of_warning(lambda: walk().filter(y, by=keys, times=times)) == [
        ("hole", 2, 10),
        ("larger", 1, None),
    ]
    y[45:80] += 1000
    assert ("lost", 1, 5) in kinds_of_warning(lambda: walk().filter(y, by=keys, gate=0.999))
