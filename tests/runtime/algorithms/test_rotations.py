"""States and readings that are rotations, against SciPy's and against scalar filters."""

import pickle

import numpy as np
import pytest
import sympy as sp
from attitude import (
    NORTH,
    UP,
    as_rotations,
    assert_unit_and_continuous,
    compass,
    compass_model,
    errors,
    nees,
    q,
    r,
    rate,
    tracker,
    tumbling,
)
from export_helpers import Exported
from models import dt, walk, x
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gicodegen
from gicodegen import DataError, Model, ModelError
from gicodegen.distributions import StudentT
from gicodegen.export import export_model
from gicodegen.rotations import rotate, to_euler, turn

quiet = pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")
STILL = {"times": np.arange(3.0), "inputs": np.zeros((3, 3))}


@quiet
def test_a_reading_about_one_axis_is_a_scalar_filter(backend):
    """Past half a turn, and whatever the readings' signs."""
    angles = 2.5 + np.array([0.1, 0.9, 1.4])
    y = Rotation.from_rotvec(np.outer(angles, UP)).as_quat(scalar_first=True) * [[1], [-1], [1]]
    m0 = [np.cos(1.25), 0, 0, np.sin(1.25)]
    found = tracker(backend).smooth(y, m0=m0, P0=[0, 0, 1], R=[1, 1, 0.01], **STILL)
    scalar = walk(backend).smooth(angles, m0=[2.5], Q=4e-3, R=0.01)
    assert_allclose(2 * np.arctan2(found.means[:, 3], found.means[:, 0]) % (2 * np.pi), scalar.means[:, 0])
    assert_allclose(found.std[:, 2], scalar.std[:, 0], rtol=1e-9)
    assert found.axes == ("q_about_x", "q_about_y", "q_about_z") and found.states[0] == "q_w"


@pytest.mark.parametrize(("estimator", "tolerance"), [(compass, 1e-12), (tracker, 1e-5)])
def test_many_turns_without_readings_are_the_product_of_the_turns(backend, estimator, tolerance):
    """About y they pass ±90° of pitch. Some gaps hold several turns."""
    rates = np.vstack([np.tile([0, 9, 0], (20, 1)), tumbling(20, 1)["inputs"]])
    gaps = np.array([0] + [0.1] * 36 + [0, 3, 0.1])
    est, expected = estimator(backend), [Rotation.identity()]
    found = est.filter(np.full((40, len(est.measurements)), np.nan), times=gaps.cumsum(), inputs=rates)
    for vector in rates * gaps[:, None]:
        expected.append(expected[-1] * Rotation.from_rotvec(vector))
    assert (
        as_rotations(found.means) * Rotation.concatenate(expected[1:]).inv()
    ).magnitude().max() < tolerance
    assert_unit_and_continuous(found.means)


@pytest.mark.parametrize("estimator", [compass, tracker])
def test_estimates_of_simulated_data_are_honest(estimator):
    est, rows = estimator("numpy"), tumbling(40)
    truth, y = est.simulate(40, runs=80, seed=1, **rows)
    y[:, 20:30] = np.nan
    assert_unit_and_continuous(truth)
    for found in est.filter(y, **rows), est.smooth(y, **rows):
        assert 0.9 < nees(errors(found.means, truth), found.covariances) < 1.1
        assert_unit_and_continuous(found.means)


def test_the_simulation_is_what_scipy_makes_of_the_model():
    rows = tumbling(40)
    truth, y = compass().simulate(40, runs=50, seed=2, Q=[4e-4, 0, 1e-4, 0, 0, 0], **rows)
    seen = np.hstack([as_rotations(truth).inv().apply(vector) for vector in (UP, NORTH)])
    assert_allclose((y.reshape(-1, 6) - seen).std(axis=0), 0.03, rtol=0.06)
    turns = Rotation.from_rotvec(((rows["inputs"][1:] - truth[:, :-1, 4:]) * 0.05).reshape(-1, 3))
    kicks = (as_rotations(truth[:, 1:]) * (as_rotations(truth[:, :-1]) * turns).inv()).as_rotvec()
    assert_allclose(kicks.std(axis=0), [0.02, 0, 0.01], rtol=0.06, atol=1e-12)


@quiet
@pytest.mark.parametrize("P0", [3, 1e4])
def test_a_start_that_is_far_off_converges(P0):
    rows, axes = tumbling(200), Rotation.random(30, np.random.default_rng(0)).as_rotvec()
    far = Rotation.from_rotvec(np.radians(170) * axes / np.linalg.norm(axes, axis=1, keepdims=True))
    truth, y = compass().simulate(200, runs=60, seed=3, **rows)
    starts = Rotation.concatenate([far, Rotation.random(30, np.random.default_rng(1))]) * as_rotations(
        truth[:, 0]
    )
    m0 = np.pad(starts.as_quat(scalar_first=True), ((0, 0), (0, 3)))
    found = compass("numpy").filter(y, m0=m0, P0=[P0] * 3 + [1e-4] * 3, **rows)
    assert np.degrees(np.linalg.norm(errors(found.means, truth)[:, -1, :3], axis=1)).max() < 3
    assert nees(errors(found.means, truth)[:, -1], found.covariances[:, -1]) < 1.3


