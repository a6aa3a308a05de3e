"""The host's counterpart of a stable device sort of entries by row and column: a radix sort, in threads.

The entries are dealt into buckets of neighbouring rows, and each bucket is then sorted within the cache.
"""

import numpy as np

from ..launch import Array, Kernel

DIGIT_BITS = 11  # so that the places being written stay in the cache
_DIGITS = 1 << DIGIT_BITS


@Kernel
def count_buckets(chunk: int, row: Array, row_shift: int, counts: Array) -> None:
    for entry in range(np.uint64(chunk * len(row) // len(counts)), np.uint64((chunk + 1) * len(row) // len(counts))):
        counts[chunk, np.uint32(row[entry] >> row_shift)] += 1


@Kernel
def deal(
    chunk: int, row: Array, column: Array, data: Array, row_shift: int, column_bits: int, cursor: Array, keys: Array,
    values: Array,
) -> None:  # fmt: skip
    for entry in range(np.uint64(chunk * len(row) // len(cursor)), np.uint64((chunk + 1) * len(row) // len(cursor))):
        bucket = np.uint32(row[entry] >> row_shift)
        place = np.uint64(cursor[chunk, bucket])
        cursor[chunk, bucket] += 1
        keys[place] = np.int64(row[entry]) << column_bits | column[entry]
        values[place] = data[entry]


@Kernel
def sort_buckets(
    lane: int, owner: Array, starts: Array, bits: int, keys: Array, values: Array, spare_starts: Array,
    spare_keys: Array, spare_values: Array, tallies: Array, distinct: Array,
) -> None:  # fmt: skip
    """Sort each of a lane's buckets by its keys' low bits, and add up the repeated ones at the front of its run."""
    tally = tallies[lane]
    for bucket in range(len(owner)):
        if owner[bucket] == lane:
            start, size, spare = starts[bucket], starts[bucket + 1] - starts[bucket], spare_starts[lane]
            these, their_values = keys[start : start + size], values[start : start + size]
            others, other_values = spare_keys[spare : spare + size], spare_values[spare : spare + size]
            for shift in range(0, bits, DIGIT_BITS):
                for digit in range(_DIGITS):
                    tally[digit] = 0
                for k in range(size):
                    tally[np.uint64(these[k] >> shift & _DIGITS - 1)] += 1
                total = 0
                for digit in range(_DIGITS):
                    tally[digit], total = total, total + tally[digit]
                for k in range(size):
                    own = np.uint64(these[k] >> shift & _DIGITS - 1)
                    place = np.uint64(tally[own])
                    tally[own] += 1
                    others[place], other_values[place] = these[k], their_values[k]
                these, their_values, others, other_values = others, other_values, these, their_values
            end = start - 1
            for k in range(size):
                if k == 0 or these[k] != keys[end]:
                    end += 1
                    keys[end], values[end] = these[k], their_values[k]
                else:
                    values[end] += their_values[k]
            distinct[bucket] = end + 1 - start


@Kernel
def collect(
    bucket: int, starts: Array, places: Array, column_bits: int, keys: Array, values: Array, lengths: Array,
    indices: Array, data: Array,
) -> None:  # fmt: skip
    for k in range(places[bucket + 1] - places[bucket]):
        source, place = np.uint64(starts[bucket] + k), np.uint64(places[bucket] + k)
        lengths[np.uint64(keys[source] >> column_bits)] += 1
        indices[place] = keys[source] & (1 << column_bits) - 1
        data[place] = values[source]
