"""What a reading may follow in place of "h plus Gaussian noise". See docs/distributions.md."""

from gicodegen.language.distributions.families import (
    Binomial,
    Censored,
    LogDensity,
    Mixture,
    NegativeBinomial,
    Normal,
    Poisson,
    StudentT,
)

__all__ = [
    "Binomial",
    "Censored",
    "LogDensity",
    "Mixture",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "StudentT",
]
