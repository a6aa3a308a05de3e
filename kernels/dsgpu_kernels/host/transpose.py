"""The host's counterpart of a stable device sort by column."""

import numpy as np

from ..launch import Array, Kernel, sequential


@sequential
def count_keys(keys: Array, counts: Array) -> None:
    for i in range(len(keys)):
        counts[np.uint32(keys[i])] += 1


@Kernel
def transpose_band(
    band: int, edges: Array, indptr: Array, indices: Array, data: Array, cursor: Array, out_indices: Array,
    out_data: Array,
) -> None:  # fmt: skip
    """Copy one band of columns out of sorted rows. A narrow band keeps the places being written in cache."""
    first, stop = edges[band], edges[band + 1]
    for row in range(len(indptr) - 1):
        low, end = np.uint64(indptr[row]), np.uint64(indptr[row + 1])
        high = end
        while low < high:
            middle = (low + high) >> np.uint64(1)
            if indices[middle] < first:
                low = middle + np.uint64(1)
            else:
                high = middle
        while low < end and indices[low] < stop:
            column = np.uint32(indices[low])
            place = np.uint64(cursor[column])
            cursor[column] += 1
            out_indices[place] = row
            out_data[place] = data[low]
            low += np.uint64(1)
