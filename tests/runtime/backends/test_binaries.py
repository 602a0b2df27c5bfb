"""Compiling, the cache of binaries, life without a compiler, and sending an estimator elsewhere."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import pytest
import sympy as sp
from models import ROOT, example, walk_model, x
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen import BuildError, GicodegenWarning

r = sp.Symbol("r", positive=True)

PROGRAM = """
import sys, gicodegen
estimator = gicodegen.build("examples/nile.py", backend="cython", out=sys.argv[1], report=print)
print(estimator.smooth([2, None, 8], P0=1, params={"q": 1, "r": 1}).means.round(9).ravel().tolist())
"""


def start(folder, **environment):
    environment = os.environ | {"GICODEGEN_CACHE": str(folder / "cache")} | environment
    command = [sys.executable, "-c", PROGRAM, str(folder / "generated")]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, cwd=ROOT, env=environment, start_new_session=True, **streams)


def finish(process):
    output = process.communicate()[0]
    assert output.endswith("[2.0, 4.0, 6.0]\n"), output
    return output


def binaries(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "cache").glob("*.so")}


def test_four_builds_at_once_then_a_cache_hit_under_another_hash_seed(tmp_path):
    for process in [start(tmp_path, PYTHONHASHSEED="1") for _ in range(4)]:
        finish(process)
    before = binaries(tmp_path)
    assert len(before) == 1
    assert "unchanged" in finish(start(tmp_path, PYTHONHASHSEED="2"))
    assert binaries(tmp_path) == before


def test_a_build_that_is_killed_or_has_no_compiler_spoils_nothing(tmp_path):
    assert "the C compiler 'false' does not work" in start(tmp_path, CC="false").communicate()[0]
    process = start(tmp_path)
    while not list((tmp_path / "cache").glob("*.building-*/unit.c")) and process.poll() is None:
        time.sleep(0.005)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert not binaries(tmp_path)
    finish(start(tmp_path))
    assert not list((tmp_path / "cache").glob("*.building-*"))

    (binary,) = (tmp_path / "cache").glob("*.so")
    binary.write_bytes(b"")
    finish(start(tmp_path))


def test_fast_math_in_the_environment_is_ignored(tmp_path):
    finish(start(tmp_path, CFLAGS="-ffast-math -Ofast"))


def test_without_a_compiler_numpy_runs_after_one_warning(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "no-such-cc"))
    with pytest.warns(GicodegenWarning, match="no-such-cc") as warnings:
        estimators = [gicodegen.build(walk_model()) for _ in range(2)]
    assert len(warnings) == 1
    assert estimators[1].backend == "numpy"
    assert_allclose(estimators[1].smooth([1, 2, 4]).means[:, 0], [1, 2, 3])
    with pytest.raises(BuildError, match="no-such-cc"):
        gicodegen.build(walk_model(), backend="cython")


def test_rebuilding_under_one_name_leaves_the_old_estimator_alone(backend, tmp_path):
    gicodegen.build(walk_model(f=[2 * x], name="scale"), out=tmp_path, backend=backend)
    old = gicodegen.load(tmp_path / "scale", backend=backend)
    new = gicodegen.build(walk_model(f=[3 * x], name="scale"), out=tmp_path, backend=backend)
    assert [estimator.filter([None] * 2, m0=1).means[1, 0] for estimator in (old, new)] == [2, 3]


def test_an_estimator_and_its_result_travel_to_another_process(backend):
    estimator = example("vanderpol", backend)
    y = estimator.simulate(20, seed=0).y
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(estimator.smooth, y).result()
    assert_array_equal(result.forecast(3).means, estimator.smooth(y).forecast(3).means)


def test_running_a_package_imports_no_compiler():
    program = (
        "import sys; from generated import vanderpol; vanderpol.smooth([[1, 2]]);"
        "print(sorted({'sympy', 'jinja2', 'scipy', 'polars'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True) == "[]\n"


def test_a_package_that_cannot_be_read_says_what_to_do(tmp_path):
    folder = shutil.copytree(ROOT / "generated" / "vanderpol", tmp_path / "copy")
    manifest = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(manifest | {"interface": 99}))
    with pytest.raises(BuildError, match=r"interface 99.* Upgrade gicodegen"):
        gicodegen.load(folder)
    (folder / "model.json").write_text("{")
    with pytest.raises(BuildError, match="damaged"):
        gicodegen.load(folder)
    with pytest.raises(BuildError, match="not a generated package"):
        gicodegen.load(tmp_path)


def test_short_jobs_start_on_numpy_until_compiling_pays(tmp_path, monkeypatch):
    monkeypatch.setenv("GICODEGEN_CACHE", str(tmp_path / "cache"))
    estimator = gicodegen.build(walk_model(name="head_start", f=[x + 0.125], R=r, params={r: 1}))
    y = estimator.simulate(50, seed=0).y
    first, fit = estimator.smooth(y), estimator.fit(y, free=[r])
    assert (estimator.backend, fit.converged, binaries(tmp_path)) == ("cython", True, {})
    for _ in range(4):
        later = estimator.smooth(y)
    assert len(binaries(tmp_path)) == 1
    assert_allclose(later.means, first.means, atol=1e-12)
