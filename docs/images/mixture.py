"""Draws mixture.png beside this file: one Gaussian and four, on the standard growth model."""

import warnings
from pathlib import Path

import numpy as np
import sympy as sp

import gicodegen
from gicodegen.plots.density import draw_marginal
from gicodegen.plots.page import Page, name_panel

warnings.simplefilter("ignore", gicodegen.InnovationWarning)
x, k = sp.symbols("x k")
f = x / 2 + 25 * x / (1 + x**2) + 8 * sp.cos(1.2 * k)
growth = gicodegen.build(gicodegen.Model(states=[x], f=[f], h=[x**2 / 20], Q=10, R=1, m0=[0], P0=5, step=k))
runs = growth.simulate(50, runs=41, seed=0)
errors = np.linalg.norm(growth.smooth(runs.y).means - runs.states, axis=(1, 2))
states, y = (array[errors.argsort()[20]] for array in runs)  # The run of median error.

page = Page(Path(__file__).with_suffix(".png"), "A state that is seen only through its square")
page.notes.append("The smoother's density: the darker, the likelier.")
figure = page.open(11, 3)
panels = figure.subplots(1, 2)
for axes, components, name in zip(panels, (1, 4), ("one Gaussian", "components=4"), strict=True):
    result = growth.smooth(y, components=components)
    name_panel(axes, name, f"RMS error {np.sqrt(np.mean((result.means - states) ** 2)):.1f}")
    draw_marginal(axes, np.arange(len(y)), result._marginal(0), states[:, 0])
    axes.set(xlabel="row", ylim=(-27, 27))
    axes.axhspan(-27, 27, color="white", zorder=0.9)  # Hides the grid where the shading ends.
page.finish(figure)
