"""Packages that a release wrote still open, and give what today's compiler gives for their models."""

import importlib

import numpy as np
import pytest
from saved.interface_1.models import BUILT
from saved.interface_2.models import MODELS

import gicodegen


@pytest.mark.parametrize("name", BUILT)
def test_a_package_of_interface_1(name, backend):
    model, options = BUILT[name]
    today = gicodegen.build(model, backend="numpy", **options)
    saved = importlib.import_module(f"saved.interface_1.{name}").estimator.using(backend=backend)
    known = {"inputs": {"speed": 1.0}, "times": np.linspace(0, 3, 12) ** 1.5, "params": {"gain": 0.7}}
    y = today.simulate(12, seed=0, **known).y
    pairs = [(saved, today), (saved.using(method="ekf"), today.using(method="ekf"))]
    for old, new in pairs[: 2 if backend == "numpy" else 1]:
        found, expected = old.smooth(y, **known), new.smooth(y, **known)
        np.testing.assert_allclose(found.means, expected.means, rtol=1e-10)
        np.testing.assert_allclose(found.covariances, expected.covariances, rtol=1e-9)
        assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-10)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_package_of_interface_2(model, backend):
    today = gicodegen.build(model, backend="numpy")
    saved = importlib.import_module(f"saved.interface_2.{model.name}").estimator.using(backend=backend)
    known = {"inputs": {"speed": 1.0}, "times": np.linspace(0, 2, 6) ** 1.5, "params": {"gain": 0.7}}
    y = today.simulate(6, seed=0, start=[2.0] if model.name == "level" else None, **known).y
    found, expected = saved.smooth(y, **known), today.smooth(y, **known)
    np.testing.assert_allclose(found.means, expected.means, atol=1e-7)
    np.testing.assert_allclose(found.covariances, expected.covariances, atol=1e-7)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
