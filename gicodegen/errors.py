"""Every fault of the user's is one of these, and its message names the cause and the remedy."""


class GicodegenError(Exception):
    """The base of every error that gicodegen raises on purpose."""

    row: int | None = None
    """The row of the data, from 0, if the error is about one."""


class ModelError(GicodegenError, ValueError):
    """The model is malformed, or cannot be compiled with the options given."""


class BuildError(GicodegenError):
    """A package could not be written, loaded or compiled."""


class DataError(GicodegenError, ValueError):
    """Data, a data file or a run-time option does not fit the model."""


class NumericalError(GicodegenError, ArithmeticError):
    """The recursion diverged, left a function's domain or lost its precision."""


class GicodegenWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""
