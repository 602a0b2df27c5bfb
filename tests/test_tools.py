"""The checks that are too slow for this suite still start."""

import subprocess
import sys

import pytest
from models import ROOT, example

from benchmarks import false_alarms


def test_the_stress_tests_import():
    command = [sys.executable, "-c", "import tests.stress.long_run, tests.stress.odd_sizes"]
    assert subprocess.run(command, cwd=ROOT).returncode == 0


@pytest.mark.filterwarnings("ignore")
def test_a_sound_model_raises_no_false_alarm():
    counts = false_alarms.count(example("nile", "numpy"), runs=10)
    assert counts["calls"] == 220 and not any(kind.startswith("false") for kind in counts)
