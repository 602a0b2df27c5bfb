"""Fits whose answers are known in closed form, and fits that cannot be trusted."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import example

import gicodegen
from gicodegen import DataError, GicodegenWarning, Model, NumericalError
from gicodegen.fitting.maximise import maximise
from gicodegen.fitting.objective import Evaluation
from gicodegen.fitting.unknowns import Unknowns

x, u, slope, level, twin, gain, bend, unused, r = sp.symbols("x u slope level twin gain bend unused r")
ROWS = 60
U = np.linspace(-1, 3, ROWS)
NOISE = np.random.default_rng(0).normal(size=ROWS)
Y = 2 * U + 5 + 0.5 * NOISE
LINE = ["slope", "level", "r"]


@cache
def regression():
    """The state is known to be zero, so the likelihood is that of least squares."""
    h = x + gain * slope * u + level + twin + bend**2 * u**2
    params = {slope: 0, level: 0, twin: 0, gain: 1, bend: 0, unused: 3, r: 1}
    return gicodegen.build(Model(states=[x], f=[x], h=[h], R=r, m0=0, P0=0, inputs=[u], params=params))


def least_squares(y, *columns):
    """The estimates and standard errors of the coefficients and the variance."""
    X = np.column_stack(columns)
    sizes = np.linalg.norm(X, axis=0)
    coefficients = np.linalg.lstsq(X / sizes, y)[0] / sizes
    variance = np.mean((y - X @ coefficients) ** 2)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(X.T @ X)))
    return [*coefficients, variance], [*errors, variance * np.sqrt(2 / len(y))]


def assert_least_squares(fit, names, y, *columns):
    values, errors = least_squares(y, *columns)
    assert fit.converged
    assert [fit.params[name] for name in names] == pytest.approx(values, rel=1e-6, abs=0)
    assert [fit.standard_errors[name] for name in names] == pytest.approx(errors, rel=1e-4, abs=0)


@pytest.mark.parametrize("start", [1, 1e-12, 1e12])
@pytest.mark.parametrize(("input_unit", "output_unit"), [(1, 1), (1e10, 1e4), (1e-10, 1e-6)])
def test_any_units_and_a_start_at_zero(input_unit, output_unit, start):
    y, inputs = Y * output_unit, U * input_unit
    fit = regression().fit(y, inputs=inputs, free=LINE, params={"r": start})
    assert_least_squares(fit, LINE, y, inputs, np.ones(ROWS))
    assert fit.log_likelihood == pytest.approx(-ROWS / 2 * (np.log(2 * np.pi * fit.params["r"]) + 1))
    assert fit.aic == pytest.approx(6 - 2 * fit.log_likelihood)


def test_strongly_correlated_params():
    fit = regression().fit(Y, inputs=U + 300, free=LINE)
    assert_least_squares(fit, LINE, Y, U + 300, np.ones(ROWS))


def test_the_result_serves_as_params():
    fit = regression().fit(Y, inputs=U, free=[slope, r], params={"level": 5})
    assert fit.params.keys() == regression().params.keys()
    assert (fit.params["level"], fit.free) == (5, ("slope", "r"))
    for params in (fit, fit.params):
        assert regression().log_likelihood(Y, inputs=U, params=params) == pytest.approx(fit.log_likelihood)


def test_a_long_table_with_gaps_shares_its_params():
    y, seen = np.where(np.arange(ROWS) % 7, Y, np.nan), np.arange(ROWS) % 7 != 0
    table = {"y0": y, "u": U, "run": np.repeat(["a", "b", "c"], [10, 25, 25])}
    fit = regression().fit(table, by="run", free=LINE)
    assert_least_squares(fit, LINE, Y[seen], U[seen], np.ones(seen.sum()))
    assert (fit.series, fit.readings) == (3, seen.sum())


def test_a_batch_may_hold_other_params_by_series():
    shifts = [0.0, 10.0]
    y = Y.reshape(2, -1, 1) + np.reshape(shifts, (2, 1, 1))
    fit = regression().fit(y, inputs=U.reshape(2, -1), free=LINE, params={"twin": shifts})
    assert_least_squares(fit, LINE, Y, U, np.ones(ROWS))
    assert fit.params["twin"] == shifts
    with pytest.raises(DataError, match="share the free param 'twin'"):
        regression().fit(y, inputs=U.reshape(2, -1), free="twin", params={"twin": shifts})


@pytest.mark.parametrize(("bounds", "held"), [((None, 1.5), 1.5), ((2.5, 4), 2.5)])
def test_a_param_on_a_bound(bounds, held):
    with pytest.warns(GicodegenWarning, match="'slope' is on a bound"):
        fit = regression().fit(Y, inputs=U, free=LINE, bounds={"slope": bounds})
    assert fit.params["slope"] == pytest.approx(held, rel=1e-9)
    assert fit.on_bound == ("slope",) and np.isnan(fit.standard_errors["slope"])
    assert_least_squares(fit, ["level", "r"], Y - held * U, np.ones(ROWS))
    assert "on a bound" in str(fit)


def test_bounds_that_are_not_met_change_nothing():
    fit = regression().fit(Y, inputs=U, free=LINE, bounds={slope: (0, 100), "r": (-1, np.inf)})
    assert_least_squares(fit, LINE, Y, U, np.ones(ROWS))


@pytest.mark.parametrize("start", [0, 1e-20, 1, 1e4])
def test_a_variance_whose_best_value_is_zero(start):
    y = np.tile([1.0, 1.0, -1.0, -1.0], 13)
    with pytest.warns(GicodegenWarning, match="'q' is on a bound"):
        fit = example("nile").fit(y, free=["q", "r"], params={"q": start})
    assert fit.converged and fit.on_bound == ("q",)
    assert 0 < fit.params["q"] < 1e-8
    assert fit.params["r"] == pytest.approx(np.var(y, ddof=1), rel=1e-6)


def test_a_vanishing_reading_noise_beside_a_wide_prior():
    y = 10 * np.cumsum([0, *(NOISE[1:] + 0.2 * NOISE[:-1])])  # A little smoother than a walk.
    with pytest.warns(GicodegenWarning, match="'r' is on a bound"):
        fit = example("nile").fit(y, free=["q", "r"], P0=100)
    assert fit.converged and fit.on_bound == ("r",)
    assert fit.params["q"] == pytest.approx(np.mean(np.diff(y) ** 2), rel=1e-6)


def test_a_start_on_a_saddle_is_left():
    y = Y + 4 * U**2
    fit = regression().fit(y, inputs=U, free=["bend", *LINE])
    (square, *_), _ = least_squares(y, U**2, U, np.ones(ROWS))
    assert fit.converged and fit.params["bend"] ** 2 == pytest.approx(square)


@pytest.mark.parametrize(("extra", "confused"), [("twin", ("level", "twin")), ("gain", ("slope", "gain"))])
def test_params_that_cannot_be_told_apart(extra, confused):
    with pytest.warns(GicodegenWarning, match=f"{confused[0]!r} and {extra!r} cannot be told apart"):
        fit = regression().fit(Y, inputs=U, free=[*LINE, extra])
    assert fit.unidentified == confused and "cannot be told apart" in repr(fit)
    expected = dict(zip(LINE, least_squares(Y, U, np.ones(ROWS))[1], strict=True))
    assert fit.standard_errors == pytest.approx(
        expected | dict.fromkeys(confused, np.nan), rel=1e-4, nan_ok=True
    )


@pytest.mark.parametrize("name", ["unused", "r"])
def test_a_param_without_effect_is_named(name):
    with pytest.warns(GicodegenWarning, match=f"does not depend on {name!r}"):
        fit = regression().fit(Y, inputs=U, free=["slope", "level", name], R=0.25)
    assert fit.unidentified == (name,) and fit.params[name] == regression().params[name]
    assert fit.params["slope"] == pytest.approx(np.polyfit(U, Y, 1)[0])


def test_too_few_iterations():
    with pytest.warns(GicodegenWarning, match="did not converge.*max_iterations"):
        fit = regression().fit(Y, inputs=U, free=LINE, max_iterations=2)
    assert not fit.converged and fit.iterations == 2 and "NOT converged" in str(fit)


def test_a_likelihood_without_a_maximum_does_not_converge():
    with pytest.warns(GicodegenWarning, match="did not converge"):
        fit = regression().fit(np.zeros(ROWS), inputs=U, free="r")
    assert not fit.converged


class Cliff:
    """Rises almost in a straight line to a peak at 50, and fails beyond `edge`."""

    series = readings = 1

    def __init__(self, edge):
        self.edge, self.failures = edge, 0

    def __call__(self, values):
        if values[0] > self.edge:
            self.failures += 1
            return Evaluation(np.nan, values * np.nan, NumericalError("row 7: it diverged."))
        root = np.hypot(1, values - 50)
        return Evaluation(-root.item(), (50 - values) / root)

    def fit(self):
        ends = np.array([[0.0], [-np.inf], [np.inf]])
        return maximise(self, Unknowns("cliff", {"a": 0.0}, ("a",), [0], *ends, np.array([False])))


def test_backing_off_from_points_that_fail():
    cliff = Cliff(edge=50.5)
    fit = cliff.fit()
    assert cliff.failures and fit.converged
    assert (fit.params["a"], fit.standard_errors["a"]) == pytest.approx((50, 1), rel=1e-5)


def test_a_peak_that_cannot_be_reached():
    with pytest.warns(GicodegenWarning, match="did not converge.*row 7: it diverged"):
        fit = Cliff(edge=40).fit()
    assert not fit.converged and fit.params["a"] == pytest.approx(40, abs=0.01)


@pytest.mark.parametrize("progress", [True, None])
def test_progress_shows_when_asked(progress, capsys):
    regression().fit(Y, inputs=U, free=LINE, progress=progress)
    out, err = capsys.readouterr()
    assert out == "" and ("log-likelihood" in err) == bool(progress)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": []}, "nothing to fit"),
        ({"free": None}, "nothing to fit"),
        ({"free": ["slop"]}, "Did you mean 'slope'"),
        ({"bounds": [(0, 1)]}, "bounds must map names"),
        ({"bounds": {"twin": (0, 1)}}, "'twin' has bounds but is not free"),
        ({"bounds": {"slope": 3}}, r"must be \(low, high\)"),
        ({"bounds": {"slope": (0, np.nan)}}, r"must be \(low, high\)"),
        ({"bounds": {"slope": (2, 1)}}, "must be below its upper bound"),
        ({"bounds": {"r": (None, 0)}}, "'r' is a variance"),
        ({"max_iterations": 0}, "max_iterations must be"),
        ({"y": np.full(ROWS, np.nan)}, "every reading is missing"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DataError, match=message):
        regression().fit(**{"y": Y, "inputs": U, "free": LINE} | options)
