"""The CPU's form of `lattice.spread` and `lattice.gather`, for 1, 2 or 4 columns.

A line of a window is consecutive in memory with all its columns, so it is taken eight numbers at a time. Each line of
the lattice ends in spare nodes for that. A task has `scratch` of its own: the factors on each axis, and then one line.
"""

import math
from typing import Any

import numpy as np

from ..lattice import LINE, PLANE
from ..launch import Array, Kernel, inline
from ..wide import add_product, add_scaled, load_at, store_at, zeros

SPARE = 8


@inline
def _fill_factors(gaps: Array, point: int, widths: Array, spacing: float, bell: Array, scratch: Array, at: int) -> None:
    """exp(-2 (g - k h)^2) is a power of exp(4 e h) times the `bell`, where e is g's offset from the middle."""
    for axis in range(3):
        width = widths[axis]
        if width == 1:
            scratch[np.uint64(at)] = 1.0
        else:
            middle = (width - 1) * spacing / 2
            offset = gaps[point, axis] - middle
            value, ratio = math.exp(-2 * offset * (offset + 2 * middle)), math.exp(4 * offset * spacing)
            for k in range(np.uint64(width)):
                scratch[np.uint64(at) + k] = value * bell[k]
                value *= ratio
        at += len(bell)


@Kernel
def spread_slab(
    task: int, slabs: Array, lattices: Array, layouts: Array, widths: Array, spacing: float, bell: Array,
    corners: Array, gaps: Array, members: Array, centres: Array, x: Array, scratch: Array, nodes: Array, lanes: Any,
) -> None:  # fmt: skip
    """A slab is whole planes of nodes, and the points whose windows reach them. Each node adds its points in their
    order, so the slabs' thickness changes no bit."""
    low, high = slabs[task, 0], slabs[task, 1]
    columns, width = x.shape[1], len(bell)
    at = task * (len(scratch) // len(slabs))
    line = at + 3 * width
    for point in range(slabs[task, 2], slabs[task, 3]):
        lattice, u = lattices[point], members[point]
        _fill_factors(gaps, point, widths, spacing, bell, scratch, at)
        for column in range(columns):
            value = x[u, column] - centres[lattice, column]
            for k in range(width):
                scratch[np.uint64(line + k * columns + column)] = value * scratch[np.uint64(line - width + k)]
        for i in range(widths[0]):
            start = corners[point] + i * layouts[lattice, PLANE]
            if low <= start < high:
                for j in range(widths[1]):
                    weight = scratch[np.uint64(at + i)] * scratch[np.uint64(at + width + j)]
                    place = (start + j * layouts[lattice, LINE]) * columns
                    for k in range(0, width * columns, SPARE):
                        total = add_scaled(load_at(nodes, place + k, lanes), weight, load_at(scratch, line + k, lanes))
                        store_at(nodes, place + k, total)


@Kernel
def gather_range(
    task: int, ranges: Array, lattices: Array, layouts: Array, widths: Array, spacing: float, bell: Array,
    corners: Array, gaps: Array, members: Array, centres: Array, x: Array, scratch: Array, nodes: Array, own: Array,
    scale: float, out: Array, lanes: Any,
) -> None:  # fmt: skip
    columns, width = x.shape[1], len(bell)
    at = task * (len(scratch) // (len(ranges) - 1))
    line = at + 3 * width
    for point in range(ranges[task], ranges[task + 1]):
        lattice, u = lattices[point], members[point]
        _fill_factors(gaps, point, widths, spacing, bell, scratch, at)
        for k in range(width):
            for column in range(columns):
                scratch[np.uint64(line + k * columns + column)] = scratch[np.uint64(line - width + k)]
        total = zeros(lanes)
        for i in range(widths[0]):
            start = corners[point] + i * layouts[lattice, PLANE]
            for j in range(widths[1]):
                place = (start + j * layouts[lattice, LINE]) * columns
                along = zeros(lanes)
                for k in range(0, width * columns, SPARE):
                    along = add_product(along, load_at(nodes, place + k, lanes), load_at(scratch, line + k, lanes))
                total = add_scaled(total, scratch[np.uint64(at + i)] * scratch[np.uint64(at + width + j)], along)
        store_at(scratch, at, total)
        for column in range(columns):
            gathered = 0.0
            for k in range(column, SPARE, columns):
                gathered += scratch[np.uint64(at + k)]
            out[u, column] = scale * (gathered - own[point] * (x[u, column] - centres[lattice, column]))
