"""A user's code, for type checkers to read. Each `type: ignore` marks a mistake that they must find."""

import datetime
from pathlib import Path
from typing import assert_type

import numpy as np
import polars as pl
import sympy as sp
from numpy.typing import NDArray

import gicodegen
from gicodegen import Estimator, Fit, GroupedResult, Model, Result

x, a, u = sp.Symbol("x"), sp.Symbol("a"), sp.Symbol("u")
model = Model(
    states=[x],
    f=[sp.Add(sp.Mul(a, x), gicodegen.interpolate(u, [0, 1], [0.0, 2.5]))],
    h={"level": x},
    Q=0.1,
    R=[1.0],
    m0=[0],
    P0=np.eye(1),
    params={a: 0.9},
    inputs=[u],
    angles={x: 360},
)
assert_type(gicodegen.build(model, out=Path("generated"), report=print), Estimator)
estimator = gicodegen.load("generated/model", method="ukf", kappa=1)
y = np.zeros((5, 1))

result = estimator.smooth(y)
assert_type(result, Result)
assert_type(gicodegen.load("generated/model").smooth(y).means, NDArray[np.float64])
print(result.means[:, 0] + 2 * result.std[:, 0], result.covariances[0], result.log_likelihood + 1)
assert_type(result.forecast(3, inputs={u: 1.0}), Result)
result.plot("states.png", states=[x], measurements="level", span=(0, None), truth=y).set_dpi(100)

gappy = [1.0, None, 2.5]
by_symbol = {a: 0.8}
days = [datetime.datetime(2024, 1, day) for day in (1, 2, 3)]
assert_type(estimator.filter(gappy, params=by_symbol, inputs={"u": [1, 2, 3]}, times=days), Result)
rows: list[list[float | None]] = [[1.0], [None]]
assert_type(estimator.filter([1.0, None, 2]), Result)
assert_type(estimator.filter(rows, R=2, m0=[0], gate=0.999), Result)
assert_type(estimator.smooth({"level": gappy, "t": days}, times="t"), Result)

frame = pl.DataFrame({"level": gappy, "key": ["a", "a", "b"]})
assert_type(estimator.smooth(frame, columns={"level": "level"}), Result)
grouped = estimator.smooth(frame, by="key")
assert_type(grouped, GroupedResult)
assert_type(grouped["a"], Result)
assert_type(estimator.filter(y, by=[1, 1, 2, 2, 2]), GroupedResult)

fit = estimator.fit(frame, free=[a], bounds={a: (0, None)})
assert_type(fit, Fit)
print(2 * fit.params["a"], estimator.smooth(y, params=fit).to_frame())
states, readings = estimator.simulate(10, seed=0)
print(estimator.online(lag=2).step({"level": 1.0}, time=0.5).mean[0])
print(gicodegen.compare(model, runs=10, inputs={u: 0.0}).scores["gi filter"].rmse[0], gicodegen.__version__)

try:
    estimator.using(method="ekf").filter(y)
except gicodegen.DataError as error:
    assert_type(error.row, int | None)

print(result.mean)  # type: ignore
print(grouped.means)  # type: ignore
estimator.smooth(y, parms={})  # type: ignore
gicodegen.biuld(model)  # type: ignore