def test_a_heading_that_nothing_reads_stays_unknown():
    rows = tumbling(2000)
    truth, y = compass().simulate(2000, seed=4, **rows)
    y[:, 3:] = np.nan
    found = compass().filter(y, P0=[0.05, 0.05, 1, 1e-4, 1e-4, 1e-4], **rows)
    assert found.std[-1, 2] > 0.95 and found.std[-1, :2].max() < 0.01
    up = [as_rotations(states[-1]).inv().apply(UP) for states in (found.means, truth)]
    assert np.linalg.norm(up[0] - up[1]) < 0.03


@pytest.mark.parametrize("estimator", [compass, tracker])
def test_the_back_ends_agree(estimator):
    rows = tumbling(12)
    _, y = estimator().simulate(12, seed=5, **rows)
    y[4] = np.nan
    compiled, plain = (estimator(name).smooth(y, innovations=True, **rows) for name in ("cython", "numpy"))
    for field in ("means", "covariances", "innovations", "log_likelihood"):
        assert_allclose(getattr(compiled, field), getattr(plain, field), rtol=1e-8, atol=1e-12)


def test_iterating_finds_the_rotation_that_fits_best(backend):
    """Wahba's problem, from a start 60° off."""
    truth = Rotation.from_rotvec([0.6, -0.7, 0.5])
    y = truth.inv().apply([UP, NORTH]) + np.array([[0.001, 0, -0.002], [0, 0.002, 0.001]])
    best = Rotation.align_vectors([UP, NORTH], y)[0]
    options = {"times": [0.0], "inputs": [[0, 0, 0]], "P0": [0.5] * 3 + [0] * 3, "params": {"sigma": 0.002}}
    for run in compass(backend).filter, compass(backend).smooth:
        found = run(y.reshape(1, 6), iterations=30, **options)
        assert (as_rotations(found.means) * best.inv()).magnitude() < 1e-4


def test_the_gradient_and_a_fit(backend):
    est, rows = compass(backend), tumbling(10 if backend == "numpy" else 400)
    rows["inputs"][3:6] = 0
    _, y = est.simulate(len(rows["times"]), seed=6, **rows)
    _, gradient = est.log_likelihood(y, gradient=True, **rows)
    for name, value in est.params.items():
        up, down = (est.log_likelihood(y, params={name: value + step}, **rows) for step in (1e-7, -1e-7))
        assert gradient[name] == pytest.approx((up - down) / 2e-7, rel=1e-4)
    if backend == "cython":
        fit = est.fit(y, free=["sigma", "scale"], params={"sigma": 0.1, "scale": 0.95}, **rows)
        assert fit.params["sigma"] == pytest.approx(0.03, rel=0.05) and abs(fit.params["scale"] - 1) < 0.003


def test_live_use_forecasts_and_draws_follow_the_batch(backend):
    est, rows = compass(backend), tumbling(40)
    truth, y = est.simulate(40, seed=7, **rows)
    filtered, smoothed = est.filter(y, **rows), est.smooth(y, draws=200, seed=0, **rows)
    live = est.online(lag=20)
    for k in range(40):
        live = pickle.loads(pickle.dumps(live)) if k == 25 else live
        estimate = live.step(y[k] if k != 30 else None, rows["inputs"][k], rows["times"][k])
        assert k >= 30 or np.allclose(estimate.mean, filtered.means[k], rtol=0, atol=1e-10)
    live.update(y[30], time=rows["times"][30])
    assert_allclose([each.mean for each in live.smoothed()], smoothed.means[-21:], atol=1e-9)
    assert_allclose(live.lagged.covariance, smoothed.covariances[-21], atol=1e-12)

    spread = errors(np.broadcast_to(smoothed.means, smoothed.draws.shape), smoothed.draws).std(axis=0)
    assert_allclose(spread, smoothed.std, rtol=0.2)
    widths = np.diff(smoothed.quantiles([0.1587, 0.8413]), axis=0)[0] / 2
    assert_allclose(smoothed.draws.std(axis=0), widths, rtol=0.25, atol=1e-4)
    early = est.filter(y[:25], **{name: values[:25] for name, values in rows.items()})
    ahead = early.forecast(**{name: values[25:] for name, values in rows.items()})
    assert early.means[-1, 0] < 0 and np.abs(errors(ahead.means, truth[25:])).max() < 0.1
    assert_unit_and_continuous(np.vstack([early.means, ahead.means]))
    assert np.abs(smoothed.predicted_measurements().means - y).max() < 0.15


