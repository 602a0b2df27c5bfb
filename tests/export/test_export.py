"""The exported C, compiled and run against the NumPy back end."""

import ctypes
import re
from functools import cache
from statistics import NormalDist

import numpy as np
import pytest
import sympy as sp
from cli_helpers import refusal, run
from export_helpers import STRICT, Exported, tool
from models import ROOT, walk_model
from numpy.testing import assert_allclose, assert_array_equal

import gicodegen
from gicodegen import Model
from gicodegen.compiler import write_package
from gicodegen.compiler.algebra.options import Options
from gicodegen.errors import ModelError
from gicodegen.export import export_model
from gicodegen.language.file import read_model
from gicodegen.package.manifest import Settings

EXAMPLES = ROOT / "examples"
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
x, v, u, w, k, t, dt, q = sp.symbols("x v u w k t dt q")


def robot():
    """Inputs, a noise, angles, every clock, remainders beside exact parts, and many sensors."""
    h = {f"range{i}": sp.sqrt((x - i) ** 2 + 9) + 0.1 * sp.sin(v) * x for i in range(6)}
    return Model(
        name="robot",
        states=[x, v],
        f=[x + dt * (u + w) * sp.cos(v) + 0.1 * sp.sin(t), v + 0.3 * dt + 0.01 * sp.cos(k)],
        h=h | {"heading": v + 0.01 * k, "drifting": x + t + u},
        Q=[q * dt + 1e-4, 1e-3],
        R=0.05,
        m0=[1, 2.9],
        P0=0.1,
        params={q: 0.01},
        inputs=[u],
        noises={w: 0.1},
        angles=[v, "heading"],
        step=k,
        time=t,
        dt=dt,
        predict_first=False,
    )


def diffusion():
    """A drift that is driven by time, with steps of its own choosing and a Q that depends on the state."""
    drift = [v, -sp.sin(x) - 0.3 * v + sp.cos(t)]
    Q = [0, 0.01 * (1 + x**2)]
    return Model(name="diffusion", states=[x, v], drift=drift, h=[x], Q=Q, R=0.01, m0=[1, 0], P0=0.1, time=t)


def spring():
    """A linear drift, which needs no steps, driven by an input and by a smooth function of time."""
    drift = [v, -4 * x - 0.3 * v + u + sp.sin(t)]
    return Model(
        name="spring",
        states=[x, v],
        drift=drift,
        h=[x],
        Q=[0, 0.1],
        R=0.01,
        m0=[1, 0],
        P0=0.1,
        inputs=[u],
        time=t,
    )


def stiff():
    """One state follows the other 100,000 times as fast as that moves, which takes implicit steps."""
    drift = [-1e5 * (x - sp.sin(v)), -0.5 * v]
    return Model(name="stiff", states=[x, v], drift=drift, h=[x], Q=[1, 0.1], R=0.01, m0=[0.8, 1], P0=0.01)


def dosing():
    """A drift that switches on and off between rows."""
    dose = sp.Piecewise((3, (t > 3) & (t < 3.05)), (0, True)) + sp.Heaviside(t - 5)
    drift = [dose - x, x - 0.2 * v**3]
    return Model(name="dosing", states=[x, v], drift=drift, h=[v], Q=0.01, R=0.01, m0=[1, 0], P0=0.1, time=t)


def tank():
    """A level that is often near the bottom, and an inflow with two bounds."""
    fields = {"h": [x], "Q": [0.02, 0.01], "R": 0.1, "m0": [0.2, 0], "P0": 1}
    return Model(
        name="tank", states=[x, v], f=[0.8 * x + 0.1 * v, v], bounds={x: (0, None), v: (-1, 1)}, **fields
    )


CASES = {
    "polynomial": ("vanderpol", {}),
    "eigen": ("lorenz63", {"form": "eigen"}),
    "quadrature": ("tracker", {"square_root": True}),
    "unscented": ("unicycle", {"method": "ukf", "kappa": 2.0}),
    "fixed_steps": ("lynx_hare", {}),
    "robot": (robot, {}),
    "tangents": (robot, {"method": "ekf"}),
    "diffusion": (diffusion, {"square_root": True}),
    "spring": (spring, {}),
    "stiff": (stiff, {}),
    "dosing": (dosing, {}),
    "bounded": (tank, {}),
}


def model_of(case):
    source = CASES[case][0]
    return source() if callable(source) else read_model(EXAMPLES / f"{source}.py")


@cache
def files_of(case, float32):
    settings = dict(CASES[case][1])
    options = Options(settings.pop("form", "covariance"))
    return export_model(model_of(case), options, Settings(**settings), float32=float32)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return cache(lambda case, float32=False: Exported(files_of(case, float32), tmp_path_factory.mktemp(case)))


