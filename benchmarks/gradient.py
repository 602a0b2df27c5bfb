"""The log-likelihood's gradient by 8 params, on Van der Pol (ns a row)"""

import numpy as np
import sympy as sp

import gicodegen
from benchmarks import measure, workloads
from benchmarks.peers import jax_gradient

ROWS = 20_000


def with_eight_params() -> gicodegen.Model:
    plain, (q_x, q_v, q_zeta, r_x, r_v) = workloads.example("vanderpol"), sp.symbols("q_x q_v q_zeta r_x r_v")
    params = plain.params | dict.fromkeys((q_x, q_v, q_zeta), 1e-3) | dict.fromkeys((r_x, r_v), 0.1)
    same = {name: getattr(plain, name) for name in ("name", "states", "f", "h", "m0", "P0", "step")}
    return gicodegen.Model(**same, Q=[q_x, q_v, q_zeta], R=[r_x, r_v], params=params)


def main() -> None:
    model = with_eight_params()
    estimator = gicodegen.build(model, backend="cython")
    y = workloads.readings(estimator, ROWS)
    peer = jax_gradient(model, y)
    value, gradient = estimator.using(method="ekf").log_likelihood(y, gradient=True)
    np.testing.assert_allclose([value, *gradient.values()], np.hstack(peer()), rtol=1e-3)

    times = measure.seconds(
        {
            "gradient": lambda: estimator.log_likelihood(y, gradient=True),
            "filter": lambda: estimator.filter(y),
            "likelihood alone": lambda: estimator.log_likelihood(y),
            "jax.value_and_grad": peer,
        }
    )
    measure.header(*times, "filter passes", "times JAX")
    measure.row(
        *(f"{1e9 * time / ROWS:,.0f}" for time in times.values()),
        measure.at_most(times["gradient"] / times["filter"], 8),
        measure.at_least(times["jax.value_and_grad"] / times["gradient"], 15),
    )
