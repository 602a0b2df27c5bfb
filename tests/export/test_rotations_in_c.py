"""The export of a model with rotations."""

import numpy as np
import pytest
from attitude import assert_unit_and_continuous, compass, compass_model, tracker, tracker_model, tumbling
from export_helpers import Exported
from numpy.testing import assert_allclose

from gicodegen.export import export_model


@pytest.mark.parametrize(
    ("model", "estimator", "float32"), [(compass_model, compass, True), (tracker_model, tracker, False)]
)
def test_it_follows_the_library(tmp_path, model, estimator, float32):
    rows, est = tumbling(80), estimator()
    m0 = np.pad([0.1, -0.5, 0.7, 0.5], (0, len(est.states) - 4))
    _, y = est.simulate(80, seed=0, m0=m0, **rows)
    exported = Exported(export_model(model(), float32=float32), tmp_path)
    columns = y, rows["inputs"], np.diff(rows["times"], prepend=0)
    for run, reference in ((exported.filter, est.filter), (exported.smooth, est.smooth)):
        exported.do("init", None, m0, None)
        found, expected = run(*columns), reference(y, m0=m0, **rows)
        assert_unit_and_continuous(found.means)
        assert_allclose(found.means, expected.means, atol=2e-5 if float32 else 1e-10)
        assert_allclose(found.covariances, expected.covariances, rtol=1e-3, atol=1e-7 if float32 else 1e-13)
    if not float32:
        assert exported.status("step", [0, 0, 0, 0], [0, 0, 0], 0.1) == ("BAD_READING", 80, 0)
