import numpy as np
import pytest
from models import walk, walk_model, x
from scipy.stats import norm, truncnorm

import gicodegen


def test_one_gaussian_has_the_normal_quantiles():
    r = walk("numpy").smooth(np.arange(6.0).reshape(2, 3, 1), covariances="diagonal")
    assert np.allclose(r.quantiles(0.9), norm.ppf(0.9, r.means, r.std))
    assert r.quantiles([0.1, 0.5, 0.9, 0.99]).shape == (4, 2, 3, 1)
    assert walk("numpy").smooth([1, 2], R=0).quantiles(0.01).tolist() == [[1], [2]]


def test_a_long_table_keeps_its_order():
    r = walk().smooth([1, 5, 2, 6, 4], by=[*"ababa"])
    assert np.allclose(r.quantiles(0.5)[:, 0], r.to_frame()["x"])


def test_an_angle_has_its_quantiles_about_its_mean():
    estimator = gicodegen.build(walk_model(angles=[x]), backend="numpy")

    def quantiles(**prior):
        return estimator.filter([None], **prior).quantiles([0.25, 0.75]).ravel()

    assert np.allclose(quantiles(m0=[3.1], P0=0.04), norm.ppf([0.25, 0.75], 3.1, 0.2))
    assert np.allclose(quantiles(m0=[1], P0=100), 1 + np.array([-0.5, 0.5]) * np.pi)
    assert np.allclose(quantiles(prior=([1, 1], [3, -3.1], [1e-4, 1e-4])) % (2 * np.pi), [3, 2 * np.pi - 3.1])


def test_a_bounded_state_has_those_of_its_truncated_normal():
    r = gicodegen.build(walk_model(bounds={x: (0, None)}), backend="numpy").filter([None])
    assert np.allclose(r.quantiles([0.01, 0.5]).ravel(), truncnorm.ppf([0.01, 0.5], 0, np.inf), atol=1e-4)


@pytest.mark.parametrize("q", [0, 1, 95, -0.1, np.nan, [], [[0.5]], "median"])
def test_what_is_no_chance_is_refused(q):
    with pytest.raises(gicodegen.DataError):
        walk("numpy").smooth([1]).quantiles(q)
