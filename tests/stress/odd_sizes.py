"""Drive the compiled code through awkward sizes, and compare it with NumPy. `sanitizers` starts this."""

import ctypes
import math
import os
import sys
from unittest import mock

import numpy as np

import gicodegen
from gicodegen.runtime.backends.jobs import Given
from gicodegen.runtime.backends.native import backend
from gicodegen.runtime.numerics import buffers
from tests.helpers.random_models import of_series, random_model, random_problem

# The kind, states, sensors, square root and gradient.
MODELS = [
    ("polynomial", 1, 1, False, True),
    ("mixed", 3, 8, True, True),
    ("waves", 5, 2, True, False),
    ("polynomial", 11, 3, False, False),
    ("drift", 7, 3, False, False),
    ("polynomial", 13, 19, False, False),
    ("polynomial", 13, 5, True, False),
]
SERIES_AND_ROWS = [(1, 1), (3, 2), (5, 1), (9, 11), (13, 9)]
SEGMENT = 3
FIELDS = ("means", "variances", "log_likelihood", "innovations", "nis", "rejected", "lag_one_covariances")


def tight_buffers(fault=None):
    """The runtime's own have slack for alignment, in which a small overrun would go unseen."""
    allocate = ctypes.CDLL(None).posix_memalign

    def empty(*shape):
        size, address = 8 * math.prod(shape), ctypes.c_void_p()
        allocated = max(size - 8 * (fault == "short"), 0)
        if allocate(ctypes.byref(address), ctypes.c_size_t(buffers.ALIGNMENT), ctypes.c_size_t(allocated)):
            raise MemoryError
        return np.frombuffer((ctypes.c_char * size).from_address(address.value)).reshape(shape)

    return mock.patch.object(buffers, "empty", empty)


def answers(estimator, y, conditions, gradient):
    results = [
        estimator.filter(y, innovations=True, gate=0.99, threads=2, **conditions),
        estimator.smooth(y, lag_one=True, **conditions),
    ]
    with mock.patch.object(backend, "segment_length", lambda rows, size: min(rows, SEGMENT)):
        results.append(estimator.smooth(y, covariances="diagonal", threads=2, **conditions))
    found = [value for result in results for name in FIELDS if (value := getattr(result, name)) is not None]
    if gradient:
        found += estimator.log_likelihood(y, gradient=["a", "b"], **conditions)[1].values()

    own = of_series(conditions, 0)
    inputs, times = own.pop("inputs"), own.pop("times", [None] * y.shape[1])
    online = estimator.online(lag=2, **own)
    found += [online.step(*row).mean for row in zip(y[0], inputs, times, strict=True)]
    if gradient:
        for moments in (estimator.f_moments, estimator.h_moments):
            found += moments(own["m0"], *np.linalg.eigh(own["P0"])[::-1], inputs=inputs[0])
    return found


def drive(kind, states, sensors, square_root, gradient):
    twin = gicodegen.build(random_model(kind, 1, states, sensors), backend="numpy", square_root=square_root)
    compiled = twin.using(backend="cython")
    for series, rows in SERIES_AND_ROWS:
        y, conditions = random_problem(twin, rows, series, rows)
        found, expected = (answers(each, y, conditions, gradient) for each in (compiled, twin))
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7)
    print(f"clean: {kind}, {states} states, {len(twin.measurements)} sensors, {square_root=}, {gradient=}")


if __name__ == "__main__":
    # The compilers that this process starts are not under test.
    os.environ.pop("LD_PRELOAD", None)
    if "overflowing" in sys.argv:
        of = Given.of
        Given.of = lambda *arguments: of(*arguments)._replace(stagger=2**62)
    with tight_buffers(*sys.argv[1:]):
        for model in MODELS[: 1 if sys.argv[1:] else None]:
            drive(*model)
