"""The recursion on covariances, and on their Cholesky factors.

A state's `spread` is its covariance in the plain form. In the square-root form it is L D Lᵀ packed in one
triangle, with D on the diagonal. `z` is the next state or a row's readings: A x plus noise of covariance Ω.
"""

from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.numerics import linalg
from gicodegen.runtime.numerics.linalg import CLEARLY_NEGATIVE, FEW_DIGITS_LEFT, NEGLIGIBLE, diagonal, mirror

LEAST_OF_Z, LEAST_OF_X = 1e-24, NEGLIGIBLE**2
"""Conditioning on rounding error would take it for a whole source, so a pivot of z needs more than one of x.
What z then leaves unexplained is still large enough for x to keep."""
PINNED_SHARE = 1e-16


class Regression(NamedTuple):
    """Cov(z) = L D Lᵀ, the gain is Bᵀ L⁻¹, and `spread` is that of x given z."""

    L: np.ndarray
    D: np.ndarray
    inverse: np.ndarray
    B: np.ndarray
    spread: np.ndarray


class Plain:
    """The joint distribution of x and z."""

    IMPRECISE_SHARE, CERTAIN_SHARE = FEW_DIGITS_LEFT, 1e-12
    """At these shares of the terms that it came from, a variance has few digits left, and none to trust."""

    def __init__(self, A: np.ndarray, Omega: np.ndarray, spread: np.ndarray) -> None:
        self._A, self._Omega, self._P, self._cross = A, Omega, spread, A @ spread
        self.covariance = mirror(self._cross @ A.mT + Omega)

    @staticmethod
    def spread_of(P: np.ndarray) -> np.ndarray:
        return P

    @staticmethod
    def covariance_of(spread: np.ndarray) -> np.ndarray:
        return spread

    @staticmethod
    def root_of(spread: np.ndarray) -> np.ndarray:
        return linalg.cholesky(spread)

    @staticmethod
    def sources_of(spread: np.ndarray, status: Status) -> tuple[np.ndarray, np.ndarray]:
        """The states' coefficients on independent sources, and the variances of those."""
        L, D, _, indefinite = linalg.factor(spread)
        status.fail_where(indefinite, Fault.LOST_POSITIVITY)
        return L, D

    @staticmethod
    def spread_from(rows: np.ndarray, weights: np.ndarray, status: Status) -> np.ndarray:
        return mirror((rows * weights[:, None, :]) @ rows.mT)

    def marginal(self, status: Status) -> np.ndarray:
        if not (diagonal(self.covariance).real < 0).any():
            return self.covariance
        terms = np.abs(diagonal(self._Omega)) + linalg.times(self._A**2, diagonal(self._P))
        return _settle(self.covariance, terms.real, status)

    def condition(self, usable: np.ndarray | None, status: Status) -> Regression:
        L, D, inverse, indefinite = linalg.factor(self.covariance, usable)
        status.fail_where(indefinite, Fault.LOST_POSITIVITY)
        whitened = linalg.solve_lower(L, self._cross)
        B = whitened * inverse[:, :, None]
        P = _settle(mirror(self._P - whitened.mT @ B), diagonal(self._P).real, status)
        if usable is not None:
            # Later readings would take what rounding has left of a variance at its word.
            left, before = diagonal(P).real, diagonal(self._P).real
            status.note_imprecision((left > 0) & (left < self.IMPRECISE_SHARE * before))
        return Regression(L, D, inverse, B, P)

    def check_sharpness(self, usable: np.ndarray, status: Status) -> None:
        """After a reading far sharper than its prediction, a variance is a small difference of large ones."""
        noise, variance = diagonal(self._Omega).real, diagonal(self.covariance).real
        sharp = usable & (noise > 0) & (noise < FEW_DIGITS_LEFT * variance)
        if sharp.any():
            status.note_imprecision(sharp)
            status.fail_where(sharp & (noise < 2 * NEGLIGIBLE * variance), Fault.LOST_PRECISION)

    @staticmethod
    def backward(
        G: np.ndarray, given: np.ndarray, filtered: np.ndarray, P: np.ndarray, status: Status
    ) -> np.ndarray:
        """given + G P Gᵀ. `filtered` holds the variances that `given` was subtracted from."""
        P = mirror(given + G @ P @ G.mT)
        variances = diagonal(P)
        if not (suspect := variances < FEW_DIGITS_LEFT * filtered).any():
            return P
        status.note_imprecision(suspect & (variances > 0))
        status.fail_where(variances < CLEARLY_NEGATIVE * filtered, Fault.LOST_POSITIVITY)
        return _flush_states(variances < 0, P)


def _settle(P: np.ndarray, before: np.ndarray, status: Status) -> np.ndarray:
    """Where subtraction has left a variance that is only rounding error, the state is known exactly."""
    variances = diagonal(P).real
    if not (settled := variances < NEGLIGIBLE * before).any():
        return P
    status.fail_where(variances < CLEARLY_NEGATIVE * before, Fault.LOST_POSITIVITY)
    return _flush_states(settled, P)


def _flush_states(which: np.ndarray, P: np.ndarray) -> np.ndarray:
    return linalg.flush(which[:, :, None] | which[:, None, :], P)


