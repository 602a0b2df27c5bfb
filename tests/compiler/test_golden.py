"""generated/ is what the compiler writes today, and its numbers are right."""

import difflib

import numpy as np
import pytest
from compiler_helpers import Generated, assert_same_moments, by_quadrature, random_gaussian
from update_golden import GOLDEN, GOLDEN_EXPORT, ROOT, example, golden_files


def committed(name):
    paths = (ROOT / "generated" / name).iterdir()
    return {path.name: path.read_bytes().decode() for path in paths if path.is_file()}


@pytest.mark.parametrize("name", [*GOLDEN, GOLDEN_EXPORT])
def test_the_golden_files_are_current(name):
    old, new = committed(name), golden_files(name)
    diff = [
        line
        for file in sorted({*old, *new})
        for line in difflib.unified_diff(
            *(files.get(file, "").splitlines(keepends=True) for files in (old, new)), file, f"new {file}"
        )
    ]
    assert not diff, "Run `python -m tests.update_golden` if this change is meant:\n" + "".join(diff[:200])


@pytest.mark.parametrize("function", ["f", "h"])
@pytest.mark.parametrize("name", GOLDEN)
def test_the_golden_files_against_quadrature(name, function):
    model = example(name)
    known = {**model.params, **dict.fromkeys(model.inputs, 0.4), **({model.step: 7} if model.step else {})}
    outputs = [entry.subs(known) for entry in (model.f if function == "f" else model.h.values())]
    generated = Generated(committed(name), function, row=[0.4] * len(model.inputs) + [7])
    mean, P = random_gaussian(len(model.states))
    if generated.shape.directions:
        expected = [float(entry.subs(zip(model.states, mean, strict=True))) for entry in outputs]
        found = generated.moments(mean, 0 * P)[0] + generated.remainder(generated.directions() @ mean)
        assert found == pytest.approx(expected, rel=1e-14)
    else:
        found = generated.moments(mean, *(np.linalg.eigh(P)[::-1] if name.endswith("eigen") else [P]))
        assert_same_moments(found, by_quadrature(model.states, outputs, mean, P, nodes=14))


def test_van_der_pol_stays_short():
    sections = committed("vanderpol")["moments_numpy.py"].split("\ndef ")
    moments = [section for section in sections if section.startswith(("f_linear", "f_residual"))]
    assert 0 < sum(int(section.split("Operations: ")[1].split()[0]) for section in moments) <= 210
