"""The wheel works away from the checkout, so the templates and the C sources ship in it."""

import os
import subprocess
import sys

from models import ROOT
from numpy.testing import assert_allclose


def test_the_installed_wheel_builds_and_smooths(tmp_path):
    site = tmp_path / "site"
    environment = os.environ | {"PYTHONPATH": str(site), "GICODEGEN_CACHE": str(tmp_path / "cache")}

    def python(*arguments):
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    # By way of the source distribution, so that it is tested too.
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    assert python("-c", "import gicodegen; print(gicodegen.__file__)").startswith(str(site))

    script = site / "bin" / "gicodegen"
    (tmp_path / "data.csv").write_text("volume\n1\n2\n4\n")
    (tmp_path / "walk.py").write_text((ROOT / "examples" / "nile.py").read_text().replace("P0=1e7", "P0=1"))
    python(script, "build", "walk.py", "--backend", "cython")
    options = ["--backend", "cython", "--param", "q=1", "--param", "r=1"]
    _, *rows = python(script, "smooth", "generated/walk", "data.csv", *options).splitlines()
    assert_allclose([float(row.split(",")[0]) for row in rows], [1, 2, 3])
