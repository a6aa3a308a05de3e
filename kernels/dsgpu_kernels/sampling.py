"""Kernels that score, bucket, sample and balance edges."""

import math
from typing import Any

import numpy as np

from .helpers import entries, lane_sum, random_bits, uniform
from .launch import Array, Kernel, RowKernel

CERTAIN_ASK = -1e4  # below any sum of bids
_LARGEST_RAISE = 0.5  # of a bid in one round; asks have a spread of about 1
_LEAST_RESPONSE = 1e-3
_LARGEST_RESCALING = 1e4  # in one sweep: beyond it, the factor's two terms would cancel
_ACROSS_A_CUT = 4.0  # times the near part: a distance that noise does not reach


@Kernel
def uniforms(i: int, seed: int, counters: Array, out: Array) -> None:
    out[i] = uniform(seed, counters[i])


@Kernel
def toss(edge: int, seed: int, rate: float, scores: Array, out: Array) -> None:
    """Keep each edge independently, with probability min(1, rate * score)."""
    place = np.uint64(edge)  # unsigned, so that the loop vectorises
    out[place] = uniform(seed, edge) < rate * scores[place]


@Kernel
def bucket(edge: int, values: Array, top: float, classes_per_octave: float, last: int, out: Array) -> None:
    """Geometric classes of positive values: class 0 ends at `top`, and higher classes hold smaller values."""
    depth = (math.log2(top) - math.log2(values[edge])) * classes_per_octave
    out[edge] = int(min(max(depth, 0.0), float(last)))


@RowKernel
def importance(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, near: Array, reach: Array,
    points: Array, tails: int, cut_boost: float, out: Array,
) -> None:  # fmt: skip
    """w (near[u] + near[v'] + |points[u] - points[v']|^2), where v' = tails + v is v's copy as a head.

    The distance is read only where the ends' `reach` says that it can matter.
    """
    half, own = np.uint64(tails), near[row]
    for entry in entries(indptr, row, lane, lanes):
        head = half + np.uint64(np.uint32(indices[entry]))
        resistance = own + near[head]
        if points.shape[1] and reach[row] + reach[head] > resistance:
            far = 0.0
            for axis in range(points.shape[1]):
                gap = points[row, axis] - points[head, axis]
                far += gap * gap
            resistance += far + cut_boost * max(far - _ACROSS_A_CUT * resistance, 0.0)
        out[entry] = data[entry] * resistance


@RowKernel
def signed_currents(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, seed: int, out: Array
) -> None:
    """The net current at each vertex when every edge carries +-sqrt(w), for up to 64 draws of the signs, in fours."""
    for draw in range(0, out.shape[1], 4):
        a = b = c = d = 0.0
        for entry in entries(indptr, row, lane, lanes):
            other: Any = np.int64(indices[entry])
            signs = np.int64(random_bits(seed, (min(row, other) << 32) + max(row, other))) >> draw
            current = math.sqrt(data[entry]) * (1.0 if row < other else -1.0)
            a, b = a + current * (1 - 2 * (signs & 1)), b + current * (1 - (signs & 2))
            c, d = c + current * (1 - (signs >> 1 & 2)), d + current * (1 - (signs >> 2 & 2))
        a, b, c, d = lane_sum(a, lanes), lane_sum(b, lanes), lane_sum(c, lanes), lane_sum(d, lanes)
        if lane == 0:
            out[row, draw], out[row, draw + 1], out[row, draw + 2], out[row, draw + 3] = a, b, c, d


@Kernel
def add_distances(pair: int, first: Array, second: Array, points: Array, out: Array) -> None:
    total = 0.0
    for axis in range(points.shape[1]):
        gap = points[first[pair], axis] - points[second[pair], axis]
        total += gap * gap
    out[pair] += total


