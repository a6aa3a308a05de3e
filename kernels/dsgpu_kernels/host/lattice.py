"""The CPU's form of `lattice.spread` and `lattice.gather`, for 1, 2 or 4 columns.

A line of a window is consecutive in memory with all its columns, so it is taken eight numbers at a time. Each line of
the lattice ends in spare nodes for that. Points go in batches of up to four that share a window, which is then read
once. A task has `factors` of its own, for each point of a batch and each axis, and one of the `lines` for each point.
"""

import math
from typing import Any

import numpy as np

from ..lattice import LINE, PLANE
from ..launch import Array, Kernel, inline
from ..wide import add_product, add_scaled, load_at, store_at, zeros

SPARE = 8
BATCH = 4


@inline
def _fill_factors(
    gaps: Array, first: int, end: int, widths: Array, spacing: float, bell: Array, factors: Array, task: int
) -> None:
    """exp(-2 (g - k h)^2) is a power of exp(4 e h) times the `bell`, where e is g's offset from the middle. A place
    in the batch that has no point gets 0."""
    middle = (len(bell) - 1) * spacing / 2
    for slot in range(BATCH):
        for axis in range(3):
            if first + slot >= end:
                for k in range(np.uint64(widths[axis])):
                    factors[task, axis, k, slot] = 0.0
            elif widths[axis] == 1:
                factors[task, axis, 0, slot] = 1.0
            else:
                offset = gaps[first + slot, axis] - middle
                value, ratio = math.exp(-2 * offset * (offset + 2 * middle)), math.exp(4 * offset * spacing)
                for k in range(np.uint64(len(bell))):
                    factors[task, axis, k, slot] = value * bell[k]
                    value *= ratio


@inline
def _across(factors: Array, task: int, i: int, j: int) -> Any:
    """Each point's factor for one line."""
    own, u, v = np.uint64(task), np.uint64(i), np.uint64(j)
    return (
        factors[own, 0, u, 0] * factors[own, 1, v, 0],
        factors[own, 0, u, 1] * factors[own, 1, v, 1],
        factors[own, 0, u, 2] * factors[own, 1, v, 2],
        factors[own, 0, u, 3] * factors[own, 1, v, 3],
    )


@Kernel
def spread_slab(
    task: int, slabs: Array, batches: Array, lattices: Array, layouts: Array, widths: Array, spacing: float,
    bell: Array, corners: Array, gaps: Array, members: Array, centres: Array, x: Array, factors: Array, lines: Array,
    nodes: Array, lanes: Any,
) -> None:  # fmt: skip
    """A slab is whole planes of nodes, and the batches whose windows reach them. Each node adds its batches in their
    order, so the slabs' thickness changes no bit."""
    low, high = slabs[task, 0], slabs[task, 1]
    columns, width, step = x.shape[1], len(bell), lines.shape[2]
    at = task * BATCH * step
    for batch in range(slabs[task, 2], slabs[task, 3]):
        first, end = batches[batch], batches[batch + 1]
        lattice = lattices[first]
        _fill_factors(gaps, first, end, widths, spacing, bell, factors, task)
        for slot in range(BATCH):
            for column in range(columns):
                value = x[members[first + slot], column] - centres[lattice, column] if first + slot < end else 0.0
                for k in range(width):
                    lines[task, slot, np.uint64(k * columns + column)] = value * factors[task, 2, np.uint64(k), slot]
        for i in range(widths[0]):
            start = corners[first] + i * layouts[lattice, PLANE]
            if low <= start < high:
                for j in range(widths[1]):
                    a, b, c, d = _across(factors, task, i, j)
                    place = (start + j * layouts[lattice, LINE]) * columns
                    for k in range(0, width * columns, SPARE):
                        total = add_scaled(load_at(nodes, place + k, lanes), a, load_at(lines, at + k, lanes))
                        total = add_scaled(total, b, load_at(lines, at + step + k, lanes))
                        total = add_scaled(total, c, load_at(lines, at + 2 * step + k, lanes))
                        store_at(nodes, place + k, add_scaled(total, d, load_at(lines, at + 3 * step + k, lanes)))


@Kernel
def gather_range(
    task: int, ranges: Array, batches: Array, lattices: Array, layouts: Array, widths: Array, spacing: float,
    bell: Array, corners: Array, gaps: Array, members: Array, centres: Array, x: Array, factors: Array, lines: Array,
    nodes: Array, own: Array, scale: float, totals: Array, out: Array, lanes: Any,
) -> None:  # fmt: skip
    columns, width, step = x.shape[1], len(bell), lines.shape[2]
    at = task * BATCH * step
    for batch in range(ranges[task], ranges[task + 1]):
        first, end = batches[batch], batches[batch + 1]
        lattice = lattices[first]
        _fill_factors(gaps, first, end, widths, spacing, bell, factors, task)
        for slot in range(BATCH):
            for column in range(columns):
                for k in range(width):
                    lines[task, slot, np.uint64(k * columns + column)] = factors[task, 2, np.uint64(k), slot]
        of_a = of_b = of_c = of_d = zeros(lanes)
        for i in range(widths[0]):
            start = corners[first] + i * layouts[lattice, PLANE]
            for j in range(widths[1]):
                place = (start + j * layouts[lattice, LINE]) * columns
                p = q = r = s = zeros(lanes)
                for k in range(0, width * columns, SPARE):
                    values = load_at(nodes, place + k, lanes)
                    p = add_product(p, values, load_at(lines, at + k, lanes))
                    q = add_product(q, values, load_at(lines, at + step + k, lanes))
                    r = add_product(r, values, load_at(lines, at + 2 * step + k, lanes))
                    s = add_product(s, values, load_at(lines, at + 3 * step + k, lanes))
                a, b, c, d = _across(factors, task, i, j)
                of_a, of_b = add_scaled(of_a, a, p), add_scaled(of_b, b, q)
                of_c, of_d = add_scaled(of_c, c, r), add_scaled(of_d, d, s)
        store_at(totals, task * BATCH * SPARE, of_a)
        store_at(totals, (task * BATCH + 1) * SPARE, of_b)
        store_at(totals, (task * BATCH + 2) * SPARE, of_c)
        store_at(totals, (task * BATCH + 3) * SPARE, of_d)
        for point in range(first, end):
            u = members[point]
            for column in range(columns):
                gathered = 0.0
                for k in range(column, SPARE, columns):
                    gathered += totals[task, np.uint64(point - first), np.uint64(k)]
                out[u, column] = scale * (gathered - own[point] * (x[u, column] - centres[lattice, column]))
