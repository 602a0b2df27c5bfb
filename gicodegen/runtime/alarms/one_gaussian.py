"""Where Ω says that one Gaussian is not enough. The model is not at fault, so this is no warning."""

from collections.abc import Sequence

import numpy as np

from gicodegen.runtime.alarms.verdict import Sensor
from gicodegen.runtime.backends.tally import BLURRED

LARGE = 3.0
"""The factor by which curvature multiplies a reading's noise. A mixture's tallies hold none."""
TOO_FEW = "Or the mixture has lost the state: try more components= (--components)."


def advice(sensors: Sequence[Sensor], tallies: np.ndarray) -> str | None:
    """`tallies` is (sensors, fields)."""
    blur = tallies[:, BLURRED] * [sensor.bends for sensor in sensors]
    if not blur.max() > LARGE:
        return None
    name, factor = sensors[blur.argmax()].name, np.sqrt(blur.max())
    return (
        f"One Gaussian is too coarse for {name!r}, which bends so much across it that a reading counted as "
        f"{factor:,.1f} times as noisy as it is. Try components=4 (--components)."
    )
