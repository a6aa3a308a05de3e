"""Compile a kernel body with Numba-CUDA, keep the result on disk, and launch it through CuPy.

This is the only file that knows which CUDA compiler is used. Going through CuPy puts a launch on its current stream
and device, and costs the host a small part of what Numba's launcher does. A process that finds the cache never imports
the compiler.
"""

import functools
import hashlib
import importlib.metadata
import inspect
import os
import re
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .cache import read_checked, source_digest, write_checked

WARP = 32
BLOCK = 256
TILE = 2048  # numbers in a block's shared memory: several blocks then fit one multiprocessor
_MAX_BLOCKS = 4096  # enough to fill any card; threads then stride
_SCALARS = {bool: "bool", int: "int64", float: "float64"}

Announce: TypeAlias = Callable[[str], None]  # is told the name of a kernel that has to be compiled
Kind: TypeAlias = tuple[str, int]  # an argument's dtype and dimensions


def kind_of(arg: Any) -> Kind:
    return (_SCALARS[type(arg)], 0) if type(arg) in _SCALARS else (arg.dtype.name, arg.ndim)


_ELEMENTS = """
    for i_ in range(first_ + cuda.grid(1), count_, cuda.gridsize(1)):
        body(i_, {names})
"""
# The first blocks take a hub each. The others share the ordinary rows, and leave the hubs out. There is a thread for
# each lane of each row: around a loop over rows, the compiler would hold all that a body never changes in registers.
_ROWS = """
    block_, thread_ = cuda.blockIdx.x - len(hubs_), cuda.threadIdx.x
    i_ = first_ + ((block_ * BLOCK + thread_) >> cuda.popc(lanes_ - 1))
    if block_ < 0:
        i_, lanes_ = hubs_[cuda.blockIdx.x], BLOCK
    if i_ < count_ and (block_ < 0 or len(hubs_) == 0 or {length} <= longest_):
        body(i_, thread_ & lanes_ - 1, lanes_, {names})
"""


def _source(body: Callable[..., Any], by_rows: bool, kinds: tuple[Kind, ...]) -> str:
    """The loop around a body. An array comes as a pointer and its shape, and `tiles` lie in shared memory."""
    own = list(inspect.signature(body).parameters)[3 if by_rows else 1 :]
    names, parameters, views = ["first_", "count_", *(["lanes_", "hubs_", "longest_"] if by_rows else []), *own], [], []
    for name, (dtype, dimensions) in zip(names, kinds, strict=True):
        shape = [f"{name}_{axis}" for axis in range(dimensions)]
        parameters += [f"{name}_at", *shape] if dimensions else [name]
        if name == "tiles":
            views.append(f"\n    tiles = cuda.shared.array((1, {TILE}), np.{dtype}, alignment=16)")
        elif dimensions:
            views.append(f"\n    {name} = carray({name}_at, ({', '.join(shape)},))")
    length = "indptr[i_ + 1] - indptr[i_]" if "indptr" in own else "0"
    loop = (_ROWS if by_rows else _ELEMENTS).format(names=", ".join(own), length=length)
    return f"def {body.__name__}({', '.join(parameters)}):{''.join(views)}{loop}"


