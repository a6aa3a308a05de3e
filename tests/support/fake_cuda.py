"""A strict stand-in for CuPy, backed by NumPy.

Names and signatures come from the installed CuPy. Host and device arrays do not mix, indices must be in range, and
transfers and syncs are counted. Kernels run their CPU compilation, with as many lanes as they would get on a GPU.
"""

import collections
import contextlib
import functools
import inspect
import re
import types

import cupy
import cupyx.scipy.sparse
import cupyx.scipy.sparse.linalg
import numpy as np
import scipy.sparse.linalg
from numpy.lib.mixins import NDArrayOperatorsMixin

from dsgpu.core import backend
from dsgpu_kernels import launch

counts = collections.Counter()
transfer_sizes = []

_SYNCING = {"nonzero", "flatnonzero", "unique", "bincount", "repeat", "median"}


def _transfer(direction, array):
    counts[direction] += 1
    transfer_sizes.append(array.size)


def _unwrap(value):
    if isinstance(value, DeviceArray):
        return value.held
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    return type(value)(map(_unwrap, value)) if isinstance(value, tuple | list) else value


def _wrap(value):
    if isinstance(value, np.ndarray | np.generic):  # reductions stay on the device, as 0-d arrays
        return DeviceArray(np.asarray(value))
    return tuple(map(_wrap, value)) if isinstance(value, tuple) else value


def _signature(real):
    with contextlib.suppress(ValueError, TypeError):
        return inspect.signature(real)
    # A Cython method states its signature on its docstring's first line.
    stated = re.match(r"[\w.]+\((.*?)\)( ->.*)?$", (real.__doc__ or "").strip().partition("\n")[0])
    with contextlib.suppress(SyntaxError, NameError, TypeError):
        return inspect.signature(eval("lambda " + re.sub(r"\b(int|bool|tuple) (?=\w)|\\", "", stated[1]) + ": 0"))
    return None


@functools.cache
def _checked(name, real, stand_in):
    signature = _signature(real)

    def call(*args, **options):
        if signature is not None:
            signature.bind(*args, **options)
        if options.get("kind") not in (None, "stable"):
            raise ValueError("CuPy sorts are stable, and take no other kind")
        if name == "bincount" and (len(args) > 1 or "weights" in options):
            raise ValueError("a weighted bincount is not repeatable on a GPU")
        if name not in ("zeros", "ones", "empty", "full", "arange") and not isinstance(
            args[0], DeviceArray | list | tuple
        ):
            raise TypeError(f"cupy.{name} needs a device array")
        counts["sync"] += name in _SYNCING
        return _wrap(stand_in(*_unwrap(args), **{key: _unwrap(value) for key, value in options.items()}))

    return call


class DeviceArray(NDArrayOperatorsMixin):
    def __init__(self, held):
        self.held = held

    @property
    def __cuda_array_interface__(self):
        return self.held.__array_interface__

    def __array__(self, *_, **__):
        raise TypeError("a device array was converted to NumPy implicitly")

    def __array_ufunc__(self, ufunc, method, *args, **options):
        return _wrap(getattr(ufunc, method)(*_unwrap(args), **{key: _unwrap(value) for key, value in options.items()}))

    def __getattr__(self, name):
        if name.startswith("_") or name == "held":
            raise AttributeError(name)
        real = getattr(cupy.ndarray, name)
        if not callable(real):
            return _wrap(getattr(self.held, name))
        return functools.partial(_checked(name, real, getattr(np.ndarray, name)), self)

    def __getitem__(self, index):
        counts["sync"] += getattr(index, "dtype", None) == np.bool_
        return _wrap(self.held[_unwrap(index)])

    def __setitem__(self, index, value):
        self.held[_unwrap(index)] = _unwrap(value)

    def __len__(self):
        return len(self.held)

    def __iter__(self):
        raise TypeError("a device array was iterated over")

    def get(self):
        _transfer("to host", self.held)
        return self.held.copy()

    def tolist(self):
        return self.get().tolist()

    def item(self):
        counts["sync"] += 1
        return self.held.item()

    def __bool__(self):
        return bool(self.item())

    def __int__(self):
        return int(self.item())

    def __float__(self):
        return float(self.item())


