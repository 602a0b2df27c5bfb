"""Each cell of the table in docs/combinations.md is what happens."""

import re

import numpy as np
import pytest
from kinds import estimator_of, model_of, readings_of
from models import ROOT

import gicodegen
from gicodegen.export import export_model

pytestmark = pytest.mark.filterwarnings("ignore::gicodegen.ConvergenceWarning")


def cells():
    page = (ROOT / "docs" / "combinations.md").read_text(encoding="utf-8")
    head, _, *rows = (line.split("|")[1:-1] for line in page.splitlines() if line.startswith("|"))
    for name, *answers in rows:
        option = re.match(r" `?(infinite P0|\w+)", name)[1]
        for column, answer in zip(head[1:], answers, strict=True):
            if word := re.search("yes|no", answer):
                yield re.search(r"\[(.*)\]", column)[1], option, word[0] == "yes"


def last_live(estimator, y, given):
    live = estimator.online(lag=2, **given)
    for row in y:
        live.step(row)
    return live.lagged.mean


def run(kind, option):
    """Some numbers that the two give together."""
    estimator, given = estimator_of(kind), {"components": 2} if "components" in (kind, option) else {}
    y, n = readings_of(estimator, 4), len(estimator.states)

    def smooth(estimator=estimator, **more):
        return estimator.smooth(y, **given, **more)

    def as_one_model():
        both = estimator_of(kind, option)
        return both.smooth(readings_of(both, 4), **given).means

    return {
        "square_root": lambda: smooth(estimator.using(square_root=True)).means,
        "ekf": lambda: smooth(estimator.using(method="ekf")).means,
        "ukf": lambda: smooth(estimator.using(method="ukf")).means,
        "gate": lambda: smooth(gate=0.999).means,
        "sensors": lambda: smooth(estimator_of(kind, "sensors"), gate=0.999).means,
        "recover": lambda: smooth(gate=0.999, recover=3).means,
        "iterations": lambda: [smooth(iterations=3).means, estimator.filter(y, iterations=3).means],
        "gradient": lambda: estimator.log_likelihood(y, gradient=True, **given)[1]["rate"],
        "online": lambda: last_live(estimator, y, given),
        "lag_one": lambda: smooth(lag_one=True).lag_one_covariances,
        "draws": lambda: smooth(draws=2).draws,
        "forecast": lambda: smooth().forecast(2).means,
        "f_moments": lambda: estimator.f_moments(np.ones(n), np.eye(n), np.ones(n)).mean,
        "export": lambda: list(map(len, export_model(model_of(kind)).values())),
    }.get(option, as_one_model)()


@pytest.mark.parametrize(("kind", "option", "combines"), list(cells()))
def test_a_cell(kind, option, combines):
    if combines:
        assert np.isfinite(run(kind, option)).all()
        return
    with pytest.raises((gicodegen.ModelError, gicodegen.DataError)) as refused:
        run(kind, option)
    for name in (kind, option):
        assert name.removeprefix("infinite ").removesuffix("s") in str(refused.value)