@cache
def problem(case):
    """The Python estimator, readings with holes, the other keywords of its run, and C's columns and t0."""
    model, rng = model_of(case), np.random.default_rng(0)
    estimator = gicodegen.build(model, backend="numpy", **CASES[case][1])
    given, columns = {}, []
    if model.inputs:
        given["inputs"] = rng.standard_normal((20, 1))
        columns.append(given["inputs"])
    if model.continuous or model.time:
        gaps = rng.uniform(0.02, 0.1 if case == "diffusion" else 0.6, 20)
        gaps[0] *= model.continuous
        given |= {"times": 2 + gaps.cumsum(), "t0": 2.0}
        columns.append(gaps)
    if case == "stiff":  # Drawing from it is slow.
        y = rng.normal(np.sin(np.exp(1 - given["times"][:, None] / 2)), 0.2)
    else:
        y = estimator.simulate(20, seed=1, **given).y
    y[rng.random(y.shape) < 0.2] = y[7] = np.nan
    return estimator, y, given, [y, *columns], [2.0] if model.time else []


def assert_same(found, expected, tolerance):
    """The tolerance is in standard deviations."""
    std = expected.std
    assert np.abs((found.means - expected.means) / std).max() < tolerance
    assert (
        np.abs((found.covariances - expected.covariances) / std[:, :, None] / std[:, None]).max() < tolerance
    )
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=10 * tolerance)


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_against_python(compiled, case, float32):
    estimator, y, given, columns, t0 = problem(case)
    c, tolerance = compiled(case, float32), 1e-3 if float32 else 1e-10
    assert_same(c.start(*t0).filter(*columns), estimator.filter(y, **given), tolerance)
    assert_same(c.start(*t0).smooth(*columns), estimator.smooth(y, **given), tolerance)


def test_params_a_prior_and_a_gate(compiled):
    (estimator, y, *_), c = problem("polynomial"), compiled("polynomial")
    y, m0, P0 = y.copy(), [1, -2, 1.5], np.diag([9, 8, 0.4]) + 0.1
    y[-1] = 1e3, np.nan
    c.do("init", [0.01, 90, 3], m0, P0)
    c.do("set_gate", NormalDist().inv_cdf(0.9995))
    expected = estimator.filter(y, params={"A": 90, "lambda": 3}, m0=m0, P0=P0, gate=0.999)
    assert_same(c.filter(y), expected, 1e-10)
    assert [c.call("rejected", i, returns=ctypes.c_int) for i in range(2)] == [1, 0]


def test_smoothing_goes_on_from_where_the_filter_is(compiled):
    (estimator, y, *_), c = problem("polynomial"), compiled("polynomial")
    c.start().filter(y[:5])
    found, expected = c.smooth(y[5:]), estimator.smooth(y)
    assert_allclose(found.means, expected.means[5:], atol=1e-11)
    assert_allclose(c.estimate()[1], expected.covariances[-1], atol=1e-11)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood)


def test_a_refused_call_says_where_and_changes_nothing(compiled):
    c, (y, inputs, gaps) = compiled("robot"), problem("robot")[3]
    c.memory[:] = 0
    assert c.status("step", y[0], [0], 0.0) == ("NOT_STARTED", 0, 0)
    assert c.start(2.0).status("step", y[0], [0], 0.1) == ("BAD_GAP", 0, 0)
    c.filter(y[:3], inputs[:3], gaps[:3])
    before, infinite = c.memory.copy(), np.where(np.arange(8) == 5, np.inf, y[3])
    two_rows = (
        ctypes.c_size_t(2),
        [y[3], infinite],
        [0, 0],
        [0.1, 0.1],
        c.workspace(2),
        np.empty((2, 2)),
        None,
    )
    for call, expected in [
        (("step", infinite, [0], 0.1), ("BAD_READING", 3, 5)),
        (("step", y[3], [np.nan], 0.1), ("BAD_INPUT", 3, 0)),
        (("step", y[3], [0], -0.1), ("BAD_GAP", 3, 0)),
        (("step", y[3], [1e200], 0.1), ("F_NOT_FINITE", 3, 0)),
        (("step", [1e200] * 8, [0], 0.1), ("DIVERGED", 3, 0)),
        (("smooth", *two_rows), ("BAD_READING", 4, 5)),
        (("set_gate", -1.0), ("BAD_GATE", 3, 0)),
        (("init", [np.inf], None, None, 0.0), ("BAD_PARAM", 0, 0)),
        (("init", None, [0, np.nan], None, 0.0), ("BAD_PRIOR", 0, 0)),
        (("init", None, None, [1, 2, 2, 1], 0.0), ("BAD_PRIOR", 0, 0)),
        (("init", None, None, [1, 0.5, 0, 1], 0.0), ("BAD_PRIOR", 0, 0)),
    ]:
        assert c.status(*call) == expected
        assert_array_equal(c.memory, before)
    c.do("init", [-1], None, None, 0.0)
    c.do("step", y[0], [0], 0.0)
    assert c.status("step", y[1], [0], 0.1) == ("BAD_Q", 1, 0)


