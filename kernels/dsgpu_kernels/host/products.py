"""The CPU forms of `rows.products`, in which a vertex's values fill one vector register."""

from typing import Any

import numpy as np

from ..launch import Array, Kernel
from ..wide import add, add_scaled, converted, doubles, load, multiply, prefetch, scale, store, subtract, zeros

_AHEAD = np.uint64(64)  # entries: their far ends are fetched while the nearer ones are worked on
_CACHED = 1 << 16  # values that the second cache holds anyway


@Kernel
def exchange(
    band: int, bands: Array, indptr: Array, indices: Array, data: Array, x: Array, lanes: Any, out: Array, pairs: Array
) -> None:
    """Laplacian products with a matrix and its transpose, reading each edge once and writing to both of its ends.

    A band of rows has an accumulator of its own, and the bands are fixed, so no sum depends on the number of threads.
    In `pairs` each vertex's sums lie beside a copy of its values, so that an edge touches one cache line and not two.
    """
    first, last = 2 * band * len(x), np.uint64(len(indices) - 1)
    for vertex in range(len(x)):
        store(pairs, first + 2 * vertex, converted(load(x, vertex, doubles(lanes)), lanes))
        store(pairs, first + 2 * vertex + 1, zeros(lanes))
    for row in range(bands[band], bands[band + 1]):
        own, total = load(pairs, first + 2 * row, lanes), zeros(lanes)
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            prefetch(pairs, first + 2 * np.int64(indices[min(entry + _AHEAD, last)]), lanes)
            other = first + 2 * np.int64(indices[entry])
            current = scale(data[entry], subtract(own, load(pairs, other, lanes)))
            total = add(total, current)
            store(pairs, other + 1, subtract(load(pairs, other + 1, lanes), current))
        store(out, row, total)


@Kernel
def join_bands(vertex: int, pairs: Array, own: Array, directed: bool, lanes: Any, out: Array, into: Array) -> None:
    """Add up, in float64, what `exchange` left in each band. Without directions, the rows' own sums count too."""
    wide = doubles(lanes)
    total = converted(load(own, vertex, lanes), wide)
    if directed:
        store(out, vertex, total)
        total = zeros(wide)
    for place in range(2 * vertex + 1, len(pairs), 2 * len(out)):
        total = add(total, converted(load(pairs, place, lanes), wide))
    store(into, vertex, total)


@Kernel
def gather(
    row: int, indptr: Array, indices: Array, data: Array, x: Array, own: Array, base: Array, factors: Array,
    gain: float, lanes: Any, out: Array,
) -> None:  # fmt: skip
    keep, diagonal = 1.0, 0.0
    if len(factors):
        keep, diagonal, gain = factors[row, 0], factors[row, 1], factors[row, 2]
    here, even, odd = load(own, row, lanes) if len(own) else zeros(lanes), zeros(lanes), zeros(lanes)
    entry, stop, one = np.uint64(indptr[row]), np.uint64(indptr[row + 1]), np.uint64(1)
    is_large, last = x.size > _CACHED, np.uint64(len(indices) - 1)
    while entry + one < stop:  # two sums, so that neither waits for the other
        if is_large:
            prefetch(x, indices[min(entry + _AHEAD, last)], lanes)
            prefetch(x, indices[min(entry + _AHEAD + one, last)], lanes)
        even = add_scaled(even, data[entry], subtract(load(x, indices[entry], lanes), here))
        odd = add_scaled(odd, data[entry + one], subtract(load(x, indices[entry + one], lanes), here))
        entry += one + one
    if entry < stop:
        even = add_scaled(even, data[entry], subtract(load(x, indices[entry], lanes), here))
    total = add_scaled(scale(gain, add(even, odd)), diagonal, here)
    store(out, row, add_scaled(total, keep, load(base, row, lanes)) if len(base) else total)


@Kernel
def wide_inner_products(task: int, basis: Array, first: Array, second: Array, lanes: Any, out: Array) -> None:
    """The CPU form of `blocks.inner_products`."""
    parts, n = out.shape[0], first.shape[0]
    part, k = task // out.shape[1], task % out.shape[1]
    a, b = zeros(lanes), zeros(lanes)
    for vertex in range(part * n // parts, (part + 1) * n // parts):
        x = load(basis, k * n + vertex, lanes)
        a, b = add(a, multiply(x, load(first, vertex, lanes))), add(b, multiply(x, load(second, vertex, lanes)))
    store(out, 2 * task, a)
    store(out, 2 * task + 1, b)


@Kernel
def wide_combine(vertex: int, factors: Array, a: Array, b: Array, c: Array, d: Array, lanes: Any, out: Array) -> None:
    """The CPU form of `blocks.combine`, and with two factors, of `blocks.advance`."""
    total = multiply(load(factors, 0, lanes), load(a, vertex, lanes))
    total = add(total, multiply(load(factors, 1, lanes), load(b, vertex, lanes)))
    if len(factors) > 2:
        total = add(total, multiply(load(factors, 2, lanes), load(c, vertex, lanes)))
        total = add(total, multiply(load(factors, 3, lanes), load(d, vertex, lanes)))
    store(out, vertex, total)
