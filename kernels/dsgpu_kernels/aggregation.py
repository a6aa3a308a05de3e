"""Kernels that find which vertices a multigrid level may merge, and that sample what an elimination fills in."""

import numpy as np

from .helpers import entries, lane_max, lane_sum, uniform
from .launch import Array, Kernel, RowKernel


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


@Kernel
def turn_wheels(
    vertex: int, piece_starts: Array, piece_ids: Array, pieces: Array, starts: Array, ids: Array, weights: Array,
    seed: int, row: Array, column: Array, data: Array,
) -> None:  # fmt: skip
    """The overlaps of a vertex's weights with its pieces, which sum to 1 and start at a random angle.

    Amounts are taken off as they are used, and the heaviest weight goes last and takes the rounding, so that every
    weight is shared out to its own last digits.
    """
    first, count = starts[vertex], starts[vertex + 1] - starts[vertex]
    first_piece, piece_count = piece_starts[vertex], piece_starts[vertex + 1] - piece_starts[vertex]
    total = 0.0
    heaviest = 0
    for k in range(count):
        total += weights[first + k]
        heaviest = k if weights[first + k] > weights[first + heaviest] else heaviest
    angle = uniform(seed, vertex)
    piece = 0
    while piece < piece_count - 1 and angle >= pieces[first_piece + piece]:
        angle -= pieces[first_piece + piece]
        piece += 1
    left = max(pieces[first_piece + piece] - angle, 0.0) * total
    out = first + first_piece
    turns = 0
    for k in range(count):
        entry = first + (heaviest + 1 + k) % count
        need = weights[entry]
        while need > left and turns < piece_count:
            row[out], column[out], data[out] = piece_ids[first_piece + piece], ids[entry], left
            out += 1
            turns += 1
            need -= left
            piece = (piece + 1) % piece_count
            left = pieces[first_piece + piece] * total
        row[out], column[out], data[out] = piece_ids[first_piece + piece], ids[entry], need
        out += 1
        left -= need
