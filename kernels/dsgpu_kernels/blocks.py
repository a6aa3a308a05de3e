"""The vector steps of Krylov methods, on blocks of shape (n, width). Their scalars stay on the device."""

import math

import numpy as np

from .helpers import lane_sum
from .launch import Array, Kernel, RowKernel


@RowKernel
def inner_products(task: int, lane: int, lanes: int, basis: Array, first: Array, second: Array, out: Array) -> None:
    """Column by column, one basis block times `first` and times `second`, over one part of the vertices.

    `out` has shape (parts, blocks, 2, width).
    """
    parts, n, width = out.shape[0], first.shape[0], first.shape[1]
    part, k = task // out.shape[1], np.uint64(task % out.shape[1])
    start, stop = np.uint64(part * n // parts + lane), np.uint64((part + 1) * n // parts)
    for pair in range(0, width, 2):
        left, right = np.uint64(pair), np.uint64(min(pair + 1, width - 1))
        a = b = c = d = 0.0
        for vertex in range(start, stop, np.uint64(lanes)):
            x, y = basis[k, vertex, left], basis[k, vertex, right]
            a, b = a + x * first[vertex, left], b + y * first[vertex, right]
            c, d = c + x * second[vertex, left], d + y * second[vertex, right]
        a, b, c, d = lane_sum(a, lanes), lane_sum(b, lanes), lane_sum(c, lanes), lane_sum(d, lanes)
        if lane == 0:
            out[part, k, 0, left], out[part, k, 0, right], out[part, k, 1, left], out[part, k, 1, right] = a, b, c, d


@Kernel
def advance(vertex: int, base: Array, direction: Array, sign: float, above: Array, below: Array, out: Array) -> None:
    """base + sign (above / below) direction, with a ratio for each column. A column that has converged stays."""
    for column in range(np.uint64(out.shape[1])):
        step = sign * above[column] / below[column] if above[column] > 0 and below[column] > 0 else 0.0
        out[vertex, column] = base[vertex, column] + step * direction[vertex, column]


@Kernel
def images(
    vertex: int, z: Array, out_g: Array, into_g: Array, out_h: Array, into_h: Array, drift: Array, energy: Array,
    change: Array,
) -> None:  # fmt: skip
    """For each pair of columns (x, y): (U x, U y) and (E^T y, E x). Without a `drift`, (E x, -E y) instead."""
    for pair in range(0, z.shape[1], 2):
        x, y = np.uint64(pair), np.uint64(pair + 1)
        energy[vertex, x] = (out_g[vertex, x] + into_g[vertex, x]) / 2
        energy[vertex, y] = (out_g[vertex, y] + into_g[vertex, y]) / 2
        of_x, of_y = into_h[vertex, x] - into_g[vertex, x], out_h[vertex, y] - out_g[vertex, y]
        if len(drift):
            change[vertex, x], change[vertex, y] = of_y, of_x + drift[vertex] * z[vertex, x]
        else:
            change[vertex, x], change[vertex, y] = of_x, -of_y


@Kernel
def lanczos_factors(column: int, t: float, partner: int, gram: Array, last: Array, now: Array, out: Array) -> None:
    """What the next residual takes of the two images and of the last two residuals, none of which is normalised.

    A start is a column and its `partner`, if that is 1. This also copies `gram` into the step's record.
    """
    other = column ^ partner
    square = now[0, 0, column] + partner * now[0, 0, other]
    earlier = last[0, 0, column] + partner * last[0, 0, other]
    curvature = t * gram[0, column] + gram[1, column] + partner * (t * gram[0, other] + gram[1, other])
    scale = 1 / math.sqrt(square) if square > 0 else 0.0
    out[0, column], out[1, column] = t * scale, scale
    out[2, column] = -curvature * scale * scale * scale
    out[3, column] = -math.sqrt(square / earlier) if square > 0 and earlier > 0 else 0.0
    now[1, 0, column], now[1, 1, column] = gram[0, column], gram[1, column]


@Kernel
def combine(vertex: int, factors: Array, a: Array, b: Array, c: Array, d: Array, out: Array) -> None:
    for k in range(np.uint64(out.shape[1])):
        total = factors[0, k] * a[vertex, k] + factors[1, k] * b[vertex, k]
        out[vertex, k] = total + factors[2, k] * c[vertex, k] + factors[3, k] * d[vertex, k]


@Kernel
def mix(vertex: int, basis: Array, weights: Array, out: Array) -> None:
    """Column by column, the sum of each block of the basis times its weight."""
    for column in range(np.uint64(out.shape[1])):
        total = 0.0
        for k in range(np.uint64(len(basis))):
            total += weights[k, column] * basis[k, vertex, column]
        out[vertex, column] = total
