import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent

# One cache for all the tests and their subprocesses, apart from the user's own.
os.environ.setdefault("GICODEGEN_CACHE", str(ROOT / ".pytest_cache" / "binaries"))
# The tests already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
# A shell starts its background jobs deaf to Ctrl-C, and their subprocesses would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(params=["cython", "numpy"])
def backend(request):
    return request.param


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("GICODEGEN_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no measured data in {folder}: set GICODEGEN_DATA")
    return folder
