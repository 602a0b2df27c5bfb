"""What must hold of any model. A few are compiled and vary at run time; NumPy runs many structures."""

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from random_models import KINDS, THOROUGH, of_series, random_estimator, random_problem

from gicodegen import GicodegenWarning

COMPILED = [
    ("mixed", 1),
    ("drift", 1),
    *[("mixed", 0), ("polynomial", 1), ("waves", 2), ("drift", 4)] * THOROUGH,
]
FORMS = [(*model, root) for model in COMPILED for root in (False, True) if THOROUGH or not root]
FORMS += [("mixed", 1, True)] * (not THOROUGH)

seeds = st.integers(0, 2**32 - 1)
structures = st.integers(1, 23 if THOROUGH else 3)
singulars = st.sets(st.sampled_from(["Q", "R", "P0"]))
examples = settings(max_examples=40 if THOROUGH else 5)


def smooth(estimator, y, **options):
    try:
        return estimator.smooth(y, **options)
    except GicodegenWarning as warning:
        # Singular problems may be too much for a form, provided that it says so.
        if "may have lost precision" in str(warning):
            reject()
        if "the plain form has lost precision" in str(warning):
            # The remedy that the message names must work.
            smooth(estimator.using(backend="numpy", square_root=True), y, **options)
            reject()
        raise


def assert_agree(found, expected, series=..., tolerance=1e-8):
    for name in ("means", "covariances", "log_likelihood"):
        ours, theirs = getattr(found, name), np.asarray(getattr(expected, name))[series]
        np.testing.assert_allclose(ours, theirs, tolerance, tolerance, equal_nan=False, err_msg=name)
    assert_covariances(found.covariances)


def assert_covariances(P):
    assert (P.mT == P).all()
    assert (P.diagonal(axis1=-2, axis2=-1) >= 0).all()
    assert np.linalg.eigvalsh(P).min() > -1e-12


@pytest.mark.parametrize(("kind", "structure", "square_root"), FORMS)
@examples
@given(seed=seeds, singular=singulars)
def test_compiled_lanes_and_single_series_agree_with_numpy(kind, structure, square_root, seed, singular):
    twin, compiled = (
        random_estimator(kind, structure, b, square_root=square_root) for b in ("numpy", "cython")
    )
    y, conditions = random_problem(twin, seed, series=11, singular=singular)
    expected = smooth(twin, y, **conditions)
    assert_agree(smooth(compiled, y, **conditions), expected)
    assert_agree(smooth(compiled, y[3], **of_series(conditions, 3)), expected, 3)


@pytest.mark.parametrize("kind", KINDS)
@examples
@given(structure=structures, seed=seeds, singular=singulars)
def test_square_root_and_plain_batch_and_single_agree(kind, structure, seed, singular):
    plain, root = (random_estimator(kind, structure, square_root=each) for each in (False, True))
    y, conditions = random_problem(plain, seed, singular=singular)
    expected = smooth(plain, y, **conditions)
    assert_agree(smooth(root, y, **conditions), expected)
    assert_agree(smooth(plain, y[2], **of_series(conditions, 2)), expected, 2)


@pytest.mark.parametrize("backend", ["cython", "numpy"] if THOROUGH else ["numpy"])
@examples
@given(structure=structures, seed=seeds, singular=singulars)
def test_the_eigen_and_covariance_forms_agree(backend, structure, seed, singular):
    structure = structure if backend == "numpy" else 1
    usual, eigen = (
        random_estimator("polynomial", structure),
        random_estimator("polynomial", structure, backend, "eigen"),
    )
    y, conditions = random_problem(usual, seed, singular=singular)
    assert_agree(smooth(eigen, y, **conditions), smooth(usual, y, **conditions))


ON_BOTH = [*((*model, "cython") for model in COMPILED), *((kind, None, "numpy") for kind in KINDS)]


@pytest.mark.parametrize(("kind", "fixed", "backend"), ON_BOTH)
@examples
@given(structure=structures, seed=seeds, singular=st.sets(st.sampled_from(["Q", "P0"])))
def test_online_and_offline_agree(kind, fixed, backend, structure, seed, singular):
    estimator = random_estimator(kind, structure if fixed is None else fixed, backend)
    y, conditions = random_problem(estimator, seed, singular=singular)
    y, conditions = y[0], of_series(conditions, 0)
    smoothed, filtered = smooth(estimator, y, **conditions), estimator.filter(y, **conditions)
    inputs, times = conditions.pop("inputs"), conditions.pop("times", [None] * len(y))
    online = estimator.online(lag=len(y) - 1, **conditions)
    steps = [online.step(*row) for row in zip(y, inputs, times, strict=True)]
    for found, expected in ((steps, filtered), (online.smoothed(), smoothed)):
        np.testing.assert_allclose([each.mean for each in found], expected.means, atol=1e-9)
        np.testing.assert_allclose([each.covariance for each in found], expected.covariances, atol=1e-9)
    assert online.log_likelihood == pytest.approx(filtered.log_likelihood, abs=1e-10)


@pytest.mark.parametrize(("kind", "fixed", "backend"), ON_BOTH)
@examples
@given(
    structure=structures,
    seed=seeds,
    unit=st.sampled_from([(1e8, 0), (1e-8, 0), (1, 1e6)]),
    root=st.booleans(),
)
def test_a_states_unit_and_origin_change_only_that_state(kind, fixed, backend, structure, seed, unit, root):
    root &= backend == "numpy" or (kind, fixed, True) in FORMS
    estimator = random_estimator(kind, structure if fixed is None else fixed, backend, square_root=root)
    y, conditions = random_problem(estimator, seed)
    expected = estimator.smooth(y, **conditions)

    first = np.eye(len(estimator.states))[0]
    scales, shifts = unit[0] ** first, unit[1] * first
    conditions |= {
        name: conditions[name] * np.outer(scales, scales) for name in {"Q", "P0"} & set(conditions)
    }
    conditions["m0"] = conditions["m0"] * scales + shifts
    conditions["params"] |= {"scale": unit[0], "shift": unit[1]}
    found = estimator.smooth(y, **conditions)
    # A double near 1e6 resolves 1e-10.
    close = {"rtol": 0, "atol": 1e-7 if unit[1] else 1e-11}
    np.testing.assert_allclose((found.means - shifts) / scales, expected.means, **close)
    np.testing.assert_allclose(found.covariances / np.outer(scales, scales), expected.covariances, **close)
    np.testing.assert_allclose(found.log_likelihood, expected.log_likelihood, **close)