def _across_lanes(cuda: Any, join: Any) -> Any:
    """Join the values of a row's lanes, in a fixed order. Every lane gets the outcome."""

    def joined(value: float, lanes: int) -> float:
        thread, width = cuda.threadIdx.x, min(lanes, WARP)
        mask, offset = np.uint32(((1 << width) - 1) << (thread % WARP & -width)), width // 2
        while offset:
            value = join(value, cuda.shfl_xor_sync(mask, value, offset))
            offset //= 2
        if lanes > WARP:
            # A place for each thread: a branch that lets only one of a warp write would cost registers.
            by_thread = cuda.shared.array(BLOCK, np.float64)
            by_thread[thread] = value
            cuda.syncthreads()
            value = by_thread[0]
            for warp in range(1, BLOCK // WARP):
                value = join(value, by_thread[warp * WARP])
            cuda.syncthreads()
        return value

    return cuda.jit(device=True)(joined)


@functools.cache
def _lane_helpers() -> dict[str, Any]:
    from numba import cuda

    add, larger = cuda.jit(device=True)(lambda a, b: a + b), cuda.jit(device=True)(lambda a, b: max(a, b))
    return {
        "barrier": cuda.jit(device=True)(lambda: cuda.syncthreads()),
        "tile_of": cuda.jit(device=True)(lambda row: 0),
        "lane_sum": _across_lanes(cuda, add),
        "lane_max": _across_lanes(cuda, larger),
        "atomic_add": cuda.jit(device=True)(lambda array, place, value: cuda.atomic.add(array, place, value)),
        "atomic_min": cuda.jit(device=True)(lambda array, place, value: cuda.atomic.min(array, place, value)),
        "atomic_max": cuda.jit(device=True)(lambda array, place, value: cuda.atomic.max(array, place, value)),
    }


def to_ptx(body: Callable[..., Any], by_rows: bool, kinds: tuple[Kind, ...], architecture: int) -> str:
    from numba import cuda
    from numba.cuda import types as cuda_types
    from numba.cuda.np.numpy_support import carray, from_dtype

    on_device = types.FunctionType(body.__code__, body.__globals__ | _lane_helpers())
    scope = {"cuda": cuda, "np": np, "carray": carray, "BLOCK": BLOCK, "__name__": __name__}
    scope["body"] = cuda.jit(device=True, forceinline=True)(on_device)
    exec(_source(body, by_rows, kinds), scope)
    signature = []
    for dtype, dimensions in kinds:
        element = from_dtype(np.dtype(dtype))
        signature += [cuda_types.CPointer(element), *[cuda_types.int64] * dimensions] if dimensions else [element]
    ptx, _ = cuda.compile(
        scope[body.__name__], tuple(signature), device=False, abi="numba", cc=divmod(architecture, 10)
    )
    entry = re.search(r"\.entry\s+([\w$]+)", ptx)
    assert entry is not None
    return str(ptx).replace(entry[1], "launch")


def assemble(ptx: str, architecture: int) -> tuple[bytes, str]:
    """The cubin and the assembler's log. A driver older than the compiler can load a cubin, but not PTX."""
    from cuda.bindings import nvjitlink

    options, source = [f"-arch=sm_{architecture}", "-Xptxas=-v", "-verbose", "-no-cache"], ptx.encode() + b"\0"
    handle = nvjitlink.create(len(options), options)
    try:
        nvjitlink.add_data(handle, nvjitlink.InputType.PTX, source, len(source), "kernel.ptx")
        nvjitlink.complete(handle)
        cubin, log = bytearray(nvjitlink.get_linked_cubin_size(handle)), bytearray(nvjitlink.get_info_log_size(handle))
        nvjitlink.get_linked_cubin(handle, cubin)
        nvjitlink.get_info_log(handle, log)
    finally:
        nvjitlink.destroy(handle)
    return bytes(cubin), log.decode()


def _cache_folder() -> Path:
    """Beside CuPy's own kernels."""
    return Path(os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache")) / "dsgpu"


def _load(body: Callable[..., Any], by_rows: bool, kinds: tuple[Kind, ...], announce: Announce) -> Any:
    """For the current device."""
    import cupy

    architecture, as_ptx = int(cupy.cuda.Device().compute_capability), os.environ.get("CUPY_COMPILE_WITH_PTX") == "1"
    versions = importlib.metadata.version("numba-cuda"), cupy.cuda.runtime.runtimeGetVersion()
    key = repr((source_digest(body), kinds, architecture, as_ptx, versions)).encode()
    path = _cache_folder() / f"{body.__name__}-{hashlib.sha256(key).hexdigest()[:24]}"
    if (code := read_checked(path)) is None:
        announce(body.__name__)
        ptx = to_ptx(body, by_rows, kinds, architecture)
        code = ptx.encode() + b"\0" if as_ptx else assemble(ptx, architecture)[0]
        write_checked(path, code)
    module = cupy.cuda.function.Module()
    module.load(code)
    return module.get_function("launch")


class Launcher:
    """One body's compiled forms, by device and by the types of its arguments."""

    def __init__(self, body: Callable[..., Any], by_rows: bool, announce: Announce) -> None:
        import cupy

        self._announce = announce
        self._body, self._by_rows, self._cupy = body, by_rows, cupy
        self._functions: dict[tuple[Any, ...], Any] = {}
        self.kinds: set[tuple[Kind, ...]] = set()

    def __call__(self, threads: int, extra_blocks: int, args: tuple[Any, ...]) -> None:
        cupy, flat = self._cupy, []
        key = [cupy.cuda.runtime.getDevice()]
        for arg in args:
            flat.append(arg)
            if type(arg) is cupy.ndarray:
                if not arg._c_contiguous or (arg.size and arg.data.device_id != key[0]):
                    raise ValueError(f"{self._body.__name__} needs contiguous arrays on the current GPU")
                flat += arg.shape
                key += (arg.dtype, arg.ndim)
            else:
                key.append(type(arg))
        function = self._functions.get(tuple(key))
        if function is None:
            if any(isinstance(arg, np.ndarray) for arg in args):
                raise TypeError(f"{self._body.__name__} was given host and device arrays together")
            self.kinds.add(kinds := tuple(map(kind_of, args)))
            function = self._functions[tuple(key)] = _load(self._body, self._by_rows, kinds, self._announce)
        blocks = -(-threads // BLOCK)
        function((blocks + extra_blocks if self._by_rows else min(blocks, _MAX_BLOCKS),), (BLOCK,), tuple(flat))
