"""--m0 and --P0: a prior in place of the model's own. With the params, they are a run's overrides."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from gicodegen.cli.options.common import MODEL, RUN, Option, ParamOptions, assignments, number
from gicodegen.errors import DataError
from gicodegen.estimator import Estimator
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Overrides
from gicodegen.runtime.data.mixtures import MOST_COMPONENTS, component_count
from gicodegen.runtime.data.prior import prior_covariance
from gicodegen.runtime.data.rotations import outside


@dataclass
class OverrideOptions(ParamOptions):
    m0: Annotated[
        list[str] | None,
        Option(MODEL, "X,...", "The prior's mean: one number, one for each state, or NAME=VALUE for some."),
    ] = None
    P0: Annotated[
        list[str] | None,
        Option(
            MODEL,
            "X,...",
            "The prior's variances, in the same forms; or its matrix, row by row. inf: not known at all.",
        ),
    ] = None

    def overrides(self, estimator: Estimator) -> Overrides:
        """What was given, checked, as arguments of the estimator's methods."""
        params = self.values(estimator.params)
        checks.param_values(estimator._engine.manifest, params, None)
        prior = self._prior(estimator, params)
        return Overrides(params=params, m0=prior.get("m0"), P0=prior.get("P0"))

    def _prior(self, estimator: Estimator, params: Mapping[str, float]) -> dict[str, np.ndarray]:
        prior, states = {}, estimator.states
        if self.m0:
            listed, named = _parse(self.m0, "--m0", states)
            mean = _own_prior(estimator, params)[0] if listed is None else _each(listed, "--m0", states)
            mean[list(named)] = list(named.values())
            prior["m0"] = mean
        if self.P0:
            listed, named = _parse(self.P0, "--P0", estimator.axes)
            P = _own_prior(estimator, params)[1] if listed is None else _matrix(listed, estimator.axes)
            if min([*named.values(), *(P.diagonal() if listed else ())]) < 0:
                raise DataError("--P0 takes variances, which cannot be negative.")
            prior["P0"] = _with_variances(P, named)
            prior_covariance(estimator._engine.manifest, prior["P0"], None, "--P0")
        return prior

    def refuse_freezing(self, estimator: Estimator, free: Iterable[str]) -> None:
        """NAME=VALUE takes the rest of the prior at the params' first values, which a fit then moves."""
        params = self.values(estimator.params)
        start = self._prior(estimator, params)
        for name in checks.param_names(estimator._engine.manifest, free):
            value = {**estimator.params, **params}[name]
            moved = self._prior(estimator, {**params, name: value * (1 - 1e-4) if value else 1e-4})
            for key in start:
                if not np.array_equal(start[key], moved[key]):
                    raise DataError(
                        f"--{key} names some states, and the others' prior depends on the free param "
                        f"{name!r}. Give every state's value, or change the prior in the model."
                    )


@dataclass
class RunOptions(OverrideOptions):
    components: Annotated[
        int | None,
        Option(RUN, "K", "Carry a mixture of up to K Gaussians, such as 4.", least=1, most=MOST_COMPONENTS),
    ] = None

    def overrides(self, estimator: Estimator) -> Overrides:
        component_count(estimator._engine.manifest, self.components)
        return {**super().overrides(estimator), "components": self.components}


def _parse(texts: list[str], flag: str, states: Sequence[str]) -> tuple[list[float] | None, dict[int, float]]:
    """The numbers without names, if any, and those with names by their state's index."""
    lists = [text for text in texts if "=" not in text]
    if len(lists) > 1:
        raise DataError(f"{flag} is given twice. Put commas between the states' values, as in {flag} 1,2.")
    listed = [_value(part.strip("[] "), flag) for part in re.split("[,;]", lists[0])] if lists else None
    # A comma ends a value, but not a name such as a_{1,2}.
    pairs = [pair for text in texts if "=" in text for pair in re.findall(r"([^=]*=[^,]*|.+),?", text)]
    named = {}
    for name, text in assignments(pairs, flag, f"{states[0]}=1").items():
        if name not in states:
            raise DataError(f"{flag}: {checks.unknown(name, 'state', states)}")
        named[states.index(name)] = _value(text, f"{flag} {name}")
    return listed, named


def _value(text: str, flag: str) -> float:
    value = math.inf if text.strip() == "oo" else number(text, flag)
    if not (math.isfinite(value) or (value == math.inf and flag.startswith("--P0"))):
        raise DataError(f"{flag} must be finite, not {text}.")
    return value


def _each(listed: list[float], flag: str, states: Sequence[str]) -> np.ndarray:
    if len(listed) not in (1, len(states)):
        raise DataError(
            f"{flag} has {len(listed)} numbers. Give one for all states, one for each of "
            f"{', '.join(states)}, or NAME=VALUE for some."
        )
    return np.full(len(states), listed)


def _matrix(listed: list[float], states: Sequence[str]) -> np.ndarray:
    n = len(states)
    return np.reshape(listed, (n, n)) if len(listed) == n * n else np.diag(_each(listed, "--P0", states))


def _with_variances(P: np.ndarray, variances: Mapping[int, float]) -> np.ndarray:
    """The correlations stay, so that the matrix remains a covariance."""
    for i, variance in variances.items():
        P[i] = P[:, i] = P[i] * math.sqrt(variance / P[i, i]) if variance < math.inf > P[i, i] > 0 else 0
        P[i, i] = variance
    return P


def _own_prior(estimator: Estimator, params: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    engine, n = estimator._engine, len(estimator.axes)
    module, constants = engine.package.numpy_module, np.zeros((engine.manifest.constants, 1))
    mean, P = np.zeros((n, 1)), np.zeros((n * n, 1))
    with np.errstate(all="ignore"):  # A prior that is not finite is refused where it is used.
        module.constants(checks.param_values(engine.manifest, params, None).T, constants)
        module.prior(constants, mean, P)
    P[[i * (n + 1) for i in engine.manifest.diffuse]] = math.inf
    return outside(engine.manifest, mean.T)[0], P.reshape(n, n)
