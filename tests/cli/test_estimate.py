"""filter and smooth on whole tables."""

import numpy as np
import polars as pl
import pytest
from cli_helpers import refusal, run, write_package
from models import ROOT, a, dt, example, walk_model, x
from numpy.testing import assert_allclose, assert_array_equal

VANDERPOL = ROOT / "generated" / "vanderpol"
NUMPY = ("--backend", "numpy")
WALK, TIMED = "y0\n1\n2\n4\n", "t,y0\n0,1\n0.5,2\n2.5,4\n"
THREE_ROWS = "velocity,position\n.1,2.7\n.8,2.9\n1.7,2.6\n"


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    return write_package(tmp_path_factory.mktemp("walk"), walk_model(), "walk")


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    return write_package(tmp_path_factory.mktemp("timed"), walk_model(f=[x + dt], Q=dt, dt=dt), "timed")


def smooth(package, text, *options):
    return run("smooth", package, "-", *NUMPY, *options, stdin=text)


def test_known_answer_with_columns_matched_by_name(backend):
    outcome = run("smooth", VANDERPOL, "-", "--backend", backend, stdin=THREE_ROWS)
    assert outcome.table.columns == ["x", "x_std", "v", "v_std", "zeta", "zeta_std"]
    first = np.array(outcome.table.row(0))
    assert_allclose(first[::2], [2.7248003066, -0.0866850151, 1.0602411767], atol=1e-9)
    assert_allclose(first[1::2] ** 2, [0.0337177006, 0.0388028303, 0.4917594480], atol=1e-9)
    assert outcome.err == "3 rows, 0 readings missing, 0 rejected\nlog-likelihood -5.256038\n"


def test_filter_with_a_method_and_a_param(tmp_path):
    (tmp_path / "d.csv").write_text(THREE_ROWS)
    options = ["--method", "ekf", "--param", "A=90", "--covariances", "none", *NUMPY]
    table = run("filter", VANDERPOL, tmp_path / "d.csv", *options).table
    y = [[2.7, 0.1], [2.9, 0.8], [2.6, 1.7]]
    assert_array_equal(table, example("vanderpol", "numpy", method="ekf").filter(y, params={"A": 90}).means)


def test_a_saved_fit_gives_params_and_param_wins(tmp_path):
    nile = example("nile", "numpy")
    y = nile.simulate(30, seed=1).y
    fit = nile.fit(y, free=["r"], params={"q": 900})
    fit.save(tmp_path / "fit.json")
    text = pl.DataFrame({"volume": y[:, 0]}).write_csv()
    table = smooth(
        ROOT / "examples" / "nile.py", text, "--params", tmp_path / "fit.json", "--param", "q=50"
    ).table
    assert_allclose(table["level"], nile.smooth(y, params={"r": fit.params["r"], "q": 50}).means[:, 0])


def test_file_flags(walk):
    text = "Länge:note\n2,0:a\n-999:b\n8,0:c\n".encode("cp850")
    options = ["--column", "y0=Länge", "--separator", ":", "--decimal", "comma", "--missing", "-999"]
    outcome = smooth(walk, text, *options, "--encoding", "cp850")
    assert_allclose(outcome.table["x"], [2, 4, 6])
    assert "1 reading missing" in outcome.err


def test_innovations_fitted_readings_and_forecast(walk):
    table = smooth(walk, WALK, "--innovations", "--fitted", "--forecast", 2).table
    assert_allclose(table["y0_fitted"], [1, 2, 3, 3, 3])
    assert_allclose(table["y0_fitted_std"] ** 2, np.array([5, 6, 8, 21, 34]) / 13)
    assert_allclose(table["y0_innovation"], [1, 1.5, 2.6, np.nan, np.nan])
    assert_allclose(table["y0_innovation_std"][:3] ** 2, [2, 2.5, 2.6])
    assert_allclose(table["nis"][:3], [0.5, 0.9, 2.6])
    assert smooth(walk, WALK, "--forecast", 1, "--covariances", "none").table.columns == ["x"]


