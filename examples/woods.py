"""Barfoot's "Lost in the Woods" robot: noisy odometry, and range and bearing to each landmark in sight."""

from pathlib import Path

import numpy as np
import sympy as sp

from gicodegen import Model


def woods(folder: Path) -> Model:
    """The model for the `landmarks.csv` and `constants.csv` in the folder."""
    landmarks = np.genfromtxt(folder / "landmarks.csv", delimiter=",", names=True)
    known = np.genfromtxt(folder / "constants.csv", delimiter=",", names=True)[()]
    x, y, theta, v, om, v_noise, om_noise, slip = sp.symbols("x y theta v om v_noise om_noise slip")
    ahead = 0.1 * (v + v_noise)

    h = {}
    for i, landmark in enumerate(landmarks):
        dx = landmark["x"] - x - known["d"] * sp.cos(theta)
        dy = landmark["y"] - y - known["d"] * sp.sin(theta)
        h |= {f"range{i}": sp.sqrt(dx**2 + dy**2), f"bearing{i}": sp.atan2(dy, dx) - theta}

    return Model(
        name="woods",
        states=[x, y, theta],
        f=[x + ahead * sp.cos(theta), y + ahead * sp.sin(theta), theta + 0.1 * (om + om_noise)],
        h=h,
        Q=[slip, slip, 0],
        R=[known["r_var"], known["b_var"]] * len(landmarks),
        m0=[3.02, 0.07, -2.91],
        P0=0.01,
        params={slip: 0},
        inputs=[v, om],
        noises={v_noise: known["v_var"], om_noise: known["om_var"]},
        angles=[theta, *(name for name in h if name.startswith("bearing"))],
        predict_first=False,
    )
