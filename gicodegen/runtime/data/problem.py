"""Series of one length, with everything that the user gave about them, checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from gicodegen.errors import DataError
from gicodegen.package.manifest import THREE_AXES, Manifest
from gicodegen.runtime.data import checks
from gicodegen.runtime.data.accepted import Inputs, MixturePrior, Params, RowConditions, Stamps
from gicodegen.runtime.data.mixtures import component_count, read_prior
from gicodegen.runtime.data.prior import prior_covariance
from gicodegen.runtime.data.rotations import given_state, refuse_bad_quaternions
from gicodegen.runtime.data.timeline import Timeline, join, make_timeline

_ARRAYS = ("y", "inputs", "params", "m0", "P0", "Q", "R", "start", "diffuse", "prior")


@dataclass(frozen=True)
class Problem:
    """Each array is led by an axis of series, which has length 1 if they all share it."""

    manifest: Manifest
    labels: Sequence | None
    """What the user calls each series; None for a single one that was given without an axis of series."""
    y: np.ndarray
    inputs: np.ndarray
    timeline: Timeline | None
    params: np.ndarray
    m0: np.ndarray | None
    P0: np.ndarray | None
    Q: np.ndarray | None
    R: np.ndarray | None
    first_step: int
    predict_first: bool
    start: np.ndarray | None = None
    diffuse: np.ndarray | None = None
    """1 for each state whose prior variance is infinite. P0 then holds zero for it."""
    components: int = 1
    prior: np.ndarray | None = None
    """A packed mixture, in place of m0 and P0."""

    @property
    def series(self) -> int:
        return len(self.y)

    @property
    def rows(self) -> int:
        return self.y.shape[1]

    @property
    def is_mixed(self) -> bool:
        return self.components > 1 or self.prior is not None

    def params_and_noise(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """The params, Q and R of each of these series, which may repeat."""
        Q, R = (x if x is None else x[series % len(x)] for x in (self.Q, self.R))
        return self.params[series % len(self.params)], Q, R

    def take(self, series: slice) -> "Problem":
        """Some of the series."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        chosen = {name: x[series] for name, x in arrays.items() if x is not None and len(x) > 1}
        labels = None if self.labels is None else self.labels[series]
        return replace(self, labels=labels, timeline=self.timeline and self.timeline.take(series), **chosen)

    def with_rows_at(self, at: Stamps) -> tuple["Problem", np.ndarray, np.ndarray]:
        """Add empty rows so that each time in `at` has one. Also returns those rows, and the added ones."""
        timeline, manifest = self.timeline, self.manifest
        if not needs_time(manifest) or manifest.uses_step:
            reason = "counts steps" if manifest.uses_step else "has no drift and does not use dt"
            raise DataError(
                f"at= (--at) needs a model that can take a step of any length, and this one {reason}. "
                "Mark a row without readings by NaN instead."
            )
        assert timeline is not None
        if len(timeline.ticks) > 1:
            raise DataError("at= needs the series to share their time stamps. Run them one at a time.")
        wanted = timeline.clock.ticks(at, "at").reshape(1, -1)
        if wanted.size == 0:
            raise DataError("at= holds no times.")
        ticks, wanted = np.split(join(timeline.ticks, wanted)[0], [self.rows + 1])
        if wanted.min() < ticks[0]:
            raise DataError("at= holds a time before the prior's. Move the prior back with t0=.")
        added = np.setdiff1d(wanted, ticks[1:])
        before = np.searchsorted(ticks[1:], added)
        # A row's inputs hold over the gap that ends at it, and the last row's hold on.
        inputs = np.insert(self.inputs, before, self.inputs[:, np.minimum(before, self.rows - 1)], axis=1)
        ticks = np.insert(ticks, before + 1, added)
        y, timeline = np.insert(self.y, before, np.nan, axis=1), replace(timeline, ticks=ticks[None])
        problem = replace(
            self, y=np.ascontiguousarray(y), inputs=np.ascontiguousarray(inputs), timeline=timeline
        )
        return problem, np.searchsorted(ticks[1:], wanted, side="right") - 1, before + np.arange(len(before))


def needs_time(manifest: Manifest) -> bool:
    return manifest.uses_time or manifest.continuous


