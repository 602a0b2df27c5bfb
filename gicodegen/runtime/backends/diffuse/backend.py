"""Run a job's first rows exactly, and hand the rest to a back end in the square-root form."""

from collections.abc import Callable

import numpy as np

from gicodegen.errors import DataError
from gicodegen.package.sources import Package
from gicodegen.runtime.backends.diffuse.head import Head
from gicodegen.runtime.backends.faults import FAULT, IMPRECISE_ROW, ROW
from gicodegen.runtime.backends.jobs import (
    Backend,
    Given,
    GradientJob,
    Job,
    MixtureJob,
    MomentsJob,
    Part,
    SmootherJob,
    changed,
    put_series,
    take_series,
)
from gicodegen.runtime.backends.vectorised.backend import TINY_STEP, with_nudges
from gicodegen.runtime.data.accepted import Floats
from gicodegen.runtime.method.diffuse import listed, refusal
from gicodegen.runtime.method.plan import Plan


class DiffuseStart:
    def __init__(self, inner: Backend, for_tails: Backend, package: Package, plan: Plan) -> None:
        """`for_tails` takes the rows after the diffuse ones."""
        self.name, self.prepare, self._for_tails = inner.name, inner.prepare, for_tails
        self._inner, self._package, self._plan, self._n = inner, package, plan, len(plan.manifest.states)

    def run(self, job: Job, threads: int | None) -> None:
        if (diffuse := job.given.values.diffuse) is None or isinstance(job, MomentsJob | MixtureJob):
            return self._inner.run(job, threads)
        self._check(job, diffuse)
        with np.errstate(all="ignore"):
            late = (
                self._estimate(job, threads)
                if isinstance(job, SmootherJob)
                else self._differentiate(job, threads)
            )
        for chosen in () if late is None else (np.flatnonzero(late), np.flatnonzero(~late)):
            self.run(part := take_series(job, chosen), threads)
            put_series(job, chosen, part)

    def bind(self, job: SmootherJob | MixtureJob) -> Callable[[int, bool], None]:
        if (
            isinstance(job, MixtureJob)
            or job.given.values.diffuse is None
            or (start := job.given.values.start) is None
        ):
            return self._inner.bind(job)
        size, end = self._n * (self._n + 1), job.totals.end
        known = job.given.values._replace(diffuse=None, start=start[:, :size])
        run_known = self._inner.bind(
            job._replace(
                given=job.given._replace(values=known), totals=job.totals._replace(end=end[:, :size])
            )
        )
        flags, unknown_before, unknown_after = (
            start[0, -self._n :].data,
            start[0, size:].data,
            end[0, size:].data,
        )

        def run_again(step: int, predict: bool) -> None:
            if any(flags):
                return self.run(
                    job._replace(given=job.given._replace(first_step=step, predict_first=predict)), 1
                )
            run_known(step, predict)
            if not job.faults[0, FAULT]:
                unknown_after[:] = unknown_before

        self._check(job, job.given.values.diffuse)
        return run_again

    def _check(self, job: SmootherJob | GradientJob, diffuse: Floats) -> None:
        plan, objection = self._plan, None
        if not plan.closed_forms and (plan.f.rule or plan.h.rule):
            objection = f"the method {plan.settings.method!r} cannot place its points infinitely far out"
        if isinstance(job, SmootherJob) and (job.passes > 1 or job.beginning is not None):
            objection = "a diffuse start does not combine with iterations="
        if job.given.recover:
            objection = "a diffuse start does not combine with recover="
        if objection:
            raise refusal(plan.manifest, listed(diffuse)[0], objection, DataError)

    def _estimate(self, job: SmootherJob, threads: int | None) -> np.ndarray | None:
        """Does nothing of use if it returns series that must be set apart."""
        head, size = Head(job, self._package.numpy_module, self._plan), self._n * (self._n + 1)
        if (late := head.forward()) is not None:
            return late
        end, log_likelihood, tallies = head.x.gaussian(head.status).pack(), head.log_likelihood, head.tallies
        beginning, faults = None, None
        if head.rows < job.given.rows and not head.status.failed.all():
            tail = self._run_tail(job, head.rows, end, tallies, threads)
            end, beginning, tallies, faults = (
                tail.totals.end,
                tail.beginning,
                tail.totals.tallies,
                tail.faults,
            )
            log_likelihood = log_likelihood + tail.totals.log_likelihood
        unknown = head.x.unknown
        undetermined = head.backward(beginning) if job.smooth else unknown.states
        job.faults[:] = _joined(head.status.records, faults, head.rows)
        job.totals.log_likelihood[:] = log_likelihood
        sound = job.faults[:, FAULT] == 0  # A live row that fails must leave these as they were.
        job.totals.end[sound, :size], job.totals.end[sound, size:] = (
            end[sound],
            unknown.pack(undetermined)[sound],
        )
        job.totals.tallies[sound] = tallies[sound]
        return None

    def _run_tail(
        self, job: SmootherJob, first: int, start: Floats, tallies: Floats, threads: int | None
    ) -> SmootherJob:
        by_row = {name: getattr(job, name) for name in ("track", "innovations", "rejected", "backward_steps")}
        tail = SmootherJob.for_totals(_after(job.given, first, start), self._n)._replace(
            smooth=job.smooth,
            beginning=np.zeros_like(start) if job.smooth else None,
            earlier_tallies=tallies,
            **{name: _from_row(first, part) for name, part in by_row.items()},
        )
        self._for_tails.run(tail, threads)
        return tail

    def _differentiate(self, job: GradientJob, threads: int | None) -> np.ndarray | None:
        """The head's last state goes on with its derivatives."""
        series, count = job.gradient.shape
        head = Head(SmootherJob.for_totals(with_nudges(job), self._n), self._package.numpy_module, self._plan)
        if (late := head.forward()) is not None:
            return late[::count]
        end, faults = head.x.gaussian(head.status).pack(), None
        job.log_likelihood[:] = head.log_likelihood[::count].real
        job.gradient[:] = head.log_likelihood.imag.reshape(series, count) / TINY_STEP
        if head.rows < job.given.rows and not head.status.failed.all():
            given = _after(job.given, head.rows, np.ascontiguousarray(end[::count].real))
            tail = GradientJob.of(given, job.free[0].tolist())
            self._inner.run(
                tail._replace(start_slopes=end.imag.reshape(series, count, -1) / TINY_STEP), threads
            )
            job.log_likelihood[:], job.gradient[:] = (
                job.log_likelihood + tail.log_likelihood,
                job.gradient + tail.gradient,
            )
            faults = tail.faults
        job.faults[:] = _joined(head.status.records[::count], faults, head.rows)
        return None


def _after(given: Given, first: int, start: Floats) -> Given:
    rows = {name: _from_row(first, getattr(given, name)) for name in ("y", "inputs", "times", "gaps")}
    values = given.values._replace(start=start, diffuse=None)
    return given._replace(
        rows=given.rows - first,
        first_step=given.first_step + first,
        predict_first=True,
        values=values,
        **rows,
    )


def _from_row(first: int, part: Part) -> Part:
    return changed(part, lambda array: array[:, first:])


def _joined(head: Floats, tail: Floats | None, first: int) -> Floats:
    """The records of faults in both parts, as one."""
    if tail is None:
        return head
    found = np.where(head[:, [FAULT]] == 0, tail, head)
    found[:, ROW] += first * (head[:, FAULT] == 0) * (tail[:, FAULT] != 0)
    later = np.where(tail[:, IMPRECISE_ROW] >= 0, tail[:, IMPRECISE_ROW] + first, -1)
    found[:, IMPRECISE_ROW] = np.where(head[:, IMPRECISE_ROW] >= 0, head[:, IMPRECISE_ROW], later)
    return found
