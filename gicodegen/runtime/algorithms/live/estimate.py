"""What a live filter gives for one row."""

import numpy as np

from gicodegen.runtime.data.accepted import Other
from gicodegen.runtime.data.mixtures import Components, GaussianMixture, packed_size


class Estimate:
    """The state of one row. The fields from `innovations` on tell of its own readings, by sensor."""

    __slots__ = ("_m", "_n", "_numbers", "row")

    def __init__(self, row: int, numbers: np.ndarray, n: int, m: int) -> None:
        # One array that is cut up only on demand: a step has a microsecond to spare.
        self.row, self._numbers, self._n, self._m = row, numbers, n, m

    @classmethod
    def of(cls, row: int, mean: np.ndarray, covariance: np.ndarray) -> "Estimate":
        return cls(row, np.concatenate([mean, covariance.ravel()]), len(mean), 0)

    @property
    def mean(self) -> np.ndarray:
        return self._numbers[: self._n]

    @property
    def covariance(self) -> np.ndarray:
        return self._numbers[self._n : self._n * (self._n + 1)].reshape(self._n, self._n)

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @property
    def mixture(self) -> GaussianMixture:
        """Weights (K,), means (K, n) and covariances (K, n, n)."""
        return GaussianMixture(np.ones(1), self.mean[None], self.covariance[None])

    @property
    def mode_probabilities(self) -> np.ndarray | Other:
        """(modes,), if the model has any."""
        return None

    @property
    def innovations(self) -> np.ndarray:
        return self._by_sensor(0)

    @property
    def innovation_variances(self) -> np.ndarray:
        return self._by_sensor(1)

    @property
    def rejected(self) -> np.ndarray:
        return self._by_sensor(2) > 0

    def _by_sensor(self, field: int) -> np.ndarray:
        return self._numbers[self._n * (self._n + 1) + field * self._m :][: self._m]

    def __repr__(self) -> str:
        return f"Estimate(row={self.row}, mean={self.mean}, std={self.std})"


class MixtureEstimate(Estimate):
    """Its numbers go on with the modes' chances and the packed components, and end with one more."""

    __slots__ = ("_modes",)

    def __init__(self, row: int, numbers: np.ndarray, n: int, m: int, modes: int) -> None:
        super().__init__(row, numbers, n, m)
        self._modes = modes

    @property
    def mixture(self) -> GaussianMixture:
        packed = self._further()[self._modes :].reshape(-1, packed_size(self._n))
        weights, _, means, covariances = Components.unpack(packed, self._n)
        return GaussianMixture(weights, means, covariances)

    @property
    def mode_probabilities(self) -> np.ndarray | Other:
        return self._further()[: self._modes] if self._modes > 1 else None

    def _further(self) -> np.ndarray:
        return self._numbers[self._n * (self._n + 1) + 3 * self._m : -1]
