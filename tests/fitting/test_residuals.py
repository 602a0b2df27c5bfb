"""A fit says when its best params still leave a model that does not describe the data."""

import numpy as np
import pytest
from kinds import estimator_of
from models import example
from scipy.signal import lfilter

import gicodegen
from gicodegen.runtime.alarms.verdict import Sensor


def test_errors_that_last_mislead_a_fit_and_it_says_so():
    rng = np.random.default_rng(0)
    truth = np.cumsum(rng.normal(0, 0.003, 3000))
    y = truth + lfilter([1], [1, -1.7, 0.75], rng.normal(0, 0.1, 3000))
    estimator = example("nile", "cython")
    start = {"q": 1e-5, "r": 0.5}
    with pytest.warns(gicodegen.GicodegenWarning) as caught:
        fit = estimator.fit(y, free=["q", "r"], params=start)
    (misfit,) = (one.message for one in caught if one.category is gicodegen.InnovationWarning)
    assert fit.converged and misfit.kind == "correlated" and str(misfit) in fit.notes
    assert "does not describe the data" in str(misfit)

    def error(params):
        with pytest.warns(gicodegen.InnovationWarning):
            return np.std(estimator.smooth(y, params=params).means[:, 0] - truth)

    assert error(fit) > 3 * error(start)


@pytest.mark.parametrize("kind", ["rotations", "bounds", "constraints", "infinite P0"])
def test_a_mixture_is_not_advised_where_it_would_be_refused(kind):
    def advised(estimator):
        return any(sensor.bends for sensor in Sensor.all_of(estimator._engine.plan))

    assert advised(estimator_of()) and not advised(estimator_of(kind))
