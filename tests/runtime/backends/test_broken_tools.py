"""Compilers that half work, caches that cannot be used, and forks at a bad moment."""

import errno
import fcntl
import multiprocessing
import os
import shutil
import tempfile
import threading
from types import SimpleNamespace

import pytest
from models import a, walk_model
from numpy.testing import assert_allclose

import gicodegen
from gicodegen import BuildError, GicodegenWarning
from gicodegen.runtime.backends.native import threads, toolchain
from gicodegen.runtime.backends.native.cache import cached


@pytest.fixture
def cache(monkeypatch, tmp_path):
    monkeypatch.setenv("GICODEGEN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiler(monkeypatch, tmp_path, cache):
    """Puts a script before the real compiler, and returns the file in which its calls are logged."""

    def wrap(pattern, action="echo 'cannot find crti.o' >&2; exit 1", variable="CC"):
        script, log, real = tmp_path / "wrapped", tmp_path / "log", {"CC": "cc", "CXX": "c++"}[variable]
        script.write_text(
            f'#!/bin/sh\necho "$*" >>{log}\ncase "$*" in {pattern}) {action};; esac\n{real} "$@"\n'
        )
        script.chmod(0o755)
        monkeypatch.setenv(variable, str(script))
        toolchain._verdict.cache_clear()
        return log

    return wrap


def write(path):
    path.write_text("made")


@pytest.mark.parametrize(
    "action", ["exit 1", "exit 0", 'echo junk >"$(echo "$*" | grep -o "trial_[^ ]*")"; exit']
)
def test_a_compiler_that_makes_no_library_is_like_none(compiler, action):
    compiler("*-shared*", action)
    with pytest.warns(GicodegenWarning, match="wrapped.*NumPy") as warnings:
        estimators = [gicodegen.build(walk_model()) for _ in range(2)]
    assert len(warnings) == 1 and estimators[1].backend == "numpy"
    assert_allclose(estimators[1].smooth([1, 2, 4]).means[:, 0], [1, 2, 3])
    with pytest.raises(BuildError, match="wrapped"):
        gicodegen.build(walk_model(), backend="cython")


def test_without_cplusplus_only_gradients_run_on_numpy(compiler):
    compiler("*-shared*", variable="CXX")
    estimator = gicodegen.build(walk_model(R=a, params={a: 1}), backend="numpy").using(backend="auto")
    with pytest.warns(GicodegenWarning, match="crti.o.*gradients run on NumPy"):
        _, slopes = estimator.log_likelihood([2], gradient=True)
    assert estimator.backend == "cython" and slopes["a"] == pytest.approx(-1 / 4 + 4 / 8)


def test_a_compiler_without_libmvec_does_without(compiler):
    compiler("*libmvec*")
    assert not toolchain.find_toolchain().libmvec


def test_a_trial_is_made_once_for_each_compiler(compiler, cache):
    log = compiler("never")
    for _ in range(2):
        toolchain._verdict.cache_clear()
        toolchain.find_toolchain()
    assert log.read_text().count("-shared") == 1
    compiler("*-shared*")
    with pytest.raises(BuildError, match="cannot compile and link"):
        toolchain.find_toolchain()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_cache_without_locks_still_works(cache, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    (others := cache / "file.building-1").mkdir(parents=True)
    monkeypatch.setattr(fcntl, "flock", flock)
    assert cached("file", write) == cache / "file" and others.exists()


def test_a_lock_file_that_cannot_be_opened_is_no_obstacle(cache):
    (cache / "file.lock").mkdir(parents=True)
    assert cached("file", write).read_text() == "made"


@pytest.mark.parametrize("fault", ["disk is full", "noexec"])
def test_a_cache_that_cannot_be_used_is_named_once(cache, monkeypatch, fault):
    def status(folder):
        bad = folder == cache
        return SimpleNamespace(total=2**40, free=0 if bad else 2**39, f_flag=os.ST_NOEXEC * bad)

    monkeypatch.setattr(*((os, "statvfs") if fault == "noexec" else (shutil, "disk_usage")), status)
    if fault == "noexec":
        monkeypatch.setattr(shutil, "disk_usage", lambda folder: status(None))
    with pytest.warns(GicodegenWarning, match=f"{fault}.*GICODEGEN_CACHE") as warnings:
        paths = [cached(name, write) for name in ("one", "two")]
    assert len(warnings) == 1 and [path.read_text() for path in paths] == ["made"] * 2


def test_with_nowhere_to_write_the_error_names_the_cache(cache, monkeypatch):
    cache.write_text("a file")
    monkeypatch.setattr(tempfile, "tempdir", str(cache))
    with pytest.raises(BuildError, match=r"cannot use the cache.*GICODEGEN_CACHE"):
        cached("file", write)


def fork_while_another_thread_is_in(hold, work):
    """The exit code of a child that does `work`. `hold` is given what to call while it holds its lock."""
    inside, leave = threading.Event(), threading.Event()
    thread = threading.Thread(target=hold, args=[lambda: (inside.set(), leave.wait())])
    thread.start()
    inside.wait()
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    leave.set()
    thread.join()
    child.join(60)
    child.kill()
    return child.exitcode


def test_a_fork_while_threads_start():
    def hold(wait):
        with threads._stack_size_lock:
            wait()

    assert fork_while_another_thread_is_in(hold, lambda: threads.run_on_threads(int, int, 2, 0)) == 0


def test_a_fork_during_a_build(cache):
    def hold(wait):
        cached("file", lambda path: (wait(), write(path)))

    assert fork_while_another_thread_is_in(hold, lambda: cached("file", None).read_text()) == 0


def test_a_package_is_written_though_its_lock_fails(monkeypatch, tmp_path):
    (tmp_path / f"gicodegen-{os.getuid()}.lock").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    gicodegen.build(walk_model(name="walk"), out=tmp_path, backend="numpy")
    assert gicodegen.load(tmp_path / "walk").states == ("x",)


def test_a_fork_while_another_estimator_looks_for_the_compiler(monkeypatch):
    first, second = (gicodegen.build(walk_model(), backend="numpy").using(backend="auto") for _ in range(2))

    def hold(wait):
        monkeypatch.setattr(first._engine, "_can_compile", lambda cplusplus: wait() and False)
        return first.backend

    assert fork_while_another_thread_is_in(hold, lambda: second.backend) == 0
