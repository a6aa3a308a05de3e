"""Sort many entries into rows on the host. A few, or any on a GPU, go through the device's own sort."""

import numpy as np

from dsgpu_kernels.host.sorting import DIGIT_BITS, collect, count_buckets, deal, sort_buckets
from dsgpu_kernels.launch import thread_count

from .arrays import Floats, Indices
from .segments import offsets

THREADED_FROM = 500_000  # entries: fewer do not repay compiling the kernels
_BUCKET_BITS = 10  # few enough for dealing to write whole cache lines


def is_sorted(row: Indices, column: Indices) -> bool:
    """Strictly. Its first entries turn most lists away."""
    for stop in (min(len(row), 1000), len(row)):
        same_row = row[1:stop] == row[: stop - 1]
        if not ((row[1:stop] > row[: stop - 1]) | (same_row & (column[1:stop] > column[: stop - 1]))).all():
            return False
    return True


def sorted_rows(
    row: Indices, column: Indices, data: Floats, height: int, width: int
) -> tuple[Indices, Indices, Floats]:
    """The row pointers, columns and values. Repeated entries are added up in their order, whatever the threads."""
    row, column = (np.require(ends, np.int32, ["C", "W"]) for ends in (row, column))
    column_bits = (width - 1).bit_length()
    row_shift = max((height - 1).bit_length() - _BUCKET_BITS, 0)
    threads = thread_count()
    counts = np.zeros((threads, 1 << _BUCKET_BITS), np.int64)
    count_buckets(threads, row, row_shift, counts)
    sizes = counts.sum(axis=0)
    starts = offsets(sizes)
    keys = np.empty(len(row), np.int64)
    values = np.empty(len(row))
    cursor = starts[:-1] + counts.cumsum(axis=0) - counts
    deal(threads, row, column, np.require(data, requirements=["C", "W"]), row_shift, column_bits, cursor, keys, values)

    owner = (starts[:-1] + sizes // 2) * threads // (len(row) + 1)
    spare = offsets(np.array([sizes[owner == lane].max(initial=0) for lane in range(threads)]))
    space = spare, np.empty(spare[-1], np.int64), np.empty(spare[-1]), np.empty((threads, 1 << DIGIT_BITS), np.int64)
    distinct = np.empty(len(sizes), np.int64)
    sort_buckets(threads, owner, starts, row_shift + column_bits, keys, values, *space, distinct)
    del space

    places = offsets(distinct)
    lengths = np.zeros(height, np.int64)
    indices = np.empty(places[-1], np.int32)
    summed = np.empty(places[-1])
    collect(len(sizes), starts, places, column_bits, keys, values, lengths, indices, summed)
    return offsets(lengths), indices, summed
