"""The CPU forms of `points`. Each weight is computed once, for both of its ends, in a strip that stays in the cache.

A `CloudLayout` has the points twice, padded to a multiple of STRIP, in float64 or in float32.
"""

from typing import Any, NamedTuple

import numpy as np

from ..launch import Array, inline, sequential
from ..points import SIDE
from ..wide import (
    add,
    add_scaled,
    add_size,
    add_square,
    exp_above,
    load,
    multiply,
    scale,
    spread,
    store,
    subtract,
    zeros,
)

STRIP = 64  # columns, beside four rows
GROUP_BYTES = 256  # half of AVX2's registers: enough sums in flight to hide their latency, and none spills
_NO_WEIGHT = 2**63 - 1
_DOUBLES = (0.0,) * 8
_SINGLES = (np.float32(0),) * 8


class CloudLayout(NamedTuple):
    points: Array
    columns: Array  # transposed, in groups that fill `lanes`
    scales: Array
    lanes: Any  # GROUP_BYTES of them
    exp_lanes: Any  # half as many, since exp needs registers for its terms
    squared: bool
    n: int
    least: float  # exponent


@inline
def _gaps(cloud: CloudLayout, point: int, group: int, axis: int) -> Array:
    """Along one axis, from a point to a group."""
    own = spread(cloud.points[np.uint64(point), np.uint64(axis)], cloud.lanes)
    return subtract(own, load(cloud.columns, group * cloud.points.shape[1] + axis, cloud.lanes))


@inline
def _distances(cloud: CloudLayout, point: int, group: int) -> Array:
    """Squared Euclidean, or else Manhattan: one of the two loops is empty."""
    depth = cloud.points.shape[1]
    total = zeros(cloud.lanes)
    for axis in range(depth if cloud.squared else 0):
        total = add_square(total, _gaps(cloud, point, group, axis))
    for axis in range(0 if cloud.squared else depth):
        total = add_size(total, _gaps(cloud, point, group, axis))
    return total


@inline
def _strip(cloud: CloudLayout, top: int, left: int, out: Array) -> None:
    """Weights of shape (4, STRIP), which are 0 off the upper triangle."""
    groups, first = STRIP // len(cloud.lanes), left // len(cloud.lanes)
    for row in range(4):
        for place in range(groups):
            store(out, row * groups + place, _distances(cloud, top + row, first + place))
    lanes = cloud.exp_lanes
    groups, first = STRIP // len(lanes), left // len(lanes)
    for row in range(4):
        own = -cloud.scales[np.uint64(top + row)]
        for place in range(groups):
            factor = scale(own, load(cloud.scales, first + place, lanes))
            exponent = multiply(load(out, row * groups + place, lanes), factor)
            store(out, row * groups + place, exp_above(exponent, cloud.least))
    if left < top + 4 or left + STRIP > cloud.n:
        for row in range(4):
            for column in range(STRIP):
                if not top + row < left + column < cloud.n:
                    out[row, column] = 0


@inline
def _exchange(weight: Array, top: int, left: int, x: Array, out: Array) -> None:
    """Two rows at a time, which is what AVX2 has registers for."""
    for row in range(0, 4, 2):
        p, q = load(x, top + row, _DOUBLES), load(x, top + row + 1, _DOUBLES)
        a = b = zeros(_DOUBLES)
        for k in range(STRIP):
            there, v, w = load(x, left + k, _DOUBLES), weight[row, k], weight[row + 1, k]
            e, f = subtract(there, p), subtract(there, q)
            a, b = add_scaled(a, v, e), add_scaled(b, w, f)
            store(out, left + k, add_scaled(add_scaled(load(out, left + k, _DOUBLES), v, e), w, f))
        store(out, top + row, subtract(load(out, top + row, _DOUBLES), a))
        store(out, top + row + 1, subtract(load(out, top + row + 1, _DOUBLES), b))


