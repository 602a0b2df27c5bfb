"""The Monte Carlo study, against its statistics worked out plainly and against known answers."""

import io
import sys
from functools import cache

import numpy as np
import polars as pl
import pytest
import sympy as sp
from cli_helpers import run
from models import ROOT, constant_velocity, example, forced_oscillator, walk, walk_model, x
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen import DataError, GicodegenWarning, Model, ModelError, NumericalError, compare
from gicodegen.comparison.nees import nees_sums

CUBIC = ROOT / "generated" / "cubic_sensor"
ON_NUMPY = ("--backend", "numpy")


def on_numpy(**changes):
    return gicodegen.build(walk_model(**changes), backend="numpy")


def drawn_by_compare(estimator, steps, sizes, seed=0):
    seeds = np.random.SeedSequence(seed).spawn(len(sizes))
    blocks = [estimator.simulate(steps, runs=size, seed=own) for size, own in zip(sizes, seeds, strict=True)]
    return map(np.concatenate, zip(*blocks, strict=True))


def plain_nees(errors, covariances):
    return (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).mean()


@cache
def cubic_study():
    return compare(example("cubic_sensor", "numpy"), runs=500, kappa=2, iterations=3)


def test_scores_are_the_plain_statistics_of_the_same_draws():
    estimator = example("pendulum", "numpy")
    scores = compare(estimator, steps=150, runs=301, seed=5, methods=["ukf"], kappa=0.5).scores
    assert list(scores) == ["ukf filter", "ukf smoother"]
    truth, y = drawn_by_compare(estimator, 150, [150, 151], seed=5)
    unscented = estimator.using(method="ukf", kappa=0.5)
    for score, result in zip(scores.values(), (unscented.filter(y), unscented.smooth(y)), strict=True):
        squares = (result.means - truth) ** 2
        assert_allclose(score.rmse_by_row, np.sqrt(squares.mean(axis=0)))
        assert_allclose(score.rmse, np.sqrt(squares.mean(axis=0)).mean(axis=0))
        assert score.nees == pytest.approx(plain_nees(result.means - truth, result.covariances))
        leaving_one_out = np.sqrt((squares.sum(axis=0) - squares) / 300).mean(axis=1)
        assert_allclose(score.rmse_standard_error, np.sqrt(300 * leaving_one_out.var(axis=0)), rtol=0.05)


def test_a_linear_model_is_honest_and_errs_by_its_known_variances():
    scores = compare(walk("numpy"), steps=3, runs=20_000, methods=["gi", "ekf"]).scores
    score = scores["gi smoother"]
    assert_allclose(score.rmse_by_row[:, 0], np.sqrt(np.array([5, 6, 8]) / 13), rtol=0.02)
    assert score.nees == pytest.approx(1, abs=0.03)
    assert_allclose(scores["ekf smoother"].rmse, score.rmse)
    assert scores["ekf filter"].relative_time == 1


def test_the_papers_experiment_is_a_tie(backend):
    study = compare(
        example("vanderpol", backend), steps=300, runs=250, start=[2.75, 0, 2], methods=["gi", "ekf"]
    )
    assert_allclose(study.scores["gi filter"].rmse, [0.092, 0.133, 0.156], rtol=0.05)
    assert_allclose(study.scores["gi smoother"].rmse, [0.063, 0.090, 0.096], rtol=0.05)
    assert_allclose(study.scores["ekf smoother"].rmse, study.scores["gi smoother"].rmse, rtol=0.01)
    assert study.notes == ()


def test_exact_moments_win_on_the_cubic_sensor():
    scores = [cubic_study().scores[f"{method} smoother"] for method in ("gi", "ukf", "ckf", "ekf")]
    assert_allclose([score.rmse[0] for score in scores], [0.46, 0.50, 0.83, 2.1], rtol=0.05)
    assert_allclose([score.nees for score in scores[:2]], [1.16, 3.2], rtol=0.2)
    assert min(score.nees for score in scores[2:]) > 1e4


def test_iterations_add_the_first_methods_iterated_smoother():
    estimator = example("cubic_sensor", "numpy")
    truth, y = drawn_by_compare(estimator, 20, [30])
    with pytest.warns(GicodegenWarning, match="did not converge"):
        result = estimator.smooth(y, iterations=4, damping=0.5)
    study = compare(estimator, steps=20, runs=30, methods=["gi", "ckf"], iterations=4, damping=0.5)
    assert list(study.scores)[4:] == ["gi iterated smoother"]
    expected = np.sqrt(((result.means - truth) ** 2).mean(axis=0))
    assert_allclose(study.scores["gi iterated smoother"].rmse_by_row, expected)
    assert f"did not converge in {(~result.convergence.converged).sum()} of 30 runs" in str(study)