def test_lost_digits_are_reported(compiled):
    c = compiled("polynomial", True)
    c.start().do("step", [0, 0])
    assert not c.last.imprecise
    c.do("init", None, None, np.diag([5e3, 0, 0]))
    c.do("step", [0, np.nan])
    assert c.last.imprecise
    c.do("init", None, None, np.diag([1e6, 0, 0]))
    assert c.status("step", [0, np.nan])[0] == "LOST_PRECISION"


def test_a_float_refuses_a_step_that_it_cannot_count(compiled):
    c = compiled("polynomial", True).start()
    c.memory[0] = 2**24 - 1  # The count of rows comes first.
    c.do("step", [0, 0])
    assert c.status("step", [0, 0]) == ("TOO_MANY_ROWS", 2**24, 0)


def test_time_and_likelihood_do_not_drift_in_float(tmp_path):
    """The state is the time itself, and each reading adds the same to the log-likelihood."""
    model = Model(name="clock", states=[x], f=[t + dt], h=[0 * x], R=1, m0=[0], P0=0, time=t, dt=dt)
    c, rows = Exported(export_model(model, float32=True), tmp_path), 300_000
    result = c.start(0.0).smooth(np.zeros(rows), np.full(rows, 0.01))
    assert result.means[-1, 0] == pytest.approx(0.01 * rows, rel=3e-7)
    assert result.log_likelihood == pytest.approx(-0.5 * np.log(2 * np.pi) * rows, rel=3e-7)


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize(("case", "float32"), [("tangents", False), ("diffusion", True)])
def test_no_warning_when_optimised(compiled, compiler, case, float32):
    source = compiled(case, float32).source
    tool(
        compiler,
        "-std=c99",
        *STRICT,
        "-O2",
        source,
        source.with_name("example.c"),
        "-lm",
        "-o",
        source.parent / "a",
    )


@pytest.mark.parametrize("case", CASES)
def test_nothing_unused_and_no_extension_remains(compiled, case):
    source = compiled(case).source
    assert not re.search(
        r"__attribute__|__builtin|_Pragma|#if (?!defined\(__FAST)|#ifn?def", source.read_text()
    )
    tool("clang", "-std=c99", *STRICT, "-Wunused-macros", "-fsyntax-only", source)


@pytest.mark.parametrize("case", ["unscented", "tangents"])
def test_other_methods_carry_no_closed_forms(case):
    source = "".join(files_of(case, False).values())
    assert "model_f_tangent" in source
    assert not re.search(r"model_[fh]_(linear|residual|directions|remainder)|cross_covariance", source)


@pytest.mark.parametrize("case", ["robot", "diffusion", "spring", "stiff", "dosing"])
def test_a_cortex_m4_needs_no_double_no_heap_and_no_variable(compiled, case, tmp_path):
    c = compiled(case, True)
    tool("arm-none-eabi-gcc", "-std=c99", *STRICT, *CORTEX_M4, "-c", c.source, "-o", tmp_path / "m.o")
    symbols = [line.split()[-2:] for line in tool("arm-none-eabi-nm", tmp_path / "m.o").splitlines()]
    assert {kind for kind, _ in symbols} == {"T", "t", "r", "U"}
    assert all(name.startswith(f"{case}_") for kind, name in symbols if kind == "T")
    assert all(re.fullmatch(r"mem(cpy|set)|[a-z0-9]+f", name) for kind, name in symbols if kind == "U")


def test_long_functions_in_parts_and_by_row(tmp_path):
    z = sp.symbols("z:14")
    f = [z[i] + 0.01 * (z[i - 13] - z[i - 2]) * z[i - 1] * z[i - 3] for i in range(14)]
    h = [z[i] * z[i - 1] + z[0] * z[1] for i in range(7)]
    model = Model(name="ring", states=z, f=f, h=h, Q=0.1, R=1, m0=1, P0=0.1)
    files, estimator = export_model(model), gicodegen.build(model, backend="numpy")
    assert "Part 2 of" in files["ring.c"] and "switch (rows[i] * 7 + rows[j])" in files["ring.c"]
    y = estimator.simulate(4, seed=0).y
    y[::2, 1::3] = np.nan
    assert_same(Exported(files, tmp_path).start().smooth(y), estimator.smooth(y), 1e-10)


