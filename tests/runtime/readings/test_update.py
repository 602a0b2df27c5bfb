"""One update by a reading with a distribution, against sums over a grid."""

import numpy as np
import pytest
from export_helpers import Exported
from numpy.testing import assert_allclose
from scipy import stats
from zoo import KINDS, NAMES, TRIALS, drawn, only, zoo, zoo_model

import gicodegen
from gicodegen.export import export_model

pytestmark = pytest.mark.filterwarnings("ignore::gicodegen.InnovationWarning")

VALUES = {
    "poisson": [0, 3, 10**6],
    "student": [0.2, 4, 1e4],
    "spread": [0, 1e-3, 50],
    "negative": [0, 20, 10**6],
    "binomial": [0, 4, 10],
    "mixture": [0, 3, 10],
    "censored": [0, 2],
    "gumbel": [0, 5],
    "square": [0, 4],
}


def pooled(points, log_weights):
    weights = np.exp(log_weights - log_weights.max())
    mean = weights @ points / weights.sum()
    covariance = (points - mean).T * weights @ (points - mean) / weights.sum()
    return mean, covariance, np.log(weights.sum()) + log_weights.max()


@pytest.mark.parametrize("name", VALUES)
def test_prior_times_likelihood(name, backend):
    for y in VALUES[name]:
        for mean, variance in [(0.3, 1), (-1, 25), (2, 0.01)]:
            grid, width = np.linspace(-45, 45, 90_001, retstep=True)
            if (name, y) == ("poisson", 10**6):
                grid, width = np.linspace(13.2, 13.4, 2001, retstep=True)
            with np.errstate(all="ignore"):
                heights = stats.norm.logpdf(grid, mean, variance**0.5) + KINDS[name][1](y, grid, 0)
            wanted, spread, total = pooled(grid[:, None], np.fmax(heights, -np.inf) + np.log(width))
            found = zoo(backend).filter(only(name, [y]), m0=[mean, 0], P0=[variance, 1], **TRIALS)
            assert found.means[0, 0] == pytest.approx(wanted[0], abs=3e-5 * spread[0, 0] ** 0.5)
            assert found.covariances[0, 0, 0] == pytest.approx(spread[0, 0], rel=5e-5)
            assert found.log_likelihood == pytest.approx(total, abs=3e-5)


@pytest.mark.parametrize(("name", "y"), [("both", 0.1), ("both", 6), ("student", 3.2), ("poisson", 9)])
def test_correlated_states(name, y, backend):
    mean, P = [0.2, -0.5], [[1, 0.4], [0.4, 0.5]]
    line, width = np.linspace(-7, 7, 701, retstep=True)
    points = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    heights = stats.multivariate_normal(mean, P).logpdf(points) + KINDS[name][1](y, *points.T)
    wanted, spread, total = pooled(points, heights + 2 * np.log(width))
    found = zoo(backend).filter(only(name, [y]), m0=mean, P0=P, **TRIALS)
    assert_allclose(found.means[0], wanted, atol=3e-5)
    assert_allclose(found.covariances[0], spread, atol=3e-5)
    assert found.log_likelihood == pytest.approx(total, abs=3e-5)


def test_a_doubtful_outlier_widens_the_state(backend):
    assert zoo(backend).filter(only("student", [5.0]), **TRIALS).std[0, 0] > 1.3


def test_a_known_state_stays_and_gives_the_density(backend):
    y = drawn(1).y
    found = zoo(backend).filter(y, m0=[0.4, 0.1], P0=0, **TRIALS)
    wanted = sum(KINDS[name][1](value, 0.4, 0.1) for name, value in zip(NAMES, y[0], strict=True))
    assert_allclose(found.means[0], [0.4, 0.1])
    assert found.log_likelihood == pytest.approx(wanted, abs=3e-5)


def with_gaps(runs):
    y = drawn(12, runs).y.copy()
    y[np.random.default_rng(0).random(y.shape) < 0.4] = np.nan
    y[..., 5, :] = np.nan
    return y


