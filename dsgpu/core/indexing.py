"""Gathers and searches over long arrays. NumPy would run each on one thread, so the host shares out slices of them.

They compile nothing, and no result depends on the number of threads.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from dsgpu_kernels.launch import thread_count

from .arrays import Array, Indices, Mask
from .backend import namespace, on_host

_LEAST_SHARE = 1 << 17  # elements for each thread: about ten times the work of starting it

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def _threads_for(array: Array) -> int:
    return min(thread_count(), len(array) // _LEAST_SHARE) if on_host(array) else 1


def each(work: Callable[[_Item], _Result], items: Sequence[_Item], array: Array) -> list[_Result]:
    """`work` on each item, side by side if `array`, which it reads, is long and on the host."""
    threads = min(_threads_for(array), len(items))
    if threads < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads - 1, "dsgpu-slice") as pool:
        others = pool.map(work, items[1:])
        return [work(items[0]), *others]


def _slices(array: Array) -> list[slice]:
    count = _threads_for(array)
    return [slice(*bounds) for bounds in pairwise(len(array) * k // count for k in range(count + 1))]


def picked(values: Array, positions: Indices) -> Array:
    """As `values[positions]`, for flat arrays."""
    if _threads_for(positions) < 2:
        return values[positions]
    out = np.empty(len(positions), values.dtype)

    def fill(part: slice) -> None:
        out[part] = values.take(positions[part])

    each(fill, _slices(positions), positions)
    return out


def marked(mask: Mask) -> Indices:
    """As `flatnonzero`."""
    if _threads_for(mask) < 2:
        return namespace(mask).flatnonzero(mask)
    return np.concatenate(each(lambda part: np.flatnonzero(mask[part]) + part.start, _slices(mask), mask))


def ranks(ordered: Indices, values: Indices) -> Indices:
    """As `searchsorted`: how many of `ordered` are below each value."""
    if _threads_for(values) < 2:
        return namespace(ordered).searchsorted(ordered, values)
    return np.concatenate(each(lambda part: np.searchsorted(ordered, values[part]), _slices(values), values))
