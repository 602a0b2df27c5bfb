"""The generated text: names, numbers, size, and the layouts of compiled back ends."""

import operator
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from compiler_helpers import AWKWARD, Generated, assert_same_moments, model_of, random_gaussian

import gicodegen
from gicodegen.compiler import compile_model, write_package
from gicodegen.compiler.algebra.options import Options
from gicodegen.compiler.emit.render import render_package
from gicodegen.compiler.program import layout
from gicodegen.compiler.program import statements as program
from gicodegen.compiler.program.naming import package_name
from gicodegen.compiler.stages import derive_program
from gicodegen.package.manifest import Settings
from gicodegen.runtime import elementary

ROOT = Path(__file__).resolve().parents[2]
x, y, z, u, k = sp.symbols("x y z u k")


def _ring_model(names):
    states = [sp.Symbol(name) for name in names[: len(names) * 5 // 6]]
    params = {sp.Symbol(name): 0.1 * (i + 1) for i, name in enumerate(names[len(states) :])}
    products = [states[i - 1] * states[i] * list(params)[i % len(params)] for i in range(len(states))]
    return model_of(states, dict(zip(names, products, strict=False)), params=params)


@pytest.mark.parametrize("shift", [0, 8, 16])
def test_names_change_no_number_and_never_become_code(shift, tmp_path):
    names = AWKWARD[shift:] + AWKWARD[:shift]
    files = compile_model(_ring_model(names))
    awkward, plain = Generated(files), Generated(compile_model(_ring_model([f"s{i}" for i in range(24)])))
    assert awkward.manifest.states == awkward.manifest.measurements == tuple(names[:20])
    gaussian = random_gaussian(20)
    assert_same_moments(awkward.moments(*gaussian), plain.moments(*gaussian), 1e-14)
    for name in ("__init__.py", "moments.pyx", "moments_numpy.py"):
        assert all(line.startswith("#") for line in files[name].splitlines() if "SystemExit" in line)
        assert "*/" not in files[name]
    write_package(files, tmp_path / "package")
    for command in (["check"], ["format", "--check"]):
        ruff = [sys.executable, "-m", "ruff", *command, "--no-cache", "--config", ROOT / "pyproject.toml"]
        subprocess.run([*ruff, tmp_path], check=True)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (None, "model"),
        ("my-model v2", "my_model_v2"),
        ("3body", "model_3body"),
        ("lambda", "lambda_model"),
        ("../up", "up"),
        ("pêndulo", "pêndulo"),
        ("...", "model"),
    ],
)
def test_package_names_can_be_imported(name, expected):
    assert package_name(model_of([x], [x], name=name)) == expected


def test_numbers_keep_every_bit():
    outputs = [
        x / 2 + sp.Rational(1, 3),
        sp.Rational(3 * 2**70, 2**70 + 1),
        0.1 + 0.2,
        sp.Mod(u, 3),
        sp.floor(k / 49),
        sp.pi * x,
        1e-300 * x,
    ]
    values = Generated.of([x], outputs, row=[-1, 49], inputs=[u], step=k).point([4])
    assert values.tolist() == [7 / 3, 3.0, 0.1 + 0.2, 2, 1, 4 * np.pi, 4e-300]


def test_a_sum_of_3000_params():
    params = sp.symbols("p:3000")
    generated = Generated.of([x], [sp.Add(*params) * x], params=dict(zip(params, range(3000), strict=True)))
    assert generated.manifest.constants == 1
    assert generated.point([2]) == [2999 * 3000]


def test_the_hash_seed_changes_no_byte():
    script = """
import hashlib, sympy as sp
from compiler_helpers import AWKWARD, compile_model, model_of
x, y, z, a, b, w = sp.symbols("x y z a b w")
h = [sp.Max(x, y, a) + y * z, sp.Piecewise((x, (y > 0) & (z < b)), (w, True)), (a * x + y) * sp.sin(z - x)]
model = model_of([x, y, z], h * 3, params={a: 1, b: 2}, noises={w: b}, angles={x, z, "y1"})
print(hashlib.sha256(repr(compile_model(model)).encode()).hexdigest())
"""
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests" / "helpers")])
    digests = {
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, "PYTHONHASHSEED": seed, "PYTHONPATH": path}
        )
        for seed in "12"
    }
    assert len(digests) == 1


