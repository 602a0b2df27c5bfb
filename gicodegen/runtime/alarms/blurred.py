"""A sharp reading that one pass of a filter all but wastes, because h bends across a wide prediction."""

from collections.abc import Sequence

import numpy as np

from gicodegen.errors import ConvergenceWarning
from gicodegen.package.manifest import Manifest
from gicodegen.runtime.alarms.wording import place
from gicodegen.runtime.backends.tally import BLURRED, CURVED, READINGS

LARGE_BLUR = 1e3
SELDOM = 1 / 8
"""Where h is curved in a larger share of the rows, iterating is no cure."""


def blurred_reading(
    manifest: Manifest, tallies: np.ndarray, labels: Sequence | None = None
) -> ConvergenceWarning | None:
    """`tallies` is (series, sensors, fields). A wide rotation is narrowed slowly on purpose."""
    sensors = manifest.measurements
    if manifest.rotations or not (blur := tallies[:, :, BLURRED]).max() > LARGE_BLUR:
        return None
    blur = np.where(tallies[:, :, CURVED] < SELDOM * tallies[:, :, READINGS], blur, 0)
    index, sensor = divmod(int(blur.argmax()), len(sensors))
    if not blur[index, sensor] > LARGE_BLUR:
        return None
    series, name = None if labels is None else labels[index], sensors[sensor]
    return ConvergenceWarning(
        f"{place(series, None)}h bends so much across a wide prediction that a reading of {name!r} counted "
        f"as {np.sqrt(blur[index, sensor]):.0f} times as noisy as it is, and the estimates there are "
        "needlessly vague. Try iterations=5 (--iterations 5), or narrow P0.",
        kind="blurred",
        series=series,
        name=name,
    )
