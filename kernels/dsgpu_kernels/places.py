"""Sums over pairs of places, through a tree of well-separated blocks.

A row is a point, or a node of the Chebyshev grid that stands for the points in a box. `sites` has the rows' three
coordinates, in shape (3, rows). A decay is a function of the separation q: the squared distance in the plane, and
|x - y|^2 / |x + y|^2 on the unit sphere, which loses no digits at either end.

Each node of the tree has a centre c, the value of x at its heaviest point. Its rows carry the moments of m (x - c), so
that two close values are subtracted before any large weight multiplies them. For a plain product, every centre is 0.
"""

import math
from typing import Any

import numpy as np

from .helpers import lane_sum
from .launch import Array, Kernel, RowKernel, inline
from .points import LEAST_EXPONENT

MANTISSA = 52


@inline
def law_of(table: Array) -> Any:
    """A table's first row has the range of q, 1 for the sphere, and how many bits of q's mantissa choose a cubic."""
    shift = MANTISSA - np.int64(table[0, 3])
    first = (np.float64(table[0, 0]).view(np.int64) >> shift) - 1
    return table[0, 0], table[0, 1], table[0, 2], shift, first, 1.0 / (1 << shift)


@inline
def separation(law: Any, sites: Array, x: float, y: float, z: float, row: int) -> float:
    """Within the range of the table."""
    a, b, c = sites[0, row], sites[1, row], sites[2, row]
    return between(law, x, y, z, a, b, c)


@inline
def between(law: Any, x: float, y: float, z: float, a: float, b: float, c: float) -> float:
    q = (x - a) * (x - a) + (y - b) * (y - b) + (z - c) * (z - c)
    if law[2]:
        q /= (x + a) * (x + a) + (y + b) * (y + b) + (z + c) * (z + c)
    return min(max(q, law[0]), law[1])


@inline
def decay(table: Array, law: Any, q: float) -> float:
    """A table without cubics stands for the Gaussian kernel, and has gamma in place of the bits."""
    if len(table) == 1:
        exponent = -q * table[0, 3]
        return math.exp(exponent) if exponent > LEAST_EXPONENT else 0.0
    bits = np.float64(q).view(np.int64)
    cell = np.uint64((bits >> law[3]) - law[4])
    t = (bits & ((1 << law[3]) - 1)) * law[5]
    return table[cell, 0] + t * (table[cell, 1] + t * (table[cell, 2] + t * table[cell, 3]))


@Kernel
def leaf_moments(point: int, owner: Array, mass: Array, x: Array, centres: Array, moments: Array) -> None:
    for k in range(np.uint64(x.shape[1])):
        moments[point, k] = mass[point] * (x[point, k] - centres[owner[point], k])


