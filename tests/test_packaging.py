"""The wheel works away from the checkout, so the templates, the C sources and the types ship in it."""

import json
import os
import re
import subprocess
import sys

import pytest
from models import ROOT
from numpy.testing import assert_allclose

USAGE = (ROOT / "tests" / "helpers" / "typed_usage.py").read_text()


def python(folder, *arguments, status=0):
    environment = os.environ | {"PYTHONPATH": str(folder / "site"), "GICODEGEN_CACHE": str(folder / "cache")}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The wheel is installed in its `site`, by way of the source distribution, so that it is tested too."""
    folder = tmp_path_factory.mktemp("installed")
    python(folder, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    python(folder, "-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", wheel)
    assert python(folder, "-c", "import gicodegen; print(gicodegen.__file__)").startswith(
        str(folder / "site")
    )
    return folder


def test_the_installed_wheel_builds_and_smooths(folder):
    script = folder / "site" / "bin" / "gicodegen"
    (folder / "data.csv").write_text("volume\n1\n2\n4\n")
    (folder / "walk.py").write_text((ROOT / "examples" / "nile.py").read_text().replace("P0=1e7", "P0=1"))
    python(folder, script, "build", "walk.py", "--backend", "cython")
    options = ["--backend", "cython", "--param", "q=1", "--param", "r=1"]
    _, *rows = python(folder, script, "smooth", "generated/walk", "data.csv", *options).splitlines()
    assert_allclose([float(row.split(",")[0]) for row in rows], [1, 2, 3])


def by_mypy(folder):
    # sympy does not declare itself typed, which is no fault of the user's.
    (folder / "mypy.ini").write_text("[mypy]\n[mypy-sympy.*]\nignore_missing_imports = true\n")
    report = python(folder, "-m", "mypy", "usage.py", status=1)
    return {int(line): text for line, text in re.findall(r"usage.py:(\d+): error: (.*)", report)}


def by_pyright(folder):
    # With --outputjson it does not look for a newer version of itself.
    report = python(
        folder, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable, "usage.py", status=1
    )
    errors = [each for each in json.loads(report)["generalDiagnostics"] if each["severity"] == "error"]
    return {each["range"]["start"]["line"] + 1: each["message"] for each in errors}


@pytest.mark.parametrize("errors", [by_mypy, by_pyright])
def test_a_type_checker_finds_the_mistakes_in_a_users_code_and_no_others(folder, errors):
    assert (folder / "site" / "gicodegen" / "py.typed").exists()
    (folder / "usage.py").write_text(USAGE.replace("type: ignore", "a mistake"))
    mistakes = [number for number, line in enumerate(USAGE.splitlines(), 1) if line.endswith("type: ignore")]
    found = errors(folder)
    assert sorted(found) == mistakes, "\n".join(f"{line}: {text}" for line, text in found.items())