class Interpreter:
    """Runs a procedure as a compiled language would, and counts its assignments."""

    OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}  # noqa: RUF012

    def __init__(self, arrays, rows):
        self.arrays, self.rows, self.assignments = {**arrays, program.SCRATCH: {}}, rows, 0

    def run(self, statements, local):
        for statement in statements:
            if isinstance(statement, program.Invoke):
                self.run(statement.part.statements, {})
            elif isinstance(statement, program.Switch):
                pairs = [i * (statement.stride or 0) + j for i in self.rows for j in self.rows if j <= i]
                for key in pairs if statement.stride else self.rows:
                    self.run(dict(statement.cases).get(key, ()), local)
            elif isinstance(statement.target, program.Variable):
                local[statement.target.name] = self.value(statement.value, local)
            else:
                self.arrays[statement.target.array][statement.target.index] = self.value(
                    statement.value, local
                )
            self.assignments += 1

    def value(self, expression, local):
        match expression:
            case program.Literal(number):
                return number
            case program.Variable(name):
                return local[name]
            case program.Element(array, index):
                return self.arrays[array][index]
        operands = [self.value(operand, local) for operand in expression.operands]
        if isinstance(expression, program.Call):
            return getattr(elementary, expression.function)(*operands)
        return self.OPERATORS[expression.operator](*operands) if len(operands) == 2 else -operands[0]


MANY_COLUMNS = model_of([x, y, z], [(z + i) * sp.sin(x + i * y / 7) + x * y for i in range(12)])


@cache
def _many_columns():
    derived = derive_program(MANY_COLUMNS, Options(), Settings())
    residual = next(routine for routine in derived.routines if routine.name == "h_residual")
    return residual, Generated(render_package(derived.manifest, derived.routines))


def _interpreted_residual(rows):
    routine, generated = _many_columns()
    procedure, (mean, P) = layout.for_compiler(routine), random_gaussian(3)
    Omega = np.zeros(12 * 12)
    interpreter = Interpreter({"c": generated.c[:, 0], "mean": mean, "P": P.ravel(), "Omega": Omega}, rows)
    interpreter.run(procedure.statements, {})
    wanted = np.ix_(rows, rows)
    expected = np.tril(generated.moments(mean, P)[2])
    np.testing.assert_allclose(Omega.reshape(12, 12)[wanted], expected[wanted], rtol=1e-14)
    return procedure, interpreter.assignments


def test_a_row_costs_what_is_present():
    assert _interpreted_residual([3, 8])[1] < _interpreted_residual(range(12))[1] / 8


def test_a_long_function_is_split_into_parts(monkeypatch):
    monkeypatch.setattr(layout, "_MOST_IN_A_SWITCH", 0)
    monkeypatch.setattr(layout, "_PART", 300)
    procedure, _ = _interpreted_residual(range(12))
    assert len(procedure.parts) > 10
    assert max(part.operations for part in procedure.parts) < 330
    assert sum(part.operations for part in procedure.parts) == procedure.operations


def test_switches_and_parts_compile(monkeypatch, tmp_path):
    monkeypatch.setattr(layout, "_PART", 20)
    f = [x + sp.sin(y) / 10, y - x * y * z / 10, z * (1 - x**2 / 20)]
    model = model_of([x, y, z], [sp.sin(x + i) + y * z * i for i in range(7)], f=f, Q=0.1, P0=0.2)
    files = compile_model(model)
    assert all(text in files["moments.pyx"] for text in ("f_residual_2(", "scratch[", "elif pair =="))
    write_package(files, tmp_path / "package")
    rng = np.random.default_rng(0)
    data = np.where(rng.random((6, 7)) < 0.5, np.nan, rng.standard_normal((6, 7)))
    ours, twin = (gicodegen.load(tmp_path / "package", backend=b).smooth(data) for b in ("cython", "numpy"))
    assert_same_moments((ours.means, ours.covariances), (twin.means, twin.covariances))