@inline
def _multiply(weight: Array, top: int, left: int, x: Array, out: Array) -> None:
    for row in range(0, 4, 2):
        p, q = load(x, top + row, _DOUBLES), load(x, top + row + 1, _DOUBLES)
        a = b = zeros(_DOUBLES)
        for k in range(STRIP):
            there, v, w = load(x, left + k, _DOUBLES), weight[row, k], weight[row + 1, k]
            a, b = add_scaled(a, v, there), add_scaled(b, w, there)
            store(out, left + k, add_scaled(add_scaled(load(out, left + k, _DOUBLES), v, p), w, q))
        store(out, top + row, add(load(out, top + row, _DOUBLES), a))
        store(out, top + row + 1, add(load(out, top + row + 1, _DOUBLES), b))


@inline
def _exchange_singles(weight: Array, top: int, left: int, x: Array, out: Array) -> None:
    p, q = load(x, top, _SINGLES), load(x, top + 1, _SINGLES)
    r, s = load(x, top + 2, _SINGLES), load(x, top + 3, _SINGLES)
    a = b = c = d = zeros(_SINGLES)
    for k in range(STRIP):
        there = load(x, left + k, _SINGLES)
        t, u, v, w = weight[0, k], weight[1, k], weight[2, k], weight[3, k]
        e, f, g, h = subtract(there, p), subtract(there, q), subtract(there, r), subtract(there, s)
        a, b, c, d = add_scaled(a, t, e), add_scaled(b, u, f), add_scaled(c, v, g), add_scaled(d, w, h)
        total = add_scaled(add_scaled(load(out, left + k, _SINGLES), t, e), u, f)
        store(out, left + k, add_scaled(add_scaled(total, v, g), w, h))
    for row, total in enumerate((a, b, c, d)):
        store(out, top + row, subtract(load(out, top + row, _SINGLES), total))


@inline
def _tops(own: int, left: int, near: Array) -> range:
    """The first rows of a block's strips at these columns."""
    return range(own * SIDE, min((own + 1) * SIDE, left + STRIP) if near[left // SIDE] else 0, 4)


@sequential
def fill_tile(cloud: CloudLayout, top: int, left: int, strip: Array, out: Array) -> None:
    """`out` has a multiple of 4 rows, and of STRIP columns."""
    height, width = out.shape
    for column in range(0, width, STRIP):
        for row in range(0, height, 4):
            _strip(cloud, top + row, left + column, strip)
            for k in range(4):
                for place in range(STRIP // 8):
                    there = ((row + k) * width + column) // 8 + place
                    store(out, there, load(strip, k * STRIP // 8 + place, _DOUBLES))


@sequential
def add_products(
    cloud: CloudLayout, own: int, near: Array, x: Array, subtract: bool, strip: Array, out: Array, tally: Array
) -> None:
    """For one block's edges to itself and to the later blocks marked in `near`.

    Unless it is empty, `tally` counts the weights above 0, and keeps the bits of the least.
    """
    bits = strip.reshape(-1).view(np.int64)
    for left in range(own * SIDE, len(cloud.points), STRIP):
        for top in _tops(own, left, near):
            _strip(cloud, top, left, strip)
            for k in range(len(x)):
                if subtract:
                    _exchange(strip, top, left, x[k], out[k])
                else:
                    _multiply(strip, top, left, x[k], out[k])
            if len(tally):
                count, least = 0, _NO_WEIGHT
                for place in range(4 * STRIP):
                    count += bits[place] > 0
                    least = min(least, bits[place] if bits[place] > 0 else _NO_WEIGHT)
                tally[0] += count
                tally[1] = min(tally[1], least)


@sequential
def add_single_differences(cloud: CloudLayout, own: int, near: Array, x: Array, strip: Array, out: Array) -> None:
    """As `add_products` with `subtract`, in float32."""
    for left in range(own * SIDE, len(cloud.points), STRIP):
        for top in _tops(own, left, near):
            _strip(cloud, top, left, strip)
            for k in range(len(x)):
                _exchange_singles(strip, top, left, x[k], out[k])
