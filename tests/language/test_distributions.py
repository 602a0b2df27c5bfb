"""What is refused of a reading's distribution, and where one is cut into latents."""

import pytest
import sympy as sp

from gicodegen import Model, ModelError
from gicodegen.compiler import compile_model
from gicodegen.distributions import Binomial, Censored, LogDensity, Mixture, Normal, Poisson, StudentT
from gicodegen.package.manifest import Manifest

x, s, w, a, v = sp.symbols("x s w a v")


def manifest_of(reading, **changes):
    model = Model(states=[x, s, w], f=[x, s, w], h={"y": reading}, m0=0, P0=1, params={a: 1}, **changes)
    return Manifest.from_json(compile_model(model)["model.json"])


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        (Normal(x, -a), "must be above 0, not -1"),
        (StudentT(x, 1, 0), "the df of"),
        (Binomial(2.5, 0.5), "a whole number"),
        (Binomial(x, 0.5), "Pass it as an input"),
        (Poisson(v), "v"),
        (Mixture([0.5, 0.4], [Normal(x, 1), Normal(x, 2)]), "sum to 1, not 0.9"),
        (Mixture([Normal(x, 1)], [1]), "a list of weights and then"),
        (Mixture([0.5, 0.5], [Normal(x, 1), Poisson(x)]), "mixes counts with continuous"),
        (Censored(Normal(x, 1)), "needs lower= or upper="),
        (Censored(Normal(x, 1), lower=1, upper=0), "must be below"),
        (Censored(Poisson(x), upper=3), "only a Normal"),
        (LogDensity(-(x**2), v), "must hold the symbol"),
        (LogDensity(-((x - a) ** 2), a), "do not declare it"),
        (Censored(StudentT(x, 1, 3), 0), "only a Normal"),
        (LogDensity(-((v - x) ** 2) - s * v**4 - w * v**6, v), "The limit is 2"),
    ],
)
def test_refusals(reading, words):
    with pytest.raises(ModelError, match=words):
        manifest_of(reading)


def test_R_needs_a_plain_reading():
    with pytest.raises(ModelError, match="Leave it out"):
        manifest_of(Poisson(sp.exp(x)), R=1)


@pytest.mark.parametrize(
    ("reading", "affine", "located"),
    [
        (Poisson(a * sp.exp(x) * sp.exp(2 * s + w)), [True], False),
        (Poisson(sp.exp(x * s)), [False], False),
        (StudentT(sp.sqrt(x**2 + s**2), a, 4), [False], True),
        (Normal(x + w, sp.exp(s)), [True, True], True),
        (Normal(x, 1 + x**2), [True], False),
    ],
)
def test_latents_are_few_and_as_affine_as_can_be(reading, affine, located):
    found = manifest_of(reading).distributions
    assert ([output.affine for output in found.u.outputs], found.readings[0].located) == (affine, located)