@Kernel
def pass_up(
    index: int, first: int, owner: Array, child: Array, spans: Array, basis: Array, mass: Array, centres: Array,
    moments: Array,
) -> None:  # fmt: skip
    """The moments of one grid row, from the rows of its node's children. `spans` has each node's range of rows."""
    row, order = first + index, basis.shape[2]
    node = owner[row]
    u, v = np.uint64((row - spans[node, 0]) // order), np.uint64((row - spans[node, 0]) % order)
    for column in range(0, moments.shape[1], 4):
        i, j, k, h = np.uint64(column), np.uint64(column + 1), np.uint64(column + 2), np.uint64(column + 3)
        a = b = c = d = 0.0
        for below in range(child[node], child[node] + 2):
            carried = 0.0
            for other in range(np.uint64(spans[below, 0]), np.uint64(spans[below, 1])):
                w = basis[other, 0, u] * basis[other, 1, v]
                a, b = a + w * moments[other, i], b + w * moments[other, j]
                c, d = c + w * moments[other, k], d + w * moments[other, h]
                carried += w * mass[other]
            a += carried * (centres[below, i] - centres[node, i])
            b += carried * (centres[below, j] - centres[node, j])
            c += carried * (centres[below, k] - centres[node, k])
            d += carried * (centres[below, h] - centres[node, h])
        moments[row, i], moments[row, j], moments[row, k], moments[row, h] = a, b, c, d


@Kernel
def pass_down(
    index: int, first: int, owner: Array, parent: Array, spans: Array, basis: Array, potential: Array, centres: Array,
    sums: Array,
) -> None:  # fmt: skip
    """Add to one row what the grid of its node's parent has gathered. `potential` is what the masses alone give."""
    row, order = np.uint64(first + index), np.uint64(basis.shape[2])
    node = owner[row]
    above = parent[node]
    for column in range(0, sums.shape[1], 4):
        i, j, k, h = np.uint64(column), np.uint64(column + 1), np.uint64(column + 2), np.uint64(column + 3)
        a = b = c = d = carried = 0.0
        for u in range(order):
            for v in range(order):
                other = np.uint64(spans[above, 0]) + u * order + v
                w = basis[row, 0, u] * basis[row, 1, v]
                a, b = a + w * sums[other, i], b + w * sums[other, j]
                c, d = c + w * sums[other, k], d + w * sums[other, h]
                carried += w * potential[other]
        sums[row, i] += a + carried * (centres[above, i] - centres[node, i])
        sums[row, j] += b + carried * (centres[above, j] - centres[node, j])
        sums[row, k] += c + carried * (centres[above, k] - centres[node, k])
        sums[row, h] += d + carried * (centres[above, h] - centres[node, h])


@Kernel
def leave_centres(point: int, owner: Array, potential: Array, x: Array, centres: Array, sums: Array) -> None:
    """Turn sums of m (x - centre) into sums of m (x - x[point])."""
    for k in range(np.uint64(x.shape[1])):
        sums[point, k] += potential[point] * (centres[owner[point], k] - x[point, k])


@RowKernel
def block_sums(
    row: int, lane: int, lanes: int, table: Array, sites: Array, owner: Array, spans: Array, starts: Array,
    partners: Array, is_direct: bool, mass: Array, centres: Array, values: Array, sums: Array,
) -> None:  # fmt: skip
    """Add to one row its sum over the blocks of its node, whose other nodes are `partners`.

    The `values` are moments. If `is_direct` they are x itself, and the sum is that of f m (x - x[row]).
    """
    law = law_of(table)
    node = owner[row]
    x, y, z = sites[0, row], sites[1, row], sites[2, row]
    for column in range(0, sums.shape[1], 4):
        i, j, k, h = np.uint64(column), np.uint64(column + 1), np.uint64(column + 2), np.uint64(column + 3)
        a = b = c = d = 0.0
        for place in range(starts[node], starts[node + 1]):
            partner = partners[place]
            carried = 0.0
            for other in range(np.uint64(spans[partner, 0] + lane), np.uint64(spans[partner, 1]), np.uint64(lanes)):
                w = decay(table, law, separation(law, sites, x, y, z, other)) if other != np.uint64(row) else 0.0
                if is_direct:
                    w *= mass[other]
                    a, b = a + w * (values[other, i] - values[row, i]), b + w * (values[other, j] - values[row, j])
                    c, d = c + w * (values[other, k] - values[row, k]), d + w * (values[other, h] - values[row, h])
                else:
                    a, b = a + w * values[other, i], b + w * values[other, j]
                    c, d = c + w * values[other, k], d + w * values[other, h]
                    carried += w * mass[other]
            a += carried * (centres[partner, i] - centres[node, i])
            b += carried * (centres[partner, j] - centres[node, j])
            c += carried * (centres[partner, k] - centres[node, k])
            d += carried * (centres[partner, h] - centres[node, h])
        a, b, c, d = lane_sum(a, lanes), lane_sum(b, lanes), lane_sum(c, lanes), lane_sum(d, lanes)
        if lane == 0:
            sums[row, i] += a
            sums[row, j] += b
            sums[row, k] += c
            sums[row, h] += d
