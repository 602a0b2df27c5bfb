"""Every fault of the user's is one of these, and its message names the cause and the remedy."""

from collections.abc import Hashable

AUDITED = (
    "larger",
    "smaller",
    "correlated",
    "outlier",
    "early",
    "inert",
    "degrees",
    "radians",
    "hole",
    "stamps",
    "held",
)
"""The kinds of warning that say that a model does not suit its data."""


class _Located(Exception):
    """Carries the facts of its message. Each is None unless the message is about one."""

    row: int | None = None
    """The row of the data, from 0, within its series."""
    series: Hashable | None = None
    """The index of a series in a batch, or its key in a long table."""
    name: str | None = None
    """The measurement, input, state or param."""
    reason: str
    """The message without the words that name its row and series."""

    def __init__(
        self,
        *args: object,
        row: int | None = None,
        series: Hashable | None = None,
        name: str | None = None,
        reason: str | None = None,
    ) -> None:
        super().__init__(*args)
        self.row, self.series, self.name = row, series, name
        self.reason = reason or (str(args[0]) if args else "")


class GicodegenError(_Located):
    """The base of every error that gicodegen raises on purpose."""


class ModelError(GicodegenError, ValueError):
    """The model is malformed, or cannot be compiled with the options given."""


class BuildError(GicodegenError):
    """A package could not be written, loaded or compiled."""


class DataError(GicodegenError, ValueError):
    """Data, a data file or a run-time option does not fit the model."""


class NumericalError(GicodegenError, ArithmeticError):
    """The recursion diverged, left a function's domain or lost its precision."""


class GicodegenWarning(_Located, UserWarning):
    """The result stands, but something about it needs the user's attention."""

    def __init__(
        self,
        *args: object,
        kind: str | None = None,
        row: int | None = None,
        series: Hashable | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(*args, row=row, series=series, name=name)
        self.kind = kind
        """Which check gave it. docs/warnings.md lists them."""


class InnovationWarning(GicodegenWarning):
    """The readings do not scatter about their predictions as the model says."""


class UnitWarning(GicodegenWarning):
    """Angles or time stamps seem to be in another unit than the model's."""


class HoleWarning(GicodegenWarning):
    """Rows are missing from data whose model takes one step a row."""


class HeldReadingWarning(GicodegenWarning):
    """A slow sensor's value is repeated over the rows, and counts again at each."""


class InertReadingWarning(GicodegenWarning):
    """A measurement's readings have no effect on the estimate."""


class ConvergenceWarning(GicodegenWarning):
    """More passes would change the estimate."""


class PrecisionWarning(GicodegenWarning):
    """Rounding may have left few correct digits."""


class FailedSeriesWarning(GicodegenWarning):
    """Some series of a batch have no result."""
