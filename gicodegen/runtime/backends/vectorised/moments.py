"""(mean, P) → (E[g], A, Ω) by the chosen method, so that Cov(x, g) = P Aᵀ and Cov(g) = A P Aᵀ + Ω."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.vectorised.winding import Angle
from gicodegen.runtime.method.plan import FunctionPlan, Plan
from gicodegen.runtime.numerics import linalg, rotations
from gicodegen.runtime.numerics.linalg import NEGLIGIBLE, diagonal, mirror, root


class Linear(NamedTuple):
    """g(x) ≈ value + A (x − mean) + noise of covariance Ω."""

    value: np.ndarray
    A: np.ndarray
    Omega: np.ndarray


class Terms(NamedTuple):
    """The state-free arguments of the generated functions."""

    c: np.ndarray
    t: np.ndarray


class Function:
    """f, h or u, through its generated functions."""

    def __init__(self, module: ModuleType, plan: Plan, name: str) -> None:
        self._module, self._name = module, name
        self._closed_forms, self._eigen_form = plan.closed_forms, plan.manifest.form == "eigen"
        self.plan: FunctionPlan = getattr(plan, name)
        self.size = len(plan.manifest.states if name == "f" else self.plan.sampled)
        self._rotations = plan.f.rotations
        self.outputs = np.arange(len(self.plan.sampled))

    def call(self, kind: str, arguments: tuple, *shapes: tuple[int, ...]) -> list[np.ndarray]:
        """Call a generated function, and return what it writes with the axis of series in front."""
        series, dtype = arguments[0].shape[-1], arguments[0].dtype
        results = [np.zeros((series, *shape), dtype) for shape in shapes]
        getattr(self._module, f"{self._name}_{kind}")(*arguments, *map(_series_last, results))
        return results

    def terms(self, c: np.ndarray, row: np.ndarray) -> Terms:
        return Terms(c, self.call("terms", (c, row.T), (self.plan.function.terms,))[0].T)

    def noise(self, terms: Terms) -> list[np.ndarray]:
        """Q or R, and the variances of the noises."""
        return self.call("noise", terms, (self.size, self.size), (self.plan.function.noises,))

    def at_points(self, kind: str, terms: Terms, points: np.ndarray) -> np.ndarray:
        """`point` or `remainder` at (series, points, arguments), as (series, points, outputs)."""
        values = np.zeros((len(self.outputs), *points.shape[1::-1]), points.dtype)
        getattr(self._module, f"{self._name}_{kind}")(
            *terms, points.T, self.outputs, len(self.outputs), values
        )
        return values.T

    def linearise(
        self, terms: Terms, noise_variances: np.ndarray, mean: np.ndarray, P: np.ndarray, rows: np.ndarray
    ) -> tuple[Linear, np.ndarray]:
        """The moments of the outputs `rows`, and where P turned out indefinite."""
        series, states = mean.shape
        z, joint = mean, P
        if self.plan.function.noises:
            # A variance that an empty input has left unknown spoils only the outputs that it enters.
            unknown = ~(noise_variances.real >= 0)
            noise_variances = np.where(unknown, 0, noise_variances)
            z = np.hstack([mean, np.zeros_like(noise_variances)])
            joint = np.pad(noise_variances, ((0, 0), (states, 0)))[:, None, :] * np.eye(z.shape[1])
            joint[:, :states, :states] = P
        value, A, Omega = self._exact(terms, z, joint) if self._closed_forms else self._tangent(terms, z)
        linear = Linear(value[:, rows], A[:, rows], Omega[:, rows[:, None], rows])
        indefinite = np.zeros(series, dtype=bool)
        if self.plan.rule:
            linear, indefinite = self._add_quadrature(terms, z, joint, rows, linear)
        if not self.plan.function.noises:
            return linear, indefinite
        # The driver sees the states alone, so to it the noises' linear effect is part of Ω.
        by_noise = linear.A[:, :, states:]
        Omega = linear.Omega + (by_noise * noise_variances[:, None, :]) @ by_noise.mT
        spoilt = unknown @ self.plan.noise_pattern[rows].T
        Omega[spoilt[:, :, None] & spoilt[:, None, :]] = np.nan
        bends = np.array([not output.affine for output in self.plan.function.outputs])[rows]
        value = np.where(spoilt & bends, np.nan, linear.value)
        return Linear(value, linear.A[:, :, :states], Omega), indefinite

    def _exact(self, terms: Terms, z: np.ndarray, P: np.ndarray) -> Linear:
        k = len(self.outputs)
        spread = _decompose(P) if self._eigen_form else (P,)
        arguments = (*terms, z.T, *map(_series_last, spread), self.outputs, k)
        value, A = self.call("linear", arguments, (k,), (k, z.shape[1]))
        return Linear(value, A, mirror(self.call("residual", arguments, (k, k))[0]))

    def _tangent(self, terms: Terms, z: np.ndarray) -> Linear:
        k = len(self.outputs)
        value, A = self.call("tangent", (*terms, z.T, self.outputs, k), (k,), (k, z.shape[1]))
        if self.plan.rule:
            # Sigma points would only rediscover the tangent of an affine output, and they replace the others.
            value[:, self.plan.sampled] = A[:, self.plan.sampled] = 0
        return Linear(value, A, np.zeros((len(z), k, k), z.dtype))

    def _add_quadrature(
        self, terms: Terms, z: np.ndarray, P: np.ndarray, rows: np.ndarray, exact: Linear
    ) -> tuple[Linear, np.ndarray]:
        """Linear regression on the rule's points, along the directions u = D z."""
        rule = self.plan.rule
        assert rule
        if self._closed_forms:
            (D,) = self.call("directions", terms, (rule.nodes.shape[1], z.shape[1]))
        else:
            D = np.eye(z.shape[1])[None]
        # A direction that an empty input has left unknown spoils its own centre, and no other.
        centre, D = linalg.times(D, z)[:, None, :], np.where(np.isnan(D), 0, D)
        L, pivots, inverse, indefinite = linalg.factor(D @ P @ D.mT)
        deviation = root(pivots)

        def at_nodes(nodes: np.ndarray) -> np.ndarray:
            points = centre + (nodes * deviation[:, None, :]) @ L.mT
            return self.at_points("remainder" if self._closed_forms else "point", terms, points)[:, :, rows]

        # The first point is the one nearest the centre. Differences from it lose no digits to a large mean.
        values = np.where(self.plan.sampled[rows], at_nodes(rule.nodes), 0)
        differences = values - values[:, :1]
        for i in np.flatnonzero(self.plan.may_jump[rows]).tolist():
            angle = Angle(at_nodes, i, self.plan.period[rows[i]], values[:, :1, i].real)
            differences[:, :, i] = angle.unwrap(differences[:, :, i], rule.nodes)
        mean, slope = rule.weights @ differences, (rule.nodes.T * rule.weights) @ differences
        residuals = differences - mean[:, None, :] - rule.nodes @ slope
        scale = (inverse * deviation)[:, :, None]
        A = exact.A + linalg.solve_upper(L, slope * scale).mT @ D
        Omega = (residuals.mT * rule.covariance_weights) @ residuals

        if self._closed_forms and self.plan.function.coupled:
            shift = linalg.solve_lower(L, D @ P) * scale
            means = rotations.moved(z[:, None, :], rule.nodes @ shift, self._rotations)
            given = self._exact_means(terms, means, P - shift.mT @ shift)
            cross = (residuals.mT * rule.weights) @ (given[:, :, rows] - exact.value[:, None, :])
            cross[:, :, self.plan.is_axis[rows]] = 0  # A rotation's own error is all but linear.
            Omega = _combine(exact.Omega, cross, Omega)
        else:
            Omega = Omega + exact.Omega
        return Linear(exact.value + values[:, 0] + mean, A, Omega), indefinite

    def _exact_means(self, terms: Terms, means: np.ndarray, P: np.ndarray) -> np.ndarray:
        """The exact part's mean at each of (series, points) means, all with one covariance."""
        series, points, variables = means.shape
        repeated = Terms(*(np.repeat(part, points, axis=1) for part in terms))
        value = self._exact(repeated, means.reshape(-1, variables), np.repeat(P, points, axis=0)).value
        return value.reshape(series, points, -1)


