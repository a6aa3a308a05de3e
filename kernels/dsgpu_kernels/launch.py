"""Turn one per-element body into a threaded CPU loop and a grid-stride CUDA kernel.

This is the only file that knows which CUDA compiler is used. A body may write only what its element owns, so no
result depends on the number of threads.

CPU threads run serial, GIL-free Numba loops from a pool. That compiles twice as fast as `prange`, and is safe under
`fork` and when several Python threads launch at once.
"""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

Array: TypeAlias = Any  # numpy.ndarray or cupy.ndarray
Body: TypeAlias = Callable[..., Any]

WARP = 32
_CUDA_BLOCK = 128
_CUDA_MAX_BLOCKS = 4096
_CHUNKS_PER_THREAD = 32
_THREADED_FROM = 100_000  # array elements; below this, waking a thread costs more than it saves

# Leaves the function plain Python, which the simulator needs, and compiles it for each target on demand. Without
# `_nrt=False`, every call counts references to its arrays atomically, which costs more than a short row does.
inline: Callable[[Body], Body] = register_jitable(
    forceinline=True, error_model="numpy", fastmath={"contract"}, _nrt=False
)


def _compile(function: Body, owner: Body) -> Body:
    """Compile for the CPU, with a disk cache that also notices edits to the shared helpers."""
    sources = (Path(inspect.getfile(owner)), Path(__file__), Path(__file__).with_name("helpers.py"))
    salt = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    function.__qualname__ = f"{owner.__name__}_{function.__name__}_{salt}"
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no writable cache folder, as in a read-only container
        return numba.njit(nogil=True, error_model="numpy")(function)


def sequential(function: Body) -> Body:
    """Compile a routine that runs on the host only."""
    return _compile(function, function)


@intrinsic
def _claim(typing_context: Any, cursor: Any, amount: Any) -> Any:
    """Add to cursor[0] atomically, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = context.make_array(cursor)(context, builder, args[0]).data
        return builder.atomic_rmw("add", pointer, args[1], "monotonic")

    return numba.int64(cursor, numba.int64), emit


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool a process, because threads do not survive a fork."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="dsgpu")


def thread_count() -> int:
    return int(numba.get_num_threads())


class Kernel:
    """Call as `kernel(count, *args)` to run `body(i, *args)` for each i below count, on the arrays' device."""

    observer: ClassVar[Callable[["Kernel", int, tuple[Any, ...]], None] | None] = None  # sees each launch first

    def __init__(self, body: Body) -> None:
        self.body = inline(body)
        self.__doc__ = body.__doc__

    def __call__(self, count: int, *args: Any) -> None:
        if count == 0:
            return
        if Kernel.observer is not None:
            Kernel.observer(self, count, args)
        arrays = [arg for arg in args if getattr(arg, "ndim", 0)]
        if isinstance(arrays[0], np.ndarray):
            self._run_on_host(int(count), args, max(array.size for array in arrays))
        else:
            self.run_on_cuda(int(count), args)

    def _run_on_host(self, count: int, args: tuple[Any, ...], work: int) -> None:
        threads = min(thread_count(), count) if work >= _THREADED_FROM else 1
        # Threads claim chunks as they go, which evens out rows of different lengths and a core that wakes late.
        task = (np.zeros(1, np.int64), -(-count // (threads * _CHUNKS_PER_THREAD)), count, args)
        helpers = [_pool(os.getpid()).submit(self._host_loop, *task) for _ in range(1, threads)]
        try:
            self._host_loop(*task)
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()

    def run_on_cuda(self, count: int, args: tuple[Any, ...]) -> None:
        blocks = min(-(-self._elements(count, args) // _CUDA_BLOCK), _CUDA_MAX_BLOCKS)
        self.cuda_kernel[blocks, _CUDA_BLOCK](count, *args)

    def _elements(self, count: int, args: tuple[Any, ...]) -> int:
        return count

    @functools.cached_property
    def _host_loop(self) -> Body:
        body = self.body

        def loop(cursor: Array, chunk: int, count: int, args: tuple[Any, ...]) -> None:
            for _ in range(count):
                start = _claim(cursor, chunk)
                if start >= count:
                    break
                for i in range(max(start, 0), min(start + chunk, count)):  # max() shows the compiler that i >= 0
                    body(i, *args)

        return _compile(loop, body)

    def cuda_source(self) -> str:
        names = ", ".join(list(inspect.signature(self.body).parameters)[1:])
        return (
            f"def launch(count_, {names}):\n"
            f"    for i_ in range(cuda.grid(1), count_, cuda.gridsize(1)):\n"
            f"        body(i_, {names})\n"
        )

    def cuda_function(self, cuda: Any) -> Body:
        """The grid-stride loop, generated from text because the CUDA compiler rejects `*args`."""
        scope = {"cuda": cuda, "body": self.body, "__name__": __name__}
        exec(self.cuda_source(), scope)
        return scope["launch"]

    @functools.cached_property
    def cuda_kernel(self) -> Any:
        from numba import cuda

        return cuda.jit(self.cuda_function(cuda))


class RowKernel(Kernel):
    """Call as `kernel(rows, lanes, *args)` to run `body(row, lane, lanes, *args)`.

    The lanes of a row take its entries in turn, so a warp reads adjacent memory. The host has one lane.
    """

    def _elements(self, count: int, args: tuple[Any, ...]) -> int:
        return count * int(args[0])

    @functools.cached_property
    def _host_loop(self) -> Body:
        body = self.body

        def loop(cursor: Array, chunk: int, count: int, args: tuple[Any, ...]) -> None:
            rest = args[1:]
            for _ in range(count):
                start = _claim(cursor, chunk)
                if start >= count:
                    break
                for row in range(max(start, 0), min(start + chunk, count)):
                    body(row, 0, 1, *rest)

        return _compile(loop, body)

    def cuda_source(self) -> str:
        names = ", ".join(list(inspect.signature(self.body).parameters)[2:])
        return (
            f"def launch(count_, {names}):\n"
            f"    for i_ in range(cuda.grid(1), count_ * lanes, cuda.gridsize(1)):\n"
            f"        body(i_ // lanes, i_ % lanes, {names})\n"
        )


def lanes_for(array: Array, row_length: float) -> int:
    """The lanes that share a row: a warp for long rows on the GPU, fewer for short ones."""
    if isinstance(array, np.ndarray):
        return 1
    return min(WARP, 1 << max(int(row_length).bit_length() - 1, 0))
