"""Where arrays live. Code elsewhere asks `namespace` for NumPy or CuPy, and is otherwise the same on both."""

import errno
import functools
import importlib
import importlib.util
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt

from dsgpu_kernels import sampling

from ..errors import InputError, check_choice, warn
from .arrays import Array

Scalar = TypeVar("Scalar", bound=np.generic)

_DLPACK_CUDA = (2, 13)  # device and managed memory
_CANNOT_WRITE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.ENOSPC, errno.ENOENT)


class _NoCache(InputError):
    """There may well be a GPU, which CuPy cannot use."""


@functools.cache
def cupy() -> Any:
    """CuPy, once a GPU is known to be usable. No CUDA package is imported before this call."""
    missing = [name for name in ("cupy", "numba_cuda") if importlib.util.find_spec(name) is None]
    if missing:
        raise InputError(
            f"device 'cuda' needs {' and '.join(missing)}: install dsgpu's `cu12` or `cu13` extra, whichever matches "
            "your driver (a card before sm_75, such as a V100, needs `cu12`), or use device 'cpu'"
        )
    try:
        module = importlib.import_module("cupy")
        if module.cuda.runtime.getDeviceCount() == 0:
            raise RuntimeError("no device is visible")
    except (ImportError, RuntimeError, OSError) as error:
        if isinstance(error, OSError) and error.errno in _CANNOT_WRITE:
            raise _NoCache(
                f"CuPy cannot write its cache of kernels ({error}): set CUPY_CACHE_DIR to a folder that is writable"
            ) from error
        raise InputError(
            f"device 'cuda' needs an NVIDIA GPU and its driver, and found none ({str(error).strip()}): "
            "check `nvidia-smi`, or use device 'cpu'"
        ) from error
    return module


def any_device() -> str:
    """The GPU, if there is one."""
    try:
        cupy()
    except _NoCache as error:
        warn(f"the CPU is used, because {error}")
        return "cpu"
    except InputError:
        return "cpu"
    return "cuda"


def cupyx(name: str) -> Any:
    return importlib.import_module(f"cupyx.{name}")


def free_device_bytes() -> int:
    module = cupy()
    return int(module.cuda.runtime.memGetInfo()[0] + module.get_default_memory_pool().free_bytes())


def on_host(array: Array) -> bool:
    return isinstance(array, np.ndarray | np.generic)


def device_of(array: Array) -> str:
    return "cpu" if on_host(array) else "cuda"


def namespace(array: Array) -> Any:
    return np if on_host(array) else cupy()


def to_host(array: Any) -> Any:
    return array if on_host(array) else array.get()


def to_device(array: Any, device: str) -> Array:
    check_choice("device", device, ("cpu", "cuda"))
    if device == "cpu":
        return to_host(array)
    elsewhere = not on_host(array) and array.device.id != cupy().cuda.runtime.getDevice()
    return cupy().asarray(array.get() if elsewhere else array)  # not every pair of GPUs can reach each other


def like(array: npt.NDArray[Scalar], model: Array) -> npt.NDArray[Scalar]:
    """`array` on the device of `model`."""
    return to_device(array, device_of(model))


def as_array(value: Any, name: str) -> Array:
    """A user's array, left on the device where it is. It may share memory with `value`."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries: fill or drop them first")
    if getattr(value, "requires_grad", False):
        value = value.detach()
    if not isinstance(value, np.ndarray):
        if hasattr(value, "__cuda_array_interface__"):
            return to_device(value, "cuda") if isinstance(value, cupy().ndarray) else cupy().asarray(value)
        if hasattr(value, "__dlpack_device__") and value.__dlpack_device__()[0] in _DLPACK_CUDA:
            return cupy().from_dlpack(value)
        if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
            return np.from_dlpack(value)
    try:
        return np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not an array: {error}") from error


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be None, a non-negative integer or a NumPy Generator, not {rng!r}") from error


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def uniforms(seed: int, counters: Array) -> Array:
    """One uniform number for each int64 counter, the same on both devices."""
    out = namespace(counters).empty(len(counters))
    sampling.uniforms(len(counters), seed, counters, out)
    return out