def test_errors_of_angles_are_wrapped():
    options = {"steps": 20, "runs": 50, "methods": "gi", "m0": np.pi, "P0": 0.01, "Q": 0.01, "R": 0.01}
    on_circle = compare(on_numpy(angles=[x, "y0"]), **options).scores["gi smoother"]
    on_line = compare(walk("numpy"), **options).scores["gi smoother"]
    assert_allclose([*on_circle.rmse, on_circle.nees], [*on_line.rmse, on_line.nees])


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_nees_uses_the_pseudo_inverse_in_any_units(rank):
    rng = np.random.default_rng(rank)
    roots = np.linalg.qr(rng.normal(size=(5, 7, 4, rank))).Q * np.array([[1e-6], [1], [1e5], [3]])
    z = rng.normal(size=(5, 7, rank, 1))
    errors = (roots @ z)[..., 0]
    sums, ranks = nees_sums(errors, roots @ roots.mT, errors)
    assert_allclose(sums, (z**2).sum(axis=(1, 2, 3)))
    assert ranks.tolist() == [7 * rank] * 5


def test_a_note_counts_the_runs_that_lost_the_track():
    estimator = example("cubic_sensor", "numpy")
    truth, y = drawn_by_compare(estimator, 50, [40])
    with pytest.warns(gicodegen.InnovationWarning):
        result = estimator.using(method="ekf").filter(y)
    lost = (((result.means - truth) ** 2 / result.variances).sum(axis=(1, 2)) > 10 * 50 + 20).sum()
    assert 0 < lost < 40
    assert f"How many: ekf filter {lost}," in str(compare(estimator, steps=50, runs=40, methods="ekf"))
    assert compare(walk("numpy"), steps=1, runs=5000, methods="gi").notes == ()


def test_a_state_known_exactly_has_no_say_in_nees_unless_it_is_wrong():
    options = {"steps": 5, "runs": 2000, "methods": "gi", "P0": [1, 0], "m0": [0, 0.1]}
    score = compare(constant_velocity("numpy"), **options).scores["gi smoother"]
    assert score.nees == pytest.approx(1, abs=0.1) and score.rmse[1] == 0
    assert compare(constant_velocity("numpy"), start=[0, 0.2], **options).scores["gi smoother"].nees == np.inf


def test_runs_whose_truth_diverges_are_dropped_and_counted():
    estimator = on_numpy(h=[sp.log(x)], m0=[3], Q=0.2, R=0.01)
    with pytest.warns(GicodegenWarning):
        truth, y = drawn_by_compare(estimator, 10, [200])
    kept = np.isfinite(y).all(axis=(1, 2))
    study = compare(estimator, steps=10, runs=200, methods=["ukf"])
    assert 0 < study.dropped == (~kept).sum() and study.runs == kept.sum()
    assert f"truth diverged in {study.dropped} of 200 runs" in study.notes[0]

    # Sigma points stray below zero in some more.
    with pytest.warns(GicodegenWarning):
        result = estimator.using(method="ukf").filter(y[kept])
    score, errors = (
        study.scores["ukf filter"],
        np.delete(result.means - truth[kept], list(result.failures), 0),
    )
    assert 0 < score.diverged == len(result.failures) / study.runs
    assert_allclose(score.rmse_by_row, np.sqrt((errors**2).mean(axis=0)))
    assert "left out of that estimator's RMSE" in study.notes[1]

    with pytest.raises(NumericalError, match="simulation failed in all 5 runs"):
        compare(estimator, runs=5, start=[-1])


def test_an_estimator_that_never_finishes_has_no_errors(tmp_path):
    study = compare(on_numpy(h=[sp.log(x)], Q=0), steps=3, runs=4, start=[1], methods="ukf")
    score = study.scores["ukf smoother"]
    assert score.diverged == 1 and np.isnan([*score.rmse, *score.rmse_standard_error, score.nees]).all()
    assert str(study).splitlines()[3].split()[2:5] == ["-", "-", "100%"]
    assert "ukf smoother 100%" in study.plot(tmp_path / "none.png").get_supxlabel()


def test_one_run_that_rules_an_average_is_pointed_out():
    study = compare(on_numpy(h=[0 * x], f=[x**5], Q=0), steps=2, runs=20, seed=1, methods="ekf")
    assert "One run holds over half" in str(study)


