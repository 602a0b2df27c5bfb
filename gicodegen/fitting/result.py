"""What a fit returns."""

import math
import os
from dataclasses import asdict, dataclass

import numpy as np

from gicodegen.fitting.saved import read_fields, write_fields
from gicodegen.runtime.data.accepted import Other


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """The result of `Estimator.fit`. Pass it, or its `params`, to any method as `params=`."""

    model: str
    params: dict[str, float | Other]
    """All the model's params, fitted or not. One that was held at a value for each series is a list."""
    free: tuple[str, ...]
    covariance: np.ndarray
    """Of the free params, in their order and units; NaN for those without a standard error."""
    log_likelihood: float
    converged: bool
    on_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    """The free params that cannot be told apart, or that the likelihood does not depend on."""
    notes: tuple[str, ...]
    """Whatever the fit warned of."""
    iterations: int
    series: int
    readings: int

    @property
    def standard_errors(self) -> dict[str, float]:
        """For each free param. NaN if it is on a bound or unidentified."""
        return dict(zip(self.free, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def aic(self) -> float:
        return 2 * len(self.free) - 2 * self.log_likelihood

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `Fit.load` and `--params FILE` read."""
        write_fields(path, asdict(self) | {"standard_errors": self.standard_errors, "aic": self.aic})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Fit":
        return cls(**read_fields(path))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        series = f" in {self.series:,} series" if self.series > 1 else ""
        iterations = f"{self.iterations} iteration{'s' * (self.iterations != 1)}"
        table = [("param", "estimate", "std. error", ""), *map(self._row, self.free)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [f"Fit of {self.model} to {self.readings:,} readings{series}: {state} after {iterations}"]
        lines += [
            f"  {name:<{widths[0]}}  {value:>{widths[1]}}  {error:>{widths[2]}}  {remark}".rstrip()
            for name, value, error, remark in table
        ]
        lines.append(f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.4f}")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def _row(self, name: str) -> tuple[str, str, str, str]:
        value, error = self.params[name], self.standard_errors[name]
        # Enough digits to show the estimate to a tenth of its error.
        digits = min(max(6, math.ceil(math.log10(abs(value) / error)) + 2), 17) if value and error > 0 else 6
        remark = "on a bound" if name in self.on_bound else "unidentified" * (name in self.unidentified)
        shown = name if name.isprintable() else repr(name)
        return shown, f"{value:.{digits}g}", "-" if math.isnan(error) else f"{error:#.3g}".rstrip("."), remark
