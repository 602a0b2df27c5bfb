"""Writing a package never harms what was there."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sympy as sp
from compiler_helpers import model_of

from gicodegen import BuildError
from gicodegen.compiler import compile_model, write_package

x = sp.Symbol("x")
OLD, NEW = (compile_model(model_of([x], [h])) for h in (2 * x, x**3))


def contents(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}


@pytest.fixture
def package(tmp_path):
    write_package(OLD, tmp_path / "out" / "package")
    return tmp_path / "out" / "package"


def test_a_rebuild_touches_only_what_changed(package):
    (package / "notes.txt").write_text("mine")
    before = (package / "__init__.py").stat()
    write_package(NEW, package)
    after = (package / "__init__.py").stat()
    assert (after.st_ino, after.st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert contents(package) == {**NEW, "notes.txt": "mine"}
    assert list(package.parent.iterdir()) == [package]


@pytest.mark.parametrize("name", ["notes.txt", "__init__.py", "model.json"])
def test_a_folder_of_the_users_is_refused(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(BuildError, match="did not write"):
        write_package(NEW, tmp_path)
    assert contents(tmp_path) == {name: "mine"}


def test_a_file_that_the_user_replaced_is_refused(package):
    (package / "__init__.py").write_text("mine")
    with pytest.raises(BuildError, match=r"did not write .*__init__\.py"):
        write_package(NEW, package)
    assert contents(package) == {**OLD, "__init__.py": "mine"}


def test_a_damaged_manifest_is_mended(package):
    (package / "model.json").write_text("{")
    write_package(OLD, package)
    assert contents(package) == OLD


@pytest.mark.parametrize("place", ["file", "file/package"])
def test_a_file_in_the_way(tmp_path, place):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(BuildError, match="--out"):
        write_package(NEW, tmp_path / place)
    assert contents(tmp_path) == {"file": "mine"}


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_at_any_move_leaves_the_earlier_package(package, monkeypatch, failing):
    replace, moves = Path.replace, []

    def unreliable(source, destination):
        moves.append(source)
        assert contents(package) in (OLD, NEW) or "model.json" not in contents(package)
        if len(moves) == failing + 1:
            raise OSError(28, "No space left on device")
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(BuildError, match="No space"):
        write_package(NEW, package)
    assert contents(package) == OLD


def test_builds_at_once(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda files: write_package(files, tmp_path / "package"), [OLD, NEW] * 4))
    assert contents(tmp_path / "package") in (OLD, NEW)
