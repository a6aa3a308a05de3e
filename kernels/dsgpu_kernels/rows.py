"""Sums, products and connectivity over the rows of a CSR matrix. Each lane writes its own partial result."""

import numpy as np

from .helpers import entries
from .launch import Array, Kernel, RowKernel


@RowKernel
def row_sums(row: int, lane: int, lanes: int, indptr: Array, data: Array, out: Array) -> None:
    total = 0.0
    for entry in entries(indptr, row, lane, lanes):
        total += data[entry]
    out[row * lanes + lane] = total


@RowKernel
def products(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, relative: bool, x: Array, out: Array
) -> None:
    """For each vector of x, the sum of w x[v]; if `relative`, the sum of w (x[v] - x[row]).

    Subtracting first keeps a Laplacian product accurate where x is large and nearly constant.
    """
    vectors = x.shape[0]
    for pair in range(vectors // 2):  # two vectors share each read of the matrix
        first, second = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        own_first = x[first, row] if relative else 0.0
        own_second = x[second, row] if relative else 0.0
        total_first = total_second = 0.0
        for entry in entries(indptr, row, lane, lanes):
            column, weight = np.uint32(indices[entry]), data[entry]
            total_first += weight * (x[first, column] - own_first)
            total_second += weight * (x[second, column] - own_second)
        out[first, row * lanes + lane] = total_first
        out[second, row * lanes + lane] = total_second
    if vectors % 2:
        last = np.uint64(vectors - 1)
        own = x[last, row] if relative else 0.0
        total = 0.0
        for entry in entries(indptr, row, lane, lanes):
            total += data[entry] * (x[last, np.uint32(indices[entry])] - own)
        out[last, row * lanes + lane] = total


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
def hook(row: int, lane: int, lanes: int, indptr: Array, indices: Array, label: Array, parent: Array) -> None:
    """Hang the larger label of each edge below the smaller.

    Threads race for `parent`, harmlessly: any winner is a smaller label of the same component, and the caller repeats
    until each component carries its smallest.
    """
    own = label[row]
    for entry in entries(indptr, row, lane, lanes):
        other = label[np.uint32(indices[entry])]
        if other != own:
            low, high = min(own, other), max(own, other)
            if low < parent[high]:
                parent[high] = low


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