def pose(
    manifest: Manifest, y: object, labels: Sequence | None = None, **conditions: Unpack[RowConditions]
) -> Problem:
    """With `labels`, the series are some of a long table's, so they share their params and priors."""
    y, batched = checks.readings(manifest, y)
    series = len(y) if batched and labels is None else None
    labels = range(series) if series else labels
    checks.refuse_infinite(manifest, y, labels)
    refuse_bad_quaternions(manifest, y, labels)
    return with_conditions(manifest, y, labels, series, True, **conditions)


def with_conditions(
    manifest: Manifest,
    y: np.ndarray,
    labels: Sequence | None,
    series: int | None,
    inputs_may_be_empty: bool = False,
    *,
    inputs: Inputs | None = None,
    params: Params | None = None,
    times: Stamps | None = None,
    t0: Stamps | None = None,
    time_unit: str | None = None,
    stamp_unit: str | None = None,
    m0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    prior: MixturePrior | None = None,
    components: int | None = None,
) -> Problem:
    """`series` is their number if params and priors may differ among them."""
    rows, timeline = y.shape[1], None
    if times is not None:
        timeline = make_timeline(times, t0, time_unit, stamp_unit, rows, labels)
        if not (manifest.predict_first or manifest.continuous) and timeline.gaps[:, 0].any():
            raise DataError(
                "with predict_first=False the prior is the first row's state, so t0 must be its time."
            )
    elif needs_time(manifest):
        raise DataError(
            "the model depends on time, so each row needs a time stamp. Pass times= (--time COLUMN)."
        )
    elif not (t0 is time_unit is stamp_unit is None):
        raise DataError("t0, time_unit and stamp_unit need time stamps. Pass times= (--time COLUMN).")
    if Q is not None and (manifest.f.diffusion or manifest.noises_in_Q):
        raise DataError("Q= cannot replace a diffusion that depends on the state or on noises. Use params.")

    if manifest.has_rotation and (prior is not None or components not in (None, 1)):
        raise DataError("a model with a rotation carries one Gaussian. Leave out components= and prior=.")
    if prior is not None and not (m0 is P0 is None):
        raise DataError("prior= replaces both m0 and P0, so it cannot go with either.")
    mixture = None if prior is None else read_prior(prior, len(manifest.states), series)

    inputs = checks.input_values(manifest, inputs, rows, labels, inputs_may_be_empty)
    # A drift does nothing over a gap of zero, and must cross one from an earlier t0.
    predict_first = manifest.predict_first or manifest.continuous
    if manifest.continuous and timeline and np.isnan(inputs[:, 0]).any():
        predict_first = bool(timeline.gaps[:, 0].any())
    hint = THREE_AXES * bool(manifest.rotations)
    finite_P0, diffuse = prior_covariance(manifest, P0, series) if mixture is None else (None, None)
    return Problem(
        manifest=manifest,
        labels=labels,
        y=y,
        inputs=inputs,
        timeline=timeline,
        params=checks.param_values(manifest, params, series),
        m0=None if m0 is None else given_state(manifest, m0, "m0", series),
        P0=finite_P0,
        diffuse=diffuse,
        Q=None if Q is None else checks.covariance_values(Q, "Q", len(manifest.states), series, hint),
        R=_reading_noise(manifest, R, series),
        first_step=0 if manifest.predict_first else -1,
        predict_first=predict_first,
        components=component_count(manifest, components, 1 if mixture is None else mixture.shape[1]),
        prior=mixture,
    )


def _reading_noise(manifest: Manifest, R: ArrayLike | None, series: int | None) -> np.ndarray | None:
    """R covers the plain readings. The others get a variance of 1, which no estimate depends on."""
    if R is None:
        return None
    plain = np.array([i for i in manifest.plain_sensors if i not in manifest.rotation_readings])
    m, hint = len(manifest.measurements), THREE_AXES * bool(manifest.rotation_readings)
    if len(plain) == m:
        return checks.covariance_values(R, "R", m, series)
    if not len(plain):
        raise DataError("R= covers the plain readings, and every reading has a distribution. Use params.")
    what = "R, for the plain readings," if manifest.readings else "R"
    given = checks.covariance_values(R, what, len(plain), series, hint)
    whole = np.tile(np.eye(m), (len(given), 1, 1))
    whole[:, plain[:, None], plain] = given
    return whole