@RowKernel
def bid(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, asks: Array, row_bid: Array,
    column_bid: Array, wanted: Array, gain: Array, pace: float, out: Array,
) -> None:  # fmt: skip
    """What a row still wants, after the edges that ask less than their ends bid; or with a `gain`, its next bid."""
    total, own = 0.0, row_bid[row]
    for entry in entries(indptr, row, lane, lanes):
        total += data[entry] * (asks[entry] < own + column_bid[np.uint32(indices[entry])])
    short = wanted[row] - lane_sum(total, lanes)
    if lane == 0:
        out[row] = own + min(max(pace * gain[row] * short, -_LARGEST_RAISE), _LARGEST_RAISE) if len(gain) else short


@RowKernel
def rescale(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, own: Array, other: Array,
    wanted: Array, relaxation: float, momentum: float, out: Array,
) -> None:  # fmt: skip
    """Half a Sinkhorn sweep, from one state to the next: the row's factor, the misfit that it mended, and its step.

    A step is the sinh of a logarithm. That is the logarithm itself where relaxation matters, and needs no log or exp,
    which cost as much as a row does.
    """
    total = 0.0
    for entry in entries(indptr, row, lane, lanes):
        total += data[entry] * other[0, np.uint32(indices[entry])]
    total = lane_sum(total, lanes) * own[0, row]
    if lane == 0:
        ratio = total / wanted[row] if total > 0 else 1.0
        mended = min(max(ratio, 1 / _LARGEST_RESCALING), _LARGEST_RESCALING)
        step = momentum * own[2, row] + relaxation * (1 / mended - mended) / 2
        out[0, row] = own[0, row] * (step + math.sqrt(1 + step * step))
        out[1, row] = ratio - 1
        out[2, row] = min(max(step, -1.0), 1.0)  # a long step would be repeated almost whole


@Kernel
def toggle(cycle: int, seed: int, starts: Array, edges: Array, signs: Array, weight: Array, steps: Array) -> None:
    """Choose how far to push around a cycle: one way or the other until an edge vanishes, with mean 0."""
    forward = backward = np.inf
    for place in range(starts[cycle], starts[cycle + 1]):
        if signs[place] > 0:
            backward = min(backward, weight[edges[place]])
        else:
            forward = min(forward, weight[edges[place]])
    steps[cycle] = forward if uniform(seed, cycle) * (forward + backward) < backward else -backward


@RowKernel
def make_offers(
    row: int, lane: int, lanes: int, indptr: Array, indices: Array, data: Array, edges: Array, scores: Array,
    near: Array, rate: float, seed: int, asks: Array,
) -> None:  # fmt: skip
    """Scale candidates up by their chance, and set the bid that each asks: below 0 with just that chance.

    An edge that matters for a cut, more than for its ends, responds less to bids.
    """
    half = np.uint64(near.shape[0] // 2)
    for entry in entries(indptr, row, lane, lanes):
        score = np.float64(scores[np.uint64(edges[entry])])
        chance = min(rate * score, 1.0)
        response = data[entry] * (near[row] + near[half + np.uint64(np.uint32(indices[entry]))]) / score
        ask = (uniform(seed, edges[entry]) / chance - 1) / max(min(response, 1.0), _LEAST_RESPONSE)
        asks[entry] = ask if chance < 1 else CERTAIN_ASK - score
        data[entry] /= chance


@Kernel
def pick_entries(i: int, indptr: Array, running: Array, rows: Array, shares: Array, out: Array) -> None:
    """The entry at which a row's running sum passes a share of its total."""
    low, high = indptr[rows[i]], indptr[rows[i] + 1] - 1
    goal = shares[i] * running[high]
    while low < high:
        middle = (low + high) // 2
        if running[middle] <= goal:
            low = middle + 1
        else:
            high = middle
    out[i] = low


@Kernel
def add_slopes(edge: int, src: Array, dst: Array, left: Array, right: Array, directed: bool, out: Array) -> None:
    """left^T L right, for the Laplacian L of one edge of weight 1, summed over the columns."""
    u, v, total = src[edge], dst[edge], 0.0
    for k in range(left.shape[1]):
        total += (left[u, k] - left[v, k]) * (right[u, k] - (0.0 if directed else right[v, k]))
    out[edge] += total
