"""Sums, products and connectivity over the rows of a CSR matrix."""

import numpy as np

from .helpers import atomic_min, entries, lane_sum
from .launch import Array, Kernel, RowKernel

_HOPS = 32
RUN = 256  # values in one thread's part of a cumulative sum


@RowKernel
def row_sums(row: int, lane: int, lanes: int, indptr: Array, data: Array, out: Array) -> None:
    total = 0.0
    for entry in entries(indptr, row, lane, lanes):
        total += data[entry]
    total = lane_sum(total, lanes)
    if lane == 0:
        out[row] = total


@Kernel
def sum_runs(run: int, values: Array, out: Array, totals: Array) -> None:
    total = 0.0
    for i in range(run * RUN, min((run + 1) * RUN, len(values))):
        total += values[i]
        out[i] = total
    totals[run] = total


@Kernel
def add_earlier_runs(i: int, totals: Array, out: Array) -> None:
    if i >= RUN:
        out[i] += totals[i // RUN - 1]


@RowKernel
def fill_owners(row: int, lane: int, lanes: int, indptr: Array, out: Array) -> None:
    for entry in entries(indptr, row, lane, lanes):
        out[entry] = row


@RowKernel
def products(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, x: Array, own: Array, base: Array,
    factors: Array, gain: float, start: int, out: Array,
) -> None:  # fmt: skip
    """For up to four columns from `start`: keep base[row] + diagonal own[row] + gain (the sum of w (x[v] - own[row])).

    (keep, diagonal, gain) is the row of `factors`, or else (1, 0, gain). An empty `own` or `base` counts as 0.
    Subtracting first keeps a Laplacian product accurate where x is large and nearly constant. A loop over the columns,
    or one over a range, which the compiler unrolls, would double a GPU's registers.
    """
    last = x.shape[1] - 1
    i, j = np.uint64(start), np.uint64(min(start + 1, last))
    k, m = np.uint64(min(start + 2, last)), np.uint64(min(start + 3, last))
    p = q = r = s = a = b = c = d = 0.0
    if len(own):
        p, q, r, s = own[row, i], own[row, j], own[row, k], own[row, m]
    entry, stop = np.uint64(indptr[row] + lane), np.uint64(indptr[row + 1])
    if i == m:
        while entry < stop:
            a += data[entry] * (x[np.uint32(indices[entry]), i] - p)
            entry += np.uint64(lanes)
        a = b = c = d = lane_sum(a, lanes)
    else:
        while entry < stop:
            other, weight = np.uint32(indices[entry]), data[entry]
            a, b = a + weight * (x[other, i] - p), b + weight * (x[other, j] - q)
            c, d = c + weight * (x[other, k] - r), d + weight * (x[other, m] - s)
            entry += np.uint64(lanes)
        a, b, c, d = lane_sum(a, lanes), lane_sum(b, lanes), lane_sum(c, lanes), lane_sum(d, lanes)
    if lane == 0:
        keep, diagonal = 1.0, 0.0
        if len(factors):
            keep, diagonal, gain = factors[row, 0], factors[row, 1], factors[row, 2]
        a, b = gain * a + diagonal * p, gain * b + diagonal * q
        c, d = gain * c + diagonal * r, gain * d + diagonal * s
        if len(base):
            a, b = a + keep * base[row, i], b + keep * base[row, j]
            c, d = c + keep * base[row, k], d + keep * base[row, m]
        out[row, i], out[row, j], out[row, k], out[row, m] = a, b, c, d


@Kernel
def find_diagonal(row: int, indptr: Array, indices: Array, out: Array) -> None:
    """Where the diagonal entry of a sorted row is or would be, and the position after it if it is there."""
    low, high = indptr[row], indptr[row + 1]
    while low < high:
        middle = (low + high) // 2
        if indices[middle] < row:
            low = middle + 1
        else:
            high = middle
    out[0, row] = low
    out[1, row] = low + 1 if low < indptr[row + 1] and indices[low] == row else low


@RowKernel
def hook(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, row_label: Array, column_label: Array, parent: Array
) -> None:
    """Hang the larger label of each edge below the smaller. The caller repeats until each component has its least."""
    own = row_label[row]
    for entry in entries(indptr, row, lane, lanes):
        other = column_label[np.uint32(indices[entry])]
        if other != own:
            atomic_min(parent, max(own, other), min(own, other))


@Kernel
def climb(vertex: int, parent: Array, out: Array) -> None:
    """Towards the root. The hops are limited, or a long chain would take quadratic time."""
    above = parent[vertex]
    for _ in range(_HOPS):
        if parent[above] == above:
            break
        above = parent[above]
    out[vertex] = above


@RowKernel
def mark_crossing(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, row_label: Array, column_label: Array, out: Array
) -> None:
    for entry in entries(indptr, row, lane, lanes):
        out[entry] = row_label[row] != column_label[np.uint32(indices[entry])]


@RowKernel
def copy_rows(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, start: Array, out_indices: Array,
    out_data: Array,
) -> None:  # fmt: skip
    """Copy each row to its start, unless that is negative."""
    if start[row] >= 0:
        shift = start[row] - indptr[row]
        for entry in entries(indptr, row, lane, lanes):
            place = np.uint64(shift + np.int64(entry))
            out_indices[place] = indices[entry]
            out_data[place] = data[entry]


@RowKernel
def apply_ends(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, by_row: Array, by_column: Array,
    multiply: bool, out: Array,
) -> None:  # fmt: skip
    """Multiply each entry by the values at its two ends, or else add them to it."""
    own = by_row[row]
    for entry in entries(indptr, row, lane, lanes):
        other = by_column[np.uint32(indices[entry])]
        out[entry] = data[entry] * own * other if multiply else data[entry] + own + other


@Kernel
def sum_along_rows(row: int, indptr: Array, data: Array, out: Array) -> None:
    total = 0.0
    for entry in range(indptr[row], indptr[row + 1]):
        total += data[entry]
        out[entry] = total


@Kernel
def meeting_levels(edge: int, src: Array, dst: Array, tails: Array, heads: Array, out: Array) -> None:
    """The first column in which the two ends' rows agree, or else the last. Rows that agree once go on agreeing."""
    u, v = np.uint32(src[edge]), np.uint32(dst[edge])
    low, high = 0, tails.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        if tails[u, middle] == heads[v, middle]:
            high = middle
        else:
            low = middle + 1
    out[edge] = low
