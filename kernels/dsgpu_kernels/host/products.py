"""The CPU forms of `rows.products`, in which a vertex's values fill one vector register."""

from typing import Any

import numpy as np

from ..launch import Array, Kernel, inline
from ..wide import add, add_scaled, converted, doubles, load, multiply, prefetch, scale, store, subtract, zeros

_AHEAD = np.uint64(64)  # entries: their far ends are fetched while the nearer ones are worked on
_CACHED = 1 << 16  # values that the second cache holds anyway


@Kernel
def find_columns(row: int, indptr: Array, indices: Array, columns: Array, out: Array) -> None:
    """Where each of some increasing columns is or would be, in a sorted row."""
    place = indptr[row]
    for k in range(len(columns)):
        while place < indptr[row + 1] and indices[place] < columns[k]:
            place += 1
        out[row, k] = place


@inline
def _pass_current(mine: Array, column: int, weight: float, own: Array, total: Array, lanes: Any) -> Array:
    """Add an edge's current to the sums of its far end, and return `total` with it."""
    other = 2 * np.int64(np.uint32(column))
    rise = subtract(load(mine, other, lanes), own)
    store(mine, other + 1, add_scaled(load(mine, other + 1, lanes), weight, rise))
    return add_scaled(total, weight, rise)


@Kernel
def exchange(
    band: int, starts: Array, indptr: Array, indices: Array, data: Array, x: Array, lanes: Any, out: Array, pairs: Array
) -> None:
    """One band's part of the Laplacian products with a matrix and its transpose. `dsgpu.core.bands` has the layout.

    In `pairs` each vertex's sums lie beside a copy of its values, so that an edge touches one cache line and not two.
    """
    n = len(x)
    mine = pairs[band]
    for vertex in range(n):
        store(mine, 2 * vertex, converted(load(x, vertex, doubles(lanes)), lanes))
        store(mine, 2 * vertex + 1, zeros(lanes))
    for panel in range(0, len(indptr) - 1, n):
        for row in range(starts[band], starts[band + 1]):
            own = load(mine, 2 * row, lanes)
            even = odd = zeros(lanes)
            entry, stop, one = np.uint64(indptr[panel + row]), np.uint64(indptr[panel + row + 1]), np.uint64(1)
            looks_ahead = x.size > _CACHED and stop + _AHEAD + one < len(indices)
            while entry < stop:  # two sums, so that neither waits for the other
                if looks_ahead:
                    prefetch(mine, 2 * np.int64(np.uint32(indices[entry + _AHEAD])), lanes)
                    prefetch(mine, 2 * np.int64(np.uint32(indices[entry + _AHEAD + one])), lanes)
                even = _pass_current(mine, indices[entry], data[entry], own, even, lanes)
                if entry + one < stop:
                    odd = _pass_current(mine, indices[entry + one], data[entry + one], own, odd, lanes)
                entry += one + one
            store(out, row, subtract(load(out, row, lanes) if panel else zeros(lanes), add(even, odd)))


@Kernel
def join_bands(vertex: int, pairs: Array, own: Array, directed: bool, lanes: Any, out: Array, into: Array) -> None:
    """Add up, in float64, what `exchange` left in each band. Without directions, the rows' own sums count too."""
    wide = doubles(lanes)
    total = converted(load(own, vertex, lanes), wide)
    if directed:
        store(out, vertex, total)
        total = zeros(wide)
    for band in range(len(pairs)):
        total = add(total, converted(load(pairs, 2 * (band * len(out) + vertex) + 1, lanes), wide))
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
