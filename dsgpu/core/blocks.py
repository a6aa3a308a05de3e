"""Blocks of vectors, of shape (n, width), and the host memory that they lie in."""

import contextlib
import math
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from .arrays import Array
from .backend import cupy, namespace, on_host

LINE_BYTES = 64
_ALIGNED_FROM = 4096  # elements; a smaller block stays in the first cache anyway
_RECYCLED_FROM = 1 << 20  # bytes; the allocator keeps smaller pieces by itself

_spares: ContextVar[defaultdict[int, list[Array]] | None] = ContextVar("spares", default=None)


@contextlib.contextmanager
def recycling() -> Iterator[None]:
    """Within this, a large block's memory serves the next of its size, as in CuPy's pool. It suits an iteration, which
    would otherwise have the system clear fresh pages at every step."""
    spares: defaultdict[int, list[Array]] = defaultdict(list)
    token = _spares.set(spares)
    try:
        yield
    finally:
        _spares.reset(token)
        for unused in spares.values():  # a block that is still in use holds on to its list
            unused.clear()


def _memory(size: int) -> Array:
    spares = _spares.get()
    if spares is None or size < _RECYCLED_FROM:
        return np.empty(size, np.uint8)
    unused = spares[size]
    raw = unused.pop() if unused else np.empty(size, np.uint8)
    lent = np.frombuffer(raw.data, np.uint8)  # not a view of `raw`, so that its own views keep it alive
    weakref.finalize(lent, unused.append, raw)
    return lent


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """An empty host array that starts on a cache line."""
    raw = _memory(math.prod(shape) * dtype.itemsize + LINE_BYTES)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % LINE_BYTES)


def empty_block(model: Array, *shape: int) -> Array:
    """On the device of `model`. On the host it starts on a cache line, so that no vertex's values straddle two."""
    if not on_host(model):
        return cupy().empty(shape)
    return np.empty(shape) if math.prod(shape) < _ALIGNED_FROM else aligned(shape, np.dtype(np.float64))


def fills_registers(block: Array) -> bool:
    """Whether the CPU's wide kernels take it."""
    return type(block) is np.ndarray and block.shape[1] in (4, 8, 16) and block.flags.c_contiguous


def in_eights(block: Array) -> Array:
    """A block as k blocks of 8 columns, which is what fills a vector register. Columns of 0 make up the last."""
    n, width = block.shape
    if width % 8:
        xp = namespace(block)
        return in_eights(xp.concatenate([block, xp.zeros((n, -width % 8))], axis=1))
    out = empty_block(block, width // 8, n, 8)
    out[:] = block.reshape(n, -1, 8).swapaxes(0, 1)
    return out


def as_block(x: Array) -> Array:
    """A vector as a block of one column, or a block with its rows in order."""
    return namespace(x).ascontiguousarray(x if x.ndim == 2 else x[:, None])