class _Ufunc:
    def __init__(self, name):
        self._name = name

    def __call__(self, *args, **options):
        return DeviceArray.__array_ufunc__(None, getattr(np, self._name), "__call__", *args, **options)

    def at(self, *args):
        assert self._name in ("minimum", "maximum"), "other scatters are missing from CuPy, or not repeatable"
        getattr(np, self._name).at(*_unwrap(args))


class FakeCupy:
    free_bytes = 24 * 10**9

    def __init__(self):
        card = {"name": b"stand-in", "totalGlobalMem": self.free_bytes, "major": 8, "minor": 0}
        answers = {"getDeviceCount": 1, "getDeviceProperties": card, "driverGetVersion": 0, "runtimeGetVersion": 0}
        assert all(hasattr(cupy.cuda.runtime, name) for name in [*answers, "memGetInfo"])
        calls = {name: lambda *_, answer=answer: answer for name, answer in answers.items()}
        runtime = types.SimpleNamespace(memGetInfo=lambda: (self.free_bytes, self.free_bytes), **calls)
        self.cuda = types.SimpleNamespace(runtime=runtime)

    def get_default_memory_pool(self):
        return types.SimpleNamespace(free_bytes=lambda: 0)

    def asarray(self, array):
        if isinstance(array, DeviceArray):
            return array
        if hasattr(array, "__cuda_array_interface__"):
            return array.device_array
        _transfer("to device", np.asarray(array))
        return DeviceArray(np.array(array))

    def from_dlpack(self, array):
        return array.device_array

    def einsum(self, subscripts, *operands):
        return _wrap(np.einsum(subscripts, *_unwrap(operands)))

    def __getattr__(self, name):
        real = getattr(cupy, name)
        return _Ufunc(name) if isinstance(real, cupy.ufunc) else _checked(name, real, getattr(np, name))


def _linear_operator(*args, **options):
    inspect.signature(cupyx.scipy.sparse.linalg._interface._CustomLinearOperator).bind(*args, **options)
    return scipy.sparse.linalg.LinearOperator(
        *args, lambda x: options["matvec"](DeviceArray(x)).held, dtype=options["dtype"]
    )


def _cg(operator, b, **options):
    inspect.signature(cupyx.scipy.sparse.linalg.cg).bind(operator, b, **options)
    counts["cupyx cg"] += 1
    x, info = scipy.sparse.linalg.cg(operator, _unwrap(b), callback=lambda _: counts.update(["sync"]), **options)
    return DeviceArray(x), info


class _CsrMatrix:
    __module__ = "cupyx.scipy.sparse"
    format, has_canonical_format = "csr", True

    def __init__(self, parts, shape):
        inspect.signature(cupyx.scipy.sparse.csr_matrix).bind(parts, shape=shape)
        (self.data, self.indices, self.indptr), self.shape = parts, shape


@functools.cache
def _loop_with_lanes(kernel):
    body = kernel.body

    def lanes_loop(count, args):
        for i in range(count * args[0]):
            body(i // args[0], i % args[0], *args)

    return launch._compile(lanes_loop, body)


def _run(kernel, count, args):
    assert all(getattr(arg, "ndim", 1) for arg in args if isinstance(arg, DeviceArray)), "a 0-d array is no scalar"
    counts["launch"] += 1
    if isinstance(kernel, launch.RowKernel):
        _loop_with_lanes(kernel)(count, _unwrap(args))
    else:
        kernel._run_on_host(count, _unwrap(args), 0)


def install(monkeypatch):
    fake = FakeCupy()
    modules = {
        "cupyx.scipy.sparse.linalg": types.SimpleNamespace(LinearOperator=_linear_operator, cg=_cg),
        "cupyx.scipy.sparse": types.SimpleNamespace(csr_matrix=_CsrMatrix),
    }
    monkeypatch.setattr(backend, "cupy", lambda: fake)
    monkeypatch.setattr(backend, "importlib", types.SimpleNamespace(import_module=modules.__getitem__))
    monkeypatch.setattr(launch.Kernel, "run_on_cuda", _run)
    reset()
    return fake


def reset():
    counts.clear()
    transfer_sizes.clear()