def test_two_rotations_beside_quadrature_and_a_hand_written_turn(tmp_path):
    """An arm whose joint reads as a rotation. The base rights itself, and its parts are in SciPy's order."""
    speed, level = sp.sqrt(rate.dot(rate)), rotate(q.conjugate(), UP)
    swung = sp.Quaternion(sp.cos(speed * dt / 2), *(sp.sin(speed * dt / 2) / speed * rate)) * r
    w, *vector = turn(q, sp.Matrix(UP).cross(level) * dt).args
    model = Model(
        states=[x, *q.args[1:], q.a, r],
        rotations=[q, r],
        f=[x + dt * rotate(r, UP)[0], *vector, w, swung],
        h={
            "joint": q.conjugate() * r,
            "yaw": to_euler(q)[2],
            "level": level,
            "far": sp.sqrt(4 + x**2) + level[0],
        },
        inputs=rate,
        dt=dt,
        Q=1e-3 * dt,
        R=1e-3,
        m0=[2, 0, 0, 1, 0, 1, 0, 0, 0],
        P0=0.02,
    )
    est, rows = gicodegen.build(model, backend="numpy"), tumbling(25)
    rows["inputs"][5] = 0
    truth, y = est.simulate(25, runs=40, seed=8, **rows)
    found = est.smooth(y, **rows)
    by_part = [errors(found.means[..., own], truth[..., own]) for own in ([4, 1, 2, 3], [5, 6, 7, 8])]
    assert 0.85 < nees(np.dstack([truth[..., 0] - found.means[..., 0], *by_part]), found.covariances) < 1.2
    compiled = (
        Exported(export_model(model), tmp_path)
        .start()
        .smooth(y[0], rows["inputs"], np.diff(rows["times"], prepend=0))
    )
    assert_allclose(compiled.covariances, found.covariances[0], rtol=1e-7, atol=1e-13)


def test_a_drift_that_turns_about_the_worlds_axes_turns_the_error():
    model = Model(
        states=[q],
        rotations=[q],
        drift=sp.Quaternion(0, *rate) * q / 2,
        h=[q],
        inputs=rate,
        R=1,
        m0=[1, 1, 0, 0],
        P0=0,
    )
    P0, vector = np.diag([1e-4, 4e-4, 0]), np.array([1.0, -2, 3])
    est = gicodegen.build(model, backend="numpy")
    found = est.filter(np.full((1, 4), np.nan), times=[1], t0=0, inputs=[vector], P0=P0)
    swing = Rotation.from_rotvec(vector)
    assert_allclose(found.covariances[0], swing.as_matrix() @ P0 @ swing.as_matrix().T, atol=1e-9)
    assert (
        as_rotations(found.means).inv() * swing * Rotation.from_rotvec([np.pi / 2, 0, 0])
    ).magnitude() < 1e-5


@quiet
def test_heavy_tailed_readings_of_a_rotation(tmp_path):
    seen = [*rotate(q.conjugate(), UP), *rotate(q.conjugate(), NORTH)]
    model = compass_model(
        states=[q],
        f=turn(q, rate * dt),
        h=[StudentT(g, 0.03, 4) for g in seen],
        R=None,
        Q=1e-5,
        m0=[1, 0, 0, 0],
        P0=0.01,
    )
    est, rows = gicodegen.build(model, backend="numpy"), tumbling(15)
    truth, y = est.simulate(15, runs=30, seed=9, **rows)
    y[:, 8, 1] += 50
    found = est.filter(y, **rows)
    assert 0.75 < nees(errors(found.means, truth), found.covariances) < 1.3
    compiled = (
        Exported(export_model(model), tmp_path)
        .start()
        .filter(y[0], rows["inputs"], np.diff(rows["times"], prepend=0))
    )
    assert_allclose(compiled.means, found.means[0], atol=1e-7)
    with pytest.raises(ModelError, match="cannot iterate over both a rotation and"):
        est.smooth(y, iterations=2, **rows)


def test_compare_scores_the_axes():
    found = gicodegen.compare(compass("numpy"), steps=20, runs=40, progress=False, **tumbling(20))
    assert {score.method for score in found.scores.values()} == {
        "gi",
        "ekf",
    } and found.states == compass().axes
    assert all(0.8 < score.nees < 1.2 for score in found.scores.values())


def test_refusals(backend):
    est, y = tracker(backend), np.tile([1.0, 0, 0, 0], (3, 1))
    for bad in ([0, 0, 0, 0], [1, np.nan, 0, 0], [np.nan, 1, 0, 0]):
        with pytest.raises(DataError, match=r"row 1: star_w, .* no unit quaternion"):
            est.filter([y[0], bad, y[0]], **STILL)
        with pytest.raises(DataError, match=r"row 0: star_w, .* no unit quaternion"):
            est.online().step(bad, [0, 0, 0], 0.0)
    for name in ("P0", "R"):
        with pytest.raises(DataError, match=rf"{name} has shape \(4,\).*A rotation has three entries"):
            est.filter(y, **STILL, **{name: np.ones(4)})
    with pytest.raises(DataError, match="m0 is zero for the rotation"):
        est.filter(y, m0=np.zeros(4), **STILL)
    with pytest.raises(DataError, match="does not combine with a rotation"):
        est.filter(y, P0=np.inf, **STILL)
    with pytest.raises(DataError, match="carries one Gaussian"):
        est.filter(y, components=2, **STILL)
    with pytest.raises(ModelError, match="'ukf' cannot take a model with a rotation"):
        est.using(method="ukf")
    with pytest.raises(ModelError, match="cannot take a model with a rotation"):
        est.h_moments(y[0], np.eye(3), np.ones(3))
