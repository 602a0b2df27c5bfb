"""The three steps of a Gaussian smoother: predict, update and step back."""

import math
from typing import NamedTuple

import numpy as np

from gicodegen.runtime.backends.faults import Fault
from gicodegen.runtime.backends.vectorised.bounds import Bounded, cut_prior, cut_step
from gicodegen.runtime.backends.vectorised.context import Context
from gicodegen.runtime.backends.vectorised.forms import Form, form_for
from gicodegen.runtime.backends.vectorised.gate import gate_jointly
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.backends.vectorised.readings.scores import Scores
from gicodegen.runtime.backends.vectorised.readings.update import Taken, update_by_distributions
from gicodegen.runtime.backends.vectorised.rotations import by_axis, less_read_rotations
from gicodegen.runtime.backends.vectorised.status import Status
from gicodegen.runtime.backends.vectorised.transition import find_transition
from gicodegen.runtime.elementary import log
from gicodegen.runtime.method.plan import Plan
from gicodegen.runtime.numerics import linalg, rotations
from gicodegen.runtime.numerics.circles import wrap
from gicodegen.runtime.numerics.linalg import CLEARLY_NEGATIVE, FEW_DIGITS_LEFT, diagonal, times

Anchor = tuple[np.ndarray, np.ndarray]
"""A mean and a covariance to linearise about, in place of the current estimate."""


class Gaussian(NamedTuple):
    mean: np.ndarray
    spread: np.ndarray

    def pack(self) -> np.ndarray:
        return _pack(self)

    @classmethod
    def unpack(cls, packed: np.ndarray, n: int) -> "Gaussian":
        return cls(packed[..., :n], packed[..., n : n + n * n].reshape(*packed.shape[:-1], n, n))


class BackwardStep(NamedTuple):
    """The state given the next one and the past: N(mean + G (next − predicted), spread)."""

    mean: np.ndarray
    predicted: np.ndarray
    gain: np.ndarray
    """Gᵀ"""
    spread: np.ndarray
    filtered_variances: np.ndarray

    def pack(self) -> np.ndarray:
        return _pack(self)

    @classmethod
    def unpack(cls, packed: np.ndarray, n: int) -> "BackwardStep":
        mean, predicted, gain, spread, variances = np.split(packed, np.cumsum([n, n, n * n, n * n]), axis=-1)
        square = (*packed.shape[:-1], n, n)
        return cls(mean, predicted, gain.reshape(square), spread.reshape(square), variances)


class Innovation(NamedTuple):
    """What an update saw of the sensors `rows`."""

    rows: np.ndarray
    present: np.ndarray
    usable: np.ndarray
    values: np.ndarray
    covariance: np.ndarray
    nis: np.ndarray
    log_likelihood: np.ndarray
    informative: np.ndarray
    """Usable, and not known beforehand."""
    linear: Linear | None
    """Of the plain readings, which come first."""
    scores: Scores | None = None
    """Of the others."""
    densities: np.ndarray | int = 0
    """How many plain readings `log_likelihood` is a density of."""