def test_back_ends_batches_forms_and_live_use_agree():
    y, options = with_gaps(5), {"innovations": True, "gate": 0.97, **TRIALS}
    y[..., NAMES.index("gumbel")] = np.nan
    batch = zoo().smooth(y, **options)
    assert batch.rejected.any()
    for other in (zoo("numpy").smooth(y, **options), zoo("numpy", square_root=True).smooth(y, **options)):
        for field in (
            "means",
            "covariances",
            "log_likelihood",
            "innovations",
            "innovation_covariances",
            "nis",
        ):
            assert_allclose(getattr(other, field), getattr(batch, field), atol=1e-6, err_msg=field)
        assert_allclose(other._run.tallies, batch._run.tallies, atol=1e-5)
    assert_allclose(zoo().smooth(y[3], **options).means, batch.means[3], atol=1e-7)
    ungated = zoo().smooth(np.where(batch.rejected, np.nan, y), **TRIALS)
    assert_allclose(ungated.means, batch.means, atol=1e-7)

    live = zoo().online(gate=0.97)
    for row in y[3]:
        last = live.step(row, **TRIALS)
    assert_allclose(last.mean, batch.means[3, -1], atol=1e-7)


def test_gradient(backend):
    y, estimator = with_gaps(None), zoo(backend)
    _, gradient = estimator.log_likelihood(y, gradient=["a", "b"], **TRIALS)
    for name, value in {"a": 0.3, "b": 0.5}.items():
        up, down = (zoo().log_likelihood(y, params={name: value + h}, **TRIALS) for h in (1e-4, -1e-4))
        assert gradient[name] == pytest.approx((up - down) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "value"), [("poisson", -1), ("negative", 2.5), ("binomial", 11), ("censored", -0.1)]
)
def test_a_value_outside_the_support(name, value, backend):
    y = only(name, [[1, 1, 1], [1, 1, value]])
    for readings, series in ((y[1], None), (y, 1)):
        with pytest.raises(
            gicodegen.DataError, match=f"row 2: the reading of '{name}' is not a value"
        ) as caught:
            zoo(backend).smooth(readings, **TRIALS)
        assert (caught.value.row, caught.value.name, caught.value.series) == (2, name, series)


def test_an_argument_out_of_range(backend):
    with pytest.raises(gicodegen.DataError, match="row 0: an argument of the distribution of 'student'"):
        zoo(backend).filter(only("student", [1.0]), params={"b": -1}, **TRIALS)
    with pytest.raises(gicodegen.DataError, match="row 1: an argument of the distribution of 'binomial'"):
        zoo(backend).filter(only("binomial", [1, 1]), inputs=[3, 2.5])


def test_an_input_may_be_empty_where_its_reading_is(backend):
    found = zoo(backend).filter(only("binomial", [1, np.nan]), inputs=[3, np.nan])
    assert np.isfinite(found.means).all()
    with pytest.raises(gicodegen.DataError, match="row 1: the input 'n' is missing"):
        zoo(backend).filter(only("binomial", [1, 1]), inputs=[3, np.nan])


def test_R_covers_the_plain_readings(backend):
    found = zoo(backend).filter(only("plain", [3.0]), R=[1.75], **TRIALS)
    assert_allclose(found.means[0], [1, 0.25])


def test_the_gate_refuses_a_log_density(backend):
    with pytest.raises(gicodegen.DataError, match="cannot judge 'gumbel'"):
        zoo(backend).filter(only("gumbel", [1.0]), gate=0.99, **TRIALS)


def test_the_export(tmp_path):
    y, exported = with_gaps(None), Exported(export_model(zoo_model()), tmp_path).start()
    found, wanted = exported.smooth(y, np.full((len(y), 1), 10.0)), zoo().smooth(y, **TRIALS)
    assert_allclose(found.means, wanted.means, atol=1e-7)
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood, abs=1e-7)
    assert exported.status("step", only("poisson", -1.0), [10.0])[::2] == ("OUTSIDE_SUPPORT", 0)
    with pytest.raises(gicodegen.ModelError, match="without --float32"):
        export_model(zoo_model(), float32=True)
