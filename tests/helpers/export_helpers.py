"""Compile an export and call it through ctypes."""

import ctypes
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from gicodegen.compiler import write_package

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Werror"]


class Status(ctypes.Structure):
    _fields_ = (
        ("code", ctypes.c_int),
        ("output", ctypes.c_int),
        ("row", ctypes.c_longlong),
        ("imprecise", ctypes.c_int),
    )


def tool(program, *arguments, stdin=None):
    """What the program prints. It must succeed without a word on standard error."""
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    command = [program, *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout


class Exported:
    """One filter of a compiled export. A status comes back as (the code's name, row, output)."""

    def __init__(self, files, folder):
        self.name = next(iter(files)).removesuffix(".h")
        self.source = folder / f"{self.name}.c"
        write_package(files, folder, shared=True)
        tool("cc", "-std=c99", *STRICT, "-shared", "-fPIC", self.source, "-lm", "-o", folder / "library.so")
        self.library = ctypes.CDLL(str(folder / "library.so"))
        header = files[f"{self.name}.h"]
        self.real = ctypes.c_float if "typedef float" in header else ctypes.c_double
        self.states = int(re.search(r"_STATES (\d+)", header)[1])
        self.axes = int(re.findall(r"_(?:STATES|AXES) (\d+)", header)[-1])
        self.codes, number = {}, 0
        for name, value in re.findall(r"_([A-Z_]+?)(?: = (\d+))?,?\n", self._enum(header)):
            number = int(value or number)
            self.codes[number], number = name, number + 1
        self.memory = np.zeros(10_000, dtype=np.int64)

    def _enum(self, header):
        return re.search(r"typedef enum \{(.*?)\}", header, re.DOTALL)[1].replace(self.name.upper(), "")

    def call(self, function, *arguments, returns=None):
        """A float goes as a real, and a list or an array as a pointer."""
        kept = [
            np.ascontiguousarray(a, self.real) if isinstance(a, list | np.ndarray) else a for a in arguments
        ]
        passed = [
            a.ctypes if isinstance(a, np.ndarray) else self.real(a) if isinstance(a, float) else a
            for a in kept
        ]
        entry = getattr(self.library, f"{self.name}_{function}")
        entry.restype = returns
        return entry(self.memory.ctypes, *passed)

    def status(self, function, *arguments):
        self.last = self.call(function, *arguments, returns=Status)
        return self.codes[self.last.code], self.last.row, self.last.output

    def do(self, function, *arguments):
        assert self.status(function, *arguments) == ("OK", 0, 0)

    def start(self, *t0):
        self.do("init", None, None, None, *t0)
        return self

    def estimate(self):
        mean, covariance = np.empty(self.states, self.real), np.empty((self.axes, self.axes), self.real)
        self.call("mean", mean)
        self.call("covariance", covariance)
        return mean, covariance

    def filter(self, *columns):
        estimates = []
        for row in zip(*columns, strict=True):
            self.do("step", *row)
            estimates.append(self.estimate())
        return self._result(*map(np.array, zip(*estimates, strict=True)))

    def smooth(self, *columns):
        rows, n = len(columns[0]), self.axes
        means, covariances = np.empty((rows, self.states), self.real), np.empty((rows, n, n), self.real)
        self.do("smooth", ctypes.c_size_t(rows), *columns, self.workspace(rows), means, covariances)
        return self._result(means, covariances)

    def workspace(self, rows):
        return np.empty((rows, 8 * self.states**2), self.real)

    def _result(self, means, covariances):
        log_likelihood = self.call("log_likelihood", returns=self.real)
        return SimpleNamespace(means=means, covariances=covariances, log_likelihood=log_likelihood)
