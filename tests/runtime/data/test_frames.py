"""Data frames and long tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from models import example, forced_oscillator, walk
from numpy.testing import assert_allclose, assert_array_equal

from gicodegen import DataError, GicodegenWarning

STAMPS = np.datetime64("2026-01-01T00:00:00", "ns") + np.array([0, 500, 2000], dtype="m8[ms]")
COLUMNS = {"note": ["a", "b", "c"], "A": [1.0, 2.0, 3.0], "Position ": [1.0, None, 0.5], "when": STAMPS}


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_goes_in_and_comes_out(library):
    estimator = forced_oscillator()
    expected = estimator.smooth([1, None, 0.5], inputs=[1, 2, 3], times=[0, 0.5, 2])
    frame = estimator.smooth(library.DataFrame(COLUMNS), times="when").to_frame()
    assert isinstance(frame, library.DataFrame)
    assert list(frame.columns) == ["when", "p", "p_std", "v", "v_std"]
    assert_array_equal(frame["when"], STAMPS)
    assert_array_equal(frame["v"], expected.means[:, 1])
    assert_array_equal(frame["p_std"], expected.std[:, 0])


def test_pandas_keeps_its_index_its_time_zone_and_its_own_null():
    frame = pd.DataFrame({"y0": pd.array([2, None, 8], dtype="Int64"), "t": STAMPS}, index=[7, 8, 9])
    frame["t"] = frame["t"].dt.tz_localize("Asia/Tokyo")
    found = walk().smooth(frame, times="t").to_frame()
    assert found.index.tolist() == [7, 8, 9]
    assert found["t"].tolist() == frame["t"].tolist()
    assert_allclose(found["x"], [2, 4, 6])
    assert walk().smooth(frame.set_index("t"), times="t").to_frame()["t"].tolist() == frame["t"].tolist()


def test_columns_are_mapped_or_missed_by_name():
    assert_allclose(walk().smooth({"level": [1, 2, 4]}, columns={"y0": "level"}).means[:, 0], [1, 2, 3])
    with pytest.raises(DataError, match=r"'y0'.*'level'"):
        walk().smooth(pl.DataFrame({"level": [1, 2, 4]}))
    with pytest.raises(DataError, match=r"column 'y0'.* text"):
        walk().smooth(pl.DataFrame({"y0": ["1", "2"]}))


def test_a_long_table_holds_series_of_different_lengths(backend):
    table = pl.DataFrame({"id": ["b", "a", "b", "c", "a", "b", "c"], "y0": [1, 5, 2, 6, 5, 4, None]})
    estimator = walk(backend)
    result = estimator.smooth(table, by="id")
    assert list(result) == ["b", "a", "c"]
    assert_allclose(result["b"].means[:, 0], [1, 2, 3])
    frame = result.to_frame()
    assert frame["id"].to_list() == table["id"].to_list()
    assert_allclose(frame["x"], [1, 3, 2, 3, 4, 3, 3])
    total = sum(estimator.log_likelihood(y) for y in ([1, 2, 4], [5, 5], [6]))
    assert result.log_likelihood == pytest.approx(total)
    assert estimator.log_likelihood(table, by="id") == pytest.approx(total)


def test_a_long_table_names_a_bad_series_by_its_key():
    with pytest.warns(GicodegenWarning, match="series 'b', row 1"):
        result = walk().smooth([1, 1, 1e200, 2], by=["a", "b", "b", "a"])
    assert list(result.failures) == ["b"]
    assert np.isfinite(result["a"].means).all()
    with pytest.raises(DataError, match="series 'b', row 1: the time stamp"):
        walk().smooth([1, 1, 1], by=["a", "b", "b"], times=[0, 2, 1])
    with pytest.raises(DataError, match="row 1: the key"):
        walk().smooth([1, 1], by=[1.0, np.nan])


def test_a_batch_becomes_a_long_frame():
    result = example("vanderpol").smooth(np.zeros((2, 3, 2)), covariances="none")
    assert result.to_frame().columns == ["series", "x", "v", "zeta"]
    assert result.to_frame("pandas")["series"].tolist() == [0, 0, 0, 1, 1, 1]
