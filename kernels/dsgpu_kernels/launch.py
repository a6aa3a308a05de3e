"""Turn one per-element body into a threaded CPU loop and a grid-stride CUDA kernel.

A body may write only what its element owns, so no result depends on the number of threads.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numba.np.ufunc import parallel

from . import threads
from .cache import CpuCache, source_digest
from .gpu import BLOCK, WARP, Launcher

Array: TypeAlias = Any  # numpy.ndarray or cupy.ndarray
Body: TypeAlias = Callable[..., Any]

_ENTRIES_PER_LANE = 4  # fewer, and joining the lanes' sums costs more than forming them
_HUB_ENTRIES = 1024  # a longer row gets a whole block, unless its own lanes have under _HUB_TURNS entries each
_HUB_TURNS = 128
_THREADED_FROM = 100_000  # array elements; below this, waking a thread costs more than it saves
LAUNCH_OPERATIONS = 1 << 33  # in float64, which a small card does in about a tenth of a second

# Leaves the function plain Python, and compiles it for each target on demand. Without
# `_nrt=False`, every call counts references to its arrays atomically, which costs more than a short row does.
inline: Callable[[Body], Body] = register_jitable(
    forceinline=True, error_model="numpy", fastmath={"contract"}, _nrt=False
)


def _compile(function: Body, owner: Body) -> Body:
    """Compile for the CPU, with a disk cache that also notices edits to the shared helpers."""
    function.__qualname__ = f"{owner.__name__}_{function.__name__}_{source_digest(owner)}"
    # A quarter of the compiling goes on a wrapper for C callers, and on counting references and rewriting array
    # expressions in a loop that has neither.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if function is not owner:
        options |= {"_nrt": False, "no_rewrites": True, "fastmath": {"contract"}}
    compiled = numba.njit(**options)(function)
    if owner.__closure__ is None and hasattr(compiled, "_cache"):  # it has none if compiling is switched off
        compiled._cache = CpuCache(function.__qualname__)
    _ours[compiled] = owner.__name__
    return compiled


class _Announcer(event.Listener):
    """Compiling takes seconds, so a terminal is told of it: once, or kernel by kernel through `Kernel.on_compile`."""

    told = False

    def on_start(self, started: Any) -> None:
        if (name := _ours.get(started.data["dispatcher"])) is not None:
            if not self.told:
                from .first_run import start_helpers

                start_helpers(thread_count())
            self.announce(name)

    def announce(self, name: str) -> None:
        if Kernel.on_compile is not None:
            Kernel.on_compile(f"compiling {name}")
        elif not self.told and sys.stderr is not None and sys.stderr.isatty():
            print("dsgpu: compiling kernels; only the first run after installing does this", file=sys.stderr)
        self.told = True

    def on_end(self, ended: Any) -> None:
        pass


_ours: dict[Any, str] = {}
_announcer = _Announcer()
event.register("numba:compile", _announcer)


def sequential(function: Body) -> Body:
    """Compile a routine that runs on the host only."""
    return _compile(function, function)


def thread_count() -> int:
    """Asking Numba would start its own threads, which fixes the process's start method. Setting its count has done
    that already."""
    return int(numba.get_num_threads() if parallel._is_initialized else numba.config.NUMBA_NUM_THREADS)


class Kernel:
    """Call as `kernel(count, *args)` to run `body(i, *args)` for each i below count, on the arrays' device."""

    observer: ClassVar[Callable[["Kernel", int, tuple[Any, ...]], None] | None] = None  # sees each launch first

    on_compile: ClassVar[Callable[[str], None] | None] = None
    by_rows: ClassVar[bool] = False

    def __init__(self, body: Body) -> None:
        self.body = inline(body)
        self.__doc__ = body.__doc__

    def __call__(self, count: int, *args: Any, operations: float = 0) -> None:
        """Given about how many `operations` it all takes, a GPU does it in launches that are short enough for a
        display's watchdog."""
        if count == 0:
            return
        if Kernel.observer is not None:
            Kernel.observer(self, count, args)
        work = max([arg.size for arg in args if type(arg) is np.ndarray], default=-1)
        if work >= 0:
            self._run_on_host(int(count), args[self.by_rows :], work)
        elif operations <= LAUNCH_OPERATIONS:
            self.run_on_cuda(int(count), args)
        else:
            step = max(int(count * LAUNCH_OPERATIONS / operations), 1)
            for first in range(0, count, step):
                self.run_on_cuda(int(min(first + step, count)), args, first)

    def _run_on_host(self, count: int, args: tuple[Any, ...], work: int) -> None:
        threads.run(self._host_loop, count, args, min(thread_count(), count) if work >= _THREADED_FROM else 1)

    def run_on_cuda(self, count: int, args: tuple[Any, ...], first: int = 0) -> None:
        self._launcher(count - first, 0, (first, count, *args))

    @functools.cached_property
    def _launcher(self) -> Launcher:
        return Launcher(self.body, self.by_rows, _announcer.announce)

    @functools.cached_property
    def _host_loop(self) -> Body:
        return _compile(threads.loop_around(self.body, self.by_rows), self.body)


class Lanes(NamedTuple):
    """How many GPU threads share a row. The `hubs`, rows of more than `longest` entries, get a block each."""

    each: int
    hubs: Array = None

    @property
    def longest(self) -> int:
        return max(_HUB_ENTRIES, _HUB_TURNS * self.each)


class RowKernel(Kernel):
    """Call as `kernel(rows, lanes, *args)` to run `body(row, lane, lanes, *args)`.

    The lanes of a row take its entries in turn, so a warp reads adjacent memory, and join their sums with `lane_sum`.
    The host has one lane. Where there are hubs, the row pointers must be the argument `indptr`.
    """

    by_rows = True

    def run_on_cuda(self, count: int, args: tuple[Any, ...], first: int = 0) -> None:
        lanes = args[0]
        hubs = self._no_hubs if lanes.hubs is None else lanes.hubs
        layout = first, count, lanes.each, hubs, lanes.longest
        self._launcher((count - first) * lanes.each, len(hubs), (*layout, *args[1:]))

    @functools.cached_property
    def _no_hubs(self) -> Array:
        import cupy

        return cupy.empty(0, np.int64)


def lanes_for(row_length: float, *, per_lane: int = _ENTRIES_PER_LANE) -> Lanes:
    """A block for very long rows, a warp for long ones, and fewer threads for short ones."""
    if row_length >= 2 * BLOCK * _ENTRIES_PER_LANE:
        return Lanes(BLOCK)
    return Lanes(min(WARP, 1 << max(int(row_length / per_lane).bit_length() - 1, 0)))
