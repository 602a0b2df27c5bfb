"""Linear models against statsmodels and, where they are singular, against 80 digits."""

from contextlib import suppress

import numpy as np
import precise
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import covariances, linear_estimator, linear_params, singular_linear_problem
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from gicodegen import GicodegenWarning, NumericalError

both_forms = pytest.mark.parametrize("square_root", [False, True])


def assert_precise(estimator, F, H, y, conditions, tolerance):
    found = estimator.smooth(y, params=linear_params(F=F, H=H), **conditions)
    expected = precise.smooth(F, H, y=y, **conditions)
    for ours, theirs in zip((found.means, found.covariances, found.log_likelihood), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, tolerance, tolerance)


@both_forms
@settings(max_examples=20)
@given(
    seed=st.integers(0, 2**32 - 1), rows=st.integers(2, 30), shape=st.sampled_from([(3, 2), (1, 3), (5, 4)])
)
def test_statsmodels_agrees(backend, square_root, seed, rows, shape):
    rng, (n, m) = np.random.default_rng(seed), shape if backend == "numpy" else (3, 2)
    F, H, m0 = (
        rng.standard_normal((n, n)) / np.sqrt(2 * n),
        rng.standard_normal((m, n)),
        rng.standard_normal(n),
    )
    Q, R, P0 = (covariances(rng, 1, size, 1, singular=False)[0] for size in (n, m, n))
    y = np.where(rng.random((rows, m)) < 0.3, np.nan, rng.standard_normal((rows, m)))

    peer = KalmanSmoother(
        m, n, design=H, obs_cov=R, transition=F, selection=np.eye(n), state_cov=Q, tolerance=0
    )
    peer.bind(y.copy())
    peer.initialize_known(m0, P0)
    expected = peer.smooth()
    estimator = linear_estimator(n, m, backend, square_root)
    conditions = {"params": linear_params(F=F, H=H), "Q": Q, "R": R, "m0": m0, "P0": P0}
    smoothed, filtered = estimator.smooth(y, lag_one=True, **conditions), estimator.filter(y, **conditions)
    for ours, theirs in (
        (filtered.means, expected.filtered_state.T),
        (filtered.covariances, expected.filtered_state_cov.T),
        (smoothed.means, expected.smoothed_state.T),
        (smoothed.covariances, expected.smoothed_state_cov.T),
        (smoothed.lag_one_covariances, expected.smoothed_state_autocov.T[:-1]),
        (smoothed.log_likelihood, expected.llf),
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@both_forms
@pytest.mark.parametrize("singular", ["Q", "R", "Q P0", "Q R P0"])
def test_a_singular_problem_is_right_or_says_otherwise(backend, square_root, singular):
    estimator, answered = linear_estimator(3, 2, backend, square_root), 0
    for seed in range(20):
        with suppress(GicodegenWarning, NumericalError):
            assert_precise(estimator, *singular_linear_problem(seed, 3, 2, singular.split()), 1e-6)
            answered += 1
    assert answered >= (20 if square_root else 16)


@both_forms
@pytest.mark.parametrize("total", [0, 1])
@pytest.mark.parametrize(
    ("weights", "Q"), [([1, 1, 1], (3 * np.eye(3) - 1) / 8), ([1, 3, 1], np.zeros((3, 3)))]
)
def test_a_constraint_read_in_every_row_counts_once(backend, square_root, total, weights, Q):
    estimator, F, H = linear_estimator(3, 2, backend, square_root), np.eye(3), np.array([weights, [1, 0, 0]])
    y = np.column_stack([np.full(40, total), np.random.default_rng(0).standard_normal(40)])
    conditions = {"Q": Q, "R": np.diag([0, 1]), "m0": np.zeros(3), "P0": np.diag([1, 0.7, 0.3])}
    assert_precise(estimator, F, H, y, conditions, 1e-11)
    y[30, 0] += 1e-3
    with pytest.raises(NumericalError, match=r"row 30: .*'y0'.* impossible"):
        estimator.filter(y, params=linear_params(F=F, H=H), **conditions)


@both_forms
def test_a_mode_that_dies_out_without_noise_is_warned_of(backend, square_root):
    """The steps back undo the decay, and magnify rounding error as they do."""
    estimator, H = linear_estimator(3, 2, backend, square_root), np.eye(2, 3)
    F = np.array([[0.75, 0.25, 0], [0.25, 0.75, 0], [0, 0, 1]])
    y = np.random.default_rng(0).standard_normal((60, 2)) + 3
    conditions = {"Q": np.zeros((3, 3)), "R": np.eye(2), "m0": np.zeros(3), "P0": np.eye(3)}
    assert_precise(estimator, F, H, y[: 30 if square_root else 15], conditions, 1e-6)
    with pytest.warns(GicodegenWarning, match="may have lost precision.* give Q"):
        assert_precise(estimator, F, H, y, conditions, 2e-3 if square_root else 1)
    assert_precise(estimator, F, H, y, conditions | {"Q": 1e-9 * np.eye(3)}, 1e-6)


def test_a_next_state_that_a_reading_has_fixed_is_known_exactly(backend):
    """The first sensor has no noise, and reads what the first state is about to be."""
    F = np.array([[0, 0.75, -0.5], [0, -1, -0.5], [1, -0.5, 0.75]])
    H, y = np.array([F[0], [0.25, 0.75, -0.5]]), np.array([[1, 2], [-1, 0.5], [2, np.nan]])
    for seed in range(10):
        P0 = covariances(np.random.default_rng(seed), 1, 3, 1, singular=False)[0]
        conditions = {"Q": np.zeros((3, 3)), "R": np.diag([0, 1]), "m0": np.ones(3), "P0": P0}
        assert_precise(linear_estimator(3, 2, backend, True), F, H, y, conditions, 1e-9)


@pytest.mark.parametrize(("seed", "singular"), [(23, "Q R P0"), (150, "Q R"), (160, "Q R"), (190, "Q R")])
def test_rounding_error_never_enters_the_likelihood_in_silence(backend, seed, singular):
    F, H, y, conditions = singular_linear_problem(seed, 3, 2, singular.split(), rows=12)
    with suppress(GicodegenWarning, NumericalError):
        found = linear_estimator(3, 2, backend, False).filter(y, params=linear_params(F=F, H=H), **conditions)
        assert found.log_likelihood == pytest.approx(precise.smooth(F, H, y=y, **conditions)[2])