def test_the_gate_says_which_reading_it_rejected(walk):
    outcome = smooth(walk, "y0\n2\n500\n8\n", "--gate", 0.99999)
    assert outcome.table["y0_rejected"].to_list() == [False, True, False] and "1 rejected" in outcome.err
    assert_allclose(outcome.table["x"], [2, 4, 6])


def test_times_as_numbers_dates_and_epoch_stamps(timed):
    dates = "t,y0\n13/02/2024 10:00:00,1\n13/02/2024 10:00:30,2\n13/02/2024 10:02:30,4\n"
    epoch = "t,y0\n1700000000000000001,1\n1700000000500000001,2\n1700000002500000001,4\n"
    spelled = ["--time-unit", "min", "--date-format", "%d/%m/%Y", "--t0", "2024-02-13T10:00"]
    for text, options in ((TIMED, []), (dates, spelled), (epoch, ["--stamp-unit", "ns"])):
        table = smooth(timed, text, "--time", "t", *options).table
        assert_allclose(table["x"], [11 / 14, 11 / 7, 27 / 7])
    assert table["t"][0] == 1700000000000000001


def test_other_times_equal_rows_without_readings(timed):
    padded = smooth(timed, "t,y0\n0,1\n0.5,2\n1,\n2,\n2.5,4\n3,\n", "--time", "t").table
    assert_allclose(smooth(timed, TIMED, "--time", "t", "--at", "1,2", "--at", 3).table, padded[[2, 3, 5]])
    outcome = smooth(timed, TIMED, "--time", "t", "--every", 1)
    assert_allclose(outcome.table, padded[[0, 2, 3]])
    assert "3 rows, 0 readings missing" in outcome.err


def test_every_lands_on_rows_despite_rounding(timed):
    text = pl.DataFrame({"t": 0.1 * np.arange(8), "y0": np.arange(8.0) ** 2}).write_csv()
    options = ["filter", timed, "-", "--time", "t", *NUMPY]
    assert_allclose(run(*options, "--every", 0.1, stdin=text).table, run(*options, stdin=text).table)


def test_every_follows_each_series_own_dates(timed):
    text = "id,t,y0\na,2024-01-01,1\nb,2024-03-01,1\na,2024-01-03,2\nb,2024-03-02,4\n"
    table = smooth(timed, text, "--time", "t", "--by", "id", "--time-unit", "d", "--every", 1).table
    assert table["id"].to_list() == list("aaabb")
    assert [stamp[5:10] for stamp in table["t"]] == ["01-01", "01-02", "01-03", "03-01", "03-02"]


def test_by_keeps_the_tables_order_and_keys_stay_text(walk):
    text = "id,y0\n007,1\n=1+1,2\n007,2\n=1+1,NA\n007,4\n=1+1,8\n7,6\n"
    outcome = smooth(walk, text, "--by", "id", "--fitted", "--forecast", 1)
    assert outcome.table["id"].to_list()[:7] == ["007", "'=1+1"] * 3 + ["7"]
    assert_allclose(outcome.table["y0_fitted"][:7], [1, 2, 2, 4, 3, 6, 3])
    assert dict(outcome.table[7:].select("id", "x").rows()) == pytest.approx({"007": 3, "'=1+1": 6, "7": 3})
    assert "7 rows in 3 series" in outcome.err


def test_failed_series_are_named_and_the_rest_written(tmp_path):
    package = write_package(tmp_path, walk_model(f=[x / a], inputs=[a]), "divided")
    text = "id,a,y0\nok,1,1\nbad,1,1\nok,1,2\nbad,0,1\nok,1,4\nworse,1,1\nworse,0,1\n"
    status, _, err = smooth(package, text, "--by", "id", "-o", tmp_path / "o.csv")
    assert status == 1 and "'bad' failed at line 5" in err and "'worse' failed at line 8" in err
    assert "log-likelihood -6.039290" in err
    nan = np.nan
    assert_allclose(pl.read_csv(tmp_path / "o.csv")["x"], [1, nan, 2, nan, 3, nan, nan])


