"""The warning for each kind of fault that a tally can show."""

from collections.abc import Hashable, Mapping

from gicodegen.errors import GicodegenWarning, InertReadingWarning, InnovationWarning, UnitWarning

_INNOVATIONS = {
    "larger": ("larger than the model expects", "mean e²/S", "Q or R is too small, or there are outliers"),
    "smaller": ("smaller than the model expects", "mean e²/S", "Q or R is too large"),
    "correlated": ("correlated from row to row", "correlation", "Q is off against R, or the dynamics are"),
}


def place(series: Hashable | None, row: int | None) -> str:
    """The words with which a message begins."""
    parts = [f"series {series!r}"] * (series is not None) + [f"row {row}"] * (row is not None)
    return f"{', '.join(parts)}: " if parts else ""


def word(
    kind: str, measures: Mapping[str, float], series: Hashable | None = None, row: int | None = None
) -> GicodegenWarning:
    """`measures` is by sensor. The warning's `name` is the worst of them."""
    name = (min if kind == "smaller" else max)(measures, key=lambda sensor: abs(measures[sensor]))
    category: type[GicodegenWarning] = InnovationWarning
    if kind in _INNOVATIONS:
        fault, measure, cause = _INNOVATIONS[kind]
        message = f"the innovations are {fault} ({measure} {_listed(measures)}). Probably {cause}."
    elif kind == "outlier":
        message = (
            f"a reading of {name!r} is {measures[name]:.3g} standard deviations from its prediction. Mark "
            "outliers as missing or set gate= (--gate); if it is none, widen Q, R or the prior."
        )
    elif kind == "early":
        message = (
            f"one of the first readings of {name!r} is {measures[name]:.3g} standard deviations from its "
            "prediction. Unless it is an outlier, the drift bends across the wide prior, and the first rows "
            "are far too certain. Smooth with iterations=10 (--iterations), or narrow P0."
        )
    elif kind == "inert":
        category = InertReadingWarning
        message = (
            f"no reading of {', '.join(map(repr, measures))} can move any state, because on average it "
            "neither rises nor falls with them. Check h and the params and inputs in it. If h is symmetric "
            "about the prior's mean, move m0 off the centre; if the states set only the reading's spread, "
            "write it as Normal(mean, std) of gicodegen.distributions."
        )
    else:
        category, period = UnitWarning, "360" if kind == "degrees" else "2 * pi"
        message = (
            f"{name!r} looks like {kind}, which is not the unit of its period: its readings reach "
            f"{measures[name]:.3g} and do not fit the model. Convert the column, or write the model in "
            f"{kind} with angles={{{name!r}: {period}}}. If the unit is right, check Q and R."
        )
    return category(place(series, row) + message, kind=kind, series=series, row=row, name=name)


def _listed(values: Mapping[str, float], most: int = 4) -> str:
    shown = ", ".join(f"{value:.3g} for {sensor!r}" for sensor, value in list(values.items())[:most])
    return shown + (f" and {len(values) - most} more" if len(values) > most else "")
