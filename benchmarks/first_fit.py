"""A first fit of a linear trend to 100 rows, as a whole process with an empty cache (s)"""

import os
import subprocess
import sys
import tempfile

from benchmarks import measure, workloads

DATA = """
import numpy as np
level, noise = np.random.default_rng(0).normal(0, [[40], [120]], (2, 100))
y = 1000 + level.cumsum() + noise
"""
OURS = """
import gicodegen, sympy as sp
level, slope = sp.symbols("level slope")
a, b, r = sp.symbols("a b r", positive=True)
model = gicodegen.Model(
    states=[level, slope], f=[level + slope, slope], h=[level], Q=[a, b], R=r, m0=[0, 0], P0=1e7,
    params={a: 1000, b: 10, r: 10000}, predict_first=False,
)
print(gicodegen.build(model).fit(y, free=[a, b, r]).params["r"])
"""
THEIRS = """
import statsmodels.api as sm
print(sm.tsa.UnobservedComponents(y, "local linear trend").fit(disp=False).params[0])
"""


def fitted(program: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, "-c", DATA + program], os.environ | {"GICODEGEN_CACHE": cache}
        done = subprocess.run(command, cwd=workloads.ROOT, env=environment, capture_output=True, check=True)
    return float(done.stdout)


def main() -> None:
    assert abs(fitted(OURS) / fitted(THEIRS) - 1) < 0.05
    times = measure.seconds(
        {"gicodegen": lambda: fitted(OURS), "statsmodels": lambda: fitted(THEIRS)}, rounds=3
    )
    measure.header(*times, "ratio")
    ratio = times["gicodegen"] / times["statsmodels"]
    measure.row(*(f"{time:.2f}" for time in times.values()), measure.at_most(ratio, 1.5))
