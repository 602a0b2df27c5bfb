"""The choices that change what is generated."""

from dataclasses import dataclass
from numbers import Integral

from gicodegen.errors import ModelError

FORMS = ("covariance", "eigen")
FALLBACKS = ("quadrature", "taylor", "error")
DEFAULT_ORDER = 3


@dataclass(frozen=True)
class Options:
    form: str = "covariance"
    fallback: str = "quadrature"
    order: int = DEFAULT_ORDER
    """The degree of the Taylor series."""

    @classmethod
    def checked(cls, form: str, fallback: str, order: int | None) -> "Options":
        for keyword, value, choices in (("form", form, FORMS), ("fallback", fallback, FALLBACKS)):
            if value not in choices:
                raise ModelError(f"there is no {keyword} {value!r}. Choose from {', '.join(choices)}.")
        if order is None:
            return cls(form, fallback)
        if fallback != "taylor":
            raise ModelError(
                'order is the degree of a Taylor series. Add fallback="taylor", or leave it out.'
            )
        if isinstance(order, bool) or not isinstance(order, Integral) or not 1 <= int(order) <= 32:
            raise ModelError(f"order must be a whole number from 1 to 32, not {order!r}.")
        return cls(form, fallback, int(order))
