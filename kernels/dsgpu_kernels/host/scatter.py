"""Laplacian products that read each edge once and write to both of its ends, so that no transpose is needed.

These are the CPU forms of `rows.products` on a matrix and its transpose. A band of rows has an accumulator of its
own, and the bands are fixed, so no sum depends on the number of threads.
"""

from typing import Any

import numpy as np

from ..launch import Array, Kernel
from ..wide import add, load, scale, store, subtract, zeros


@Kernel
def exchange(
    band: int, bands: Array, indptr: Array, indices: Array, data: Array, x: Array, lanes: Any, out: Array, into: Array
) -> None:
    n = len(x)
    first = band * n
    for vertex in range(n):
        store(into, first + vertex, zeros(lanes))
    for row in range(bands[band], bands[band + 1]):
        own, total = load(x, row, lanes), zeros(lanes)
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            other = indices[entry]
            current = scale(data[entry], subtract(own, load(x, other, lanes)))
            total = add(total, current)
            store(into, first + other, subtract(load(into, first + other, lanes), current))
        store(out, row, total)
