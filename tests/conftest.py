import importlib.util
import os
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import dsgpu
from dsgpu.core import backend
from support import emulator

pytest.register_assert_rewrite("support.oracle", "support.families")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")
# Tests run side by side, and the oracles' BLAS threads would spin against each other. Child processes read the
# variable.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1, "blas")


def pytest_addoption(parser):
    parser.addoption("--emulate", action="store_true", help="run the tests marked gpu on the emulator")


def pytest_configure(config):
    if config.getoption("--emulate"):
        emulator.install()


def _missing(marker, config):
    if marker == "emulator" and not config.getoption("--emulate"):
        return "needs --emulate"
    if marker == "torch" and importlib.util.find_spec("torch_geometric") is None:
        return "needs the interop extra"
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
        if reason := _missing(marker.name, item.config):
            if os.environ.get("DSGPU_NO_SKIPS"):
                pytest.fail(reason)
            pytest.skip(reason)


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    """Runs one test body on the CPU, and on a GPU or the emulator."""
    return request.param


@pytest.fixture
def machine():
    """The emulator, with its switches put back afterwards."""
    emulated = emulator.install()
    switches = {
        name: getattr(emulated, name)
        for name in ("reversed", "idle", "expected_stream", "capacity", "watch_races", "watch_traffic")
    }
    yield emulated
    for name, value in switches.items():
        setattr(emulated, name, value)


@pytest.fixture
def data():
    return Path(os.environ["DSGPU_DATA"])
