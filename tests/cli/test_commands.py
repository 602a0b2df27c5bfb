"""build, simulate, and what all commands share."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import sympy as sp
from cli_helpers import refusal, run, write_package
from models import ROOT, dt, example, walk_model, x
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen.cli import app

VANDERPOL, SILVERBOX = ROOT / "generated" / "vanderpol", ROOT / "generated" / "silverbox"
NILE = ROOT / "examples" / "nile.py"


def test_version_and_help():
    assert run("--version").out == f"gicodegen {gicodegen.__version__}\n"
    assert all(name in run("--help").out for name in ("build", "simulate", "filter", "smooth"))
    assert run("smooth", "--no-such-flag").status == 2


@pytest.mark.parametrize("name", app.commands)
def test_the_manual_has_every_flag(name):
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    flags = [flag for option in app.commands[name].params for flag in option.opts if "-" in flag]
    assert flags and [flag for flag in flags if f"`{flag}" not in manual] == []
    shown = run(name, "--help")
    assert shown.status == 0 and all(flag in shown.out for flag in flags)


def test_build_reports_its_stages_and_keeps_its_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = ROOT / "examples" / "cubic_sensor.py"
    status, out, err = run("build", model, "--method", "ukf", "--kappa", 2, "--backend", "numpy")
    assert (status, out) == (0, "")
    assert "exact" in err and "operations" in err and "generated/cubic_sensor" in err
    assert gicodegen.load("generated/cubic_sensor").method == "ukf"


def test_a_model_file_that_raises_shows_its_line(tmp_path):
    (tmp_path / "[red]m.py").write_text("a = 1\nb = a / 0\n")
    message = refusal("build", tmp_path / "[red]m.py", "-o", tmp_path)
    assert "[red]m.py, line 2" in message and "b = a / 0" in message


def test_what_a_model_file_prints_stays_out_of_the_results(tmp_path):
    (tmp_path / "m.py").write_text(NILE.read_text() + "print('hello')\n")
    outcome = run("simulate", tmp_path / "m.py", "--steps", 2)
    assert outcome.table.columns == ["volume", "level_true"] and "hello" in outcome.err


def test_build_leaves_a_folder_of_the_users_alone(tmp_path):
    (tmp_path / "nile").mkdir()
    (tmp_path / "nile" / "notes.txt").write_text("mine")
    assert "nile" in refusal("build", NILE, "-o", tmp_path, "--backend", "numpy")
    assert [path.name for path in (tmp_path / "nile").iterdir()] == ["notes.txt"]


def test_simulate_writes_the_librarys_draws():
    options = ["--steps", 20, "--runs", 3, "--seed", 7, "--start", "2.75,0,2", "--param", "A=90"]
    table = run("simulate", VANDERPOL, *options).table
    states, y = example("vanderpol").simulate(20, runs=3, seed=7, start=[2.75, 0, 2], params={"A": 90})
    assert table.columns == ["run", "position", "velocity", "x_true", "v_true", "zeta_true"]
    assert_array_equal(table.to_numpy()[:, 1:], np.dstack([y, states]).reshape(60, 5))
    assert table["run"].to_list() == [0] * 20 + [1] * 20 + [2] * 20


def test_simulated_columns_never_collide_and_go_into_smooth(tmp_path):
    model = walk_model(Q=dt, dt=dt, h={"x_true": x, "time": x, "run": x}, R=1e-6)
    package, data = write_package(tmp_path, model, "clash"), tmp_path / "drawn.csv"
    assert run("simulate", package, "--dt", 0.1, "--steps", 4, "--runs", 2, "-o", data).status == 0
    drawn = pl.read_csv(data)
    assert drawn.columns == ["run_", "time_", "x_true", "time", "run", "x_true_"]
    assert drawn["time_"].to_list() == [0, 0.1, 0.2, 0.3] * 2
    found = run("smooth", package, data, "--time", "time_", "--by", "run_", "--backend", "numpy").table
    assert_allclose(found["x"], drawn["x_true_"], atol=0.01)


def test_simulate_takes_inputs_and_times_from_a_file(tmp_path):
    u = sp.Symbol("u")
    package = write_package(tmp_path, walk_model(f=[x + u * dt], inputs=[u], dt=dt, Q=0, R=0), "ramp")
    log = "when,u\n2024-01-01 00:00,9\n2024-01-01 00:02,1\n2024-01-01 00:05,2\n"
    table = run(
        "simulate", package, "-", "--time", "when", "--time-unit", "min", "--start", 1, stdin=log
    ).table
    assert table.columns == ["when", "u", "y0", "x_true"] and table["y0"].to_list() == [1, 3, 9]
    assert "line 3" in refusal("simulate", package, "-", "--dt", 1, stdin="u\n1\nNA\n2\n")
    assert "--dt" in refusal("simulate", package, "-", stdin=log)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([SILVERBOX], "data file with 'V1'"),
        ([VANDERPOL, "--start", "1,2"], "x, v, zeta"),
        ([VANDERPOL, "--start", "1,two,3"], "'two'"),
        ([VANDERPOL, "--dt", 0], "above zero"),
        ([VANDERPOL, "--param", "A"], "A=90"),
        ([VANDERPOL, "--param", "A=1", "--param", "A=2"], "twice"),
        ([VANDERPOL, "--param", "[b]=1"], "unknown param '[b]'"),
        ([VANDERPOL, "--params", "absent.json"], "absent.json"),
        ([VANDERPOL, "--params", "A=90"], "use --param."),
        ([VANDERPOL, "--params", ROOT / "tests/saved/fit_format_1.json"], "fit_format_1.json is a fit of"),
        (["log.csv", VANDERPOL], "MODEL comes before DATA"),
        ([ROOT / "docs"], "not a generated package"),
        (["absent.py"], "absent.py"),
    ],
)
def test_simulate_refuses(arguments, words):
    assert words in refusal("simulate", *arguments)


@pytest.mark.parametrize("command", [["smooth"], ["filter"], ["simulate"], ["fit", "--free", "A"]])
def test_a_malformed_param_is_refused_before_the_model_is_built(command):
    assert "A=90" in refusal(*command, "absent.py", "absent.csv", "--param", "A")


def test_smoothing_with_a_package_imports_nothing_heavy(tmp_path):
    (tmp_path / "d.csv").write_text("position,velocity\n2.7,0.1\n")
    arguments = ["smooth", str(VANDERPOL), str(tmp_path / "d.csv")]
    assert run(*arguments).status == 0  # so that the binary is cached
    command = [sys.executable, "-X", "importtime", "-m", "gicodegen", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stderr.splitlines()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert "polars" in imported
    assert not imported & {"sympy", "scipy", "rich", "matplotlib", "jinja2", "dask", "pandas"}


def test_the_demo_prints_the_errors_of_an_independent_run():
    demo = subprocess.run([sys.executable, ROOT / "examples" / "demo.py"], capture_output=True, text=True)
    assert demo.returncode == 0, demo.stderr
    errors = [[float(cell) for cell in line.split()[1:]] for line in demo.stdout.splitlines()[-2:]]
    assert_allclose(errors, [[0.092, 0.133, 0.156], [0.063, 0.090, 0.096]], rtol=0.05)
