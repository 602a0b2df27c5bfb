"""What users of release 0.1 have keeps working: its names, arguments, flags and pickles."""

import importlib
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gicodegen
from gicodegen.cli import app
from gicodegen.old_paths import MOVED

FOLDER = Path(__file__).parent / "saved" / "release_0_1"
SURFACE = json.loads((FOLDER / "surface.json").read_text())
KNOWN = {"inputs": {"turn": 1.0}, "times": np.linspace(0, 3, 20) ** 1.2}


def saved(name):
    if name == "estimate":
        return saved("online").estimate
    if name == "score":
        return saved("comparison").scores["gi filter"]
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_takes_the_calls_of(function, released):
    now = inspect.signature(function).parameters
    for place, old in enumerate(
        inspect.signature(eval(f"lambda {released[1:-1]}: None")).parameters.values()
    ):
        if old.kind is old.VAR_KEYWORD:
            continue
        assert now[old.name].default == old.default, old.name
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (list(now)[place], now[old.name].kind) == (old.name, old.kind)
    for new in now.values():
        assert new.default is not new.empty or new.kind is new.VAR_KEYWORD or new.name in released


def test_every_name_is_still_public():
    assert set(SURFACE["names"]) <= set(gicodegen.__all__)
    assert all(getattr(gicodegen, name).__name__ == name for name in gicodegen.__all__)


@pytest.mark.parametrize("name", SURFACE["functions"])
def test_a_function_takes_its_arguments(name):
    assert_takes_the_calls_of(getattr(gicodegen, name), SURFACE["functions"][name])


@pytest.mark.parametrize("name", SURFACE["members"])
def test_an_object_has_its_fields_and_methods(name):
    sample = saved(name)
    for member, signature in SURFACE["members"][name].items():
        found = getattr(sample, member)
        if signature:
            assert_takes_the_calls_of(found, signature)


def test_the_keywords_that_no_signature_listed():
    estimator, y = saved("estimator_numpy"), saved("simulation").y
    unset = dict.fromkeys(["params", "m0", "P0", "Q", "R", "t0", "time_unit", "stamp_unit"])
    tuning = dict.fromkeys(["method", "square_root", "alpha", "beta", "kappa", "order"])
    result = estimator.using(**tuning).smooth(y, columns=None, by=None, **unset, **KNOWN)
    assert_allclose(result.means[:, 0], SURFACE["smoothed"]["estimator_numpy"], rtol=1e-10)
    assert estimator.online(**unset).mean == [2.5]
    inspect.signature(estimator.fit).bind(y, free="r", threads=1, max_iterations=1, progress=0, client=None)
    row = {"params": None, "inputs": [1.0], "step": 0, "time": 0.0, "dt": 0.0}
    assert estimator.f_moments([1.0], [[1.0]], [0.5], **row)[0] == [1]


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_a_command_has_its_flags(command):
    flags = {flag for each in app.commands[command].params for flag in each.opts + each.secondary_opts}
    assert set(SURFACE["flags"][command]) <= flags


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_leads_somewhere(old):
    assert any(map(inspect.isclass, vars(importlib.import_module(f"gicodegen.{old}")).values()))


def test_a_pickled_estimator_gives_what_it_gave(backend):
    estimator = saved(f"estimator_{backend}")
    assert type(estimator) is gicodegen.Estimator and estimator.backend == backend
    means = estimator.smooth(saved("simulation").y, **KNOWN).means
    assert_allclose(means[:, 0], SURFACE["smoothed"][f"estimator_{backend}"], rtol=1e-10)


def test_a_pickle_opens_before_anything_is_imported_and_needs_no_compiler():
    script = (
        "import pickle, sys; print(pickle.load(sys.stdin.buffer).name, {'sympy', 'jinja2'} & {*sys.modules})"
    )
    with (FOLDER / "estimator_numpy.pickle").open("rb") as file:
        assert subprocess.check_output([sys.executable, "-c", script], stdin=file) == b"compass set()\n"


def test_a_pickled_model_builds():
    means = gicodegen.build(saved("model"), backend="numpy").smooth(saved("simulation").y, **KNOWN).means
    assert_allclose(means[:, 0], SURFACE["smoothed"]["estimator_numpy"], rtol=1e-10)


def test_pickled_results_are_whole():
    estimator, y, result = saved("estimator_numpy"), saved("simulation").y, saved("result")
    today = estimator.smooth(y, iterations=5, **KNOWN)
    assert type(result) is gicodegen.Result and result.convergence.converged
    assert_allclose(result.to_frame(), today.to_frame(), rtol=1e-8)
    ahead = {"steps": 2, "inputs": KNOWN["inputs"]}
    assert_allclose(result.forecast(**ahead).means, today.forecast(**ahead).means, rtol=1e-8)
    by_key = estimator.filter(y, by=np.repeat(["a", "b"], 10), **KNOWN)
    assert_allclose(saved("grouped")["b"].means, by_key["b"].means, rtol=1e-10)


def test_a_pickled_live_filter_resumes():
    live, y = saved("online"), saved("simulation").y
    for row in range(10, 20):
        live.step(y[row], inputs=KNOWN["inputs"], time=KNOWN["times"][row])
    assert_allclose(live.lagged.mean, SURFACE["smoothed"]["estimator_numpy"][-3], rtol=1e-10)


def test_a_pickled_fit_serves_as_params():
    fit = saved("fit")
    found = saved("estimator_numpy").log_likelihood(saved("simulation").y, params=fit, **KNOWN)
    assert found == pytest.approx(fit.log_likelihood, rel=1e-10) and "converged" in str(fit)


def test_a_pickled_comparison_is_what_its_seed_gives_today():
    today = gicodegen.compare(saved("estimator_numpy"), steps=20, runs=8, methods="gi", **KNOWN)
    for column in ("heading_rmse", "nees"):
        assert_allclose(saved("comparison").to_frame()[column], today.to_frame()[column], rtol=1e-10)
