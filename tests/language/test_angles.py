import math

import numpy as np
import pytest
import sympy as sp
from models import p, v, walk_model, x

import gicodegen
from gicodegen import Model, ModelError


def test_a_reading_of_an_angle_wraps_though_it_is_not_listed(backend):
    est = gicodegen.build(walk_model(m0=3.1, Q=0, angles=[x]), backend=backend)
    assert abs(est.filter([-3.1]).means[0, 0]) == pytest.approx(math.pi)


def test_degrees_give_the_answer_in_radians_scaled(backend):
    unit = 180 / math.pi
    model = walk_model(m0=3 * unit, Q=unit**2, R=unit**2, P0=unit**2, angles={x: 360})
    est = gicodegen.build(model, backend=backend)
    found = est.smooth(np.array([3.0, 3.1, -3.0]) * unit).means[:, 0]
    np.testing.assert_allclose(found / unit, [3.037168, 3.111504, 3.197345 - math.tau], atol=1e-6)
    drawn = np.array(est.simulate(200, seed=0))
    assert drawn.min() >= -180 and 170 < drawn.max() < 180


def test_a_bearing_in_degrees_is_sampled_across_its_seam(backend):
    def bearing(mirror):
        h = [sp.atan2(mirror * v, mirror * p) * 180 / sp.pi]
        model = Model(states=[p, v], f=[p, v], h=h, R=4, m0=[-10, 0.1], P0=1)
        return gicodegen.build(model, backend=backend if mirror == 1 else "numpy")

    y = np.array([179.0, -178.0, 181.0])
    np.testing.assert_allclose(
        bearing(1).smooth(y).means, bearing(-1).smooth(y % 360 - 180).means, atol=1e-10
    )


@pytest.mark.parametrize(
    ("reading", "angles", "period"),
    [
        (sp.sqrt(p) - x, {x: 24}, 24),
        (180 / sp.pi * (x + p), [x], 360),
        (x + sp.sin(x) / 10, [x], math.tau),
        (x - p, {x: 360, p: 180}, 180),
        (x, {x: 360, "y0": 180}, 180),
        (sp.sin(x), [x], None),
        (p * x, [x], None),
        (p, [x], None),
    ],
)
def test_the_period_of_a_reading(reading, angles, period):
    model = Model(states=[x, p], f=[x, p], h=[reading], R=1, m0=0, P0=1, angles=angles)
    assert model.periods.get("y0") == pytest.approx(period)


@pytest.mark.parametrize(
    ("angles", "cause"),
    [({x: 0}, "above 0"), ({x: "360"}, "period of x"), ({x: 2 * sp.pi, "y0": 360}, "jumps by 6.28")],
)
def test_periods_that_cannot_be(angles, cause):
    with pytest.raises(ModelError, match=cause):
        walk_model(angles=angles)