def _pack(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def wrap_states(plan: Plan, x: np.ndarray) -> np.ndarray:
    return wrap(x, plan.f.period[: x.shape[-1]])


def difference(plan: Plan, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """What `moved` must add to the state b to give a."""
    return wrap_states(plan, rotations.differences(a, b, plan.f.rotations))


def moved(plan: Plan, x: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The state x plus a change, of which a rotation's part is a turn about the world's axes."""
    return rotations.moved(x, change, plan.f.rotations)


def start_from(model: Context, mean: np.ndarray, P: np.ndarray) -> Gaussian:
    if model.constraints:
        mean, P = model.constraints.hold_prior(mean, P)
    x = mean, form_for(model.plan.settings.square_root).spread_of(P)
    return Gaussian(*cut_prior(model.plan, *x, model.status) if model.plan.manifest.bounds else x)


def predict(
    model: Context, row: np.ndarray, about: Anchor | None, x: Gaussian, with_step_back: bool
) -> tuple[Gaussian, BackwardStep | None]:
    form, status = form_for(model.plan.settings.square_root), model.status
    step = find_transition(model, row, *(about or (x.mean, form.covariance_of(x.spread))))
    mean = moved(model.plan, step.value, _shift(model.plan, step, x, about)) if about else step.value
    if model.plan.manifest.bounds:
        step = cut_step(model.plan, step._replace(value=mean), form.covariance_of(x.spread))
        mean = step.value
    if model.constraints:
        step = model.constraints.hold_step(step._replace(value=mean))
        mean = step.value
    joint = form(step.A, step.Omega, x.spread)
    _check_outputs(mean, joint.covariance, Fault.F_NOT_FINITE, model.f.function.outputs, status)
    back = None
    if with_step_back:
        padded = joint
        if model.constraints:
            padding = model.constraints.padding(mean, diagonal(joint.covariance))
            padded = form(step.A, step.Omega + padding, x.spread)
        fit = padded.condition(None, status)
        _check_independence(form, fit.inverse, diagonal(joint.covariance), status)
        back = BackwardStep(x.mean, mean, linalg.solve_upper(fit.L, fit.B), fit.spread, diagonal(x.spread))
    return Gaussian(wrap_states(model.plan, mean), joint.marginal(status)), back


def update(
    model: Context, row: np.ndarray, y: np.ndarray, gate: float, about: Anchor | None, x: Gaussian
) -> tuple[Gaussian, Innovation | None]:
    """Condition on the readings y, where NaN is a missing one."""
    if (constraints := model.constraints) and not np.isnan(y).all():
        x = x._replace(spread=constraints.widened(*x))
        x, seen = _update_by_all(model, row, y, gate, about, x)
        mean, spread = constraints.hold(*x)
        return Gaussian(wrap_states(model.plan, mean), spread), seen
    if not model.plan.manifest.bounds:
        return _update_by_all(model, row, y, gate, about, x)
    read = ~np.isnan(y).all(axis=1)
    shapes = Bounded(model.plan, *x, model.status).shapes(is_cut=read)
    x, seen = _update_by_all(model, row, y, gate, about, x)
    gained = (state := Bounded(model.plan, *x, model.status)).cut(shapes, read)
    seen = seen and seen._replace(log_likelihood=seen.log_likelihood + gained)
    return Gaussian(wrap_states(model.plan, state.mean), state.spread), seen


def _update_by_all(
    model: Context, row: np.ndarray, y: np.ndarray, gate: float, about: Anchor | None, x: Gaussian
) -> tuple[Gaussian, Innovation | None]:
    if not model.readings:
        return _update_by_plain(model, row, y, gate, about, x)
    is_plain = np.isin(np.arange(y.shape[1]), model.plan.manifest.plain_sensors)
    x, seen = _update_by_plain(model, row, np.where(is_plain, y, np.nan), gate, about, x)
    (mean, spread), taken = update_by_distributions(model, row, y, gate, about, x)
    mean = moved(model.plan, x.mean, mean - x.mean) if model.plan.f.rotations else mean
    return Gaussian(wrap_states(model.plan, mean), spread), _with_scores(seen, taken) if taken else seen


def _with_scores(seen: Innovation | None, taken: list[Taken]) -> Innovation:
    """Each normal score is independent of the row's other innovations, with a variance of 1."""
    if seen is None:
        series = len(taken[0].present)
        flags, zeros = np.zeros((series, 0), dtype=bool), np.zeros(series)
        empty = np.zeros((series, 0)), np.zeros((series, 0, 0))
        seen = Innovation(np.arange(0), flags, flags, *empty, zeros, zeros, flags, None)
    seen = seen._replace(log_likelihood=seen.log_likelihood + sum(each.log_likelihood for each in taken))
    if not (scored := [each for each in taken if each.scores]):
        return seen
    sensors, present, usable, _, found = (np.array(column).T for column in zip(*scored, strict=True))
    scores = Scores(*np.where(present[:, None], found, 0).swapaxes(0, 1))
    covariance = np.pad(seen.covariance, ((0, 0), (0, len(scored)), (0, len(scored))))
    covariance[:, len(seen.rows) :, len(seen.rows) :] = np.eye(len(scored))
    return seen._replace(
        rows=np.append(seen.rows, sensors),
        present=np.hstack([seen.present, present]),
        usable=np.hstack([seen.usable, usable]),
        values=np.hstack([seen.values, scores.scattered]),
        covariance=covariance,
        nis=seen.nis + (usable * scores.scattered**2).sum(axis=1),
        informative=np.hstack([seen.informative, usable]),
        scores=scores,
    )


def _update_by_plain(
    model: Context, row: np.ndarray, y: np.ndarray, gate: float, about: Anchor | None, x: Gaussian
) -> tuple[Gaussian, Innovation | None]:
    form, status = form_for(model.plan.settings.square_root), model.status
    if np.isnan(y).all():
        return x, None
    read, y = y, by_axis(model.plan, y)
    rows = np.flatnonzero(~np.isnan(y).all(axis=0))
    y = y[:, rows]
    present = ~np.isnan(y)
    seen = find_measurement(model, row, about or (x.mean, form.covariance_of(x.spread)), rows, present)
    expected = less_read_rotations(model.plan, seen.value, read, rows)
    expected = expected + _shift(model.plan, seen, x, about) if about else expected
    joint = form(seen.A, seen.Omega, x.spread)
    _check_outputs(expected, joint.covariance, Fault.H_NOT_FINITE, rows, status)

    residual = wrap(np.where(present, y - expected, 0), model.plan.h.period[rows])
    known, variances = _certain_readings(form, seen, x, diagonal(joint.covariance).real)
    usable = present & ~(residual.real**2 > gate * variances) if gate else present
    if gate and (manifest := model.plan.manifest).sensors:
        usable = gate_jointly(manifest, rows, joint.covariance, residual, present, known, gate, usable)
    if model.gate_memory:
        model.gate_memory, usable = model.gate_memory.let_through(model.plan.manifest, rows, present, usable)
    joint.check_sharpness(usable, status)
    informative = usable & ~known
    fit = joint.condition(informative, status)
    _check_independence(form, fit.inverse, variances, status)
    whitened = linalg.solve_lower(fit.L, residual[:, :, None])[:, :, 0]
    mean = wrap_states(model.plan, moved(model.plan, x.mean, times(fit.B.mT, whitened)))

    # A reading with no variance tells nothing new, unless it is not what it had to be.
    counted = fit.inverse.real > 0
    if (certain := usable & ~counted).any():
        slack = FEW_DIGITS_LEFT * np.abs(y) - CLEARLY_NEGATIVE * linalg.root(variances)
        status.fail_where(certain & (np.abs(whitened.real) > slack), Fault.CONTRADICTION, rows)
    nis = (whitened**2 * fit.inverse).sum(axis=1)
    normalisers = np.where(counted, log(np.where(counted, fit.D, 1)) + math.log(math.tau), 0).sum(axis=1)
    status.fail_where(~np.isfinite(nis + mean.sum(axis=1)), Fault.DIVERGED)
    evidence, densities = -0.5 * (nis + normalisers), counted.sum(axis=1)
    innovation = Innovation(
        rows,
        present,
        usable,
        residual,
        joint.covariance,
        nis,
        evidence,
        informative,
        seen,
        densities=densities,
    )
    return Gaussian(mean, fit.spread), innovation


def step_back(plan: Plan, back: BackwardStep, x: Gaussian, status: Status) -> Gaussian:
    """Turn the smoothed state of one row into that of the row before."""
    G = back.gain.mT
    mean = moved(plan, back.mean, times(G, difference(plan, x.mean, back.predicted)))
    form = form_for(plan.settings.square_root)
    spread = form.backward(G, back.spread, back.filtered_variances, x.spread, status)
    if plan.manifest.bounds:
        with np.errstate(all="ignore"):  # Live use calls this from outside a back end.
            (state := Bounded(plan, mean, spread, status)).keep_inside()
        mean, spread = state.mean, state.spread
    return Gaussian(wrap_states(plan, mean), spread)


def find_measurement(
    model: Context, row: np.ndarray, at: Anchor, rows: np.ndarray, present: np.ndarray
) -> Linear:
    """Linearise h, with R in Ω. A missing sensor gets zeros, whatever h is there."""
    h, needed = model.h, present.sum(axis=1) > 0
    by_sensor = np.zeros((len(present), h.function.size), dtype=bool)
    by_sensor[:, rows] = present
    terms = h.terms(row, by_sensor)
    (value, A, Omega), indefinite = h.function.linearise(terms, h.noise_variances, *at, rows)
    model.status.fail_where(indefinite & needed, Fault.LOST_POSITIVITY)
    Omega = Omega + h.covariance[:, rows[:, None], rows]
    both_present = present[:, :, None] & present[:, None, :]
    return Linear(
        np.where(present, value, 0), np.where(present[:, :, None], A, 0), np.where(both_present, Omega, 0)
    )


def _check_independence(form: Form, inverse: np.ndarray, variances: np.ndarray, status: Status) -> None:
    """Where one variable all but follows from the others, conditioning on it magnifies its rounding error."""
    status.note_imprecision((inverse * variances).real > 1 / form.IMPRECISE_SHARE)


def _certain_readings(
    form: Form, seen: Linear, x: Gaussian, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A reading without noise of what is known already, such as a constraint, has a variance of mere rounding
    error. Returns which they are, and `variances` with the scale on which each of them must match."""
    if not (noiseless := diagonal(seen.Omega).real == 0).any():
        return noiseless, variances
    terms = times(seen.A.real**2, diagonal(form.covariance_of(x.spread)).real)
    size = times(np.abs(seen.A.real), np.abs(x.mean.real)) * FEW_DIGITS_LEFT / CLEARLY_NEGATIVE
    certain = noiseless & (np.abs(variances) <= form.CERTAIN_SHARE * terms)
    return certain, np.where(certain, terms + size**2, variances)


def _shift(plan: Plan, linear: Linear, x: Gaussian, about: Anchor) -> np.ndarray:
    """How the linearisation's value changes from the anchor's mean to the estimate's."""
    return times(linear.A, difference(plan, x.mean, about[0]))


def _check_outputs(
    values: np.ndarray, covariance: np.ndarray, fault: Fault, rows: np.ndarray, status: Status
) -> None:
    status.fail_where(~np.isfinite(values), fault, rows)
    status.fail_where(~np.isfinite(diagonal(covariance)), fault, rows)
