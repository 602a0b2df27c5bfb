"""Crosses one piece in steps of its own choosing: explicit ones, and implicit ones where it is stiff."""

import numpy as np

from gicodegen.runtime.backends.faults import AT_THE_STATE, Fault
from gicodegen.runtime.backends.vectorised.drift.effort import TINY_SHARE, Effort
from gicodegen.runtime.backends.vectorised.drift.equations import (
    Crossing,
    choose,
    is_broken,
    pack,
    squared_speed,
)
from gicodegen.runtime.backends.vectorised.drift.error import even_out, excess_of, growth
from gicodegen.runtime.backends.vectorised.drift.explicit import explicit_step
from gicodegen.runtime.backends.vectorised.drift.implicit import implicit_step
from gicodegen.runtime.backends.vectorised.drift.pieces import ROUNDING
from gicodegen.runtime.backends.vectorised.moments import Linear
from gicodegen.runtime.numerics import rotations

ACCURATE_REACH, STIFF_REACH = 0.3, 0.75
"""Rates times the step. An explicit step is about as long as the first while accuracy limits it, and longer
than the second only when nothing but stability does."""


class _Stiffness:
    def __init__(self, series: int) -> None:
        self.implicit = np.zeros(series, dtype=bool)
        self._explicit_share = np.zeros(series)
        """The last explicit step, which an implicit one has to beat."""
        self._patience = np.zeros(series)
        """Explicit steps to go before another implicit try."""

    def choose(self, share: np.ndarray, left: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Choose the kind of the next step, and return its share. An implicit step would damp a fast
        oscillation unseen, so it starts just beyond the explicit ones and grows by degrees."""
        overdue = self._patience < -512  # for a fast rate that `squared_speed` does not see
        held_back = (reach > STIFF_REACH) & (self._patience < 0)
        enters = ~self.implicit & (held_back | overdue) & (left > 100 * share)
        leaves = self.implicit & (share < 2 * self._explicit_share)
        self._patience = np.where(self.implicit, 32, self._patience - 1)
        self._explicit_share = np.where(enters, share, self._explicit_share)
        self.implicit = (self.implicit | enters) & ~leaves
        return np.where(enters, 4 * share, np.where(leaves, np.minimum(share, self._explicit_share), share))


def cross_piece(c: Crossing, at: Linear, effort: Effort) -> Linear:
    status, going, span = c.model.status, c.piece.wanted, c.length.real
    done, share, kind = np.zeros(len(span)), None, _Stiffness(len(span))
    trend = np.zeros_like(pack(at))
    while going.any():
        offset = c.offset(done)
        drift, negative = c.drift(offset, at)
        status.fail_where(going & negative, Fault.BAD_Q, np.array([AT_THE_STATE]))
        speed = span * np.sqrt(squared_speed(drift.A))
        share = (
            np.fmin(1, ACCURATE_REACH / speed)
            if share is None
            else kind.choose(share, 1 - done, share * speed)
        )
        share, last = even_out(c, at, done, share)

        h = share * c.length
        end, error, negative = explicit_step(c, offset, h, at, drift)
        if (going & kind.implicit).any():
            stiff_end, stiff_error, stiff_negative = implicit_step(c, offset, h, at, trend)
            end, error = choose(kind.implicit, stiff_end, end), choose(kind.implicit, stiff_error, error)
            negative = np.where(kind.implicit, stiff_negative, negative)
        of_gap = np.maximum(h.real / c.gap, np.where(kind.implicit, 1e-2, 3e-3))
        excess = excess_of(c, at, end, error, drift.A, h, of_gap)
        accepted = going & (excess <= 1) & ~negative
        if (tiny := going & ~accepted & ~kind.implicit & (share < TINY_SHARE)).any():
            accepted |= tiny & _must_pass(c, done, share, speed, end)
            status.fail_where(accepted & negative, Fault.BAD_Q, np.array([AT_THE_STATE]))

        trend = np.where(accepted[:, None], (pack(end) - pack(at)) / h[:, None], trend)
        at, done = choose(accepted, end, at), done + accepted * share
        at = at._replace(value=rotations.shortest(at.value, c.model.plan.f.rotations))
        effort.steps += accepted
        effort.stiff |= accepted & kind.implicit
        effort.audit(going, offset.real)
        status.fail_where(going & ~last & (share < ROUNDING * done), Fault.TOO_MANY_STEPS)
        going = going & ~(status.failed | (accepted & (last | is_broken(at))))
        done = np.where(going, done, 0)
        excess = np.where(accepted, np.fmin(excess, 1), np.where(negative, np.inf, excess))
        share = np.where(going, share * growth(excess, 5), 1)
    return at


def _must_pass(
    c: Crossing, done: np.ndarray, share: np.ndarray, speed: np.ndarray, end: Linear
) -> np.ndarray:
    """No step looks precise at a jump, or beside the motion of a state that sets out from zero, so a tiny one
    passes. So does one that leaves the drift's domain however short it is: the caller reports that."""
    drift, _ = c.drift(c.offset(done + share), end)
    reach = share * np.maximum(speed, c.length.real * np.sqrt(squared_speed(drift.A)))
    hopeless = (share < TINY_SHARE * done + 1e-30) & ~(reach > 0.1)
    return np.where(is_broken(end), hopeless, reach < TINY_SHARE)
