"""Kernels for batches of cuts, exact and sketched.

`sides` has shape (vertices, queries). An element is a block of rows, and its lanes take the queries in turn.
"""

import numpy as np

from .helpers import entries, lane_sum, uniform
from .launch import Array, Kernel, RowKernel


@RowKernel
def cut_weights(
    block: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, directed: bool, sides: Array,
    out: Array,
) -> None:  # fmt: skip
    for row in range(block, len(indptr) - 1, out.shape[0]):
        for entry in entries(indptr, row, 0, 1):
            other, forward = np.uint32(indices[entry]), data[entry]
            backward = 0.0 if directed else forward
            for query in range(np.uint64(lane), np.uint64(sides.shape[1]), np.uint64(lanes)):
                here, there = sides[row, query], sides[other, query]
                out[block, query] += (forward if here else backward) if here != there else 0.0


@RowKernel
def sketched_cuts(
    block: int, lane: int, lanes: int, indptr: Array, samples: Array, vertex: Array, view: Array, total: Array,
    sides: Array, counted_side: Array, inside: Array, value: Array, variance: Array,
) -> None:  # fmt: skip
    """Each row holds samples of one vertex's edges. It counts where that vertex is on its view's `counted_side`."""
    for row in range(block, len(indptr) - 1, value.shape[0]):
        for query in range(np.uint64(lane), np.uint64(sides.shape[1]), np.uint64(lanes)):
            inside[block, query] = 0
        first, count = indptr[row], indptr[row + 1] - indptr[row]
        for entry in range(first, first + count - 3, 4):  # four samples share each update of the counts
            a, b = np.uint32(samples[entry]), np.uint32(samples[entry + 1])
            c, d = np.uint32(samples[entry + 2]), np.uint32(samples[entry + 3])
            for query in range(np.uint64(lane), np.uint64(sides.shape[1]), np.uint64(lanes)):
                inside[block, query] += np.uint8(sides[a, query] + sides[b, query] + sides[c, query] + sides[d, query])
        for entry in range(first + count - count % 4, first + count):
            other = np.uint32(samples[entry])
            for query in range(np.uint64(lane), np.uint64(sides.shape[1]), np.uint64(lanes)):
                inside[block, query] += sides[other, query]
        owner, part, weight = np.uint32(vertex[row]), np.uint32(view[row]), total[row] / count
        spread = weight * weight / max(count - 1, 1)
        for query in range(np.uint64(lane), np.uint64(sides.shape[1]), np.uint64(lanes)):
            side, hits = sides[owner, query], inside[block, query]
            crossing = (count - hits if side else hits) * (side == counted_side[part, query])
            value[block, query] += weight * crossing
            variance[block, query] += spread * (crossing * (count - crossing))


@Kernel
def stratified_draw(
    sample: int, seed: int, owner: Array, starts: Array, indptr: Array, indices: Array, cumulative: Array, out: Array
) -> None:
    """Split a row's weight into as many equal strata as it has samples, and draw one entry from each."""
    row = owner[sample]
    low, high = indptr[row], indptr[row + 1] - 1
    share = (sample - starts[row] + uniform(seed, sample)) / (starts[row + 1] - starts[row])
    point = cumulative[low] + share * (cumulative[high + 1] - cumulative[low])
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle + 1] <= point:
            low = middle + 1
        else:
            high = middle
    out[sample] = indices[low]


@RowKernel
def weight_above_ratio(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, volume: Array, limit: Array,
    ratio: Array, out: Array,
) -> None:  # fmt: skip
    """Over a row's light edges: their count, and the weight and far volume of those with w > ratio * far volume.

    An edge is light if w < limit * (the volumes of both ends).
    """
    count = weight = far_volume = 0.0
    for entry in entries(indptr, row, lane, lanes):
        far = volume[np.uint32(indices[entry])]
        light = data[entry] < limit[row] * (volume[row] + far)
        above = light & (data[entry] > ratio[row] * far)
        count, weight, far_volume = count + light, weight + data[entry] * above, far_volume + far * above
    count, weight, far_volume = lane_sum(count, lanes), lane_sum(weight, lanes), lane_sum(far_volume, lanes)
    if lane == 0:
        out[0, row], out[1, row], out[2, row] = count, weight, far_volume
