"""A run that leaves a function's domain names the term, the row and the state's value."""

import re

import numpy as np
import pytest
import sympy as sp
from models import a, k, t, walk_model, x

import gicodegen
from gicodegen import GicodegenWarning, NumericalError


def build(backend="numpy", **changes):
    return gicodegen.build(walk_model(**{"Q": 0, "P0": 0, "m0": 2.5} | changes), backend=backend)


def test_every_way_to_run_names_the_term(backend):
    est, y = build(backend, f=[x - 1], h={"level": sp.sqrt(x + 9) + sp.log(x)}), np.full(5, 3.0)
    live = est.online()
    for run in (est.filter, est.smooth, est.log_likelihood, lambda y: [live.step(one) for one in y]):
        with pytest.raises(NumericalError, match=r"row 3: .* log\(x\) is undefined at x = -0.5") as caught:
            run(y)
        assert (caught.value.row, caught.value.name) == (3, "level")
    with pytest.raises(NumericalError, match=r"log\(x\) is undefined at x = -2"):
        est.h_moments([-2], [[1]], [0])


def test_each_series_of_a_batch_has_its_own_value():
    with pytest.warns(GicodegenWarning, match="2 of 3 series"):
        result = build(f=[sp.sqrt(x) - 2]).filter(np.full((3, 2, 1), np.nan), m0=[[-3], [9], [-7]])
    assert "x = -3," in result.failures[0].reason and "x = -7," in result.failures[2].reason


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"h": [sp.log(x)], "P0": 1}, {}, r"x = 0, .* 2.5 standard deviations from the estimate x = 2.5 ± 1"),
        ({"f": [x / (k - 1)], "step": k}, {}, r"row 2: .* 1/\(k - 1\) is undefined, where its argument is 0"),
        ({"h": [x * sp.asin(a)], "inputs": [a]}, {"inputs": [0, 1.5, 0]}, r"row 1: .* asin\(a\) .* is 1.5"),
        ({"h": [sp.Piecewise((sp.log(-x), x < 0), (sp.acos(x), True))]}, {}, r"acos\(x\) is undefined"),
        ({"h": [sp.interpolating_spline(1, x, [0, 1, 3], [0, 2, 3])], "P0": 1}, {}, "no branch applies"),
    ],
)
def test_the_cause_is_found(changes, options, message):
    with pytest.raises(NumericalError, match=message):
        build(**changes).filter([1.0, 1.0, 1.0], **options)


def test_a_drift_is_caught_in_the_middle_of_its_gap(backend):
    est = build(backend, f=None, drift=[-1 - sp.sqrt(x - 1) + sp.cos(t) / 9], time=t)
    with pytest.raises(NumericalError, match=r"row 1: .* sqrt\(x - 1\) is undefined") as caught:
        est.filter([np.nan] * 2, times=[0, 5])
    assert float(re.search(r"x = ([\d.]+)", str(caught.value))[1]) == pytest.approx(1, abs=1e-4)
