import importlib.util
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import dsgpu
from dsgpu.core import backend

pytest.register_assert_rewrite("support")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


def _missing(marker):
    if marker == "gpu_check" and importlib.util.find_spec("cupy") is None:
        return "needs the cu12 or cu13 extra"
    if marker == "real_data" and not os.environ.get("DSGPU_DATA"):
        return "needs DSGPU_DATA"
    if marker == "gpu":
        try:
            backend.cupy()
        except dsgpu.InputError:
            return "needs a GPU"
    return None


def pytest_make_parametrize_id(val, argname):
    """Keep file contents out of test names: an archive holds the time at which it was made."""
    return argname if isinstance(val, bytes) else None


def pytest_runtest_setup(item):
    for marker in item.iter_markers():
        if reason := _missing(marker.name):
            if marker.name != "gpu" and os.environ.get("DSGPU_NO_SKIPS"):
                pytest.fail(reason)
            pytest.skip(reason)


@pytest.fixture
def stand_in(monkeypatch):
    from support import fake_cuda

    return fake_cuda.install(monkeypatch)


@pytest.fixture(
    params=["cpu", pytest.param("stand-in", marks=pytest.mark.gpu_check), pytest.param("cuda", marks=pytest.mark.gpu)]
)
def device(request):
    """Runs one test body on the CPU, on the strict stand-in for a GPU, and on a real one."""
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
    return "cpu" if request.param == "cpu" else "cuda"


@pytest.fixture
def data():
    return Path(os.environ["DSGPU_DATA"])
