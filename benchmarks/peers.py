"""Other libraries' extended smoothers, made from the same sympy model. All work in float64."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter, extended_kalman_smoother
from kalman_py import ExtendedKalmanFilter

from gicodegen import Model

jax.config.update("jax_enable_x64", True)


class JaxModel:
    """f(x, step), h(x), Q, R, m0 and P0 at some values of the params."""

    def __init__(self, model: Model, values: Any = None) -> None:
        values = [float(value) for value in model.params.values()] if values is None else values
        arguments = [model.states, model.step or sp.Dummy(), list(model.params)]

        def function(expressions: Any) -> Callable:
            compiled = sp.lambdify(arguments, list(expressions), "jax", cse=True)
            return lambda x, step=0.0: jnp.array(compiled(x, step, values), dtype=float)

        self.f, self.h, nowhere = function(model.f), function(model.h.values()), np.zeros(len(model.states))
        if model.name and model.name.startswith("lorenz96"):
            # As its users write it: whole-array operations suit XLA far better than one expression a state.
            forcing, delta = values
            self.f = lambda x, step: (
                x + delta * ((jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + forcing)
            )
            self.h = lambda x, step=0.0: x[::2]
        self.m0 = function(model.m0)(nowhere)
        self.Q, self.R, self.P0 = (
            function(X)(nowhere).reshape(X.shape) for X in (model.Q, model.R, model.P0)
        )

    def for_dynamax(self, rows: int) -> tuple[ParamsNLGSSM, jax.Array]:
        """Its prior is the first row's state, and row r's input drives the step into row r."""
        F = jax.jacfwd(self.f)(self.m0, 0.0)
        first = (self.f(self.m0, 0.0), F @ self.P0 @ F.T + self.Q)
        params = ParamsNLGSSM(*first, lambda x, u: self.f(x, u[0]), self.Q, lambda x, u: self.h(x), self.R)
        return params, jnp.arange(rows, dtype=float)[:, None]


def jax_smoothers(model: Model, y: np.ndarray) -> dict[str, Callable[[], Any]]:
    """Each gives means and covariances: jitted, under vmap for a batch, with the data already in place."""
    numeric, rows = JaxModel(model), y.shape[-2]
    params, steps = numeric.for_dynamax(rows)
    ekf = ExtendedKalmanFilter(numeric.f, numeric.h, numeric.Q, numeric.R, numeric.m0, numeric.P0)

    def dynamax(series: jax.Array) -> Any:
        result = extended_kalman_smoother(params, series, inputs=steps)
        return result.smoothed_means, result.smoothed_covariances

    def kalman_py(series: jax.Array) -> Any:
        result = ekf.smooth(ekf.filter(series, np.arange(rows, dtype=float), backend="jax"))
        return result.means, result.covs

    def ready(smoother: Callable) -> Callable[[], Any]:
        jitted, data = jax.jit(jax.vmap(smoother) if y.ndim == 3 else smoother), jnp.asarray(y)
        return lambda: jax.block_until_ready(jitted(data))

    return {"dynamax": ready(dynamax), "kalman-py": ready(kalman_py)}


def jax_gradient(model: Model, y: np.ndarray) -> Callable[[], Any]:
    """The log-likelihood of dynamax's extended filter, and its gradient by every param."""

    def log_likelihood(values: jax.Array, data: jax.Array) -> jax.Array:
        params, steps = JaxModel(model, values).for_dynamax(len(y))
        return extended_kalman_filter(params, data, inputs=steps, output_fields=[]).marginal_loglik

    jitted, values = (
        jax.jit(jax.value_and_grad(log_likelihood)),
        jnp.array([float(v) for v in model.params.values()]),
    )
    data = jnp.asarray(y)
    return lambda: jax.block_until_ready(jitted(values, data))
