"""The CPU forms of `rows.products` for pieces that are not sorted into rows: dense tiles, and lists of edges.

Each adds to `out` at the tails and to `into` at the heads, for blocks of 8 columns.
"""

import numpy as np

from ..helpers import random_bits
from ..launch import Array, sequential
from ..wide import add, add_scaled, load, scale, store, subtract, zeros

LANES = (0.0,) * 8


@sequential
def exchange_tile(weight: Array, tails: Array, heads: Array, x: Array, out: Array, into: Array) -> None:
    """Four rows share each load and store at a head. Rows past the end repeat the last, with no weight."""
    last, nothing = len(tails) - 1, np.zeros(len(heads))
    for first in range(0, len(tails), 4):
        u, v = tails[first], tails[min(first + 1, last)]
        y, z = tails[min(first + 2, last)], tails[min(first + 3, last)]
        of_u, of_v = weight[first], weight[first + 1] if first + 1 <= last else nothing
        of_y = weight[first + 2] if first + 2 <= last else nothing
        of_z = weight[first + 3] if first + 3 <= last else nothing
        p, q, r, s = load(x, u, LANES), load(x, v, LANES), load(x, y, LANES), load(x, z, LANES)
        a = b = c = d = zeros(LANES)
        for k in range(np.uint64(len(heads))):
            head = heads[k]
            there = load(x, head, LANES)
            from_u, from_v, from_y, from_z = (
                subtract(there, p),
                subtract(there, q),
                subtract(there, r),
                subtract(there, s),
            )
            a, b = add_scaled(a, of_u[k], from_u), add_scaled(b, of_v[k], from_v)
            c, d = add_scaled(c, of_y[k], from_y), add_scaled(d, of_z[k], from_z)
            total = add_scaled(add_scaled(load(into, head, LANES), of_u[k], from_u), of_v[k], from_v)
            store(into, head, add_scaled(add_scaled(total, of_y[k], from_y), of_z[k], from_z))
        store(out, u, subtract(load(out, u, LANES), a))
        store(out, v, subtract(load(out, v, LANES), b))
        store(out, y, subtract(load(out, y, LANES), c))
        store(out, z, subtract(load(out, z, LANES), d))


@sequential
def exchange_edges(weight: Array, tails: Array, heads: Array, x: Array, out: Array, into: Array) -> None:
    for edge in range(np.uint64(len(weight))):
        u, v = tails[edge], heads[edge]
        current = scale(weight[edge], subtract(load(x, u, LANES), load(x, v, LANES)))
        store(out, u, add(load(out, u, LANES), current))
        store(into, v, subtract(load(into, v, LANES), current))


@sequential
def multiply_edges(weight: Array, tails: Array, heads: Array, x: Array, out: Array, into: Array) -> None:
    """Plain products, for a block of any width."""
    for edge in range(np.uint64(len(weight))):
        u, v = np.uint32(tails[edge]), np.uint32(heads[edge])
        for column in range(np.uint64(x.shape[1])):
            out[u, column] += weight[edge] * x[v, column]
            into[v, column] += weight[edge] * x[u, column]


@sequential
def hash_edges(weight_bits: Array, tails: Array, heads: Array) -> np.uint64:
    """A sum, so that the order of the edges does not matter."""
    total = np.uint64(0)
    for edge in range(np.uint64(len(tails))):
        total += random_bits(weight_bits[edge], (np.int64(tails[edge]) << 32) + heads[edge])
    return total


@sequential
def score_tile(weight: Array, near: Array, tails: Array, heads: Array, out: Array) -> None:
    """The CPU form of `sampling.importance`. `near` has the tails and then the heads, whose points are transposed."""
    height, width = weight.shape
    total = np.empty(width)
    for row in range(height):
        for k in range(width):
            total[k] = near[row] + near[np.uint64(height + k)]
        for axis in range(len(heads)):
            own = tails[row, axis]
            for k in range(width):
                total[k] += (own - heads[axis, k]) ** 2
        for k in range(width):
            out[row, k] = weight[row, k] * total[k]