def test_the_plot_holds_each_curve_and_names_stay_text(tmp_path):
    figure = cubic_study().plot(tmp_path / "rmse.png")
    curves = [line.get_ydata() for axes in figure.axes for line in axes.lines]
    assert_array_equal(curves, [score.rmse_by_row[:, 0] for score in cubic_study().scores.values()])
    assert [len(axes.lines) for axes in figure.axes] == [4, 5]

    odd = sp.Symbol(r"$\nosuch$")
    model = Model(states=[odd], f=[odd], h=[odd], Q=1, R=1, m0=[0], P0=1)
    compare(gicodegen.build(model, backend="numpy"), steps=1, runs=1).plot(tmp_path / "odd.svg")
    assert odd.name in (tmp_path / "odd.svg").read_text()


@pytest.mark.parametrize(("is_terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_progress_shows_on_terminals_only(is_terminal, progress, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    compare(walk("numpy"), steps=2, runs=300, progress=progress)
    assert "300/300" in screen.getvalue() if is_terminal and progress else screen.getvalue() == ""


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"runs": 0}, DataError, "runs must be"),
        ({"seed": -1}, DataError, "seed must be"),
        ({"methods": []}, ModelError, "no methods"),
        ({"methods": ["gi", "pf"]}, ModelError, "unknown method 'pf'"),
        ({"methods": ["gi"], "kappa": 1}, ModelError, "kappa belongs to method 'ukf'"),
        ({"start": [1, 2]}, DataError, "start has shape"),
        ({"runs": 2, "m0": [[0], [1]]}, DataError, "m0 has shape"),
        ({"client": "a name"}, DataError, "client must be"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        compare(walk("numpy"), **options)


def test_the_command_prints_saves_and_plots_the_study(tmp_path):
    table, plot = tmp_path / "table.csv", tmp_path / "rmse.png"
    options = ("--runs", 500, "--kappa", 2, "--iterations", 3, "-o", table, "--plot", plot)
    status, out, err = run("compare", CUBIC, *ON_NUMPY, *options)
    assert status == 0 and err.startswith("note: ")
    score, saved = cubic_study().scores["gi smoother"], pl.read_csv(table)
    assert f"{score.rmse[0]:.4f} ± {score.rmse_standard_error[0]:.4f}" in out.splitlines()[6]
    assert saved.drop("relative_time").equals(cubic_study().to_frame().drop("relative_time"))
    assert saved.row(4)[:5] == ("gi", "smoother", *score.rmse, *score.rmse_standard_error, score.nees)
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def oscillator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("t,a\n0,1\n0.1,-2\n0.4,3\n0.5,0\n")
    (tmp_path / "model.py").write_text(
        "import sympy as sp\nfrom gicodegen import Model\np, v, a, k = sp.symbols('p v a k')\n"
        "model = Model(states=[p, v], drift=[v, -k * p - 0.4 * v + a], h=[p], inputs=[a], params={k: 4},\n"
        "              Q=[0, 0.3], R=0.01, m0=[1, 0], P0=[0.5, 2])\n"
    )
    return "compare", "model.py", *ON_NUMPY, "--runs", 9, "--methods", "gi", "--param", "k=9"


@pytest.mark.parametrize(
    ("flags", "times"),
    [(("--time", "t"), [0, 0.1, 0.4, 0.5]), (("--dt", 0.25, "--steps", 3), [0, 0.25, 0.5])],
)
def test_the_command_takes_inputs_and_times(flags, times, oscillator):
    table = run(*oscillator, "--inputs", "log.csv", "-o", "-", *flags).table
    rows = {"steps": len(times), "times": times, "inputs": [1, -2, 3, 0][: len(times)]}
    study = compare(forced_oscillator("numpy"), runs=9, methods="gi", params={"k": 9}, **rows)
    assert_allclose(table["v_rmse"], study.to_frame()["v_rmse"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--inputs", "log.csv"), "Give --dt GAP"),
        (("--dt", 1), "--inputs FILE"),
        (("--inputs", "log.csv", "--dt", 1, "--time", "t"), "Keep one"),
        (("--inputs", "log.csv", "--dt", 1, "--steps", 5), "only 4 rows"),
        (("--inputs", "log.csv", "--dt", 1, "-o", "log.csv"), "also uses log.csv"),
        (("--inputs", "log.csv", "--dt", 1, "--plot", "rmse.txt"), ".png"),
    ],
)
def test_the_command_refuses_what_it_cannot_do(flags, message, oscillator):
    status, out, err = run(*oscillator, *flags)
    assert (status, out) == (1, "") and message in err
