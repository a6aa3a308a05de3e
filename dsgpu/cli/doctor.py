"""`dsgpu doctor`: describe the installation, and hold the GPU against the CPU."""

import argparse
import importlib.metadata
import os
import platform
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dsgpu_kernels.launch import Kernel, thread_count

from .. import __version__
from ..core import backend
from ..core.backend import to_host
from ..errors import InputError
from .arguments import add_command
from .output import Report, Status
from .workloads import Launch, copied, device_kernels, record_launches, workloads

_PACKAGES = ("numpy", "scipy", "numba", "pyarrow", "numba-cuda", "cupy-cuda12x", "cupy-cuda13x", "dask", "matplotlib")


def versions() -> dict[str, Any]:
    found: dict[str, Any] = {"dsgpu": __version__, "python": platform.python_version(), "platform": platform.platform()}
    for package in _PACKAGES:
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found


def _gpu() -> str:
    runtime = backend.cupy().cuda.runtime
    cards = [runtime.getDeviceProperties(k) for k in range(runtime.getDeviceCount())]
    listed = "; ".join(
        f"{c['name'].decode()}, {c['totalGlobalMem'] / 1e9:.0f} GB, sm_{c['major']}{c['minor']}" for c in cards
    )
    return f"{listed}; driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}"


def _timed(work: Callable[[], Any]) -> tuple[Any, str]:
    """The second run's result and time, so that compilation is left out. Results come back to the host."""
    work()
    start = time.perf_counter()
    result = work()
    return result, f"{1e3 * (time.perf_counter() - start):.1f} ms"


def _against_cpu(work: Callable[[str], Any], rtol: float, on_gpu: bool) -> str:
    try:
        expected, cpu_time = _timed(lambda: work("cpu"))
        if not on_gpu:
            return f"ran, cpu {cpu_time}"
        found, gpu_time = _timed(lambda: work("cuda"))
        sizes = np.abs(expected[np.isfinite(expected) & (expected != 0)])
        same = np.allclose(found, expected, rtol, rtol * 1e-3 * np.median(sizes) if sizes.size else 0, equal_nan=True)
        return f"{'ok' if same else 'FAILED: results differ'}, cpu {cpu_time}, cuda {gpu_time}"
    except Exception as error:  # a report is only useful if it goes on
        return f"FAILED: {type(error).__name__}: {error}"


def _replay(kernel: Kernel, launch: Launch, device: str) -> Any:
    count, args = launch
    copies = [copied(arg, device) for arg in args]
    kernel(count, *copies)
    with np.errstate(invalid="ignore"):  # an output is recorded before it is written
        return np.concatenate([to_host(arg).ravel().astype(np.float64) for arg in copies if getattr(arg, "ndim", 0)])


def run_doctor(args: argparse.Namespace, status: Status) -> Report:
    """Report versions and devices, and test every kernel and public function on the GPU against the CPU."""
    facts = versions() | {"cores": os.cpu_count(), "threads": thread_count()}
    try:
        facts["gpu"], on_gpu = _gpu(), args.device != "cpu"
    except InputError as error:
        facts["gpu"], on_gpu = f"{'FAILED: ' * (args.device == 'cuda')}none: {error}", False
    if on_gpu or args.device == "cpu":
        status("recording kernel launches")
        launches = record_launches("cpu")
        for name, kernel in device_kernels().items():
            status(f"kernel {name}")
            launch = next((recorded for (which, _), recorded in launches.items() if which is kernel), None)
            if launch is None:  # the CPU has a form of its own, or no function below is large enough to need it
                continue
            facts[f"kernel_{name}"] = _against_cpu(lambda d, k=kernel, c=launch: _replay(k, c, d), 1e-6, on_gpu)  # type: ignore[misc]
        for name, (work, rtol) in workloads().items():
            status(name)
            facts[name] = _against_cpu(work, rtol, on_gpu)
    else:
        facts["checks"] = "skipped, as there is no GPU to compare; --device cpu runs them on the CPU alone"
    return Report(facts, exit_code=int(any(str(value).startswith("FAILED") for value in facts.values())))


def register(commands: Any) -> None:
    add_command(commands, "doctor", run_doctor, "--json", reads=False)
