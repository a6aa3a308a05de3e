"""Sort, group and sum arrays by key, on either device. Every sum has a fixed order."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from dsgpu_kernels import rows as kernels
from dsgpu_kernels.launch import Lanes, lanes_for

from .arrays import Floats, Indices, Mask
from .backend import cupy, namespace, on_host


def sort_keys(keys: Indices, limit: int, *, overwrite: bool = False) -> tuple[Indices, Indices]:
    """Sort integers below `limit`, stably. Returns them sorted, and where each came from."""
    xp = namespace(keys)
    shift = len(keys).bit_length()
    if limit.bit_length() + shift > 63:
        order = xp.argsort(keys, kind="stable")
        return keys[order], order
    # Sorting key and position as one word is several times faster than argsort.
    packed, order = keys.astype(np.int64, copy=not overwrite), xp.arange(len(keys))
    packed <<= shift
    packed |= order
    packed.sort()
    xp.bitwise_and(packed, (1 << shift) - 1, out=order)
    packed >>= shift
    return packed, order


def offsets(counts: Indices | Mask) -> Indices:
    xp = namespace(counts)
    return xp.concatenate([xp.zeros(1, np.int64), xp.cumsum(counts, dtype=np.int64)])


def running_sums(values: Floats) -> Floats:
    """Cumulative sums of floats, in a fixed order. CuPy's own may change their last bits from run to run."""
    if on_host(values):
        return np.cumsum(values)
    xp = namespace(values)
    out, totals = xp.empty(len(values)), xp.empty(-(-len(values) // kernels.RUN))
    kernels.sum_runs(len(totals), values, out, totals)
    if len(totals) > 1:
        kernels.add_earlier_runs(len(out), running_sums(totals), out)
    return out


def run_offsets(sorted_keys: Indices) -> Indices:
    """Where each run of equal keys starts, and the last one ends."""
    xp = namespace(sorted_keys)
    boundary = xp.ones(len(sorted_keys) + 1, bool)
    boundary[1:-1] = sorted_keys[1:] != sorted_keys[:-1]
    return xp.flatnonzero(boundary)


def key_offsets(sorted_keys: Indices, count: int) -> Indices:
    xp = namespace(sorted_keys)
    return xp.searchsorted(sorted_keys, xp.arange(count + 1, dtype=sorted_keys.dtype))


def owners(indptr: Indices, total: int) -> Indices:
    """The segment that holds each position."""
    xp = namespace(indptr)
    if on_host(indptr):
        return np.repeat(np.arange(len(indptr) - 1, dtype=np.int32), np.diff(indptr))
    out = xp.empty(total, np.int32)
    kernels.fill_owners(len(indptr) - 1, segment_lanes(indptr, total, total), indptr, out)
    return out


def segment_lanes(indptr: Indices, total: int, longest_possible: int) -> Lanes:
    lanes = lanes_for(total / max(len(indptr) - 1, 1))
    if on_host(indptr) or min(total, longest_possible) <= lanes.longest:
        return lanes
    return Lanes(lanes.each, namespace(indptr).flatnonzero(indptr[1:] - indptr[:-1] > lanes.longest))


def segment_sums(indptr: Indices, data: Floats, lanes: Lanes | None = None) -> Floats:
    out = namespace(data).empty(len(indptr) - 1)
    kernels.row_sums(len(out), lanes or segment_lanes(indptr, len(data), len(data)), indptr, data, out)
    return out


def leading_bits(values: Floats, shift: Floats) -> Floats:
    """Rounded to the last place of `shift`, a power of two. Any sum of them that stays below it is exact."""
    return (values + shift) - shift


def sum_by(keys: Indices, values: Floats, count: int) -> Floats:
    """The total of the values under each key. CuPy's bincount would change its last bits from run to run."""
    if on_host(keys):
        return np.bincount(keys, values, count).astype(np.float64, copy=False)
    ordered, order = sort_keys(keys, count)
    return segment_sums(key_offsets(ordered, count), values[order])


@cache
def _fused_inverse() -> Any:
    return cupy().ElementwiseKernel("T x", "T y", "y = x != 0 ? 1 / x : 0", "dsgpu_inverse")


def inverse(values: Floats) -> Floats:
    """1 / values, with 0 for 0."""
    if not on_host(values) and values.dtype.kind == "f":
        return _fused_inverse()(values)
    present = values != 0
    return present / namespace(values).where(present, values, 1.0)
