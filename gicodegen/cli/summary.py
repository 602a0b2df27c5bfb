"""The few lines on standard error with which `filter` and `smooth` end."""

from collections.abc import Sequence

import numpy as np

from gicodegen.cli.messages import FAILED, counted, say
from gicodegen.runtime.diagnostics import InnovationCheck
from gicodegen.runtime.result import Result


class Summary:
    def __init__(self, sensors: Sequence[str], gate: float | None) -> None:
        self.series = self.rows = self.missing = self.rejected = 0
        self.log_likelihood = 0.0
        """Of the series that did not fail."""
        self.failures: dict[str, str] = {}
        self.innovations = InnovationCheck(sensors, gate)
        self._iterations: list[np.ndarray] = []

    def add(self, result: Result) -> None:
        """A series or a batch, with its innovations. Its failures are for the caller to word."""
        y = result._run.problem.y
        self.series += len(y)
        self.rows += y.shape[0] * y.shape[1]
        self.missing += int(np.count_nonzero(np.isnan(y)))
        self.rejected += 0 if result.rejected is None else int(np.count_nonzero(result.rejected))
        self.log_likelihood += float(np.nansum(result.log_likelihood))
        sound = np.isfinite(result.log_likelihood) if result.failures else slice(None)
        rejected = None if result.rejected is None else result.rejected[sound]
        self.innovations.add(result.innovations[sound], result.innovation_variances[sound], rejected)
        if report := result.convergence:
            self._iterations.append(
                np.column_stack([report.converged, report.iterations, report.change])[sound]
            )

    def merge(self, other: "Summary") -> None:
        """Take in the summary of other series."""
        for name in ("series", "rows", "missing", "rejected", "log_likelihood", "_iterations"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.failures |= other.failures
        self.innovations.merge(other.innovations)

    def finish(self) -> None:
        """Say it all, and fail if a series did."""
        series = f" in {self.series:,} series" if self.series > 1 else ""
        missing = counted(self.missing, "reading")
        say(f"{counted(self.rows, 'row')}{series}, {missing} missing, {self.rejected:,} rejected")
        say(f"log-likelihood {self.log_likelihood:.6f}{', without failed series' if self.failures else ''}")
        if self._iterations:
            say(_convergence(*np.vstack(self._iterations).T))
        for finding in self.innovations.findings():
            say(f"warning: {finding}")
        for key, reason in self.failures.items():
            say(f"error: series {key!r} failed at {reason}")
        if self.failures:
            raise SystemExit(FAILED)


def _convergence(converged: np.ndarray, iterations: np.ndarray, change: np.ndarray) -> str:
    passes = counted(int(iterations.max()), "iteration")
    if converged.all():
        return f"converged in {passes}"
    which = (
        f"{int((converged == 0).sum()):,} of {len(converged):,} series"
        if len(converged) > 1
        else "the smoother"
    )
    return (
        f"warning: {which} did not converge in {passes}: the last moved the estimate by "
        f"{change[converged == 0].max():.2g} standard deviations. Raise --iterations, or tighten the prior."
    )
