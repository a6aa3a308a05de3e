"""Choose the vertices that a multigrid level merges or eliminates."""

import numpy as np

from dsgpu_kernels.aggregation import affinities, best_neighbour

from ...core.arrays import Floats, Indices, Mask
from ...core.backend import uniforms
from ...core.components import compact
from ...core.rows import Csr, row_factors
from ...core.segments import inverse, offsets, owners

_TEST_VECTORS = 4  # they fill half a cache line
_TEST_SWEEPS = 4  # enough to smooth out what Jacobi can
_TEST_DAMPING = 0.7  # near Jacobi's best for that
_ROUNDS = 8  # of choosing centres: each settles about half of the rest
_UNDECIDED = 0.005  # of the vertices: so few may be left for the last step
_LEAST_SHRINK = 0.75  # of the vertices, that a level may keep
_FREE_DEGREE = 3  # a star of three edges becomes a triangle
_LIGHTEST_TIE = 0.25  # of a row's typical weight
_FARTHEST_TIE = 1.5  # of a row's mean squared distance


def _smooth_points(rows: Csr, inverse_total: Floats) -> Floats:
    """Relaxed random vectors. They still differ across a bottleneck, which edge weights alone do not reveal."""
    xp = rows.xp
    x = uniforms(1, xp.arange(_TEST_VECTORS * rows.height)).reshape(-1, _TEST_VECTORS)
    factors = row_factors(0.0, 1.0, _TEST_DAMPING * inverse_total)
    for _ in range(_TEST_SWEEPS):
        x = rows.apply(x, own=x, factors=factors)
    return x


def aggregate(rows: Csr) -> tuple[Indices, int]:
    """Group vertices into stars of strong ties: edges that are heavy and algebraically short."""
    xp = rows.xp
    n = rows.height
    inverse_total = inverse(rows.row_sums())
    distance = xp.empty(rows.nnz, np.float32)
    means = xp.empty((2, n))
    rows.launch(affinities, rows.data, inverse_total, _smooth_points(rows, inverse_total), distance, means)
    vertex = xp.arange(n)

    def best(active: Mask, rank: Floats, min_weight: Floats, max_distance: Floats) -> tuple[Floats, Indices]:
        key = xp.empty(n)
        choice = xp.empty(n, np.int64)
        rows.launch(best_neighbour, rows.data, distance, min_weight, max_distance, active, rank, key, choice)
        return key, choice

    # Rank is 0 for a centre, -inf once attached, and in between while undecided, highest for hubs.
    rank = -1 / ((rows.lengths + 1) * (1 + uniforms(2, vertex)))
    centre = vertex
    undecided = xp.ones(n, bool)
    limits = _LIGHTEST_TIE * means[0], _FARTHEST_TIE * means[1]
    for _ in range(_ROUNDS):
        key, choice = best(undecided, rank, *limits)
        joins = undecided & (key >= 0)
        leads = undecided & (key < rank)
        centre = xp.where(joins, choice, centre)
        rank = xp.where(joins, -np.inf, xp.where(leads, 0.0, rank))
        undecided &= ~(joins | leads)
        if int(undecided.sum()) <= _UNDECIDED * n:
            break
    alone = xp.bincount(centre, minlength=n)[centre] == 1
    key, choice = best(alone, xp.where(alone, -np.inf, 0.0), *limits)
    centre = xp.where(key >= 0, centre[choice], centre)
    label, count = compact(centre)
    if (
        count > _LEAST_SHRINK * n
    ):  # strong ties are scarce: follow each vertex's closest neighbour, so that levels do shrink
        everyone = xp.ones(n, bool)
        _, choice = best(everyone, xp.zeros(n), xp.zeros(n), xp.full(n, np.inf))
        follower = uniforms(3, vertex) < 0.5
        label, count = compact(xp.where(follower & (choice >= 0) & ~follower[choice], choice, vertex))
    return label, count


def eliminable(rows: Csr) -> Mask:
    """Mark an independent set of vertices whose elimination adds no entries."""
    xp = rows.xp
    fan_in = rows.lengths
    cheap = fan_in <= _FREE_DEGREE
    if int(cheap.sum()) == 0:
        return cheap
    fan_out = rows.with_data(xp.ones(rows.nnz)).column_sums()
    cheap &= fan_out <= _FREE_DEGREE
    priority = uniforms(4, xp.arange(rows.height)) - fan_in
    clash = xp.flatnonzero(cheap[rows.row_ids] & cheap[rows.indices])
    a = rows.row_ids[clash]
    b = rows.indices[clash]
    cheap[xp.where(priority[a] < priority[b], a, b)] = False
    return cheap


def eliminate(rows: Csr, inverse_diagonal: Floats, gone: Mask) -> tuple[Csr, Csr, Csr]:
    """The exact Schur complement onto the other vertices, with its restriction and prolongation."""
    xp = rows.xp
    n = rows.height
    stay = xp.flatnonzero(~gone)
    count = len(stay)
    index = offsets(~gone)[:-1]
    row = rows.row_ids
    column = rows.indices
    data = rows.data
    to_gone = xp.flatnonzero(gone[column])
    from_gone = xp.flatnonzero(gone[row])
    direct = xp.flatnonzero(~(gone[row] | gone[column]))
    middle = column[to_gone]
    share = data[to_gone] * inverse_diagonal[middle]

    starts = offsets(rows.lengths[middle])
    first = owners(starts, int(starts[-1]))
    second = rows.indptr[middle[first]] + xp.arange(len(first)) - starts[first]
    new_row = xp.concatenate([row[direct], row[to_gone][first]])
    new_column = xp.concatenate([column[direct], column[second]])
    new_data = xp.concatenate([data[direct], share[first] * data[second]])
    off = xp.flatnonzero(new_row != new_column)
    coarse = Csr.from_entries(index[new_row[off]], index[new_column[off]], new_data[off], count, count)

    def with_identity(coarse_end: Indices, fine_end: Indices, weights: Floats) -> tuple[Indices, Indices, Floats]:
        coarse_ids = index[xp.concatenate([stay, coarse_end])]
        fine_ids = xp.concatenate([stay, fine_end])
        return coarse_ids, fine_ids, xp.concatenate([xp.ones(count), weights])

    restrict = Csr.from_entries(*with_identity(row[to_gone], middle, share), count, n)
    source = row[from_gone]
    coarse_ids, fine_ids, weights = with_identity(column[from_gone], source, data[from_gone] * inverse_diagonal[source])
    return coarse, restrict, Csr.from_entries(fine_ids, coarse_ids, weights, n, count)