def test_errors_about_a_row_name_its_line(timed):
    options = ["smooth", timed, "-", "--time", "t", *NUMPY]
    assert "line 5 of" in refusal(*options, stdin="# log\nt,y0\n0,1\n2,1\n1,1\n")
    assert "line 5 of" in refusal(*options, "--by", "k", stdin="k,t,y0\na,0,1\nb,5,1\na,1,1\nb,4,1\n")
    message = refusal(*options, "--at", -1, stdin=TIMED)
    assert "--at holds" in message and "--t0" in message


def test_iterations_are_reported():
    cubic, text = ROOT / "generated" / "cubic_sensor", "y\n1\n8\n2\n"
    options = ["--column", f"{example('cubic_sensor').measurements[0]}=y", "--iterations"]
    assert "did not converge in 2 iterations" in smooth(cubic, text, *options, 2).err
    assert "\nconverged in" in smooth(cubic, text, *options, 100).err


def test_plots(walk, tmp_path):
    plots = ["--plot", tmp_path / "a.png", "--plot-diagnostics", tmp_path / "b.svg"]
    assert_allclose(smooth(walk, WALK, *plots).table["x"], [1, 2, 3])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "b.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--form", "eigen"], "--form"),
        (["--fallback", "taylor"], "--fallback"),
        (["--method", "best"], "unknown method"),
        (["--covariances", "full"], "diagonal or none"),
        (["--covariances", "none", "--fitted"], "--fitted"),
        (["--every", 1], "--time"),
        (["--every", 1, "--forecast", 1], "Keep one"),
        (["--by", "y0"], "--by"),
        (["--by", "k", "--plot", "p.png"], "--plot"),
        (["--param", "q=1"], "unknown param"),
        (["-o", "absent/o.csv"], "no folder"),
        (["-o", "o.doc"], ".parquet"),
        (["--plot", "p.doc"], ".png"),
        (["--plot", "p.png", "--plot-diagnostics", "p.png"], "also uses"),
    ],
)
def test_bad_options_are_refused_before_the_data_is_read(walk, options, words):
    assert words in refusal("smooth", walk, "absent.csv", *options)


def test_neither_the_data_nor_earlier_output_is_lost(walk, tmp_path):
    data, out = tmp_path / "d.csv", tmp_path / "o.csv"
    data.write_text("y0\n1\ninf\n")
    out.write_text("earlier")
    (tmp_path / "link.csv").symlink_to(data)
    assert "also uses" in refusal("smooth", walk, data, "-o", tmp_path / "link.csv")
    assert "line 3" in refusal("smooth", walk, data, "-o", out)
    assert (data.read_text(), out.read_text()) == ("y0\n1\ninf\n", "earlier")


def hidden_error(tmp_path, model, frame, sensor, state, every, *options):
    """The RMSE on the readings that were hidden: all but each `every`th."""
    kept = np.arange(len(frame)) % every == 0
    frame.with_columns(pl.when(pl.Series(kept)).then(sensor).alias(sensor)).write_csv(tmp_path / "d.csv")
    assert run("build", ROOT / "examples" / f"{model}.py", "-o", tmp_path, "--backend", "cython").status == 0
    table = run("smooth", tmp_path / model, tmp_path / "d.csv", "--backend", "cython", *options).table
    return np.sqrt(np.mean((table[state] - frame[sensor]).to_numpy()[~kept] ** 2))


def test_silverbox(data_folder, tmp_path):
    frame = pl.read_csv(data_folder / "silverbox.csv", columns=["V1", "V2"])[105712:127400]
    assert hidden_error(tmp_path, "silverbox", frame, "V2", "v", 10) == pytest.approx(0.525e-3, abs=1e-6)


def test_real_pendulum_seen_at_4_hz(data_folder, tmp_path):
    frame = pl.read_csv(data_folder / "pendulum.csv")[:10000:10]
    options = ["--time", "t", "--plot", tmp_path / "p.png"]
    error = hidden_error(tmp_path, "real_pendulum", frame, "theta", "theta", 25, *options)
    assert error == pytest.approx(0.0013, abs=5e-5) and (tmp_path / "p.png").exists()
