"""Kernel graphs: the weight of two points is exp(-distance * scale[u] * scale[v]), and is computed where it is used."""

import math

import numpy as np

from .helpers import lane_sum
from .launch import Array, Kernel, RowKernel, inline

SIDE = 256  # points in a block; a pair of blocks whose weights all underflow is never visited
LEAST_EXPONENT = -690.0  # weights under about 1e-300 are 0: the inverse of such a degree could overflow
LEAST_SINGLE_EXPONENT = -50.0  # in float32, so that a weight times a difference is still a normal number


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


@RowKernel
def cloud_products(
    point: int, lane: int, lanes: int, points: Array, scale: Array, squared: bool, least: float, near: Array,
    part: int, parts: int, x: Array, here: float, out: Array,
) -> None:  # fmt: skip
    """The sum of w x[v] if `here` is 0, or of w (x[u] - x[v]) if it is 1, for blocks of shape (count, n, 8).

    `near` marks the pairs of blocks to visit. Each belongs to the part of its first block. All the
    numbers are float64, or all are float32.
    """
    u, own = np.uint64(point), point // SIDE
    for k in range(len(x)):
        a = b = c = d = e = f = g = h = least - least
        for block in range(len(near)):
            if near[own, block] and min(own, block) % parts == part:
                start, stop = np.uint64(block * SIDE + lane), np.uint64(min((block + 1) * SIDE, len(points)))
                for v in range(start, stop, np.uint64(lanes)):
                    w = _weight(points, scale, squared, least, u, v)
                    a, b = a + w * (x[k, v, 0] - here * x[k, u, 0]), b + w * (x[k, v, 1] - here * x[k, u, 1])
                    c, d = c + w * (x[k, v, 2] - here * x[k, u, 2]), d + w * (x[k, v, 3] - here * x[k, u, 3])
                    e, f = e + w * (x[k, v, 4] - here * x[k, u, 4]), f + w * (x[k, v, 5] - here * x[k, u, 5])
                    g, h = g + w * (x[k, v, 6] - here * x[k, u, 6]), h + w * (x[k, v, 7] - here * x[k, u, 7])
        a, b, c, d = lane_sum(a, lanes), lane_sum(b, lanes), lane_sum(c, lanes), lane_sum(d, lanes)
        e, f, g, h = lane_sum(e, lanes), lane_sum(f, lanes), lane_sum(g, lanes), lane_sum(h, lanes)
        if lane == 0:
            sign = -1.0 if here else 1.0
            out[k, u, 0], out[k, u, 1], out[k, u, 2], out[k, u, 3] = sign * a, sign * b, sign * c, sign * d
            out[k, u, 4], out[k, u, 5], out[k, u, 6], out[k, u, 7] = sign * e, sign * f, sign * g, sign * h
