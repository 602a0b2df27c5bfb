"""The few lines on standard error with which `filter` and `smooth` end."""

from collections.abc import Callable, Sequence

import numpy as np

from gicodegen.cli.messages import FAILED, counted, say
from gicodegen.errors import GicodegenWarning
from gicodegen.runtime.alarms.audit import Audit
from gicodegen.runtime.alarms.report import convergence_warning, warn
from gicodegen.runtime.alarms.verdict import Sensor
from gicodegen.runtime.results.posterior import Posterior


class Summary:
    def __init__(self, sensors: Sequence[str], gate: float | None) -> None:
        self.series = self.rows = self.missing = self.rejected = 0
        self.log_likelihood = 0.0
        """Of the series that did not fail."""
        self.failures: dict[str, str] = {}
        self.innovations = Audit([Sensor(name) for name in sensors], gate)
        self._iterations: list[np.ndarray] = []
        self._iterated = False

    @classmethod
    def of(cls, batches: Sequence[Posterior], gate: float | None) -> "Summary":
        """Their failures are for the caller to word."""
        summary = cls(batches[0].measurements, gate)
        for batch in batches:
            summary._add(batch)
        return summary

    def _add(self, result: Posterior) -> None:
        y = result._run.problem.y
        self.series += len(y)
        self.rows += y.shape[0] * y.shape[1]
        self.missing += int(np.count_nonzero(np.isnan(y)))
        self.rejected += 0 if result.rejected is None else int(np.count_nonzero(result.rejected))
        self.log_likelihood += float(np.nansum(result.log_likelihood))
        sound = np.isfinite(result.log_likelihood) if result.failures else slice(None)
        audit = Audit.of(result._run.engine.plan, result._run.gate)
        audit.add_run(result._run.problem, result._run.tallies, result.failures)
        self.innovations.merge(audit)
        self._iterated |= result._run.iterated
        if report := result.convergence:
            self._iterations.append(
                np.column_stack([report.converged, report.iterations, report.change])[sound]
            )

    def merge(self, other: "Summary") -> None:
        """Take in the summary of other series."""
        for name in ("series", "rows", "missing", "rejected", "log_likelihood", "_iterations"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.failures |= other.failures
        self._iterated |= other._iterated
        self.innovations.merge(other.innovations)

    def finish(
        self, locate: Callable[[GicodegenWarning], GicodegenWarning] = lambda warning: warning
    ) -> None:
        """Say it all, and fail if a series did. `locate` may add a warning's place in the file."""
        series = f" in {self.series:,} series" if self.series > 1 else ""
        missing = counted(self.missing, "reading")
        say(f"{counted(self.rows, 'row')}{series}, {missing} missing, {self.rejected:,} rejected")
        say(f"log-likelihood {self.log_likelihood:.6f}{', without failed series' if self.failures else ''}")
        if self._iterations:
            _say_convergence(*np.vstack(self._iterations).T)
        for finding in (findings := self.innovations.findings()):
            warn(locate(finding))
        advice = None if self._iterated else self.innovations.advice()  # A mixture does not iterate.
        if advice and not any(advice in str(finding) for finding in findings):
            say(f"note: {advice}")
        for key, reason in self.failures.items():
            say(f"error: series {key!r} failed at {reason}")
        if self.failures:
            raise SystemExit(FAILED)


def _say_convergence(converged: np.ndarray, iterations: np.ndarray, change: np.ndarray) -> None:
    passes, unsettled = int(iterations.max()), change[converged == 0]
    if len(unsettled):
        warn(convergence_warning(len(unsettled), len(converged), passes, unsettled.max()))
    else:
        say(f"converged in {counted(passes, 'iteration')}")
