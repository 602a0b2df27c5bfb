"""Identify the Silverbox circuit on its training rows, then simulate it from the input alone on others.

Usage: python examples/silverbox_fit.py silverbox.csv
"""

import sys

import numpy as np
import sympy as sp

import gicodegen

TRAINING = slice(40650, 105712)
TESTS = {"test rows": slice(105712, 127400), "arrow head": slice(0, 40650)}
SETTLING = 500
"""A free run does not know the first state, so this many rows pass before it is scored."""

v, v_past, u_past, u_older, V1, q, r = sp.symbols("v v_past u_past u_older V1 q r")
# The spring's cubic force acts all through a sampling period, so both past voltages enter it.
terms = {"a1": v, "a2": v_past, "b0": V1, "b1": u_past, "b2": u_older, "offset": 1, "square": v**2}
terms |= {f"cube{i}": v ** (3 - i) * v_past**i for i in range(4)}
weights = {sp.Symbol(name): term for name, term in terms.items()}

model = gicodegen.Model(
    name="silverbox_fit",
    states=[v, v_past, u_past, u_older],
    f=[sum(weight * term for weight, term in weights.items()), v, V1, u_past],
    h={"V2": v},
    Q=[q, 0, 0, 0],
    R=r,
    m0=0,
    P0=[0.01, 0.01, 1e-3, 1e-3],
    inputs=[V1],
    params=dict.fromkeys(weights, 0) | {q: 1e-4, r: 1e-6},
)


def free_run_error(est, fit, V1, V2):
    """The RMSE in volts. With no readings and no variance, the filter just iterates f."""
    run = est.filter(np.full(len(V2), np.nan), inputs=V1, params=fit, Q=0, P0=0)
    return np.sqrt(np.mean((run.means[SETTLING:, 0] - V2[SETTLING:]) ** 2))


def main(path):
    V1, V2 = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    est = gicodegen.build(model)
    # The file rounds the larger voltages to 10 µV, which alone is a variance of about 1e-11.
    fit = est.fit(V2[TRAINING], inputs=V1[TRAINING], free=list(est.params), bounds={"r": (1e-11, None)})
    print(fit)
    for name, rows in {"training rows": TRAINING, **TESTS}.items():
        error = free_run_error(est, fit, V1[rows], V2[rows])
        print(f"Free run, {name} ({rows.start + SETTLING} to {rows.stop - 1}): {1e3 * error:.3f} mV")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
