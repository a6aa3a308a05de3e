"""Sums and nearest neighbours over all pairs of a cloud, by the kernels that tile shared memory.

The work goes in launches that each end within a fraction of a second, so that a display's watchdog, Ctrl-C and the
progress messages all get their turn.
"""

import math

import numpy as np

from dsgpu_kernels.gpu import BLOCK, TILE
from dsgpu_kernels.launch import LAUNCH_OPERATIONS, Lanes
from dsgpu_kernels.points import SIDE, add_tasks, cloud_products, keep_nearest

from ...core.arrays import Array, Floats, Indices
from ...core.backend import cupy, like, namespace, on_host
from ...core.segments import run_offsets

_PAIR_OPERATIONS = 48  # beside two for each axis: the exponential, and eight columns
_TASKS = 512  # in a launch, which fill a large card
_MOST_PARTNERS = 16  # of a task
_HEAP_ENTRIES = 1 << 25


def _tiles_per_launch(axes: int) -> int:
    return max(LAUNCH_OPERATIONS // ((2 * axes + _PAIR_OPERATIONS) * SIDE * SIDE), 1)


def _scratch(model: Array, tasks: int) -> Array:
    return namespace(model).empty((tasks if on_host(model) else 0, TILE), model.dtype)


def _catch_up(model: Array) -> None:
    """Or the host would queue minutes of work, and then wait where nothing can interrupt it."""
    if not on_host(model):
        cupy().cuda.get_current_stream().synchronize()


def tiled_sums(
    pairs: Indices, by_axis: Array, scale: Array, squared: bool, least: float, x: Array, subtract: bool
) -> Array:
    """Over the listed pairs of blocks, both ways. x and the result have shape (count, 8, n)."""
    xp = namespace(x)
    out = xp.zeros_like(x)
    both = np.concatenate([pairs, pairs[pairs[:, 0] != pairs[:, 1], ::-1]])
    both = both[np.lexsort(both.T[::-1])]
    tiles = _tiles_per_launch(len(by_axis))
    most_partners = min(max(tiles // _TASKS, 1), _MOST_PARTNERS)
    precision = x.dtype.type
    for start in range(0, len(both), tiles):
        if start:
            _catch_up(x)
        owners, partners = both[start : start + tiles].T.copy()
        runs = run_offsets(owners)
        place_in_run = np.arange(len(owners)) - np.repeat(runs[:-1], np.diff(runs))
        firsts = np.flatnonzero(place_in_run % most_partners == 0)
        tasks = [like(array, x) for array in (owners[firsts], np.append(firsts, len(owners)), partners)]
        by_block = like(owners[runs[:-1]], x), like(np.searchsorted(firsts, runs), x)
        sums = xp.empty((len(firsts), 8, SIDE), x.dtype)
        cloud = by_axis, scale[None], squared, precision(least)
        for columns, totals in zip(x, out, strict=True):
            here = precision(subtract)
            cloud_products(len(firsts), Lanes(BLOCK), *tasks, *cloud, columns, here, _scratch(x, len(firsts)), sums)
            add_tasks((len(runs) - 1) * 8 * SIDE, *by_block, sums, precision(-1 if subtract else 1), totals)
    return out


def tiled_kth_distances(points: Floats, k: int) -> Floats:
    """From each point to its k-th nearest other one."""
    xp = namespace(points)
    n, axes = points.shape
    by_axis = xp.ascontiguousarray(points.T)
    tiles = _tiles_per_launch(axes)
    blocks = max(min(_TASKS, tiles, _HEAP_ENTRIES // ((k + 1) * SIDE)), 1)
    width = tiles // blocks * SIDE
    found: Floats = xp.empty(n)
    for top in range(0, n, blocks * SIDE):
        count = min(blocks, math.ceil((n - top) / SIDE))
        heaps = xp.full((k + 1, count * SIDE), np.inf)
        for first in range(0, n, width):
            end = min(first + width, n)
            keep_nearest(count, Lanes(BLOCK), by_axis, top, first, end, _scratch(points, count), heaps)
            _catch_up(points)
        found[top : top + count * SIDE] = xp.sqrt(heaps[0, : n - top])
    return found
