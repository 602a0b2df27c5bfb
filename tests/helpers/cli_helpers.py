"""Run the command line inside the test's process."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

import polars as pl

import gicodegen
from gicodegen.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        """The CSV on standard output, of a command that succeeded."""
        assert self.status == 0, self.err
        return pl.read_csv(self.out.encode(), infer_schema_length=None)


def run(*arguments, stdin=b""):
    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO()
    pipe = io.TextIOWrapper(
        io.BufferedReader(io.BytesIO(stdin.encode() if isinstance(stdin, str) else stdin))
    )
    with redirect_stdout(out), redirect_stderr(err), mock.patch.object(sys, "stdin", pipe):
        status = main([str(argument) for argument in arguments])
    out.flush()
    return Outcome(status, out.buffer.getvalue().decode(), err.getvalue())


def refusal(*arguments, **options):
    """The message of a command that must fail before it writes any result."""
    status, out, err = run(*arguments, **options)
    assert (status, out) == (1, "") and "error: " in err
    return err


def write_package(folder, model, name):
    """The package's folder. Nothing is compiled until a command runs it."""
    model.name = name
    gicodegen.build(model, out=folder, backend="numpy")
    return folder / name
