"""Kernel graphs: the weight of two points is exp(-distance * scale[u] * scale[v]), and is computed where it is used."""

import math
from typing import Any

import numpy as np

from .gpu import TILE
from .helpers import barrier, tile_of
from .launch import Array, Kernel, RowKernel, inline

SIDE = 256  # points in a block; a pair of blocks whose weights all underflow is never visited
GROUP = 8  # points of a tile, whose distances from one point are summed together
LEAST_EXPONENT = -690.0  # weights under about 1e-300 are 0: the inverse of such a degree could overflow
LEAST_SINGLE_EXPONENT = -50.0  # in float32, so that a weight times a difference is still a normal number
# Masks that change no place in a tile. They show the compiler that it is not negative, and where a group is aligned.
_PLACES = 0xFFFF
_GROUP_STARTS = _PLACES & -GROUP


@inline
def _weight(points: Array, scale: Array, squared: bool, least: float, u: int, v: int) -> float:
    """The distance is the squared Euclidean one, or else the Manhattan one. `least` has the points' precision."""
    distance = zero = least - least
    for axis in range(np.uint64(points.shape[1])):
        gap = points[u, axis] - points[v, axis]
        distance += gap * gap if squared else abs(gap)
    exponent = -distance * (scale[u] * scale[v])
    return math.exp(exponent) if exponent > least and u != v else zero


@Kernel
def tile_weights(entry: int, points: Array, scale: Array, squared: bool, top: int, left: int, out: Array) -> None:
    """A tile of the upper triangle."""
    row, column = entry // out.shape[1], entry % out.shape[1]
    u, v = np.uint64(top + row), np.uint64(left + column)
    out[row, column] = _weight(points, scale, squared, LEAST_EXPONENT, u, v) if u < v else 0.0