def _series_last(X: np.ndarray) -> np.ndarray:
    return X.reshape(len(X), X[0].size).T


def _decompose(P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """S and c with P = S diag(c) Sᵀ, which is all that the eigen form's sums rely on."""
    if np.iscomplexobj(P):
        # This factor, unlike the eigenvectors, has a derivative where two eigenvalues meet.
        return linalg.factor(P)[:2]
    # LAPACK would lose small eigenvalues beside large ones, so each state is put in units of its deviation.
    deviation = root(diagonal(P))
    scale = linalg.reciprocal(deviation, deviation > 0)
    eigenvalues, S = np.linalg.eigh(np.nan_to_num(P * scale[:, :, None] * scale[:, None, :]))
    return S * deviation[:, :, None], eigenvalues


def _combine(exact: np.ndarray, cross: np.ndarray, remainder: np.ndarray) -> np.ndarray:
    """Ω of exact part plus remainder. Quadrature error can overstate a correlation, so the Cholesky factor of
    their joint covariance is held to what each variance allows."""
    joint = np.block([[exact, cross.mT], [cross, remainder]])
    L, left = np.zeros_like(joint), diagonal(joint).copy()
    for j in range(joint.shape[1]):
        variance = joint[:, j, j]
        pivot = L[:, j, j] = np.where(
            left[:, j].real > NEGLIGIBLE * variance.real, root(left[:, j]), 0 * variance
        )
        column = joint[:, j + 1 :, j] - linalg.times(L[:, j + 1 :, :j], L[:, j, :j])
        # An output that is NaN must not spoil the others: its sensor may be missing.
        sound, room = pivot.real[:, None] > 0, root(left[:, j + 1 :])
        column = np.where(sound, column * linalg.reciprocal(pivot[:, None], sound), 0)
        L[:, j + 1 :, j] = np.where(np.abs(column.real) > room.real, np.sign(column.real) * room, column)
        left[:, j + 1 :] -= L[:, j + 1 :, j] ** 2
    total = L[:, : exact.shape[1]] + L[:, exact.shape[1] :]
    return total @ total.mT
