"""Finds a reading that its distribution cannot take, before any of a batch is run."""

from types import ModuleType

import numpy as np

from gicodegen.runtime.backends.jobs import Given
from gicodegen.runtime.backends.vectorised.readings.cases import cases_of
from gicodegen.runtime.backends.vectorised.readings.reading import FIXED_VALID, IN_SUPPORT
from gicodegen.runtime.method.plan import Plan


def outside_support(module: ModuleType, plan: Plan, given: Given) -> np.ndarray:
    """(series, rows, m)"""
    outside = np.zeros(given.y.shape, dtype=bool)
    for k, reading in enumerate(plan.manifest.readings):
        if reading.is_scored and not (reading.discrete or reading.censored):
            continue
        outside[:, :, reading.sensor] = ~np.isnan(given.y[:, :, reading.sensor])
        for mode in range(plan.manifest.mode_count):
            for cases in cases_of(module, plan, given, k, outside[:, :, reading.sensor], mode):
                root = np.zeros((len(cases.y), len(reading.latents), len(reading.latents)))
                holds = cases.latents(root[:, 0], root).call("checks", 3) > 0
                outside[cases.series, cases.rows, reading.sensor] = holds[FIXED_VALID] & ~holds[IN_SUPPORT]
    return outside