class SquareRoot:
    """Each variable is a row of coefficients on independent sources, whose variances are the weights.

    Weighted Gram-Schmidt on the rows then conditions without ever subtracting one covariance from another.
    """

    IMPRECISE_SHARE = CERTAIN_SHARE = FEW_DIGITS_LEFT**2

    def __init__(self, A: np.ndarray, Omega: np.ndarray, spread: np.ndarray) -> None:
        (L, D), noise = _unpack(spread), linalg.factor(Omega, keep_negative=True)
        # A row of z that has no noise and cancels to rounding error is known exactly.
        z, terms = A @ L, linalg.times(A**2, linalg.times(L**2, D)).real
        known = (diagonal(Omega).real == 0) & (linalg.times(z**2, D).real < LEAST_OF_Z * terms)
        self._z = np.concatenate([linalg.flush(known[:, :, None], z), noise.L], axis=2)
        self._x = np.concatenate([L, np.zeros_like(A.mT)], axis=2)
        self._weights, self._Omega = np.hstack([D, noise.D]), Omega
        # Factoring gave noise that is not finite a zero pivot; the last term brings it back to light.
        self.covariance = mirror((self._z * self._weights[:, None, :]) @ self._z.mT) + 0 * Omega

    @staticmethod
    def spread_of(P: np.ndarray) -> np.ndarray:
        return _pack(*linalg.factor(P)[:2])

    @staticmethod
    def covariance_of(spread: np.ndarray) -> np.ndarray:
        L, D = _unpack(spread)
        return mirror((L * D[:, None, :]) @ L.mT)

    @staticmethod
    def root_of(spread: np.ndarray) -> np.ndarray:
        L, D = _unpack(spread)
        return L * linalg.root(D)[:, None, :]

    @staticmethod
    def sources_of(spread: np.ndarray, status: Status) -> tuple[np.ndarray, np.ndarray]:
        return _unpack(spread)

    @staticmethod
    def spread_from(rows: np.ndarray, weights: np.ndarray, status: Status) -> np.ndarray:
        return _pack(*_orthogonalise(rows, weights, None, status))

    def marginal(self, status: Status) -> np.ndarray:
        L, D = _orthogonalise(self._z, self._weights, None, status)
        # Beside a vast variance, the factor cannot hold the noise that was added to it.
        faint = D.real < self.IMPRECISE_SHARE * diagonal(self.covariance).real
        status.note_imprecision(faint & (self._weights[:, D.shape[1] :].real > 0))
        return _pack(L, D)

    def _pinned_pivots(self) -> np.ndarray:
        """Readings without noise can pin a direction of the next state ever more closely, as in an ARMA
        model, until the step back along it only magnifies rounding error. Below these pivots it is let go."""
        of_x, of_noise = np.hsplit(self._weights.real == 0, 2)
        return PINNED_SHARE * diagonal(self._Omega).real * (of_noise & of_x.any(axis=1, keepdims=True))

    def condition(self, usable: np.ndarray | None, status: Status) -> Regression:
        k = self._z.shape[1]
        floor = self._pinned_pivots() if usable is None else 0.0
        usable = np.ones(self._z.shape[:2], dtype=bool) if usable is None else usable
        rows = np.concatenate([self._z, self._x], axis=1)
        L, D = _orthogonalise(rows, self._weights, usable, status, floor)
        inverse = linalg.reciprocal(D[:, :k], D[:, :k].real > 0)
        return Regression(L[:, :k, :k], D[:, :k], inverse, L[:, k:, :k].mT, _pack(L[:, k:, k:], D[:, k:]))

    def check_sharpness(self, usable: np.ndarray, status: Status) -> None:
        noise, variance = diagonal(self._Omega).real, diagonal(self.covariance).real
        status.note_imprecision(usable & (noise > 0) & (noise < self.IMPRECISE_SHARE * variance))

    @staticmethod
    def backward(
        G: np.ndarray, given: np.ndarray, filtered: np.ndarray, spread: np.ndarray, status: Status
    ) -> np.ndarray:
        (L, D), (given_L, given_D) = _unpack(spread), _unpack(given)
        rows = np.concatenate([G @ L, given_L], axis=2)
        return _pack(*_orthogonalise(rows, np.hstack([D, given_D]), None, status))


def _pack(L: np.ndarray, D: np.ndarray) -> np.ndarray:
    return np.where(np.eye(D.shape[1], dtype=bool), D[:, None, :], L)


def _unpack(spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.tril(spread, -1) + np.eye(spread.shape[-1]), diagonal(spread)


def _orthogonalise(
    rows: np.ndarray,
    weights: np.ndarray,
    usable: np.ndarray | None,
    status: Status,
    floor: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """L and D of the rows' covariance. The first rows may be z, of which some are `usable`.

    A pivot of z counts only above its `floor`.
    """
    rows, (series, count, _) = rows.copy(), rows.shape
    variances = np.abs(linalg.times(rows**2, weights).real)
    wanted, least = np.ones((series, count), dtype=bool), LEAST_OF_X * variances
    if usable is not None:
        z = np.s_[:, : usable.shape[1]]
        wanted[z], least[z] = usable, np.maximum(LEAST_OF_Z * variances[z], floor)
    L, D = np.zeros((series, count, count), rows.dtype), np.empty((series, count), rows.dtype)
    for j in range(count):
        products = linalg.times(rows[:, j:], rows[:, j] * weights)
        D[:, j] = products[:, 0]
        sound = wanted[:, j] & (D[:, j].real > least[:, j])
        L[:, j:, j] = products * linalg.reciprocal(D[:, j], sound)[:, None]
        L[:, j, j] = 1
        rows[:, j + 1 :] -= L[:, j + 1 :, j, None] * rows[:, None, j]
    # Only a rule with a negative weight can take a pivot below zero.
    status.fail_where(wanted & (D.real < CLEARLY_NEGATIVE * variances), Fault.LOST_POSITIVITY)
    status.fail_where(wanted & ~np.isfinite(D), Fault.DIVERGED)
    return L, linalg.flush(~(wanted & (D.real > least)), D)


Form = type[Plain] | type[SquareRoot]


def form_for(square_root: bool) -> Form:
    return SquareRoot if square_root else Plain