def test_two_models_link_into_one_cpp_program(tmp_path):
    for name, float32, R in [("first", False, 1), ("second", True, 3)]:
        write_package(export_model(walk_model(name=name, R=R), float32=float32), tmp_path, shared=True)
        tool("cc", "-std=c99", "-c", tmp_path / f"{name}.c", "-o", tmp_path / f"{name}.o")
    (tmp_path / "main.cpp").write_text("""
        #include <cstdio>
        #include "first.h"
        #include "second.h"
        int main() {
            first_filter a; second_filter b; double y = 8; float z = 8;
            if (first_init(&a, 0, 0, 0).code || second_init(&b, 0, 0, 0).code) return 1;
            if (first_step(&a, &y).code || second_step(&b, &z).code) return 1;
            first_mean(&a, &y); second_mean(&b, &z);
            std::printf("%g %g", y, double(z));
        }
    """)
    tool("c++", *STRICT, tmp_path / "main.cpp", *tmp_path.glob("*.o"), "-o", tmp_path / "both")
    assert tool(tmp_path / "both") == "4 2"


def test_names_stay_text(tmp_path):
    a, b, p = sp.Symbol("*/ #error a"), sp.Symbol("??/"), sp.Symbol("θ\\\n#error")
    model = Model(
        name="odd", states=[a, b], f=[p * a, b], h={"/* \\": a, "NULL": b}, R=1, m0=0, P0=1, params={p: 1}
    )
    assert_allclose(Exported(export_model(model), tmp_path).start().filter([[2, 4]]).means, [[1, 2]])


def test_the_command_and_its_example(tmp_path):
    (tmp_path / "main.c").write_text("mine")
    options = ["--param", "q=1", "--param", "r=2", "--square-root"]
    assert run("export", EXAMPLES / "nile.py", "--out", tmp_path, *options)[:2] == (0, "")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["example.c", "main.c", "nile.c", "nile.h"]
    tool(
        "cc",
        "-std=c99",
        *STRICT,
        tmp_path / "example.c",
        tmp_path / "nile.c",
        "-lm",
        "-o",
        tmp_path / "example",
    )
    found = tool(tmp_path / "example", stdin="1\nnan\n4\n").split()
    expected = gicodegen.build(EXAMPLES / "nile.py", backend="numpy").filter(
        [1, None, 4], params={"q": 1, "r": 2}
    )
    assert_allclose(np.array(found, dtype=float), expected.means[:, 0], rtol=1e-8)


@pytest.mark.parametrize("text", ["mine", ""])
def test_a_users_file_is_never_replaced(tmp_path, text):
    (tmp_path / "example.c").write_text(text)
    assert "example.c" in refusal("export", EXAMPLES / "nile.py", "--out", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("example.c", text)]


@pytest.mark.parametrize("option", ["--backend", "--iterations", "--gate", "--kappa"])
def test_an_option_that_cannot_be_honoured_is_refused_by_name(tmp_path, option):
    status, _, message = run("export", EXAMPLES / "nile.py", "--out", tmp_path / "c", option, "2")
    assert status and option.strip("-") in message and not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"R": 1e-50}, "cannot hold a constant"),
        ({"f": [1e40 * x]}, "cannot hold a constant"),
        ({"Q": q, "params": {q: 1e60}}, "cannot hold the param 'q'"),
        *(({"name": name}, "another name=") for name in ["example", "math", "müller", "backward", "fault"]),
    ],
)
def test_what_c_cannot_hold_is_refused(changes, message):
    with pytest.raises(ModelError, match=message):
        export_model(walk_model(**changes), float32=True)


def test_a_float_says_when_it_cannot_resolve_a_state(tmp_path):
    place, speed, r = sp.symbols("place speed r")
    model = Model(
        states=[place, speed], f=[place + 1e-7 * speed, speed], h=[place], Q=[0, 1e-4], R=r, m0=[0, 0],
        P0=[1e-8, 1], params={r: 1e-10}, name="latitude",
    )  # fmt: skip
    c = Exported(export_model(model, float32=True), tmp_path)
    # The coarse sensor leaves a deviation that a float can hold, but still not the step.
    for origin, variance, flagged in [(52.0, 1e-10, True), (52.0, 1e-6, True), (0.0, 1e-10, False)]:
        c.do("init", [variance], [origin, 0.0], [[variance, 0], [0, 1]])
        flags = []
        for row in range(50):
            c.do("step", [origin + 1e-7 * row])
            flags.append(bool(c.last.imprecise))
        assert set(flags[2:]) == {flagged}