@inline
def _tile_shape(axes: int) -> Any:
    """How many axes and points a tile holds. A point also has its scale and eight values there."""
    depth = min(axes, TILE // GROUP - 9)
    return depth, min(TILE // (depth + 9) // GROUP * GROUP, SIDE)


@inline
def _load_rows(
    rows: Array, first_row: int, count: int, left: int, width: int, tile: Array, at: int, lane: int, lanes: int
) -> None:
    """Copy `width` columns of some rows, group by group. Adjacent lanes read adjacent columns."""
    for column in range(np.uint32(lane), np.uint32(width), np.uint32(lanes)):
        place = at + column // GROUP * count * GROUP + column % GROUP
        point = np.uint64(min(left + column, rows.shape[1] - 1))
        for row in range(count):
            tile[(place + row * GROUP) & _PLACES] = rows[np.uint64(first_row + row), point]


@inline
def _add_distances(
    by_axis: Array, first_axis: int, count: int, u: int, tile: Array, at: int, squared: bool, sums: Any
) -> Any:
    """From one point to a group of the tile. Its own coordinate is read once for all eight."""
    a, b, c, d, e, f, g, h = sums
    for axis in range(count):
        own, place = by_axis[np.uint64(first_axis + axis), u], (at + axis * GROUP) & _GROUP_STARTS
        p, q, r, s = own - tile[place], own - tile[place + 1], own - tile[place + 2], own - tile[place + 3]
        t, v, w, z = own - tile[place + 4], own - tile[place + 5], own - tile[place + 6], own - tile[place + 7]
        if squared:
            a, b, c, d, e, f, g, h = (
                a + p * p,
                b + q * q,
                c + r * r,
                d + s * s,
                e + t * t,
                f + v * v,
                g + w * w,
                h + z * z,
            )
        else:
            a, b, c, d = a + abs(p), b + abs(q), c + abs(r), d + abs(s)
            e, f, g, h = e + abs(t), f + abs(v), g + abs(w), h + abs(z)
    return a, b, c, d, e, f, g, h


@inline
def _add_pair(exponent: float, least: float, counts: bool, tile: Array, at: int, own: Any, sums: Any) -> Any:
    w = math.exp(exponent) if exponent > least and counts else least - least
    place = at & _PLACES
    return (
        sums[0] + w * (tile[place] - own[0]),
        sums[1] + w * (tile[place + GROUP] - own[1]),
        sums[2] + w * (tile[place + 2 * GROUP] - own[2]),
        sums[3] + w * (tile[place + 3 * GROUP] - own[3]),
        sums[4] + w * (tile[place + 4 * GROUP] - own[4]),
        sums[5] + w * (tile[place + 5 * GROUP] - own[5]),
        sums[6] + w * (tile[place + 6 * GROUP] - own[6]),
        sums[7] + w * (tile[place + 7 * GROUP] - own[7]),
    )


@RowKernel
def cloud_products(
    task: int, lane: int, lanes: int, owners: Array, starts: Array, partners: Array, by_axis: Array, scale: Array,
    squared: bool, least: float, x: Array, here: float, tiles: Array, out: Array,
) -> None:  # fmt: skip
    """The sums of w (x[v] - here x[u]), for the points u of one block and the points v of some others.

    Points and vectors are by column: `by_axis` has shape (axes, n), `scale` (1, n), x (8, n) and `out`
    (tasks, 8, SIDE). On a GPU each lane has one u, and the lanes bring the others into shared memory tile by tile,
    as in KeOps (Charlier and others, 2021). All the numbers are float64, or all are float32.
    """
    tile = tiles[tile_of(task)]
    axes, n = by_axis.shape
    depth, width = _tile_shape(axes)
    values_at = depth * width
    scales_at = values_at + 8 * width
    zero = least - least
    for row in range(lane, SIDE, lanes):
        u = np.uint64(min(owners[task] * SIDE + row, n - 1))
        own = (
            here * x[0, u], here * x[1, u], here * x[2, u], here * x[3, u],
            here * x[4, u], here * x[5, u], here * x[6, u], here * x[7, u],
        )  # fmt: skip
        sums, own_scale = (zero, zero, zero, zero, zero, zero, zero, zero), scale[0, u]
        for place in range(starts[task], starts[task + 1]):
            end = min((partners[place] + 1) * SIDE, n)
            for left in range(partners[place] * SIDE, end, width):
                for group in range(0, min(width, end - left), GROUP):
                    gaps = zero, zero, zero, zero, zero, zero, zero, zero
                    for first_axis in range(0, axes, depth):
                        count = min(depth, axes - first_axis)
                        if group == 0:  # a tile that cannot hold every axis has only one group
                            barrier()
                            _load_rows(by_axis, first_axis, count, left, width, tile, 0, lane, lanes)
                            _load_rows(x, 0, 8, left, width, tile, values_at, lane, lanes)
                            _load_rows(scale, 0, 1, left, width, tile, scales_at, lane, lanes)
                            barrier()
                        gaps = _add_distances(by_axis, first_axis, count, u, tile, group * count, squared, gaps)
                    for k in range(GROUP):
                        v = left + group + k
                        exponent = -gaps[0] * (own_scale * tile[np.uint64(scales_at + group + k)])
                        counts = v < end and v != np.int64(u)
                        sums = _add_pair(exponent, least, counts, tile, values_at + 8 * group + k, own, sums)
                        gaps = gaps[1], gaps[2], gaps[3], gaps[4], gaps[5], gaps[6], gaps[7], zero
        out[task, 0, row], out[task, 1, row], out[task, 2, row], out[task, 3, row] = sums[0], sums[1], sums[2], sums[3]
        out[task, 4, row], out[task, 5, row], out[task, 6, row], out[task, 7, row] = sums[4], sums[5], sums[6], sums[7]


@Kernel
def add_tasks(entry: int, blocks: Array, starts: Array, sums: Array, sign: float, out: Array) -> None:
    """Add what the tasks of each of some blocks have found, in their order, to `out`, of shape (8, n)."""
    row, column, place = entry % SIDE, entry // SIDE % 8, entry // (8 * SIDE)
    u = blocks[place] * SIDE + row
    if u < out.shape[1]:
        for task in range(starts[place], starts[place + 1]):
            out[column, u] += sign * sums[task, column, row]


@inline
def _replace_largest(heaps: Array, own: int, value: float) -> None:
    """In a heap that lies along a column, with its largest entry first."""
    place, child = 0, 1
    while child < len(heaps):
        if child + 1 < len(heaps) and heaps[child + 1, own] > heaps[child, own]:
            child += 1
        if heaps[child, own] <= value:
            break
        heaps[place, own] = heaps[child, own]
        place, child = child, 2 * child + 1
    heaps[place, own] = value


@RowKernel
def keep_nearest(
    block: int, lane: int, lanes: int, by_axis: Array, top: int, first: int, end: int, tiles: Array, heaps: Array
) -> None:
    """Keep the least squared distances from each point from `top` on, after it has met those from `first` to `end`.

    `heaps` has a column for each lane of each block. The tiles are those of `cloud_products`.
    """
    tile = tiles[tile_of(block)]
    axes, n = by_axis.shape
    depth, width = _tile_shape(axes)
    for row in range(lane, SIDE, lanes):
        own = block * SIDE + row
        u = np.uint64(min(top + own, n - 1))
        largest = heaps[0, own]
        for left in range(first, end, width):
            for group in range(0, min(width, end - left), GROUP):
                gaps = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
                for first_axis in range(0, axes, depth):
                    count = min(depth, axes - first_axis)
                    if group == 0:
                        barrier()
                        _load_rows(by_axis, first_axis, count, left, width, tile, 0, lane, lanes)
                        barrier()
                    gaps = _add_distances(by_axis, first_axis, count, u, tile, group * count, True, gaps)
                for _ in range(min(GROUP, end - left - group)):
                    if gaps[0] < largest:
                        _replace_largest(heaps, own, gaps[0])
                        largest = heaps[0, own]
                    gaps = gaps[1], gaps[2], gaps[3], gaps[4], gaps[5], gaps[6], gaps[7], 0.0
