"""Kernels that find which vertices a multigrid level may merge."""

import numpy as np

from .helpers import entries, lane_max, lane_sum
from .launch import Array, RowKernel


@RowKernel
def affinities(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, inverse_total: Array, points: Array,
    distance: Array, out: Array,
) -> None:  # fmt: skip
    """Each entry's squared distance between four-dimensional points, and the row's weighted means of w and of it."""
    mean_weight = mean_distance = 0.0
    for entry in entries(indptr, row, lane, lanes):
        other = np.uint32(indices[entry])
        total = 1e-30
        for axis in range(4):
            gap = points[row, axis] - points[other, axis]
            total += gap * gap
        distance[entry] = total
        share = data[entry] * inverse_total[row]
        mean_weight += share * data[entry]
        mean_distance += share * total
    mean_weight, mean_distance = lane_sum(mean_weight, lanes), lane_sum(mean_distance, lanes)
    if lane == 0:
        out[0, row], out[1, row] = mean_weight, mean_distance


@RowKernel
def best_neighbour(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, distance: Array, min_weight: Array,
    max_distance: Array, active: Array, rank: Array, best_key: Array, best: Array,
) -> None:  # fmt: skip
    """An active row's best strong neighbour: the closest of rank 0, or failing that the one of highest rank below 0."""
    top, chosen = -np.inf, -1.0
    if active[row]:
        for entry in entries(indptr, row, lane, lanes):
            other = np.int64(indices[entry])
            key = rank[other]
            # The first test is seldom true, which keeps the branch predictable.
            if (key > top or key == 0.0) and data[entry] >= min_weight[row] and distance[entry] <= max_distance[row]:
                if key == 0.0:
                    key = data[entry] / distance[entry]
                if key > top:
                    top, chosen = key, float(other)
    highest = lane_max(top, lanes)
    chosen = lane_max(chosen if top == highest else -1.0, lanes)
    if lane == 0:
        best_key[row], best[row] = highest, int(chosen)
